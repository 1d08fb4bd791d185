"""Scaled forward-backward as two numba kernels, with the states across the SIMD lanes.

They compute the recurrence of torch/forward_backward.py with probabilities, at K exponentials a token and not K². With
ceiling[k] = max_j transitions[j, k], and A[j, k] = exp(transitions[j, k] - ceiling[k]):

    sum[t, k] = Σ_j exp(α[t-1, j]) · A[j, k]
    α[t, k]   = log sum[t, k] + ceiling[k] + emissions[t, k] - shift[t]
    γ[t-1, j] = exp(α[t-1, j]) · Σ_k A[j, k] · γ[t, k] / sum[t, k]

Where sum[t, k] is so small that underflow could have changed it, that one state is "unsafe", and is computed in log
space. So the result is right for any scores.

Each stage of a step depends on the stage before. To keep the processor busy, a group of rows goes through one stage
together, and then through the next.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import njit

from torch_hmm.core.fast.compiling import compiled
from torch_hmm.core.fast.exponentials import exp, log
from torch_hmm.core.fast.products import product
from torch_hmm.core.fast.simd import (
    LANES,
    add,
    divide,
    lanes_below,
    largest,
    load,
    load_first,
    maximum,
    multiply,
    multiply_add,
    prefetch,
    splat,
    store,
    store_first,
    subtract,
    summed,
)

_ROWS = 16  # rows in a group
_AHEAD = 3  # tokens to prefetch: the rows of a group lie too far apart for the processor to foresee
_MIN_SAFE_SUM = 1e-25  # far enough above float32's 1e-38 that a term lost to underflow is lost in rounding too
_SLOTS_PER_FLUSH = 2048  # counts are moved to float64 before they grow large enough to lose a small term

# The rows of `edges`, [P + 3, padded]. After these come the tables' ceilings: the best step into each state.
START = 0
END = 1
BLANK = 2  # 0 for a state, and -inf for a lane past the last
CEILINGS = 3


@njit(inline="always")
def _padded(values: np.ndarray, slot: int, block: int, edges: np.ndarray) -> Any:
    """Sixteen of a slot's scores, from state `block` on, with -inf past the last state."""
    states = values.shape[1]
    return add(load_first(values, slot * states + block, states - block), load(edges, BLANK * edges.shape[1] + block))


@njit(inline="always")
def _joint(alphas: np.ndarray, slot: int, block: int, steps: np.ndarray, cell: int, edges: np.ndarray) -> Any:
    """α + transition for the 16 states from `block` on at `slot`. The transitions start at `steps[cell]`."""
    return add(_padded(alphas, slot, block, edges), load(steps, cell + block))


@njit(inline="always")
def _best_joint(alphas: np.ndarray, slot: int, steps: np.ndarray, cell: int, edges: np.ndarray) -> Any:
    """The largest of all the `_joint` scores."""
    best = _joint(alphas, slot, 0, steps, cell, edges)
    for block in range(LANES, edges.shape[1], LANES):
        best = maximum(best, _joint(alphas, slot, block, steps, cell, edges))
    return largest(best)


@njit(inline="always")
def _log_sum(alphas: np.ndarray, slot: int, steps: np.ndarray, cell: int, edges: np.ndarray) -> Any:
    """log Σ exp of all the `_joint` scores."""
    top = _best_joint(alphas, slot, steps, cell, edges)
    total = alphas.dtype.type(0)
    for block in range(0, edges.shape[1], LANES):
        total += summed(exp(subtract(_joint(alphas, slot, block, steps, cell, edges), splat(top))))
    return top if top == -np.inf else top + np.log(total)


@njit(inline="always")
def _list_rows(lengths: np.ndarray, low: int, high: int, time: int, active: np.ndarray) -> int:
    """Write the rows that have a token at `time` to `active`, and count them. A branch would be mispredicted."""
    count = 0
    for row in range(low, high):
        active[np.uint64(count)] = row
        count += time < lengths[np.uint64(row)]
    return count


@njit(inline="always")
def _group_offset(row: int, padded: int) -> Any:
    """Where a row's values start in the arrays of its group."""
    return np.int64(row % np.uint64(_ROWS)) * padded


@njit(inline="always")
def _table(context: np.ndarray, slot: int) -> int:
    """Which of the P tables of transitions applies to the step out of `slot`."""
    return context[np.uint64(slot)] if len(context) else 0


