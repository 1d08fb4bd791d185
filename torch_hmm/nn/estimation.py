"""Counts in, probabilities out."""

import torch
from torch import Tensor

from torch_hmm.core.tensors import Rows, count


def count_steps(rows: Rows, states: Tensor, tags: Tensor, size: tuple[int, int]) -> tuple[Tensor, Tensor]:
    """Counts of first states [K], and of steps [P, from, to + 1] where the last `to` is the end of a line."""
    tag_count, state_count = size
    first = count((state_count,), states[rows.time == 0])
    following = rows.following(states, edge=state_count)
    steps = count((tag_count, state_count, state_count + 1), tags, states, following)
    return first, steps


def shares(counts: Tensor, dim: int = -1) -> Tensor:
    """`counts` over their sum, and 0 where there are none."""
    return counts / counts.sum(dim, keepdim=True).clamp(min=torch.finfo(counts.dtype).tiny)


def backed_off(counts: Tensor, simpler: Tensor, prior: float, dim: int = -1) -> Tensor:
    """The shares of `counts`, after adding `prior` more that are spread as the `simpler` shares are."""
    return (counts + prior * simpler) / (counts.sum(dim, keepdim=True) + prior)
