"""What every algorithm and back end takes."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.core.tensors import Rows, take

FORBIDDEN = float("-inf")


class Chain(NamedTuple):
    """A batch of first-order chains. Scores are logs, all float32 or all float64."""

    emissions: Tensor  # [slots, K]
    transitions: Tensor  # [P, K, K] as [context, from, to]; P is 1 without `context`
    start: Tensor  # [K]
    end: Tensor  # [K]
    rows: Rows
    context: Tensor | None = None  # [slots] in 0..P-1: the table for the step out of each slot

    @property
    def states(self) -> int:
        return self.emissions.shape[-1]

    def leaving(self, slots: Tensor) -> Tensor:
        """The transitions out of `slots` [n]: [n, K, K], or [1, K, K] when all share them."""
        if self.context is None:
            return self.transitions
        return take(self.transitions, take(self.context, slots))

    def step_scores(self, slots: Tensor, source: Tensor, target: Tensor) -> Tensor:
        """[n]: the transition from state `source` at each of `slots` to state `target` at the next slot."""
        cell = source * self.states + target
        if self.context is not None:
            cell = cell + take(self.context, slots) * self.states**2
        return take(self.transitions.reshape(-1), cell)

    def path_scores(self, tags: Tensor) -> Tensor:
        """[batch]: the score of the path `tags` [slots] in each row. Differentiable."""
        rows = self.rows
        scores = self.emissions.new_zeros(len(rows))
        if not rows.steps:
            return scores
        slots = rows.by_step  # [tokens]
        owner = torch.cat([rows.longest_first[:active] for active in rows.active])  # [tokens]
        openings = rows.active[0]  # `slots` begins with the first token of every row
        later = slots[openings:]
        last = take(rows.first + rows.lengths - 1, rows.longest_first)

        edges = take(self.start, take(tags, rows.steps[0])) + take(self.end, take(tags, last))
        steps = self.step_scores(later - 1, take(tags, later - 1), take(tags, later))
        emitted = take(self.emissions.reshape(-1), slots * self.states + take(tags, slots))
        scores = scores.index_add(0, owner, emitted)
        scores = scores.index_add(0, owner[openings:], steps)
        return scores.index_add(0, rows.longest_first, edges)

    def double(self) -> "Chain":
        """The same chain in float64."""
        return self._replace(
            emissions=self.emissions.double(),
            transitions=self.transitions.double(),
            start=self.start.double(),
            end=self.end.double(),
        )


def final_values(by_step: Sequence[Tensor], axis: int = 0) -> Tensor:
    """Each row's value at its own last step, from one tensor for each step whose `axis` is the active rows."""
    parts = []
    ended = 0  # how many rows end at a later step; they come first along `axis`
    for values in reversed(by_step):
        active = values.shape[axis]
        if active > ended:
            parts.append(values.narrow(axis, ended, active - ended))
        ended = active
    return torch.cat(parts, axis)
