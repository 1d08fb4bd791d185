"""The numba kernels. Each docstring names the plain version that it replaces. None checks its indices."""

import numpy as np

from torch_hmm.core.fast.compiling import compiled, compiled_rule  # noqa: F401  # `fast` calls it through this module
from torch_hmm.core.fast.scaled_forward_backward import scaled_forward_backward  # noqa: F401  # callers find every kernel here
from torch_hmm.core.fast.simd import LANES, add, load, load_first, prefetch, splat, store, store_first

_AHEAD = 8  # how many iterations ahead a row is prefetched


@compiled
def look_up(
    keys: np.ndarray,
    multipliers: np.ndarray,
    ids: np.ndarray,
    known: np.ndarray,
    shift: int,
    found: np.ndarray,
) -> None:
    """`KeyTable.forward`, into `found`."""
    buckets = len(multipliers) - 1
    slots = len(ids) - 1
    for index in range(len(keys)):
        key = keys[index]
        multiplier = multipliers[np.uint64((key >> shift) & buckets)]
        candidate = ids[np.uint64(((key * multiplier) >> shift) & slots)]
        found[index] = candidate * (known[np.uint64(candidate)] == key)


@compiled
def slice_keys(codes: np.ndarray, starts: np.ndarray, ends: np.ndarray, base: int) -> np.ndarray:
    """`hashing.slice_keys`."""
    keys = np.empty(len(starts), np.int64)
    for index in range(len(starts)):
        key = 0
        for at in range(ends[index] - 1, starts[index] - 1, -1):
            key = (key + codes[np.uint64(at)]) * base
        keys[index] = key
    return keys


@compiled
def distinct(keys: np.ndarray, shift: int) -> tuple[np.ndarray, np.ndarray]:
    """`hashing.nearly_distinct`, with no repeats at all."""
    size = 16
    while size < 2 * len(keys):
        size *= 2
    id_in_slot = np.zeros(size, np.int32)  # from 1
    distinct_keys = np.empty(len(keys) + 1, np.int64)  # by that id
    chosen = np.empty(len(keys), np.int64)
    ids = np.empty(len(keys), np.int64)
    count = 0
    for index in range(len(keys)):
        key = keys[index]
        slot = np.uint64((key >> shift) & (size - 1))
        while id_in_slot[slot] and distinct_keys[np.uint64(id_in_slot[slot])] != key:
            slot = np.uint64((np.int64(slot) + 1) & (size - 1))
        if not id_in_slot[slot]:
            chosen[count] = index
            count += 1
            id_in_slot[slot] = count
            distinct_keys[count] = key
        ids[index] = id_in_slot[slot] - 1
    return chosen[:count], ids


@compiled
def kept_characters(codes: np.ndarray, kind_of: np.ndarray, bits: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """`tokens._kept`. Each loop writes at the next free index and then counts it or not, which needs no branch."""
    ignored, group_bits, cased, digit, uncased, symbol, joins_shift, starts_shift = bits
    origin = np.empty(len(codes), np.int64)
    kept = np.empty_like(codes)
    kinds = np.empty(len(codes), np.uint8)
    size = 0
    for index in range(len(codes)):
        kind = kind_of[np.uint64(codes[index])]
        origin[np.uint64(size)] = index
        kept[np.uint64(size)] = codes[index]
        kinds[np.uint64(size)] = kind
        size += (kind & ignored) == 0

    groups = np.zeros(size, np.uint8)  # the first and the last are line feeds
    for index in range(size - 2):
        before = kinds[index]
        kind = kinds[index + 1]
        after = kinds[index + 2]
        joined = (kind >> joins_shift) & before & after & (cased | digit)
        opened = (kind >> starts_shift) & after & digit
        joined |= 0 if before & (cased | digit | uncased) else opened
        groups[index + 1] = joined if joined else kind & group_bits

    starts = np.empty(size, np.int64)
    ends = np.empty(size, np.int64)
    started = 0
    ended = 0
    for index in range(size - 1):
        before = groups[index]
        after = groups[index + 1]
        is_cut = ((before ^ after) | (after & symbol)) != 0
        starts[np.uint64(started)] = index + 1
        ends[np.uint64(ended)] = index + 1
        started += is_cut & (after != 0)
        ended += is_cut & (before != 0)
    return origin[:size], kept[:size], groups, starts[:started], ends[:ended]


@compiled
def sum_rows(table: np.ndarray, ids: np.ndarray, groups: np.ndarray, total: np.ndarray, adds: bool) -> None:
    """`tensors.sum_rows`, into or onto `total`, for a table that is at least one vector wide.

    If it `adds`, the width is whole vectors, since an overlap would be added twice.
    """
    width = table.shape[1]
    count = ids.shape[1]
    first = 0
    for group, terms in enumerate(groups):
        for block in range(0, width, LANES):
            column = min(block, width - LANES)  # the last vector may overlap the one before it
            for index in range(count):
                lanes = load(table, ids[first, index] * width + column)
                for term in range(first + 1, first + terms):
                    lanes = add(lanes, load(table, ids[np.uint64(term), index] * width + column))
                target = (group * count + index) * width + column
                store(total, target, add(load(total, target), lanes) if adds else lanes)
        first += terms


@compiled
def gather_rows(table: np.ndarray, ids: np.ndarray, sums: np.ndarray) -> None:
    """`RowSums.sums`, into `sums`, for `ids` [n, terms]."""
    width = table.shape[1]
    for index in range(len(ids)):
        coming = min(index + _AHEAD, len(ids) - 1)
        for block in range(0, width, LANES):
            total = splat(table.dtype.type(0))
            for term in range(ids.shape[1]):
                prefetch(table, ids[coming, term] * width + block)
                row = ids[index, term]
                if row >= 0:
                    total = add(total, load_first(table, row * width + block, width - block))
            store_first(sums, index * width + block, width - block, total)


@compiled
def scatter_rows(values: np.ndarray, ids: np.ndarray, terms: np.ndarray, table: np.ndarray) -> None:
    """`RowSums.gradient`: adds each row of `values` to the rows of `table` that it has in some `terms` of `ids`."""
    width = table.shape[1]
    for index in range(len(ids)):
        coming = min(index + _AHEAD, len(ids) - 1)
        for block in range(0, width, LANES):
            count = width - block
            value = load_first(values, index * width + block, count)
            for term in terms:
                prefetch(table, ids[coming, np.uint64(term)] * width + block)
                row = ids[index, np.uint64(term)]
                if row >= 0:
                    cell = row * width + block
                    store_first(table, cell, count, add(load_first(table, cell, count), value))


@compiled
def concat(data: np.ndarray, starts: np.ndarray, lengths: np.ndarray, target: int) -> None:
    """`Pool.join`: copies the slices [columns, rows] of `data` to `target`, row by row, in whole vectors."""
    for row in range(starts.shape[1]):
        for column in range(starts.shape[0]):
            source = starts[column, row]
            length = lengths[column, row]
            for offset in range(0, 4 * LANES, LANES):  # whatever the length, which spares a wrong guess at a branch
                store(data, target + offset, load(data, source + offset))
            for offset in range(4 * LANES, length, LANES):
                store(data, target + offset, load(data, source + offset))
            target += length
