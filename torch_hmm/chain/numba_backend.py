"""Viterbi as one numba kernel: states across the vector lanes, rows across threads.

It reads the caller's layout as it is. The threads are Python's own, because numba's OpenMP threads do not
survive the `fork` of a DataLoader. Indices are cast to unsigned, or numba would check each for being negative.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor

from torch_hmm.chain.problem import Chain
from torch_hmm.core import fast
from torch_hmm.core.errors import UnavailableError
from torch_hmm.core.fast import twins
from torch_hmm.core.fast.lanes import (
    LANES,
    add,
    compiled,
    first_equal,
    largest,
    load,
    load_first,
    maximum,
    prefetch,
    splat,
    store,
)

fast.kernels = twins

_SOURCES = 4  # states that are compared among themselves first, so that each waits on fewer others
_ROWS = 16  # take turns, a token each, because a row's next step has to wait for its last
_AHEAD = 4  # tokens to prefetch: rows that take turns lie too far apart for the processor to foresee
_SHARES_PER_THREAD = 4
_WORK_PER_SHARE = 1_000_000  # slots × K²; waking a thread costs more than less work than this
_NO_CONTEXT = np.zeros(0, np.int64)


@njit(inline="always")
def _best_of_four(deltas: np.ndarray, source: int, transitions: np.ndarray, cell: int, stride: int) -> Any:
    """The best score from the four states at `deltas[source]`, into the 16 states at `transitions[cell]`."""
    first = add(splat(deltas[np.uint64(source)]), load(transitions, cell))
    second = add(splat(deltas[np.uint64(source + 1)]), load(transitions, cell + stride))
    third = add(splat(deltas[np.uint64(source + 2)]), load(transitions, cell + 2 * stride))
    fourth = add(splat(deltas[np.uint64(source + 3)]), load(transitions, cell + 3 * stride))
    return maximum(maximum(first, second), maximum(third, fourth))


@njit(inline="always")
def _first_to_reach(score: Any, deltas: np.ndarray, place: int, steps: np.ndarray, cell: int, padded: int) -> int:
    """The lowest state whose δ, from `place`, and step, from `cell`, add up to `score`. 0 if a NaN hides it."""
    found = 0
    for block in range(padded - LANES, -1, -LANES):
        lane = first_equal(add(load(deltas, place + block), load(steps, cell + block)), splat(score))
        found = block + lane if lane < LANES else found
    return found


@njit(inline="always")
def _enqueue(queue: np.ndarray, at: int, slot: int, last: int, place: int) -> None:
    """The caller counts the entry only if it is a real step, which spares a branch that cannot be predicted."""
    queue[np.uint64(at), 0], queue[np.uint64(at), 1], queue[np.uint64(at), 2] = slot, last, place


@cache
def _kernel(sources: int, padded: int) -> Callable[..., None]:
    """For K rounded up to fours and to whole vectors. With these fixed, the loops over states unroll.

    The way forward keeps scores and no back-pointers: the way back finds which step gave the score it holds.
    """

    def decode_rows(
        emissions: np.ndarray,  # [slots, K]
        out_of: np.ndarray,  # [P, sources, padded]: the transitions, padded with -inf
        into: np.ndarray,  # [P, sources, padded]: the same as [to, from]
        edges: np.ndarray,  # [2, padded]: start and end
        context: np.ndarray,  # [slots], or empty
        first: np.ndarray,  # [rows + 1]: the last is where the next thread's slots begin
        lengths: np.ndarray,  # [rows]
        scores: np.ndarray,  # [rows], written
        tags: np.ndarray,  # [slots], written
        kept: np.ndarray,  # scratch: for each slot of `_ROWS` rows, δ [padded], and δ less the emission
        queue: np.ndarray,  # scratch, [those slots + 1, 3]: a step's slot, its row's last slot, and a place in `kept`
    ) -> None:
        states, pair, table = emissions.shape[1], 2 * padded, sources * padded
        for low in range(0, len(lengths), _ROWS):
            high, queued, place = min(low + _ROWS, len(lengths)), 0, 0
            tags[first[low] : first[high]] = -1
            for row in range(low, high):
                slot, length = first[np.uint64(row)], lengths[np.uint64(row)]
                for block in range(0, padded if length else 0, LANES):
                    opening = load_first(emissions, slot * states + block, states - block)
                    store(kept, place + block, add(opening, load(edges, block)))
                coming = first[np.uint64(min(row + _ROWS, len(lengths)))]
                prefetch(context, coming)
                for ahead in range(_AHEAD + 1):
                    prefetch(emissions, (coming + ahead) * states)
                _enqueue(queue, queued, slot + 1, slot + length - 1, place)
                queued, place = queued + (length > 1), place + length * pair

            turn = np.uint64(0)
            while np.int64(turn) < queued:
                slot, last, before = queue[turn, 0], queue[turn, 1], queue[turn, 2]
                cell = context[np.uint64(slot - 1)] * table if len(context) else 0
                prefetch(emissions, (slot + _AHEAD) * states)
                for block in range(0, padded, LANES):
                    best = _best_of_four(kept, before, out_of, cell + block, padded)
                    for source in range(_SOURCES, sources, _SOURCES):
                        rival = _best_of_four(kept, before + source, out_of, cell + source * padded + block, padded)
                        best = maximum(best, rival)
                    emission = load_first(emissions, slot * states + block, states - block)
                    store(kept, before + pair + block, add(best, emission))
                    store(kept, before + pair + padded + block, best)
                _enqueue(queue, queued, slot + 1, last, before + pair)
                queued, turn = queued + (slot < last), turn + np.uint64(1)

            place = -pair
            for row in range(low, high):
                length, scores[np.uint64(row)] = lengths[np.uint64(row)], 0
                if length:
                    place += length * pair
                    best = add(load(kept, place), load(edges, padded))
                    for block in range(LANES, padded, LANES):
                        best = maximum(best, add(load(kept, place + block), load(edges, padded + block)))
                    scores[np.uint64(row)] = total = largest(best)
                    chosen = min(_first_to_reach(total, kept, place, edges, padded, padded), states - 1)
                    tags[np.uint64(first[np.uint64(row)] + length - 1)] = -1 if total == -np.inf else chosen

            for back in range(queued - 1, -1, -1):
                slot, before = queue[np.uint64(back), 0], queue[np.uint64(back), 2]
                chosen = tags[np.uint64(slot)]
                if chosen >= 0:
                    cell = (context[np.uint64(slot - 1)] * table if len(context) else 0) + chosen * padded
                    arrived = kept[np.uint64(before + pair + padded + chosen)]
                    tags[np.uint64(slot - 1)] = min(
                        _first_to_reach(arrived, kept, before, into, cell, padded), states - 1
                    )

    return compiled(decode_rows)


@cache
def _threads(_process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, so each has a pool of its own."""
    return ThreadPoolExecutor(os.cpu_count())


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.numpy(force=True))


