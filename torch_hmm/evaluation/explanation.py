"""One line's Viterbi tables, and the factors behind its closest call."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.chain import torch_backend
from torch_hmm.chain.problem import FORBIDDEN, Chain
from torch_hmm.core.errors import InputError
from torch_hmm.models.double_agent import DoubleAgent
from torch_hmm.models.transfer import Transfer
from torch_hmm.tagger.batch import LONGEST_LINE, TOO_LONG
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.text.tokens import Tokens

WITH, WITHOUT, PLAIN = "with transfer", "without transfer", "first order"


class Factor(NamedTuple):
    kind: str  # start, step, word or end
    token: int  # the token whose tag and state it assumes
    tag: str | None
    state: int
    target: int | None  # of a step
    value: float
    is_parasite: bool


class Candidate(NamedTuple):
    state: int
    factors: list[Factor]

    @property
    def score(self) -> float:
        return sum(factor.value for factor in self.factors)

    @property
    def parasites(self) -> int:
        return sum(factor.is_parasite for factor in self.factors)


class _Row:
    """A chain's whole δ and ψ, each [tokens, K], and the tag that it takes each token to have."""

    def __init__(self, chain: Chain, tags: Sequence[str | None]) -> None:
        self.chain, self.tags = chain, tags
        self.steps = chain.leaving(torch.arange(len(tags))).expand(len(tags), -1, -1)
        self.delta = torch.cat(torch_backend.deltas(chain), 1).T
        self.psi = (self.delta[:, :, None] + self.steps).argmax(1).roll(1, 0)


class Trellis:
    """One way to decode. For each token it has the row of the paper's P × K table that its tag picks."""

    def __init__(self, rows: Sequence[_Row]) -> None:
        self.rows, self.last = rows, len(rows) - 1
        self.delta = torch.stack([row.delta[token] for token, row in enumerate(rows)])
        self.psi = torch.stack([rows[token - 1].psi[token] for token in range(len(rows))])  # as the way back reads it
        self.path = [0] * len(rows)
        for token in range(self.last, -1, -1):
            self.path[token] = int(self.scores(token).argmax())

    def _onward(self, token: int) -> Tensor:
        row = self.rows[token]
        return row.chain.end if token == self.last else row.steps[token, :, self.path[token + 1]]

    def scores(self, token: int) -> Tensor:
        """[K]: what the way back compares: δ, plus the step into the state that it chose next."""
        return self.delta[token] + self._onward(token)

    def ranked(self, token: int) -> list[int]:
        scores = self.scores(token)
        order = scores.argsort(descending=True, stable=True).tolist()
        return order[:1] + [state for state in order[1:] if scores[state] > FORBIDDEN]

    def margin(self, token: int) -> float:
        best = self.scores(token)[self.ranked(token)[:2]]
        return float(best[0] - best[1]) if len(best) > 1 else float("inf")

    def candidate(self, token: int, state: int, tags: Sequence[str | None], reference: Sequence[int]) -> Candidate:
        row, states = self.rows[token], [state]
        for place in range(token, 0, -1):
            states.insert(0, int(row.psi[place, states[0]]))

        def factor(kind: str, place: int, value: Tensor, target: int | None = None) -> Factor:
            differs = row.tags[place] != tags[place] or states[place] != reference[place]
            return Factor(kind, place, row.tags[place], states[place], target, float(value), place < token and differs)

        factors = [factor("start", 0, row.chain.start[states[0]])]
        for place, own in enumerate(states):
            factors.append(factor("word", place, row.chain.emissions[place, own]))
            if place < self.last:
                target = states[place + 1] if place < token else self.path[token + 1]
                factors.append(factor("step", place, row.steps[place, own, target], target))
            elif row.chain.end.any():
                factors.append(factor("end", place, row.chain.end[own]))
        return Candidate(state, factors)