@cache
def forward_kernel(sources: int, padded: int) -> Callable[..., None]:
    """Compile the forward pass for K rounded up to fours (`sources`) and to whole vectors (`padded`).

    With both as constants, the inner loops unroll.
    """

    def forward_rows(
        emissions: np.ndarray,  # [slots, K]
        out_of: np.ndarray,  # [P, sources, padded]: exp(transition - ceiling)
        log_into: np.ndarray,  # [P, sources, padded]: the transitions as [to, from]
        edges: np.ndarray,
        context: np.ndarray,  # [slots], or empty
        first: np.ndarray,  # [rows]
        lengths: np.ndarray,  # [rows]
        alphas: np.ndarray,  # [slots, K], written
        shifts: np.ndarray,  # [slots], written
        totals: np.ndarray,  # [rows] float64, added to
    ) -> None:
        dtype = emissions.dtype.type
        states = emissions.shape[1]
        min_safe = splat(dtype(_MIN_SAFE_SUM))
        rows = np.empty(_ROWS, np.uint64)
        # Each row of a group has `padded` values in these.
        exp_alphas = np.empty(_ROWS * padded, dtype)  # exp(α)
        sums = np.empty(_ROWS * padded, dtype)
        scores = np.empty(_ROWS * padded, dtype)
        for low in range(0, len(lengths), _ROWS):
            high = min(low + _ROWS, len(lengths))
            for row in range(low, high):
                for block in range(0, padded, LANES):
                    store(scores, row % _ROWS * padded + block, load(edges, START * padded + block))
            count = _list_rows(lengths, low, high, 0, rows)
            time = 0
            while count:
                # Add the emissions, and subtract the best score, so that a long row keeps its precision.
                for member in range(count):
                    row = rows[member]
                    offset = _group_offset(row, padded)
                    slot = first[row] + time
                    best = splat(dtype(-np.inf))
                    for block in range(0, padded, LANES):
                        emission = load_first(emissions, slot * states + block, states - block)
                        score = add(load(scores, offset + block), emission)
                        store(scores, offset + block, score)
                        best = maximum(best, score)
                    prefetch(emissions, (slot + _AHEAD) * states)
                    top = largest(best)
                    shift = dtype(0) if top == -np.inf else top
                    shifts[np.uint64(slot)] = shift
                    totals[row] += shift
                    for block in range(0, padded, LANES):
                        alpha = subtract(load(scores, offset + block), splat(shift))
                        store(scores, offset + block, alpha)
                        store_first(alphas, slot * states + block, states - block, alpha)

                # Take the transitions to the next token.
                count = _list_rows(lengths, low, high, time + 1, rows)
                for member in range(count):
                    offset = _group_offset(rows[member], padded)
                    for block in range(offset, offset + padded, LANES):
                        store(exp_alphas, block, exp(load(scores, block)))
                for member in range(count):
                    offset = _group_offset(rows[member], padded)
                    cell = _table(context, first[rows[member]] + time) * sources * padded
                    for block in range(0, padded, LANES):
                        store(sums, offset + block, product(exp_alphas, offset, out_of, cell + block, sources, padded))
                unsafe = 0
                for member in range(count):
                    offset = _group_offset(rows[member], padded)
                    ceilings = (CEILINGS + _table(context, first[rows[member]] + time)) * padded
                    for block in range(0, padded, LANES):
                        arrived = load(sums, offset + block)
                        store(scores, offset + block, add(log(arrived), load(edges, ceilings + block)))
                        unsafe |= lanes_below(arrived, min_safe)
                for member in range(count if unsafe else 0):
                    offset = _group_offset(rows[member], padded)
                    slot = first[rows[member]] + time
                    for state in range(states):
                        if sums[offset + state] < dtype(_MIN_SAFE_SUM):
                            cell = (_table(context, slot) * sources + state) * padded
                            scores[offset + state] = _log_sum(alphas, slot, log_into, cell, edges)
                time += 1

            for row in range(low, high):
                if lengths[row]:
                    totals[row] += _log_sum(alphas, first[row] + lengths[row] - 1, edges, END * padded, edges)

    return compiled(forward_rows)


@njit
def _flush(counts: np.ndarray, all_counts: np.ndarray) -> None:
    """Add `counts` to the float64 `all_counts`, and reset them to 0."""
    for cell in range(len(counts)):
        all_counts[cell] += counts[cell]
        counts[cell] = 0


