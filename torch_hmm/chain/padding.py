"""From the public, padded arguments to rows of slots, with every check on them."""

from functools import reduce

import numpy as np
import torch
from torch import Tensor

from torch_hmm.core.errors import InputError
from torch_hmm.core.tensors import Rows, is_on_host


def _lengths_if_left_aligned(mask: Tensor) -> Tensor | None:
    """None also where finding out would mean waiting for a GPU."""
    if not is_on_host(mask) or not mask.numel():
        return None
    # numpy does this several times as fast, and leaves torch's threads asleep for the back end's own.
    flags = mask.numpy()
    lengths = flags.argmin(1)
    lengths[(lengths == 0) & flags[:, 0]] = flags.shape[1]
    return torch.from_numpy(lengths) if lengths.sum() == np.count_nonzero(flags) else None


def _are_below(ids: Tensor, limit: int) -> bool:
    if is_on_host(ids):
        return ids.numpy().view(np.uint64).max(initial=0) < limit
    return bool(((ids >= 0) & (ids < limit)).all())


class Padding:
    """Moves the unmasked tokens of each row to its front, and results back to their places."""

    def __init__(self, emissions: Tensor, mask: Tensor | None) -> None:
        self.batch, self.time = batch, time = emissions.shape[:2]
        self.device = emissions.device
        self.mask = mask
        self.order: Tensor | None = None
        lengths: Tensor | None
        if mask is None:
            lengths = torch.full((batch,), time, device=self.device)
        else:
            self.check("mask", mask, (batch, time))
            if mask.dtype != torch.bool:
                raise InputError(f"mask must be a bool tensor, not {mask.dtype}")
            lengths = _lengths_if_left_aligned(mask)
            if lengths is None:
                lengths, self.order = mask.sum(1), torch.argsort(~mask, dim=1, stable=True)
        self.rows = Rows(torch.arange(batch, device=self.device) * time, lengths, batch * time)

    def check(self, name: str, value: Tensor, *shapes: tuple[int, ...]) -> None:
        check_tensor(name, value)
        if tuple(value.shape) not in shapes:
            wanted = " or ".join(str(list(shape)) for shape in shapes)
            raise InputError(f"{name} must have shape {wanted}, not {list(value.shape)}")
        if value.device != self.device:
            raise InputError(f"{name} is on {value.device}, but emissions is on {self.device}")

    def flatten(self, padded: Tensor) -> Tensor:
        """[batch, time, ...] -> [slots, ...]."""
        if self.order is not None:
            padded = padded.gather(1, self._order_like(self.order, padded))
        return padded.flatten(0, 1)

    def restore(self, flat: Tensor) -> Tensor:
        """[slots, ...] -> [batch, time, ...]."""
        padded = flat.view(self.batch, self.time, *flat.shape[1:])
        if self.order is None:
            return padded
        return torch.empty_like(padded).scatter_(1, self._order_like(self.order, padded), padded)

    @staticmethod
    def _order_like(order: Tensor, padded: Tensor) -> Tensor:
        return order.view(*order.shape, *[1] * (padded.dim() - 2)).expand_as(padded)

    def ids(self, name: str, ids: Tensor, limit: int) -> Tensor:
        """[batch, time] -> [slots], after checking that every unmasked id is below `limit`."""
        self.check(name, ids, (self.batch, self.time))
        if ids.is_floating_point() or ids.is_complex() or ids.dtype == torch.bool:
            raise InputError(f"{name} must hold integers, not {ids.dtype}")
        ids = ids.long()
        if not _are_below(ids, limit):
            ids = ids if self.mask is None else ids * self.mask
            if not _are_below(ids, limit):
                wrong = ids.min() if ids.min() < 0 else ids.max()
                raise InputError(f"{name} must be from 0 to {limit - 1}, but holds {int(wrong)}")
        return self.flatten(ids)

    def tables(self, transitions: Tensor, context: Tensor | None, shape: tuple[int, ...]) -> Tensor:
        """`transitions` with a leading axis P, whether or not there is a `context`."""
        check_tensor("transitions", transitions)
        if context is None:
            if transitions.shape[1:] == shape:
                raise InputError(f"transitions of shape {list(transitions.shape)} need a context")
            self.check("transitions", transitions, shape)
            return transitions[None]
        if transitions.shape[1:] != shape or not len(transitions):
            raise InputError(
                f"with a context, transitions must have shape [P, {', '.join(map(str, shape))}], "
                f"not {list(transitions.shape)}"
            )
        self.check("transitions", transitions, tuple(transitions.shape))
        return transitions

    def optional(self, name: str, value: Tensor | None, dtype: torch.dtype, *shapes: tuple[int, ...]) -> Tensor:
        if value is None:
            return torch.zeros(shapes[0], dtype=dtype, device=self.device)
        self.check(name, value, *shapes)
        return value.to(dtype)


def check_tensor(name: str, value: object) -> None:
    if not isinstance(value, Tensor):
        raise InputError(f"{name} must be a tensor, not {type(value).__name__}")


def check_emissions(emissions: Tensor, dims: tuple[int, ...] = (3,)) -> int:
    """Returns K."""
    check_tensor("emissions", emissions)
    if emissions.dim() not in dims or len(set(emissions.shape[2:])) != 1 or emissions.shape[-1] == 0:
        wanted = " or ".join(f"[batch, time{', K' * (dim - 2)}]" for dim in dims)
        raise InputError(f"emissions must have shape {wanted} with K >= 1, not {list(emissions.shape)}")
    if not emissions.is_floating_point():
        raise InputError(f"emissions must hold floating-point scores, not {emissions.dtype}")
    return emissions.shape[-1]


def sum_dtype(*scores: Tensor | None) -> torch.dtype:
    """float64 if any of the scores is, else float32."""
    return reduce(torch.promote_types, [s.dtype for s in scores if isinstance(s, Tensor)], torch.float32)
