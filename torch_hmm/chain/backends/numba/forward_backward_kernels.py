"""Forward-backward as two numba kernels, with the states across the vector lanes.

A step is a product of probabilities, at K exponentials and not K². Where a state's sum is so small that underflow
could have changed it, that one state is summed in log space. So any scores come out right.

Each stage of a step waits for the one before, so a group of rows goes through one stage together, and then the next.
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

_ROWS = 16  # in a group
_AHEAD = 3  # tokens to prefetch: the rows of a group lie too far apart for the processor to foresee
_MIN_SAFE_SUM = 1e-25  # far enough above float32's 1e-38 that a term lost to underflow is lost in rounding too
_SLOTS_PER_FLUSH = 2048  # counts go over into float64 before they are large enough to swallow a small term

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
    """α + step, for 16 states at `slot`, and the steps out of them that start at `steps[cell]`."""
    return add(_padded(alphas, slot, block, edges), load(steps, cell + block))


@njit(inline="always")
def _best_joint(alphas: np.ndarray, slot: int, steps: np.ndarray, cell: int, edges: np.ndarray) -> Any:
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
def _own(row: int, padded: int) -> Any:
    """Where a row's values start in the arrays of its group."""
    return np.int64(row % np.uint64(_ROWS)) * padded


@njit(inline="always")
def _table(context: np.ndarray, slot: int) -> int:
    return context[np.uint64(slot)] if len(context) else 0


@cache
def forward_kernel(sources: int, padded: int) -> Callable[..., None]:
    """For K rounded up to fours (`sources`) and to whole vectors (`padded`), so that the loops unroll."""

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
        real = emissions.dtype.type
        states = emissions.shape[1]
        least = splat(real(_MIN_SAFE_SUM))
        rows = np.empty(_ROWS, np.uint64)
        # Each row of a group has `padded` values in these.
        reached = np.empty(_ROWS * padded, real)  # exp(α)
        sums = np.empty(_ROWS * padded, real)
        scores = np.empty(_ROWS * padded, real)
        for low in range(0, len(lengths), _ROWS):
            high = min(low + _ROWS, len(lengths))
            for row in range(low, high):
                for block in range(0, padded, LANES):
                    store(scores, row % _ROWS * padded + block, load(edges, START * padded + block))
            count = _list_rows(lengths, low, high, 0, rows)
            time = 0
            while count:
                # Emit, and take out the best score, so that a long row keeps its precision.
                for turn in range(count):
                    row = rows[turn]
                    own = _own(row, padded)
                    slot = first[row] + time
                    best = splat(real(-np.inf))
                    for block in range(0, padded, LANES):
                        emission = load_first(emissions, slot * states + block, states - block)
                        score = add(load(scores, own + block), emission)
                        store(scores, own + block, score)
                        best = maximum(best, score)
                    prefetch(emissions, (slot + _AHEAD) * states)
                    top = largest(best)
                    shift = real(0) if top == -np.inf else top
                    shifts[np.uint64(slot)] = shift
                    totals[row] += shift
                    for block in range(0, padded, LANES):
                        alpha = subtract(load(scores, own + block), splat(shift))
                        store(scores, own + block, alpha)
                        store_first(alphas, slot * states + block, states - block, alpha)

                # Step on.
                count = _list_rows(lengths, low, high, time + 1, rows)
                for turn in range(count):
                    own = _own(rows[turn], padded)
                    for block in range(own, own + padded, LANES):
                        store(reached, block, exp(load(scores, block)))
                for turn in range(count):
                    own = _own(rows[turn], padded)
                    cell = _table(context, first[rows[turn]] + time) * sources * padded
                    for block in range(0, padded, LANES):
                        store(sums, own + block, product(reached, own, out_of, cell + block, sources, padded))
                unsafe = 0
                for turn in range(count):
                    own = _own(rows[turn], padded)
                    ceilings = (CEILINGS + _table(context, first[rows[turn]] + time)) * padded
                    for block in range(0, padded, LANES):
                        arrived = load(sums, own + block)
                        store(scores, own + block, add(log(arrived), load(edges, ceilings + block)))
                        unsafe |= lanes_below(arrived, least)
                for turn in range(count if unsafe else 0):
                    own = _own(rows[turn], padded)
                    slot = first[rows[turn]] + time
                    for state in range(states):
                        if sums[own + state] < real(_MIN_SAFE_SUM):
                            cell = (_table(context, slot) * sources + state) * padded
                            scores[own + state] = _log_sum(alphas, slot, log_into, cell, edges)
                time += 1

            for row in range(low, high):
                if lengths[row]:
                    totals[row] += _log_sum(alphas, first[row] + lengths[row] - 1, edges, END * padded, edges)

    return compiled(forward_rows)


@njit
def _flush(counts: np.ndarray, all_counts: np.ndarray) -> None:
    for cell in range(len(counts)):
        all_counts[cell] += counts[cell]
        counts[cell] = 0


