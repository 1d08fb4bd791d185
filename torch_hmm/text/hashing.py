"""64-bit keys for words and features. Saved models hold these keys, so the functions must never change."""

import hashlib
from functools import cache

import numpy as np
import torch
from torch import Tensor

from torch_hmm.core import fast
from torch_hmm.core.fitted import Fitted
from torch_hmm.core.tensors import is_on_host, positions, take

_HIGH_BITS = 36  # products mix upwards, so the low bits of a key say little


def signed(number: int) -> int:
    return (number + 2**63) % 2**64 - 2**63


@cache
def constant(name: str) -> int:
    """An odd 64-bit number that stands for `name`."""
    return signed(int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little") | 1)


BASE = constant("base")
INVERSE_BASE = signed(pow(BASE, -1, 2**64))
_powers: dict[tuple[int, torch.device], Tensor] = {}


def powers(base: int, count: int, like: Tensor) -> Tensor:
    """[count]: base¹, base², ... modulo 2⁶⁴, on the device of `like`."""
    known = _powers.get((base, like.device))
    if known is None or len(known) < count or type(like) is not Tensor:
        known = torch.full((count + count // 4,), base, device=like.device).cumprod(0)
        if type(known) is Tensor:
            _powers[base, like.device] = known
    return known[:count]


def pair(left: Tensor, right: Tensor) -> Tensor:
    """One key for two keys or ids."""
    return torch.add(left * constant("left"), right, alpha=constant("right"))


def slice_keys(codes: Tensor, starts: Tensor, ends: Tensor) -> Tensor:
    """A key for each `codes[start:end]`, as a difference of prefix sums. No slice may start at 0."""
    sums, before = codes.long().mul_(powers(BASE, len(codes), codes)).cumsum_(0), starts - 1
    return take(sums, ends - 1).sub_(take(sums, before)).mul_(take(powers(INVERSE_BASE, len(codes), codes), before))


def _slots(keys: Tensor, size: int) -> Tensor:
    return (keys >> _HIGH_BITS).bitwise_and_(size - 1)


def nearly_distinct(keys: Tensor) -> tuple[Tensor, Tensor]:
    """Places `chosen` [d] and ids [n] with `keys[chosen][ids] == keys`, where `chosen` has few repeats.

    Unlike `torch.unique` it does not sort. A key that loses its slot in two hash tables stands for itself.
    """
    everyone = torch.arange(len(keys), device=keys.device)

    def elect(keys: Tensor, places: Tensor) -> Tensor:
        size = 1 << len(keys).bit_length()
        slots = _slots(keys, size)
        return take(places.new_empty(size).scatter_(0, slots, places), slots)

    leader = elect(keys, everyone)
    lost = positions(take(keys, leader) != keys)
    lost_keys = take(keys, lost)
    second = elect(lost_keys * BASE, lost)
    leader.index_copy_(0, lost, torch.where(take(keys, second) == lost_keys, second, lost))
    chosen = positions(leader == everyone)
    return chosen, take(torch.empty_like(everyone).index_copy_(0, chosen, everyone[: len(chosen)]), leader)


class KeyTable(Fitted):
    """Numbers keys from 1 up. Any other key gets 0, so row 0 of a table beside it is "not seen".

    It is a perfect hash: each bucket of keys has a multiplier that sends them to slots of their own.
    So a look-up is three gathers, with no loop.
    """

    keys: Tensor  # [1 + n]; the first is a placeholder
    multipliers: Tensor  # [buckets]
    ids: Tensor  # [slots] int32

    def __init__(self) -> None:
        super().__init__()
        self.declare("keys")
        self.declare("multipliers", "ids", saved=False)

    def __len__(self) -> int:
        return self.keys.shape[0]

    def fit(self, keys: Tensor) -> Tensor:
        """Take in `keys`, repeats and all, and return their ids."""
        distinct, ids = torch.unique(keys, return_inverse=True)
        self.keys = torch.cat([distinct.new_zeros(1), distinct])
        self.derive()
        return ids + 1

    def derive(self) -> None:
        keys, buckets = self.keys[1:], 1 << len(self).bit_length()
        self.multipliers = keys.new_ones(buckets)
        self.ids = keys.new_zeros(4 * buckets, dtype=torch.int32)  # so empty that the fullest bucket soon fits
        ids = torch.arange(1, len(self), dtype=torch.int32, device=keys.device)
        for attempt in range(1000):
            if not len(keys):
                return
            multiplier = constant(f"attempt {attempt}")
            bucket, slot = _slots(keys, buckets), _slots(keys * multiplier, len(self.ids))
            self.multipliers.index_fill_(0, bucket, multiplier)
            free = positions(take(self.ids, slot) == 0)
            self.ids.scatter_(0, take(slot, free), take(ids, free))
            placed = take(self.ids, slot) == ids
            failed = keys.new_zeros(buckets, dtype=torch.bool).index_fill_(0, take(bucket, positions(~placed)), True)
            again = take(failed, bucket)
            self.ids.index_fill_(0, take(slot, positions(again & placed)), 0)
            keys, ids = (take(values, positions(again)) for values in (keys, ids))
        raise ValueError("a table holds the same key twice")

    def forward(self, keys: Tensor) -> Tensor:
        """int32 ids in the shape of `keys`."""
        if fast.kernels and is_on_host(keys):
            found = np.empty(keys.shape, np.int32)
            tables = self.multipliers.numpy(), self.ids.numpy(), self.keys.numpy()
            fast.kernels.look_up(keys.numpy().ravel(), *tables, _HIGH_BITS, found.ravel())
            return torch.from_numpy(found)
        mixed = take(self.multipliers, _slots(keys, self.multipliers.shape[0])).mul_(keys)
        ids = take(self.ids, mixed.bitwise_right_shift_(_HIGH_BITS).bitwise_and_(self.ids.shape[0] - 1))
        return ids.mul_(take(self.keys, ids) == keys)
