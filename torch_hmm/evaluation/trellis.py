"""One line's Viterbi tables δ and ψ, and the factors that make up each candidate's score.

δ[t, k] is the best score of a path that ends in state k at token t, and ψ[t, k] is the state before k on that path. A
"parasite" is the paper's word for a factor that assumes a wrong tag or state for an earlier token.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.chain.backends.torch import viterbi as torch_viterbi
from torch_hmm.chain.problem import FORBIDDEN, Chain


class Factor(NamedTuple):
    """One term of a path's log score."""

    kind: str  # start, step, word or end
    token: int  # the token whose tag and state it assumes
    tag: str | None
    state: int
    target: int | None  # of a step
    value: float
    is_parasite: bool  # for an earlier token, it assumes a tag or state that is not the reference's


class Candidate(NamedTuple):
    """A state that a token may take, with the factors of the best path into it."""

    state: int
    factors: list[Factor]

    @property
    def score(self) -> float:
        return sum(factor.value for factor in self.factors)

    @property
    def parasites(self) -> int:
        return sum(factor.is_parasite for factor in self.factors)


class ViterbiTable:
    """A chain's whole δ and ψ, and the tag that it takes each token to have."""

    def __init__(self, chain: Chain, tags: Sequence[str | None]) -> None:
        self.chain = chain
        self.tags = tags
        self.steps = chain.leaving(torch.arange(len(tags))).expand(len(tags), -1, -1)  # [tokens, from, to]
        self.delta = torch.cat(torch_viterbi.deltas(chain), dim=1).T  # [tokens, K]
        best_source = (self.delta[:, :, None] + self.steps).argmax(1)  # [tokens, to], of the step out of each token
        self.psi = best_source.roll(1, dims=0)  # [tokens, K]; the first token's means nothing

    def path_to(self, token: int, state: int) -> list[int]:
        """The states of the best path that ends with `token` in `state`."""
        backwards = [state]
        for index in range(token, 0, -1):
            backwards.append(int(self.psi[index, backwards[-1]]))
        return backwards[::-1]


class Trellis:
    """One decoder's tables. For each token, `rows` has the row of the paper's P × K table that its tag picks."""

    def __init__(self, rows: Sequence[ViterbiTable]) -> None:
        self.rows = rows
        self.last = len(rows) - 1
        # Both are [tokens, K]. The backtrace reads a token's ψ from the row of the token before it.
        self.delta = torch.stack([row.delta[token] for token, row in enumerate(rows)])
        self.psi = torch.stack([rows[token - 1].psi[token] for token in range(len(rows))])
        self.path = [0] * len(rows)
        for token in reversed(range(len(rows))):
            self.path[token] = int(self.scores(token).argmax())

    def scores(self, token: int) -> Tensor:
        """What the backtrace compares for each state [K]: δ, plus the step into the state that it chose next."""
        row = self.rows[token]
        if token == self.last:
            return self.delta[token] + row.chain.end
        return self.delta[token] + row.steps[token, :, self.path[token + 1]]

    def ranked(self, token: int) -> list[int]:
        """The token's best state, and then its other possible states from best to worst."""
        scores = self.scores(token)
        best, *others = scores.argsort(descending=True, stable=True).tolist()
        return [best] + [state for state in others if scores[state] > FORBIDDEN]

    def margin(self, token: int) -> float:
        """How far the token's best state leads its second."""
        best, *others = self.ranked(token)
        if not others:
            return float("inf")
        scores = self.scores(token)
        return float(scores[best] - scores[others[0]])

    def candidate(self, token: int, state: int, tags: Sequence[str | None], reference: Sequence[int]) -> Candidate:
        """The factors of `scores(token)[state]`. `tags` and `reference` are the line's right tags and states."""
        row = self.rows[token]
        states = row.path_to(token, state)

        def factor(kind: str, index: int, value: Tensor, target: int | None = None) -> Factor:
            differs = row.tags[index] != tags[index] or states[index] != reference[index]
            is_parasite = index < token and differs
            return Factor(kind, index, row.tags[index], states[index], target, float(value), is_parasite)

        factors = [factor("start", 0, row.chain.start[states[0]])]
        for index, current in enumerate(states):
            factors.append(factor("word", index, row.chain.emissions[index, current]))
            if index < self.last:
                target = states[index + 1] if index < token else self.path[token + 1]
                factors.append(factor("step", index, row.steps[index, current, target], target))
            elif row.chain.end.any():
                factors.append(factor("end", index, row.chain.end[current]))
        return Candidate(state, factors)