@cache
def backward_kernel(sources: int, padded: int) -> Callable[..., None]:
    """A token's marginals come from the next one's: each state hands its own back, to those that led to it."""

    def backward_rows(
        alphas: np.ndarray,  # [slots, K]
        out_of: np.ndarray,  # as for the way forward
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
        real = alphas.dtype.type
        states = alphas.shape[1]
        least = splat(real(_MIN_SAFE_SUM))
        counts = np.zeros(len(all_counts), real)
        unflushed = 0
        rows = np.empty(_ROWS, np.uint64)
        # Each row of a group has `padded` values in these.
        current = np.empty(_ROWS * padded, real)  # its marginals
        later = np.empty(_ROWS * padded, real)  # those of the token after
        reached = np.empty(_ROWS * padded, real)  # exp(α)
        sums = np.empty(_ROWS * padded, real)
        handed = np.empty(_ROWS * padded, real)  # a state's later marginal over its sum
        for low in range(0, len(lengths), _ROWS):
            high = min(low + _ROWS, len(lengths))

            # A row waits at the marginals of its last token until the way back reaches that step.
            for turn in range(_list_rows(lengths, low, high, 0, rows)):
                row = rows[turn]
                slot = first[row] + lengths[row] - 1
                top = _best_joint(alphas, slot, edges, END * padded, edges)
                shift = splat(real(0) if top == -np.inf else top)
                for block in range(0, padded, LANES):
                    final = _joint(alphas, slot, block, edges, END * padded, edges)
                    store(current, _own(row, padded) + block, exp(subtract(final, shift)))

            count = 0  # of the rows that have a token after `time`
            for time in range(lengths[low:high].max() - 1, -1, -1):
                for turn in range(count):
                    own = _own(rows[turn], padded)
                    slot = first[rows[turn]] + time
                    prefetch(alphas, (slot - _AHEAD) * states)
                    for block in range(0, padded, LANES):
                        store(reached, own + block, exp(_padded(alphas, slot, block, edges)))
                unsafe = 0
                for turn in range(count):
                    own = _own(rows[turn], padded)
                    cell = _table(context, first[rows[turn]] + time) * sources * padded
                    for block in range(0, padded, LANES):
                        arrived = product(reached, own, out_of, cell + block, sources, padded)
                        store(sums, own + block, arrived)
                        store(handed, own + block, divide(load(later, own + block), arrived))
                        unsafe |= lanes_below(arrived, least)
                for turn in range(count if unsafe else 0):
                    own = _own(rows[turn], padded)
                    for index in range(own, own + padded):
                        if sums[index] < real(_MIN_SAFE_SUM):
                            handed[index] = 0

                for turn in range(count):
                    own = _own(rows[turn], padded)
                    cell = _table(context, first[rows[turn]] + time) * sources * padded
                    for block in range(0, padded, LANES):
                        before = load(reached, own + block)
                        onward = product(handed, own, into, cell + block, sources, padded)
                        store(current, own + block, multiply(before, onward))
                        before = multiply(before, splat(weights[rows[turn]]))
                        for state in range(sources if len(counts) else 0):
                            at = cell + state * padded + block
                            step = multiply(load(into, at), splat(handed[np.uint64(own + state)]))
                            store(counts, at, multiply_add(before, step, load(counts, at)))

                # The unsafe states hand theirs back in log space.
                for turn in range(count if unsafe else 0):
                    own = _own(rows[turn], padded)
                    slot = first[rows[turn]] + time
                    for state in range(states):
                        if sums[own + state] < real(_MIN_SAFE_SUM) and later[own + state] > 0:
                            cell = (_table(context, slot) * sources + state) * padded
                            whole = splat(_log_sum(alphas, slot, log_into, cell, edges))
                            for block in range(0, padded, LANES):
                                shares = exp(subtract(_joint(alphas, slot, block, log_into, cell, edges), whole))
                                step = multiply(shares, splat(later[own + state]))
                                store(current, own + block, add(load(current, own + block), step))
                                if len(counts):
                                    weight = splat(weights[rows[turn]])
                                    store(counts, cell + block, multiply_add(step, weight, load(counts, cell + block)))

                # Make them add up to 1. Rounding would otherwise build up along a row.
                count = _list_rows(lengths, low, high, time, rows)
                for turn in range(count):
                    row = rows[turn]
                    own = _own(row, padded)
                    total = real(0)
                    for block in range(0, padded, LANES):
                        total += summed(load(current, own + block))
                    scale = splat(real(1) / total if total else real(0))
                    for block in range(0, padded, LANES):
                        marginal = multiply(load(current, own + block), scale)
                        store(later, own + block, marginal)
                        at = (first[row] + time) * states + block
                        store_first(marginals, at, states - block, multiply(marginal, splat(weights[row])))

                unflushed += count
                if unflushed > _SLOTS_PER_FLUSH:
                    _flush(counts, all_counts)
                    unflushed = 0
        _flush(counts, all_counts)

    return compiled(backward_rows)
