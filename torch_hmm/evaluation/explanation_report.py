"""An explanation as tables to read."""

from collections.abc import Callable, Sequence

from torch_hmm.core.terminal import aligned, visible
from torch_hmm.evaluation.explanation import Explanation
from torch_hmm.evaluation.sensitivity import Condition
from torch_hmm.evaluation.trellis import Candidate, Factor


def _number(value: float) -> str:
    return f"{value:.2f}" if abs(value) < float("inf") else "-"


def _padded(cells: list[str], width: int) -> list[str]:
    """Dashes fill the cells of a second candidate where there is none."""
    return cells + ["-"] * (width - len(cells))


def _by_token(line: Explanation, title: str, header: Sequence[str], cells: Callable[[int], list[str]]) -> str:
    """A table with a row for each token, which holds `cells(token)`."""
    # The word comes last, where right-to-left text cannot pull the numbers after it out of order.
    rows = [[str(token + 1), *cells(token), word] for token, word in enumerate(line.words)]
    return f"{title}\n{aligned([['#', *header, 'token'], *rows], right=range(len(header) + 1))}"


def _factor_row(line: Explanation, factor: Factor) -> list[str]:
    state = line.states[factor.state]
    assumed = state if factor.tag is None else f"state {state}, tag {factor.tag}"
    name = factor.kind if factor.target is None else f"step to {line.states[factor.target]}"
    mark = "parasite" if factor.is_parasite else ""
    return [name, _number(factor.value), mark, str(factor.token + 1), assumed, line.words[factor.token]]


def _situation(line: Explanation, decoder: str, candidate: Candidate) -> str:
    """The paper's "situation" table: the factors of one candidate's score, with its parasites marked."""
    title = (
        f"Situation {decoder}: token {line.focus + 1} as {line.states[candidate.state]} scores "
        f"{_number(candidate.score)}, with {candidate.parasites} parasite(s)"
    )
    rows = [["factor", "value", "", "#", "assumes", "token"]]
    rows += [_factor_row(line, factor) for factor in candidate.factors]
    return f"{visible(title)}\n{aligned(rows, right=(1, 3))}"


def _decoder_tables(line: Explanation, decoder: str) -> list[str]:
    """The tables of one decoder."""
    trellis = line.trellises[decoder]
    states = line.states

    def deltas(token: int) -> list[str]:
        return [_number(score) for score in trellis.delta[token].tolist()]

    def pointers(token: int) -> list[str]:
        if token == 0:
            return ["-"] * len(states)
        origins = trellis.psi[token].tolist()
        reached = trellis.delta[token].isfinite().tolist()
        return [states[origin] if is_reached else "-" for origin, is_reached in zip(origins, reached, strict=True)]

    def best_two(token: int) -> list[str]:
        scores = trellis.scores(token).tolist()
        cells = []
        for state in trellis.ranked(token)[:2]:
            cells += [states[state], _number(scores[state])]
        return [*_padded(cells, 4), _number(trellis.margin(token))]

    tables = [
        _by_token(line, f"δ {decoder}", states, deltas),
        _by_token(line, f"ψ {decoder}", states, pointers),
        _by_token(line, f"Best candidates {decoder}", ["best", "score", "second", "score", "margin"], best_two),
    ]
    return tables + [_situation(line, decoder, candidate) for candidate in line.candidates(decoder)]


def _overview(line: Explanation) -> str:
    """Each token's tag, its gold state, and the state that each decoder gives it."""
    columns = {"tag": line.first_tags} if line.first_tags else {}
    columns["reference"] = [line.states[state] for state in line.reference]
    for decoder, trellis in line.trellises.items():
        columns[decoder] = [line.states[state] for state in trellis.path]

    def cells(token: int) -> list[str]:
        return [column[token] for column in columns.values()]

    return _by_token(line, visible(line.text), list(columns), cells)


def render(line: Explanation) -> str:
    """All the tables of one line: an overview, and each decoder's δ, ψ and best candidates."""
    tables = [_overview(line)]
    for decoder in line.trellises:
        tables += _decoder_tables(line, decoder)
    return "\n".join(tables).rstrip()


def render_conditions(conditions: Sequence[Condition]) -> str:
    """A table of the two best candidates under each change to the training data."""
    rows = [["condition", "decoder", "best", "score", "parasites", "second", "score", "parasites", "change"]]
    for name, change, line in conditions:
        for decoder in line.trellises:
            cells = []
            for candidate in line.candidates(decoder):
                cells += [line.states[candidate.state], _number(candidate.score), str(candidate.parasites)]
            rows.append([name, decoder, *_padded(cells, 6), change])
    table = aligned(rows, right=range(2, 8)).rstrip()
    return f"Sensitivity of token {conditions[0].line.focus + 1} to the data\n{table}"
