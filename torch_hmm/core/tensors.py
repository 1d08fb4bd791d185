"""Rows of different lengths kept end to end, and the few tensor operations that everything shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from torch_hmm.core import fast
from torch_hmm.core.lazy import cached_property

_INT16_LIMIT = 2**15


def take(table: Tensor, index: Tensor) -> Tensor:
    """The same as `table[index]`, but several times as fast on a CPU."""
    if index.dim() == 1:
        return table.index_select(0, index)
    return table.index_select(0, index.reshape(-1)).view(index.shape + table.shape[1:])


def zero_unless_(values: Tensor, keep: Tensor) -> Tensor:
    """Set the finite `values` to 0 wherever `keep` is false, in place, and return them.

    On a CPU `torch.where` branches at each element, while a product is vectorised. For int32 and uint8
    the product is over five times as fast.
    """
    return values.mul_(keep)


class Constant:
    """A small fixed tensor, kept on each device that asks for it."""

    def __init__(self, values: Sequence[Any] | Tensor) -> None:
        self._host = torch.as_tensor(values, device="cpu")
        self._copies: dict[torch.device, Tensor] = {}

    def __reduce__(self) -> tuple[type, tuple[Tensor]]:
        return Constant, (self._host,)

    def like(self, other: Tensor) -> Tensor:
        """The tensor on the device of `other`. It is shared, so it must not be changed."""
        if other.is_cpu:
            return self._host
        copy = self._copies.get(other.device)
        if copy is None or type(copy) is not type(other):
            copy = self._copies[other.device] = self._host.to(other.device)
        return copy


def is_on_host(tensor: Tensor) -> bool:
    """Whether numpy and numba can read the tensor in place."""
    return tensor.is_cpu and type(tensor) is Tensor


def sum_rows(table: Tensor, ids: Tensor, groups: Sequence[int], onto: Tensor | None = None) -> Tensor:
    """Look up rows of a table, and add them up within each group of terms.

    Args:
        table: [rows, K].
        ids: [terms, n], rows of `table`.
        groups: how many consecutive terms each group has.
        onto: earlier sums to add these to, in place, which spares a pass over them.

    Returns:
        The sums [groups × n, K], one group after another.
    """
    width = table.shape[1]
    if (kernels := fast.kernels()) and is_on_host(table) and width >= kernels.LANES and table.dtype == torch.float32:
        if onto is not None and width % kernels.LANES == 0:
            kernels.sum_rows(table.numpy(), ids.numpy(), np.array(groups), onto.numpy(), True)
            return onto
        total = np.empty((len(groups) * ids.shape[1], width), np.float32)
        kernels.sum_rows(table.numpy(), ids.numpy(), np.array(groups), total, False)
        sums = torch.from_numpy(total)
    else:
        by_group = [embedding_bag(group.T.contiguous(), table, mode="sum") for group in ids.split(list(groups))]
        sums = torch.cat(by_group) if len(by_group) > 1 else by_group[0]
    return sums if onto is None else onto.add_(sums)


def empty(size: int, like: Tensor) -> Tensor:
    """An uninitialised tensor [size] with the type and device of `like`."""
    if not is_on_host(like):
        return like.new_empty(size)
    # numpy asks for huge pages, and so takes far fewer page faults.
    dtype = like[:0].numpy(force=True).dtype
    return torch.from_numpy(np.empty(size, dtype))


def positions(flags: Tensor) -> Tensor:
    """The indices at which `flags` [n] is true. On CUDA this is a host sync, so a test counts the calls."""
    if is_on_host(flags):
        return torch.from_numpy(flags.numpy().nonzero()[0])  # five times as fast as torch's
    return flags.nonzero().squeeze(1)


def running_total(values: Tensor) -> Tensor:
    """[n] -> [n + 1]: the sum of all that comes before each index."""
    return torch.constant_pad_nd(values, (1, 0)).cumsum(0)


def count(shape: tuple[int, ...], *indices: Tensor) -> Tensor:
    """A float table of `shape` that holds how often each combination of `indices` (each [n]) occurs."""
    table = indices[0].new_zeros(shape, dtype=torch.int64)  # a float32 would stop counting at 2²⁴
    return table.index_put_(indices, table.new_ones(()), accumulate=True).float()


@dataclass(frozen=True)
class Rows:
    """Row b is the slots `first[b]` to `first[b] + lengths[b] - 1` of a flat tensor with `size` slots.

    Nothing is padded, so one long row costs no more than its own slots. Slots may lie between rows, or after the last.
    """

    first: Tensor  # [batch]
    lengths: Tensor  # [batch]
    size: int

    @staticmethod
    def of_lengths(lengths: Tensor, size: int) -> "Rows":
        """Rows with no slot between them. `size` is the sum of `lengths`."""
        return Rows(running_total(lengths)[:-1], lengths, size)

    def __len__(self) -> int:
        return self.first.shape[0]

    @cached_property
    def active(self) -> list[int]:
        """For each time step, how many rows have a slot there."""
        rows_of_length = torch.bincount(self.lengths, minlength=1)
        ended = rows_of_length.cumsum(0)[:-1]
        return (len(self) - ended).tolist()

    @cached_property
    def longest_first(self) -> Tensor:
        """The rows that are not empty, longest first, so that those still active at a step are always a prefix."""
        if is_on_host(self.lengths) and len(self.active) < _INT16_LIMIT:
            keys = (-self.lengths.numpy()).astype(np.int16)  # numpy sorts short integers by radix
            order = torch.from_numpy(keys.argsort(kind="stable"))
        else:
            order = torch.argsort(self.lengths, descending=True, stable=True)
        not_empty = self.active[0] if self.active else 0
        return order[:not_empty]

    @cached_property
    def steps(self) -> list[Tensor]:
        """For each time step, the slots [active] of the rows in `longest_first`."""
        first = take(self.first, self.longest_first)
        return [first[:active] + time for time, active in enumerate(self.active)]

    @cached_property
    def by_step(self) -> Tensor:
        """The slots of all `steps`, end to end."""
        return torch.cat(self.steps)

    @cached_property
    def edges(self) -> tuple[Tensor, Tensor]:
        """The first and the last slot [batch] of each row. An empty row gets some other slot, if there is any."""
        last = (self.first + self.lengths).sub_(1).clamp_(min=0)
        return torch.minimum(self.first, last), last

    @cached_property
    def owner(self) -> Tensor:
        """[size]: the row of each slot. One that is outside every row counts to the row before it."""
        extents = torch.constant_pad_nd(self.first, (0, 1), self.size).diff()
        return torch.repeat_interleave(extents, output_size=self.size)

    @cached_property
    def is_inside(self) -> Tensor:
        """[size]: whether each slot is in a row."""
        return self.time_left >= 0

    @cached_property
    def slots(self) -> Tensor:
        """[size]: each slot's own index."""
        return torch.arange(self.size, device=self.first.device)

    @cached_property
    def row_first(self) -> Tensor:
        """[size]: the first slot of each slot's row."""
        return take(self.first, self.owner)

    @cached_property
    def row_last(self) -> Tensor:
        """[size]: the last slot of each slot's row."""
        last = (self.first + self.lengths).sub_(1)
        return take(last, self.owner)

    @cached_property
    def has_previous(self) -> Tensor:
        """[size]: whether each slot comes after another in its row."""
        return self.time.bool()

    @cached_property
    def has_following(self) -> Tensor:
        """[size]: whether each slot comes before another in its row."""
        return self.time_left > 0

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
        return torch.where(self.has_previous, values.roll(1), edge)

    def following(self, values: Tensor, edge: int) -> Tensor:
        """[size]: the value one slot later, and `edge` at the end of a row."""
        return torch.where(self.has_following, values.roll(-1), edge)

    def sum(self, values: Tensor) -> Tensor:
        """[batch]: the sum of `values` [size] over each row."""
        return values.new_zeros(len(self)).index_add_(0, self.owner, values)

    def pad(self, values: Tensor, fill: int) -> Tensor:
        """[batch, time, ...]: `values` [size, ...] a row at a time, with `fill` after each row's end."""
        width = len(self.active)
        padded = values.new_full((len(self) * width, *values.shape[1:]), fill)
        padded.index_copy_(0, self.owner * width + self.time, values)
        return padded.view(len(self), width, *values.shape[1:])

    def unpad(self, padded: Tensor) -> Tensor:
        """[size]: the values of `padded` [batch, time] that lie inside the rows."""
        width = padded.shape[1]
        return take(padded.reshape(-1), self.owner * width + self.time)

    def apply(self, move: Callable[[Tensor], Tensor]) -> "Rows":
        """The same rows with `move` applied to each tensor, as for another device."""
        moved = Rows(move(self.first), move(self.lengths), self.size)
        if self.lengths.is_cpu:
            vars(moved)["active"] = self.active  # free here, but a host sync on the device
        return moved
