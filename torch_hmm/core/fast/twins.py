"""The kernels. None checks an index: each caller's are valid by construction."""

import numpy as np

from torch_hmm.core.fast.lanes import LANES, add, compiled, load, store


@compiled
def look_up(
    keys: np.ndarray, multipliers: np.ndarray, ids: np.ndarray, known: np.ndarray, shift: int, found: np.ndarray
) -> None:
    """`KeyTable.forward`, into `found`."""
    buckets, slots = len(multipliers) - 1, len(ids) - 1
    for place in range(len(keys)):
        key = keys[place]
        candidate = ids[np.uint64(((key * multipliers[np.uint64((key >> shift) & buckets)]) >> shift) & slots)]
        found[place] = candidate * (known[np.uint64(candidate)] == key)


@compiled
def sum_rows(table: np.ndarray, ids: np.ndarray, groups: np.ndarray, total: np.ndarray) -> None:
    """`tensors.sum_rows`, into `total`, for a table that is at least one vector wide."""
    width, count, first = table.shape[1], ids.shape[1], 0
    for group, terms in enumerate(groups):
        for block in range(0, width, LANES):
            column = min(block, width - LANES)
            for place in range(count):
                lanes = load(table, ids[first, place] * width + column)
                for term in range(first + 1, first + terms):
                    lanes = add(lanes, load(table, ids[np.uint64(term), place] * width + column))
                store(total, (group * count + place) * width + column, lanes)
        first += terms


@compiled
def concat(data: np.ndarray, starts: np.ndarray, lengths: np.ndarray, target: int) -> None:
    """`Pool.concat`: copies the pieces [columns, rows] of `data` to `target`, row by row, in whole vectors."""
    for row in range(starts.shape[1]):
        for column in range(starts.shape[0]):
            source, length = starts[column, row], lengths[column, row]
            for offset in range(0, 4 * LANES, LANES):  # whatever the length, which spares a wrong guess at a branch
                store(data, target + offset, load(data, source + offset))
            for offset in range(4 * LANES, length, LANES):
                store(data, target + offset, load(data, source + offset))
            target += length