@cache
def backward_kernel(sources: int, padded: int) -> Callable[..., None]:
    """Compile the backward pass, which computes each token's marginals γ from those of the next token."""

    def backward_rows(
        alphas: np.ndarray,  # [slots, K]
        out_of: np.ndarray,  # as in the forward kernel
        into: np.ndarray,  # the same as [to, from]
        log_into: np.ndarray,
        edges: np.ndarray,
        context: np.ndarray,
        first: np.ndarray,
        lengths: np.ndarray,
        weights: np.ndarray,  # [rows]
        marginals: np.ndarray,  # [slots, K], written
        all_counts: np.ndarray,  # float64, flat and laid out as `into`, added to; or empty
    ) -> None:
        dtype = alphas.dtype.type
        states = alphas.shape[1]
        min_safe = splat(dtype(_MIN_SAFE_SUM))
        counts = np.zeros(len(all_counts), dtype)
        unflushed = 0
        rows = np.empty(_ROWS, np.uint64)
        # Each row of a group has `padded` values in these.
        current = np.empty(_ROWS * padded, dtype)  # the marginals of the current token
        later = np.empty(_ROWS * padded, dtype)  # the marginals of the next token
        exp_alphas = np.empty(_ROWS * padded, dtype)  # exp(α)
        sums = np.empty(_ROWS * padded, dtype)
        ratios = np.empty(_ROWS * padded, dtype)  # γ[t, k] / sum[t, k]
        for low in range(0, len(lengths), _ROWS):
            high = min(low + _ROWS, len(lengths))

            # Each row starts with the marginals of its last token, and joins the loop when `time` gets there.
            for member in range(_list_rows(lengths, low, high, 0, rows)):
                row = rows[member]
                slot = first[row] + lengths[row] - 1
                top = _best_joint(alphas, slot, edges, END * padded, edges)
                shift = splat(dtype(0) if top == -np.inf else top)
                for block in range(0, padded, LANES):
                    final = _joint(alphas, slot, block, edges, END * padded, edges)
                    store(current, _group_offset(row, padded) + block, exp(subtract(final, shift)))

            count = 0  # of the rows that have a token after `time`
            for time in range(lengths[low:high].max() - 1, -1, -1):
                for member in range(count):
                    offset = _group_offset(rows[member], padded)
                    slot = first[rows[member]] + time
                    prefetch(alphas, (slot - _AHEAD) * states)
                    for block in range(0, padded, LANES):
                        store(exp_alphas, offset + block, exp(_padded(alphas, slot, block, edges)))
                unsafe = 0
                for member in range(count):
                    offset = _group_offset(rows[member], padded)
                    cell = _table(context, first[rows[member]] + time) * sources * padded
                    for block in range(0, padded, LANES):
                        arrived = product(exp_alphas, offset, out_of, cell + block, sources, padded)
                        store(sums, offset + block, arrived)
                        store(ratios, offset + block, divide(load(later, offset + block), arrived))
                        unsafe |= lanes_below(arrived, min_safe)
                for member in range(count if unsafe else 0):
                    offset = _group_offset(rows[member], padded)
                    for index in range(offset, offset + padded):
                        if sums[index] < dtype(_MIN_SAFE_SUM):
                            ratios[index] = 0

                for member in range(count):
                    offset = _group_offset(rows[member], padded)
                    cell = _table(context, first[rows[member]] + time) * sources * padded
                    for block in range(0, padded, LANES):
                        before = load(exp_alphas, offset + block)
                        onward = product(ratios, offset, into, cell + block, sources, padded)
                        store(current, offset + block, multiply(before, onward))
                        before = multiply(before, splat(weights[rows[member]]))
                        for state in range(sources if len(counts) else 0):
                            at = cell + state * padded + block
                            step = multiply(load(into, at), splat(ratios[np.uint64(offset + state)]))
                            store(counts, at, multiply_add(before, step, load(counts, at)))

                # Add the terms of the unsafe states, in log space.
                for member in range(count if unsafe else 0):
                    offset = _group_offset(rows[member], padded)
                    slot = first[rows[member]] + time
                    for state in range(states):
                        if sums[offset + state] < dtype(_MIN_SAFE_SUM) and later[offset + state] > 0:
                            cell = (_table(context, slot) * sources + state) * padded
                            log_total = splat(_log_sum(alphas, slot, log_into, cell, edges))
                            for block in range(0, padded, LANES):
                                share = exp(subtract(_joint(alphas, slot, block, log_into, cell, edges), log_total))
                                step = multiply(share, splat(later[offset + state]))
                                store(current, offset + block, add(load(current, offset + block), step))
                                if len(counts):
                                    weight = splat(weights[rows[member]])
                                    store(counts, cell + block, multiply_add(step, weight, load(counts, cell + block)))

                # Normalise the marginals, or rounding errors would build up along a row.
                count = _list_rows(lengths, low, high, time, rows)
                for member in range(count):
                    row = rows[member]
                    offset = _group_offset(row, padded)
                    total = dtype(0)
                    for block in range(0, padded, LANES):
                        total += summed(load(current, offset + block))
                    scale = splat(dtype(1) / total if total else dtype(0))
                    for block in range(0, padded, LANES):
                        marginal = multiply(load(current, offset + block), scale)
                        store(later, offset + block, marginal)
                        at = (first[row] + time) * states + block
                        store_first(marginals, at, states - block, multiply(marginal, splat(weights[row])))

                unflushed += count
                if unflushed > _SLOTS_PER_FLUSH:
                    _flush(counts, all_counts)
                    unflushed = 0
        _flush(counts, all_counts)

    return compiled(backward_rows)
