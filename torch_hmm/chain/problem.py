"""`Chain`, the input of every algorithm and back end, and the results of forward-backward.

A batch is not padded. Its tokens lie in one flat tensor, an index into which is a "slot", and a `Rows` says which slots
make up each sequence, or "row". K is the number of states, and P the number of tables of transitions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.core.tensors import Rows, take

FORBIDDEN = float("-inf")
MAX_TRITON_STATES = 128  # a K × K table must fit in one program's registers


def total_dtype(scores: Tensor) -> torch.dtype:
    """The type for a sum along a whole row. In float32 a long one would lose the small terms."""
    return torch.float32 if scores.is_mps else torch.float64  # Apple's GPUs have no float64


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

    def step_cells(self, source: Tensor, target: Tensor, context: Tensor | None) -> Tensor:
        """[n]: the index of each step from a `source` to a `target` state in the flattened transitions."""
        cell = target.add(source, alpha=self.states)
        return cell if context is None else cell.add_(context, alpha=self.states**2)

    def double(self) -> "Chain":
        """The same chain in float64."""
        return self._replace(
            emissions=self.emissions.double(),
            transitions=self.transitions.double(),
            start=self.start.double(),
            end=self.end.double(),
        )


class Forward(NamedTuple):
    """The result of the forward pass. Slots that are in no row hold zeros."""

    alphas: Tensor  # [slots, K]: the log sum over the paths that reach each state, less the shifts so far
    shifts: Tensor  # [slots]: what was subtracted at each slot, to leave its best state at 0
    totals: Tensor  # [batch] in `total_dtype`: the log sum over all paths


class Backward(NamedTuple):
    """The result of the backward pass, in which each row is multiplied by its weight."""

    marginals: Tensor  # [slots, K]
    steps: Tensor | None  # [P, K, K]: the expected count of each transition, if that was asked for


def final_values(by_step: Sequence[Tensor], axis: int = 0) -> Tensor:
    """Pick each row's value at its last token, from one tensor for each time step whose `axis` is the active rows."""
    parts = []
    ended = 0  # how many rows end at a later step; they come first along `axis`
    for values in reversed(by_step):
        active = values.shape[axis]
        if active > ended:
            parts.append(values.narrow(axis, ended, active - ended))
        ended = active
    return torch.cat(parts, axis)
