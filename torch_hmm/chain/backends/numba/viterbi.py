"""Viterbi as one numba kernel, with the states across the SIMD lanes and the rows across threads.

The recurrence is that of torch/viterbi.py:

    δ[t, k] = max_j (δ[t-1, j] + transitions[j, k]) + emissions[t, k]

The kernel reads the caller's tensors in place. Indices are cast to unsigned, or numba would check each for being
negative.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor

from torch_hmm.chain.backends.numba.calls import aligned, as_array, ids_of, padded_sizes
from torch_hmm.chain.problem import Chain
from torch_hmm.core.fast.compiling import compiled
from torch_hmm.core.fast.products import SOURCES
from torch_hmm.core.fast.simd import (
    LANES,
    add,
    first_equal,
    largest,
    load,
    load_first,
    maximum,
    prefetch,
    splat,
    store,
)
from torch_hmm.core.threads import in_threads

_ROWS = 16  # rows are interleaved, a token each, because a row's next step depends on its last
_AHEAD = 4  # tokens to prefetch: interleaved rows lie too far apart for the processor to foresee
_TASKS_PER_THREAD = 4
_WORK_PER_TASK = 1_000_000  # slots × K²; for less work, waking a thread costs more than it saves

# The columns of the queue of steps.
_SLOT = 0  # the slot that the step enters
_LAST = 1  # the last slot of its row
_BEFORE = 2  # the index in `kept` of the δ that it leaves
_QUEUE_COLUMNS = 3


@njit(inline="always")
def _best_of_four(deltas: np.ndarray, source: int, transitions: np.ndarray, cell: int, stride: int) -> Any:
    """The best score from the four states at `deltas[source]`, into the 16 states at `transitions[cell]`."""
    first = add(splat(deltas[np.uint64(source)]), load(transitions, cell))
    second = add(splat(deltas[np.uint64(source + 1)]), load(transitions, cell + stride))
    third = add(splat(deltas[np.uint64(source + 2)]), load(transitions, cell + 2 * stride))
    fourth = add(splat(deltas[np.uint64(source + 3)]), load(transitions, cell + 3 * stride))
    return maximum(maximum(first, second), maximum(third, fourth))


@njit(inline="always")
def _first_to_reach(score: Any, deltas: np.ndarray, index: int, steps: np.ndarray, cell: int, padded: int) -> int:
    """The lowest state whose δ, from `index`, and step, from `cell`, add up to `score`. 0 if a NaN hides it."""
    found = 0
    for block in range(padded - LANES, -1, -LANES):
        lane = first_equal(add(load(deltas, index + block), load(steps, cell + block)), splat(score))
        found = block + lane if lane < LANES else found
    return found


@njit(inline="always")
def _enqueue(queue: np.ndarray, at: int, slot: int, last: int, index: int) -> None:
    """Write a step at `queue[at]`. The caller keeps it by adding a boolean to `at`: a branch would be mispredicted."""
    queue[np.uint64(at), _SLOT] = slot
    queue[np.uint64(at), _LAST] = last
    queue[np.uint64(at), _BEFORE] = index


@njit(inline="always")
def _emission_row(symbols: np.ndarray, slot: int) -> int:
    return symbols[np.uint64(slot)] if len(symbols) else slot


@cache
def _kernel(sources: int, padded: int) -> Callable[..., None]:
    """Compile the kernel for K rounded up to fours (`sources`) and to whole vectors (`padded`), so that loops unroll.

    The forward pass keeps scores and no back-pointers. The backtrace searches for the step that gave each score.
    """

    def decode_rows(
        emissions: np.ndarray,  # [slots, K], or [V, K] with `symbols`
        symbols: np.ndarray,  # [slots], or empty
        out_of: np.ndarray,  # [P, sources, padded]: the transitions, padded with -inf
        into: np.ndarray,  # [P, sources, padded]: the same as [to, from]
        edges: np.ndarray,  # [2, padded]: start and end
        context: np.ndarray,  # [slots], or empty
        first: np.ndarray,  # [rows + 1]: the last is where the next thread's slots begin
        lengths: np.ndarray,  # [rows]
        scores: np.ndarray,  # [rows], written
        tags: np.ndarray,  # [slots], written
        kept: np.ndarray,  # scratch: for each slot of `_ROWS` rows, δ [padded], and δ less the emission
        queue: np.ndarray,  # scratch, [those slots + 1, _QUEUE_COLUMNS]: the steps, in the order they are taken
    ) -> None:
        states = emissions.shape[1]
        pair = 2 * padded  # what one slot takes of `kept`
        table = sources * padded  # what one context takes of `out_of` and `into`
        for low in range(0, len(lengths), _ROWS):
            high = min(low + _ROWS, len(lengths))
            tags[first[low] : first[high]] = -1

            # Score each row's first token, and queue the step to its second.
            queued = 0
            index = 0
            for row in range(low, high):
                slot = first[np.uint64(row)]
                length = lengths[np.uint64(row)]
                for block in range(0, padded if length else 0, LANES):
                    first_emission = load_first(
                        emissions, _emission_row(symbols, slot) * states + block, states - block
                    )
                    store(kept, index + block, add(first_emission, load(edges, block)))
                coming = first[np.uint64(min(row + _ROWS, len(lengths)))]
                prefetch(context, coming)
                prefetch(symbols, coming)
                for ahead in range(0 if len(symbols) else _AHEAD + 1):
                    prefetch(emissions, (coming + ahead) * states)
                _enqueue(queue, queued, slot + 1, slot + length - 1, index)
                queued += length > 1
                index += length * pair

            # The forward pass. Each step queues the next of its row, which interleaves the rows.
            turn = np.uint64(0)
            while np.int64(turn) < queued:
                slot = queue[turn, _SLOT]
                last = queue[turn, _LAST]
                before = queue[turn, _BEFORE]
                cell = context[np.uint64(slot - 1)] * table if len(context) else 0
                if not len(symbols):
                    prefetch(emissions, (slot + _AHEAD) * states)
                for block in range(0, padded, LANES):
                    best = _best_of_four(kept, before, out_of, cell + block, padded)
                    for source in range(SOURCES, sources, SOURCES):
                        candidate = _best_of_four(kept, before + source, out_of, cell + source * padded + block, padded)
                        best = maximum(best, candidate)
                    emission = load_first(emissions, _emission_row(symbols, slot) * states + block, states - block)
                    store(kept, before + pair + block, add(best, emission))
                    store(kept, before + pair + padded + block, best)
                _enqueue(queue, queued, slot + 1, last, before + pair)
                queued += slot < last
                turn += np.uint64(1)

            # Choose each row's last tag.
            index = -pair
            for row in range(low, high):
                length = lengths[np.uint64(row)]
                scores[np.uint64(row)] = 0
                if length:
                    index += length * pair
                    best = add(load(kept, index), load(edges, padded))
                    for block in range(LANES, padded, LANES):
                        best = maximum(best, add(load(kept, index + block), load(edges, padded + block)))
                    total = largest(best)
                    scores[np.uint64(row)] = total
                    chosen = min(_first_to_reach(total, kept, index, edges, padded, padded), states - 1)
                    last = first[np.uint64(row)] + length - 1
                    tags[np.uint64(last)] = -1 if total == -np.inf else chosen

            # The backtrace, through the same steps in reverse.
            for back in range(queued - 1, -1, -1):
                slot = queue[np.uint64(back), _SLOT]
                before = queue[np.uint64(back), _BEFORE]
                chosen = tags[np.uint64(slot)]
                if chosen >= 0:
                    cell = context[np.uint64(slot - 1)] * table if len(context) else 0
                    arrived = kept[np.uint64(before + pair + padded + chosen)]
                    source = _first_to_reach(arrived, kept, before, into, cell + chosen * padded, padded)
                    tags[np.uint64(slot - 1)] = min(source, states - 1)

    return compiled(decode_rows)


def _padded_scores(
    chain: Chain, sources: int, padded: int, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kernel's `out_of`, `into` and `edges`: the chain's transitions, start and end, padded with -inf."""
    states = chain.states
    tables = as_array(chain.transitions)
    both = aligned((2, len(tables), sources, padded), dtype)
    both.fill(-np.inf)
    out_of, into = both
    out_of[:, :states, :states] = tables
    into[:, :states, :states] = tables.transpose(0, 2, 1)
    edges = np.full((2, padded), -np.inf, dtype)
    edges[0, :states] = as_array(chain.start)
    edges[1, :states] = as_array(chain.end)
    return out_of, into, edges


