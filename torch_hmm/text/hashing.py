"""64-bit keys for words and features. Saved models hold these keys, so the functions must never change."""

import hashlib
from functools import cache

import numpy as np
import torch
from torch import Tensor

from torch_hmm.core import fast
from torch_hmm.core.fitted import Fitted
from torch_hmm.core.tensors import is_on_host, positions, take, zero_unless_

_HIGH_BITS = 36  # products mix upwards, so the low bits of a key say little
_SLOTS_PER_BUCKET = 4  # a sparse table, so that few multipliers need to be tried
_MAX_ATTEMPTS = 1000


def signed(number: int) -> int:
    """The int64 that equals `number` modulo 2⁶⁴."""
    return (number + 2**63) % 2**64 - 2**63


@cache
def constant(name: str) -> int:
    """An odd 64-bit number that stands for `name`."""
    digest = hashlib.blake2b(name.encode(), digest_size=8).digest()
    return signed(int.from_bytes(digest, "little") | 1)


BASE = constant("base")
INVERSE_BASE = signed(pow(BASE, -1, 2**64))
_powers: dict[tuple[int, torch.device], Tensor] = {}


def powers(base: int, count: int, like: Tensor) -> Tensor:
    """[count]: base¹, base², ... modulo 2⁶⁴, on the device of `like`."""
    known = _powers.get((base, like.device))
    if known is None or len(known) < count or type(like) is not Tensor:
        spare = count // 4  # so that a slightly longer batch finds enough
        known = torch.full((count + spare,), base, device=like.device).cumprod(0)
        if type(known) is Tensor:
            _powers[base, like.device] = known
    return known[:count]


def pair(left: Tensor, right: Tensor) -> Tensor:
    """One key for two keys or ids."""
    return torch.add(left * constant("left"), right, alpha=constant("right"))


def slice_keys(codes: Tensor, starts: Tensor, ends: Tensor) -> Tensor:
    """A key for each `codes[start:end]`, as a difference of prefix sums. No slice may start at 0."""
    if (kernels := fast.kernels()) and is_on_host(codes):
        return torch.from_numpy(kernels.slice_keys(codes.numpy(), starts.numpy(), ends.numpy(), BASE))
    sums = codes.long().mul_(powers(BASE, len(codes), codes)).cumsum_(0)
    before = starts - 1
    keys = take(sums, ends - 1).sub_(take(sums, before))
    # Divide by the power at which each slice starts, so that its key is the same wherever it stands.
    return keys.mul_(take(powers(INVERSE_BASE, len(codes), codes), before))


def _slots(keys: Tensor, size: int) -> Tensor:
    """Each key's slot in a hash table whose `size` is a power of two."""
    return (keys >> _HIGH_BITS).bitwise_and_(size - 1)


def nearly_distinct(keys: Tensor) -> tuple[Tensor, Tensor]:
    """Deduplicate `keys` [n] approximately, without the sort that `torch.unique` needs.

    Return indices `chosen` [d] and ids [n] with `keys[chosen][ids] == keys`. A few repeats remain in `chosen`: those of
    keys that collide with another key in both of two hash tables.
    """
    if (kernels := fast.kernels()) and is_on_host(keys):
        chosen_indices, ids = kernels.distinct(keys.numpy(), _HIGH_BITS)
        return torch.from_numpy(chosen_indices), torch.from_numpy(ids)
    all_indices = torch.arange(len(keys), device=keys.device)

    def slot_winners(keys: Tensor, indices: Tensor) -> Tensor:
        """For each key, the one of `indices` that won its slot."""
        size = 1 << len(keys).bit_length()
        slots = _slots(keys, size)
        winners = indices.new_empty(size).scatter_(0, slots, indices)
        return take(winners, slots)

    representative = slot_winners(keys, all_indices)  # [n]: the index that stands for each key

    # Keys whose slot went to a different key try again under another hash.
    lost = positions(take(keys, representative) != keys)
    lost_keys = take(keys, lost)
    second = slot_winners(lost_keys * BASE, lost)
    representative.index_copy_(0, lost, torch.where(take(keys, second) == lost_keys, second, lost))

    chosen = positions(representative == all_indices)
    id_of_representative = torch.empty_like(all_indices).index_copy_(0, chosen, all_indices[: len(chosen)])
    return chosen, take(id_of_representative, representative)


class KeyTable(Fitted):
    """Maps each known 64-bit key to an id from 1 up, and any other key to 0, which stands for "not seen".

    It is a perfect hash: each bucket of keys has a multiplier that sends them to slots that no other key has.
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
        """Find each bucket's multiplier, by trying one after another on the buckets that do not fit yet."""
        keys = self.keys[1:]
        ids = torch.arange(1, len(self), dtype=torch.int32, device=keys.device)
        buckets = 1 << len(self).bit_length()
        self.multipliers = keys.new_ones(buckets)
        self.ids = keys.new_zeros(_SLOTS_PER_BUCKET * buckets, dtype=torch.int32)
        for attempt in range(_MAX_ATTEMPTS):
            if not len(keys):
                return
            multiplier = constant(f"attempt {attempt}")
            bucket = _slots(keys, buckets)
            slot = _slots(keys * multiplier, len(self.ids))
            self.multipliers.index_fill_(0, bucket, multiplier)
            free = positions(take(self.ids, slot) == 0)
            self.ids.scatter_(0, take(slot, free), take(ids, free))
            placed = take(self.ids, slot) == ids

            # If one key of a bucket found no slot, the others give theirs back and all try again.
            failed = keys.new_zeros(buckets, dtype=torch.bool)
            failed.index_fill_(0, take(bucket, positions(~placed)), True)
            again = take(failed, bucket)
            self.ids.index_fill_(0, take(slot, positions(again & placed)), 0)
            left = positions(again)
            keys = take(keys, left)
            ids = take(ids, left)
        raise ValueError("a table holds the same key twice")

    def forward(self, keys: Tensor) -> Tensor:
        """Look up `keys` of any shape, and return their int32 ids."""
        if (kernels := fast.kernels()) and is_on_host(keys):
            found = np.empty(keys.shape, np.int32)
            tables = (self.multipliers.numpy(), self.ids.numpy(), self.keys.numpy())
            kernels.look_up(keys.numpy().ravel(), *tables, _HIGH_BITS, found.ravel())
            return torch.from_numpy(found)
        buckets = self.multipliers.shape[0]
        mixed = take(self.multipliers, _slots(keys, buckets)).mul_(keys)
        slot = mixed.bitwise_right_shift_(_HIGH_BITS).bitwise_and_(self.ids.shape[0] - 1)  # `_slots`, in place
        ids = take(self.ids, slot)
        return zero_unless_(ids, take(self.keys, ids) == keys)
