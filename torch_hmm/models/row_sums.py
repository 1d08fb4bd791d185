"""Sums of rows of a table, whose indices stay the same through all the steps of training."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from torch_hmm.core import fast
from torch_hmm.core.lazy import cached_property
from torch_hmm.core.tensors import is_on_host, running_total
from torch_hmm.core.threads import for_each

_SUMS_PER_TASK = 1 << 15
MAX_GPU_BAG = 256  # CUDA sums each bag in one thread, so the largest bag sets the time of a whole call


class _Bags(NamedTuple):
    """Lists of rows, end to end, as `embedding_bag` takes them."""

    members: Tensor
    offsets: Tensor  # [bags]: where each starts in `members`
    of_parts: "_Bags | None" = None  # if these bags are parts of larger ones: which parts make up each of those

    @staticmethod
    def of(bag: Tensor, member: Tensor, size: int, device: torch.device) -> "_Bags":
        """Make `size` bags on `device`, with each `member[i]` in `bag[i]`."""
        return _Bags.of_sizes(member[bag.argsort(stable=True)], torch.bincount(bag, minlength=size), device)

    @staticmethod
    def of_sizes(members: Tensor, sizes: Tensor, device: torch.device) -> "_Bags":
        """Cut `members` into bags of `sizes`. For a GPU, a large bag is summed in parts, and then the parts are."""
        offsets = running_total(sizes)[:-1]
        of_parts = None
        if device.type != "cpu" and bool((sizes > MAX_GPU_BAG).any()):
            parts = (sizes + MAX_GPU_BAG - 1) // MAX_GPU_BAG  # [bags]
            bag = torch.repeat_interleave(parts)  # [parts]
            part = torch.arange(len(bag), device=bag.device)
            offsets = offsets[bag] + (part - running_total(parts)[bag]) * MAX_GPU_BAG
            of_parts = _Bags.of_sizes(part, parts, device)
        return _Bags(members.to(device, torch.int32), offsets.to(device, torch.int32), of_parts)

    def sums(self, values: Tensor) -> Tensor:
        """[bags, K]: the sum of each bag's rows of `values` [rows, K]."""
        sums = embedding_bag(self.members, values, self.offsets, mode="sum")
        return sums if self.of_parts is None else self.of_parts.sums(sums)


class RowSums:
    """Turns a table [rows, K] on `device` into sums [n, K]. Differentiable.

    `ids` [terms, n] holds the rows that each sum takes, or -1 for none. No row may be in two different terms.
    """

    def __init__(self, ids: Tensor, rows: int, device: torch.device) -> None:
        self._ids = ids.T.int().contiguous()  # [n, terms]
        self._rows = rows
        self._device = device

    def __call__(self, table: Tensor) -> Tensor:
        return _Product.apply(table, self)

    @cached_property
    def _bags(self) -> tuple[_Bags, _Bags]:
        """Each sum's rows, and each row's sums. The gradient of `embedding_bag` would sort them again at every step."""
        target, term = (self._ids >= 0).nonzero().unbind(1)
        row = self._ids[target, term]
        return _Bags.of(target, row, len(self._ids), self._device), _Bags.of(row, target, self._rows, self._device)

    def sums(self, table: Tensor) -> Tensor:
        """[n, K]: the sums of the rows of `table` [rows, K], without autograd."""
        kernels = fast.kernels()
        if not (kernels and is_on_host(table)):
            return self._bags[0].sums(table)
        ids = self._ids.numpy()
        sums = np.empty((len(ids), table.shape[1]), np.float32)
        tasks = [slice(low, low + _SUMS_PER_TASK) for low in range(0, len(ids), _SUMS_PER_TASK)]
        for_each(tasks, lambda task: kernels.gather_rows(table.numpy(), ids[task], sums[task]))
        return torch.from_numpy(sums)

    def gradient(self, of_sums: Tensor) -> Tensor:
        """[rows, K]: the gradient by the table, from the gradient `of_sums` [n, K]."""
        kernels = fast.kernels()
        if not (kernels and is_on_host(of_sums)):
            return self._bags[1].sums(of_sums)
        ids = self._ids.numpy()
        table = of_sums.new_zeros(self._rows, of_sums.shape[1])
        # Threads share out the terms, so no two of them add to one row.
        tasks = [terms for terms in np.array_split(np.arange(ids.shape[1]), torch.get_num_threads()) if len(terms)]
        for_each(tasks, lambda terms: kernels.scatter_rows(of_sums.numpy(), ids, terms, table.numpy()))
        return table


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(saved: Any, table: Tensor, row_sums: RowSums) -> Tensor:
        saved.row_sums = row_sums
        return row_sums.sums(table.detach().contiguous())

    @staticmethod
    def backward(saved: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return saved.row_sums.gradient(gradient.contiguous()), None