@dataclass(frozen=True)
class Explanation:
    text: str
    words: list[str]
    first_tags: list[str] | None  # as the first layer has them
    tags: list[str | None]  # on the second layer's tag axis, where a common word may be its own tag
    states: list[str]
    reference: list[int]
    focus: int
    trellises: dict[str, Trellis]

    def candidates(self, way: str) -> list[Candidate]:
        """The two best at the focus."""
        trellis = self.trellises[way]
        return [
            trellis.candidate(self.focus, state, self.tags, self.reference) for state in trellis.ranked(self.focus)[:2]
        ]


def _ids(given: Sequence[str], known: Sequence[str], words: list[str], what: str) -> list[int]:
    if len(given) != len(words):
        raise InputError(f"there are {len(given)} {what} for {len(words)} tokens: {' | '.join(words)}")
    if unknown := [name for name in given if name not in known]:
        raise InputError(f"{unknown[0]!r} is none of the model's {what}: {' '.join(known)}")
    return list(map(known.index, given))


def _both_ways(
    layer: Transfer | DoubleAgent, tokens: Tokens, context: Tensor, tags: list[str | None]
) -> dict[str, Trellis]:
    own = {
        tag: _Row(layer.tables.chain(tokens, layer.labels, torch.full_like(context, place)), [tag] * len(tags))
        for tag, place in dict(zip(tags, context.tolist(), strict=True)).items()
    }
    gathered = _Row(layer.tables.chain(tokens, layer.labels, context), tags)
    return {WITH: Trellis([gathered] * len(tags)), WITHOUT: Trellis([own[tag] for tag in tags])}


@torch.no_grad()
def explain(
    tagger: Tagger,
    text: str,
    first_tags: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    focus: int | None = None,
) -> Explanation:
    stack, tokens = tagger.stack, tagger.encode([text]).tokens
    layer, name = stack.last, stack.names[-1]
    words = [text[start:end] for start, end in zip(tokens.starts.tolist(), tokens.ends.tolist(), strict=True)]
    if not words:
        raise InputError(TOO_LONG if len(text) > LONGEST_LINE else "the line has no token to explain")
    if focus is not None and focus >= len(words):
        raise InputError(f"there is no token {focus + 1}: the line has {len(words)}")
    source = next(iter(stack.sources[name].values()), None)
    if first_tags is not None and source is None:
        raise InputError("this model has no first layer, so it takes no tags")
    given = (
        {source: torch.tensor(_ids(first_tags, stack.labels[source].states, words, "tags"))}
        if source and first_tags
        else {}
    )
    knowledge = stack.input_of(name, stack.knowledge(tokens, given, "torch"))

    first: list[str] | None = None
    tags: list[str | None] = [None] * len(words)
    if isinstance(layer, Transfer | DoubleAgent):
        names, context = layer.knowledge[layer.source].states, knowledge[layer.source]
        first = [names[tag] for tag in context.tolist()]
        context = layer.context(tokens, knowledge) if isinstance(layer, Transfer) else context
        spelling = dict(zip(context.tolist(), words, strict=True))
        tags = [names[tag] if tag < len(names) else f"'{spelling[tag].lower()}'" for tag in context.tolist()]
        trellises = _both_ways(layer, tokens, context, tags)
    elif (chain := layer.chain(tokens, knowledge)) is not None:
        trellises = {PLAIN: Trellis([_Row(chain, tags)] * len(words))}
    else:
        raise InputError("explain needs a model whose last layer is hmm, transfer, double_agent, baum_welch or crf")

    own = trellises[WITHOUT] if isinstance(layer, DoubleAgent) else next(iter(trellises.values()))
    reference = own.path if labels is None else _ids(labels, layer.labels.states, words, "states")
    if focus is None:  # the first token has nothing before it, so it has no parasites to show
        focus = min(range(len(words) > 1, len(words)), key=own.margin)
    return Explanation(text, words, first, tags, layer.labels.states, reference, focus, trellises)
