"""One line's Viterbi tables, and the factors that make up each candidate's score."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.chain import torch_backend
from torch_hmm.chain.problem import FORBIDDEN, Chain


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


class Row:
    """A chain's whole δ and ψ, each [tokens, K], and the tag that it takes each token to have."""

    def __init__(self, chain: Chain, tags: Sequence[str | None]) -> None:
        self.chain, self.tags = chain, tags
        self.steps = chain.leaving(torch.arange(len(tags))).expand(len(tags), -1, -1)
        self.delta = torch.cat(torch_backend.deltas(chain), 1).T
        self.psi = (self.delta[:, :, None] + self.steps).argmax(1).roll(1, 0)


class Trellis:
    """One way to decode. For each token it has the row of the paper's P × K table that its tag picks."""

    def __init__(self, rows: Sequence[Row]) -> None:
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