def decode(chain: Chain, symbols: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """As `backends.decode`. The kernel looks up each symbol's emissions itself."""
    emissions = as_array(chain.emissions)
    size = chain.rows.size
    states = chain.states
    dtype = emissions.dtype
    sources, padded = padded_sizes(states)
    kernel = _kernel(sources, padded)

    inputs = (emissions, ids_of(symbols), *_padded_scores(chain, sources, padded, dtype), ids_of(chain.context))
    lengths = as_array(chain.rows.lengths)
    offsets = np.concatenate([as_array(chain.rows.first), [size]])  # [batch + 1]
    batch = len(lengths)
    tags = np.empty(size, np.int64)
    scores = np.empty(batch, dtype)

    # Several tasks for each thread, so that one on a busy core, or with the long rows, takes fewer.
    threads = torch.get_num_threads()
    tasks = min(_TASKS_PER_THREAD * threads, size * states * padded // _WORK_PER_TASK) if threads > 1 else 1
    rows_per_task = max(1, math.ceil(batch / max(1, tasks)))
    pending = reversed(range(0, batch, rows_per_task))  # one iterator, from which every thread draws
    max_slots = min(size, _ROWS * lengths.max(initial=0))  # in one group of interleaved rows

    def run() -> None:
        kept = aligned((max_slots * 2 * padded,), dtype)
        queue = np.empty((max_slots + 1, _QUEUE_COLUMNS), np.int64)
        for low in pending:
            high = low + rows_per_task
            kernel(*inputs, offsets[low : high + 1], lengths[low:high], scores[low:high], tags, kept, queue)

    in_threads(run, min(threads, tasks))
    return torch.from_numpy(tags), torch.from_numpy(scores)
