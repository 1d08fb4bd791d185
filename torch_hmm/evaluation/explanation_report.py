"""An explanation as tables to read."""

from collections.abc import Callable, Sequence

from torch_hmm.core.terminal import aligned, visible
from torch_hmm.evaluation.explanation import Explanation
from torch_hmm.evaluation.sensitivity import Condition
from torch_hmm.evaluation.trellis import Candidate, Factor


def _number(value: float) -> str:
    return f"{value:.2f}" if abs(value) < float("inf") else "-"


def _by_token(line: Explanation, title: str, header: Sequence[str], cells: Callable[[int], list[str]]) -> str:
    # The word comes last, where right-to-left text cannot pull the numbers after it out of order.
    rows = [[str(token + 1), *cells(token), word] for token, word in enumerate(line.words)]
    return f"{title}\n{aligned([['#', *header, 'token'], *rows], right=range(len(header) + 1))}"


def _factor_row(line: Explanation, factor: Factor) -> list[str]:
    assumed = (
        line.states[factor.state] if factor.tag is None else f"state {line.states[factor.state]}, tag {factor.tag}"
    )
    name = factor.kind if factor.target is None else f"step to {line.states[factor.target]}"
    return [
        name,
        _number(factor.value),
        "parasite" * factor.is_parasite,
        str(factor.token + 1),
        assumed,
        line.words[factor.token],
    ]


def _situation(line: Explanation, way: str, candidate: Candidate) -> str:
    title = (
        f"Situation {way}: token {line.focus + 1} as {line.states[candidate.state]} scores "
        f"{_number(candidate.score)}, with {candidate.parasites} parasite(s)"
    )
    rows = [
        ["factor", "value", "", "#", "assumes", "token"],
        *(_factor_row(line, factor) for factor in candidate.factors),
    ]
    return f"{visible(title)}\n{aligned(rows, right=(1, 3))}"


def _one_way(line: Explanation, way: str) -> list[str]:
    trellis, states = line.trellises[way], line.states

    def pointers(token: int) -> list[str]:
        reached = trellis.delta[token].isfinite().tolist()
        return [
            states[origin] if token and ok else "-"
            for origin, ok in zip(trellis.psi[token].tolist(), reached, strict=True)
        ]

    def best_two(token: int) -> list[str]:
        cells = [
            cell
            for state in trellis.ranked(token)[:2]
            for cell in (states[state], _number(float(trellis.scores(token)[state])))
        ]
        return [*cells, *["-"] * (4 - len(cells)), _number(trellis.margin(token))]

    return [
        _by_token(line, f"δ {way}", states, lambda token: list(map(_number, trellis.delta[token].tolist()))),
        _by_token(line, f"ψ {way}", states, pointers),
        _by_token(line, f"Best candidates {way}", ["best", "score", "second", "score", "margin"], best_two),
        *(_situation(line, way, candidate) for candidate in line.candidates(way)),
    ]


def render(line: Explanation) -> str:
    paths = {"reference": line.reference} | {way: trellis.path for way, trellis in line.trellises.items()}
    columns = {"tag": line.first_tags} if line.first_tags else {}
    columns |= {name: [line.states[state] for state in path] for name, path in paths.items()}
    overview = _by_token(
        line, visible(line.text), list(columns), lambda token: [cells[token] for cells in columns.values()]
    )
    return "\n".join([overview, *(table for way in line.trellises for table in _one_way(line, way))]).rstrip()


def render_conditions(conditions: Sequence[Condition]) -> str:
    rows = [["condition", "decoder", "best", "score", "parasites", "second", "score", "parasites", "change"]]
    for name, change, line in conditions:
        for way in line.trellises:
            cells = [
                cell
                for each in line.candidates(way)
                for cell in (line.states[each.state], _number(each.score), str(each.parasites))
            ]
            rows.append([name, way, *cells, *["-"] * (6 - len(cells)), change])
    table = aligned(rows, right=range(2, 8)).rstrip()
    return f"Sensitivity of token {conditions[0].line.focus + 1} to the data\n{table}"
