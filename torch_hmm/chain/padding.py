"""Checks the public functions' padded arguments [batch, time, ...], and flattens them to [slots, ...]."""

from functools import reduce

import numpy as np
import torch
from torch import Tensor

from torch_hmm.core.errors import InputError
from torch_hmm.core.tensors import Rows, is_on_host


def _lengths_if_left_aligned(mask: Tensor) -> Tensor | None:
    """Each row's length, if all padding is on the right. None if not, or if finding out would be a host sync."""
    if not is_on_host(mask) or not mask.numel():
        return None
    # numpy does this several times as fast, and leaves torch's threads asleep for the back end's own.
    flags = mask.numpy()
    lengths = flags.argmin(1)  # the first masked token, and 0 if there is none
    is_full = (lengths == 0) & flags[:, 0]
    lengths[is_full] = flags.shape[1]
    return torch.from_numpy(lengths) if lengths.sum() == np.count_nonzero(flags) else None


def _are_below(ids: Tensor, limit: int) -> bool:
    """Whether all the int64 `ids` are from 0 to `limit - 1`."""
    if is_on_host(ids):
        return ids.numpy().view(np.uint64).max(initial=0) < limit  # unsigned, a negative id is huge
    return bool(((ids >= 0) & (ids < limit)).all())


def check_shape(name: str, value: Tensor, *shapes: tuple[int, ...]) -> None:
    """Refuse an argument that has none of `shapes`."""
    if tuple(value.shape) not in shapes:
        wanted = " or ".join(str(list(shape)) for shape in shapes)
        raise InputError(f"{name} must have shape {wanted}, not {list(value.shape)}")


def ids_below(name: str, ids: Tensor, mask: Tensor | None, limit: int) -> Tensor:
    """Return `ids` as int64, and refuse any outside 0 to `limit - 1`. One where `mask` is false may become 0."""
    if ids.is_floating_point() or ids.is_complex() or ids.dtype == torch.bool:
        raise InputError(f"{name} must hold integers, not {ids.dtype}")
    ids = ids.long()
    if not _are_below(ids, limit):
        if mask is not None:
            ids = ids * mask
        if not _are_below(ids, limit):
            wrong = ids.min() if ids.min() < 0 else ids.max()
            raise InputError(f"{name} must be from 0 to {limit - 1}, but holds {int(wrong)}")
    return ids


def boolean_mask(mask: Tensor, shape: tuple[int, ...]) -> Tensor:
    """A mask of booleans, or of zeros and ones such as a tokenizer's `attention_mask`, as booleans."""
    check_shape("mask", mask, shape)
    if mask.dtype == torch.bool:
        return mask
    # A float mask may be an additive one, in which 0 means "keep".
    if mask.is_floating_point() or mask.is_complex():
        raise InputError(f"mask must hold bools, or the integers 0 and 1, not {mask.dtype}")
    return ids_below("mask", mask, None, 2).bool()


class Padding:
    """Converts between padded and flat tensors.

    A mask may have holes, so `flatten` moves each row's unmasked tokens to its front, and `restore` moves them back.
    """

    def __init__(self, padded: Tensor, mask: Tensor | None) -> None:
        """`padded` is any tensor of the batch, [batch, time, ...]."""
        batch, time = padded.shape[:2]
        self.batch = batch
        self.time = time
        self.device = padded.device
        self.mask = mask = None if mask is None else boolean_mask(mask, (batch, time))
        self.order: Tensor | None = None  # [batch, time]: where each slot's token was, if any has to move
        lengths: Tensor | None
        if mask is None:
            lengths = torch.full((batch,), time, device=self.device)
        else:
            lengths = _lengths_if_left_aligned(mask)
            if lengths is None:
                lengths = mask.sum(1)
                self.order = torch.argsort(~mask, dim=1, stable=True)
        self.rows = Rows(torch.arange(batch, device=self.device) * time, lengths, batch * time)

    def flatten(self, padded: Tensor) -> Tensor:
        """Turn [batch, time, ...] into [slots, ...], with each row's unmasked tokens first."""
        if self.order is not None:
            padded = padded.gather(1, self._order_like(self.order, padded))
        return padded.flatten(0, 1)

    def restore(self, flat: Tensor) -> Tensor:
        """Turn [slots, ...] back into [batch, time, ...], with each token at its original index."""
        padded = flat.view(self.batch, self.time, *flat.shape[1:])
        if self.order is None:
            return padded
        return padded.new_empty(padded.shape).scatter_(1, self._order_like(self.order, padded), padded)

    @staticmethod
    def _order_like(order: Tensor, padded: Tensor) -> Tensor:
        state_axes = (1,) * (padded.dim() - 2)
        return order.view(order.shape + state_axes).expand_as(padded)

    def ids(self, name: str, ids: Tensor, limit: int) -> Tensor:
        """Flatten `ids` [batch, time] to [slots], after checking that every unmasked id is below `limit`."""
        check_shape(name, ids, (self.batch, self.time))
        return self.flatten(ids_below(name, ids, self.mask, limit))

    def tables(self, transitions: Tensor, context: Tensor | None, shape: tuple[int, ...]) -> Tensor:
        """`transitions` with a leading axis P, whether or not there is a `context`."""
        if context is None:
            if transitions.shape[1:] == shape:
                raise InputError(f"transitions of shape {list(transitions.shape)} need a context")
            check_shape("transitions", transitions, shape)
            return transitions[None]
        if transitions.shape[1:] != shape or not len(transitions):
            raise InputError(
                f"with a context, transitions must have shape [P, {', '.join(map(str, shape))}], "
                f"not {list(transitions.shape)}"
            )
        return transitions

    def optional(self, name: str, value: Tensor | None, dtype: torch.dtype, *shapes: tuple[int, ...]) -> Tensor:
        """The checked scores `value` as `dtype`, or zeros if there are none."""
        if value is None:
            return torch.zeros(shapes[0], dtype=dtype, device=self.device)
        check_shape(name, value, *shapes)
        return value.to(dtype)


def check_tensor(name: str, value: object) -> None:
    if not isinstance(value, Tensor):
        raise InputError(f"{name} must be a tensor, not {type(value).__name__}")


def check_emissions(emissions: Tensor, dims: tuple[int, ...] = (3,)) -> int:
    """Check that the emissions are scores with one of `dims` axes, and return the number of states K."""
    check_tensor("emissions", emissions)
    if emissions.dim() not in dims or emissions.shape[2] != emissions.shape[-1] or emissions.shape[-1] == 0:
        wanted = " or ".join(f"[batch, time{', K' * (dim - 2)}]" for dim in dims)
        raise InputError(f"emissions must have shape {wanted} with K >= 1, not {list(emissions.shape)}")
    if not emissions.is_floating_point():
        raise InputError(f"emissions must hold floating-point scores, not {emissions.dtype}")
    return emissions.shape[-1]


def sum_dtype(*scores: Tensor | None) -> torch.dtype:
    """The type in which to add up the scores: float64 if any of them is, else float32."""
    dtypes = [each.dtype for each in scores if isinstance(each, Tensor)]
    return reduce(torch.promote_types, dtypes, torch.float32)
