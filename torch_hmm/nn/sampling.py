"""Draws sequences from an HMM's tables."""

import torch
from torch import Tensor

from torch_hmm.chain.problem import total_dtype
from torch_hmm.core.errors import InputError
from torch_hmm.nn.tables import HmmTables

_RESOLUTION = 1 << 40  # a probability is rounded to a whole number of these parts


class _Sampler:
    """Draws from chosen rows of a table by inverse transform sampling, without copying a row for each draw.

    The cumulative sums of all rows are laid end to end as integers, so that one binary search serves every row.
    """

    def __init__(self, log_probabilities: Tensor, generator: torch.Generator | None) -> None:
        self.outcomes = log_probabilities.shape[-1]
        self.generator = generator
        cumulative = log_probabilities.to(total_dtype(log_probabilities)).exp().view(-1, self.outcomes).cumsum(1)
        row = torch.arange(len(cumulative), device=cumulative.device)[:, None]
        self.limits = ((cumulative / cumulative[:, -1:] * _RESOLUTION).long() + row * _RESOLUTION).flatten()

    def __call__(self, rows: Tensor) -> Tensor:
        draws = torch.randint(_RESOLUTION, rows.shape, generator=self.generator, device=rows.device)
        return torch.searchsorted(self.limits, draws + rows * _RESOLUTION, right=True) - rows * self.outcomes


def check_size(batch: int, time: int) -> None:
    if not all(isinstance(size, int) and size >= 0 for size in (batch, time)):
        raise InputError(f"batch and time must be whole numbers from 0 up, not {batch!r} and {time!r}")


@torch.no_grad()
def sample(model: HmmTables, tags: Tensor, generator: torch.Generator | None) -> tuple[Tensor, Tensor]:
    """Symbols and states [batch, time], given `tags` [batch, time], which are all 0 for a plain HMM."""
    sampler = _Sampler(model.start, generator)
    next_state = _Sampler(model.transitions, generator)
    first_rows = tags * model.num_states  # where each token's tag starts among the rows of a table
    states = torch.zeros_like(tags)
    table_rows = tags.new_zeros(len(tags))  # `start` has one row
    for time in range(tags.shape[1]):
        states[:, time] = sampler(table_rows)
        sampler, table_rows = next_state, first_rows[:, time] + states[:, time]
    return _Sampler(model.emissions, generator)(first_rows + states), states