def _aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """A vector that straddles two cache lines takes twice as long to load."""
    size = math.prod(shape)
    array = np.empty(size + LANES, dtype)
    start = -array.__array_interface__["data"][0] % 64 // array.itemsize
    return array[start : start + size].reshape(shape)


def decode(chain: Chain) -> tuple[Tensor, Tensor]:
    if not chain.emissions.is_cpu:
        raise UnavailableError(f"the numba back end runs on the CPU, not on {chain.emissions.device}")
    emissions, first, lengths = _array(chain.emissions), _array(chain.rows.first), _array(chain.rows.lengths)
    (size, states), dtype, tables = emissions.shape, emissions.dtype, _array(chain.transitions)
    sources, padded = (-(-states // whole) * whole for whole in (_SOURCES, LANES))
    steps, edges = _aligned((2, len(tables), sources, padded), dtype), np.full((2, padded), -np.inf, dtype)
    steps.fill(-np.inf)
    steps[0, :, :states, :states], steps[1, :, :states, :states] = tables, tables.transpose(0, 2, 1)
    edges[0, :states], edges[1, :states] = _array(chain.start), _array(chain.end)
    context = _NO_CONTEXT if chain.context is None else _array(chain.context)
    shared, bounds = (emissions, steps[0], steps[1], edges, context), np.concatenate([first, [size]])
    tags, scores, kernel = np.empty(size, np.int64), np.empty(len(first), dtype), _kernel(sources, padded)

    most, threads = min(size, _ROWS * lengths.max(initial=0)), torch.get_num_threads()
    # Several shares for each thread, so that one on a busy core, or with the long rows, takes fewer.
    shares = min(_SHARES_PER_THREAD * threads, size * states * padded // _WORK_PER_SHARE) if threads > 1 else 1
    share = max(1, -(-len(first) // max(1, shares)))
    pending = iter(range(0, len(first), share)[::-1])

    def run() -> None:
        scratch = _aligned((most * 2 * padded,), dtype), np.empty((most + 1, 3), np.int64)
        for low in pending:
            rows = slice(low, low + share)
            kernel(*shared, bounds[low : low + share + 1], lengths[rows], scores[rows], tags, *scratch)

    helpers = [_threads(os.getpid()).submit(run) for _ in range(min(threads, shares) - 1)]
    run()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return torch.from_numpy(tags), torch.from_numpy(scores)
