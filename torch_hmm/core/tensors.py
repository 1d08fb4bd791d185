"""Rows of different lengths kept end to end, and the few tensor operations that everything shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_hmm.core import fast
from torch_hmm.core.lazy import cached_property


def take(table: Tensor, index: Tensor) -> Tensor:
    """`table[index]`, which is several times slower on a CPU when it is written that way."""
    if index.dim() == 1:
        return table.index_select(0, index)
    return table.index_select(0, index.reshape(-1)).view(index.shape + table.shape[1:])


class Constant:
    """A small fixed tensor, kept on each device that asks for it."""

    def __init__(self, values: Sequence[Any] | Tensor) -> None:
        self._host = torch.as_tensor(values, device="cpu")
        self._copies: dict[torch.device, Tensor] = {}

    def __reduce__(self) -> tuple[type, tuple[Tensor]]:
        return Constant, (self._host,)

    def like(self, other: Tensor) -> Tensor:
        if other.is_cpu:
            return self._host
        copy = self._copies.get(other.device)
        if copy is None or type(copy) is not type(other):
            copy = self._copies[other.device] = self._host.to(other.device)
        return copy


def is_on_host(tensor: Tensor) -> bool:
    """Whether numpy and numba can read it in place."""
    return tensor.is_cpu and type(tensor) is Tensor


def sum_rows(table: Tensor, ids: Tensor, groups: Sequence[int]) -> Tensor:
    """[groups × n, K]: sums of the rows `ids` [terms, n] of `table` [rows, K], for `groups` of so many terms."""
    if fast.kernels and is_on_host(table) and table.shape[1] >= fast.kernels.LANES and table.dtype == torch.float32:
        total = np.empty((len(groups) * ids.shape[1], table.shape[1]), np.float32)
        fast.kernels.sum_rows(table.numpy(), ids.numpy(), np.array(groups), total)
        return torch.from_numpy(total)
    sums = [
        torch.nn.functional.embedding_bag(part.T.contiguous(), table, mode="sum") for part in ids.split(list(groups))
    ]
    return torch.cat(sums) if len(sums) > 1 else sums[0]


def empty(size: int, like: Tensor) -> Tensor:
    """On the host numpy allocates it, since it asks for huge pages, and so for far fewer page faults."""
    return (
        torch.from_numpy(np.empty(size, like[:0].numpy(force=True).dtype)) if is_on_host(like) else like.new_empty(size)
    )


def positions(flags: Tensor) -> Tensor:
    """Where `flags` [n] is true. On CUDA this waits for the device, so calls are counted by a test."""
    if is_on_host(flags):
        return torch.from_numpy(flags.numpy().nonzero()[0])  # five times as fast as torch's
    return flags.nonzero().squeeze(1)


def running_total(values: Tensor) -> Tensor:
    """[n] -> [n + 1]: the sum of all that comes before each place."""
    return torch.constant_pad_nd(values, (1, 0)).cumsum(0)


def count(shape: tuple[int, ...], *indices: Tensor) -> Tensor:
    """A float table of `shape` that holds how often each combination of `indices` (each [n]) occurs."""
    table = indices[0].new_zeros(shape, dtype=torch.float32)
    return table.index_put_(indices, table.new_ones(()), accumulate=True)


@dataclass(frozen=True)
class Rows:
    """Row b is the slots `first[b]` to `first[b] + lengths[b] - 1` of a flat tensor with `size` slots.

    Nothing is padded, so one long row costs no more than its own slots. Slots may lie outside every row.
    """

    first: Tensor  # [batch]
    lengths: Tensor  # [batch]
    size: int

    def __len__(self) -> int:
        return self.first.shape[0]

    @cached_property
    def active(self) -> list[int]:
        """For each time step, how many rows have a slot there."""
        ending = torch.bincount(self.lengths, minlength=1)
        return (len(self) - ending.cumsum(0))[:-1].tolist()

    @cached_property
    def longest_first(self) -> Tensor:
        """The rows that are not empty, so that those still active at a step are always a prefix."""
        if is_on_host(self.lengths) and len(self.active) < 2**15:  # numpy sorts short integers by radix
            order = torch.from_numpy((-self.lengths.numpy()).astype(np.int16).argsort(kind="stable"))
        else:
            order = torch.argsort(self.lengths, descending=True, stable=True)
        return order[: self.active[0] if self.active else 0]

    @cached_property
    def steps(self) -> list[Tensor]:
        """For each time step, the slots [active] of the rows in `longest_first`."""
        first = take(self.first, self.longest_first)
        return [first[:active] + time for time, active in enumerate(self.active)]

    @cached_property
    def by_step(self) -> Tensor:
        """`steps`, end to end."""
        return torch.cat(self.steps)

    # The rest is for rows that lie end to end, as a batch of tokens does.

    @cached_property
    def owner(self) -> Tensor:
        """[size]: the row of each slot."""
        return torch.repeat_interleave(self.lengths, output_size=self.size)

    @cached_property
    def slots(self) -> Tensor:
        return torch.arange(self.size, device=self.first.device)

    @cached_property
    def row_first(self) -> Tensor:
        """[size]: the first slot of each slot's row."""
        return take(self.first, self.owner)

    @cached_property
    def row_last(self) -> Tensor:
        return take((self.first + self.lengths).sub_(1), self.owner)

    @cached_property
    def has_previous(self) -> Tensor:
        return self.time.bool()

    @cached_property
    def time(self) -> Tensor:
        """[size]: how many slots of its row come before each slot."""
        return self.slots - self.row_first

    @cached_property
    def time_left(self) -> Tensor:
        """[size]: how many slots of its row come after each slot."""
        return self.row_last - self.slots

    def previous(self, values: Tensor, edge: int) -> Tensor:
        """[size]: the value one slot earlier, and `edge` at the start of a row."""
        return (values.roll(1) - edge) * self.has_previous + edge

    def following(self, values: Tensor, edge: int) -> Tensor:
        """[size]: the value one slot later, and `edge` at the end of a row."""
        return (values.roll(-1) - edge) * self.time_left.bool() + edge

    def sum(self, values: Tensor) -> Tensor:
        """[size] -> [batch]."""
        return values.new_zeros(len(self)).index_add_(0, self.owner, values)

    def pad(self, values: Tensor, fill: int) -> Tensor:
        """[size] -> [batch, time]."""
        width = len(self.active)
        padded = values.new_full((len(self) * width,), fill)
        return padded.index_copy_(0, self.owner * width + self.time, values).view(len(self), width)

    def unpad(self, padded: Tensor) -> Tensor:
        """[batch, time] -> [size]."""
        return take(padded.reshape(-1), self.owner * padded.shape[1] + self.time)

    def apply(self, move: Callable[[Tensor], Tensor]) -> "Rows":
        moved = Rows(move(self.first), move(self.lengths), self.size)
        if self.lengths.is_cpu:
            vars(moved)["active"] = self.active  # free here, and a wait for the device afterwards
        return moved
