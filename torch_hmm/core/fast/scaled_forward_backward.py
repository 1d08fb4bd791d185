"""Scaled forward-backward, the kernel behind `Confidence` on a CPU. It works in float64, one line at a time.

The recurrence is `alpha[t] = (alpha[t - 1] @ exp(transitions)) * exp(emissions[t] - c[t])`, and likewise backwards. The
scale `c[t]` is the score of one given path at step t. So every sum is a multiple of that path's probability, and needs
no logarithm.
"""

import numpy as np

from torch_hmm.core.fast.compiling import compiled
from torch_hmm.core.fast.exponentials import exp
from torch_hmm.core.fast.products import product
from torch_hmm.core.fast.simd import (
    LANES,
    load,
    load_first,
    maximum,
    multiply,
    splat,
    store,
    subtract,
    summed,
    widened,
)

_MAX_LOG = 700.0  # of a float64


@compiled
def scaled_forward_backward(
    emissions: np.ndarray,  # [tokens, K] float32
    transitions: np.ndarray,  # [P, K, K]
    out_of: np.ndarray,  # [P, padded, padded]: their exponentials, padded with zeros
    into: np.ndarray,  # the same as [to, from]
    edges: np.ndarray,  # [2, padded]: start and end, as logs, padded with -inf
    context: np.ndarray,  # [tokens], or empty
    lengths: np.ndarray,  # [lines], which lie end to end
    tags: np.ndarray,  # [tokens]
    inner_after: np.ndarray,  # [K]: the state that would continue each one's span, or -1
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns three sums over paths, each relative to the path `tags`.

    They are each line's total, each token's forward sum up to its tag, and each token's backward sum over the paths
    that end its span there.
    """
    states = emissions.shape[1]
    padded = edges.shape[1]
    totals = np.ones(len(lengths))
    before = np.ones(len(tags))
    after = np.ones(len(tags))
    gains = np.empty(lengths.max() * padded)  # for a row's tokens: each emission, over the given path's score there
    sums = np.empty(padded)
    weighted = np.empty(padded)
    stop = 0
    for line, length in enumerate(lengths):
        first = stop
        stop += length
        if not length or tags[first] < 0:
            totals[line] = np.inf if length else 1
            continue

        for token in range(first, stop):
            tag = tags[token]
            if token == first:
                on_path = edges[0, tag]
            else:
                on_path = transitions[context[token - 1] if len(context) else 0, tags[token - 1], tag]
            on_path += emissions[token, tag]
            for block in range(0, padded, LANES):
                emission = widened(load_first(emissions, token * states + block, states - block))
                loss = maximum(subtract(splat(on_path), emission), splat(-_MAX_LOG))
                store(gains, (token - first) * padded + block, exp(subtract(splat(0.0), loss)))

        for block in range(0, padded, LANES):
            store(sums, block, exp(load(edges, block)))
        for token in range(first, stop):
            for block in range(0, padded, LANES):
                store(weighted, block, multiply(load(sums, block), load(gains, (token - first) * padded + block)))
            before[token] = weighted[tags[token]]
            cell = context[token] * padded * padded if len(context) else 0
            for block in range(0, padded if token + 1 < stop else 0, LANES):
                store(sums, block, product(weighted, 0, out_of, cell + block, states, padded))

        total = 0.0
        for block in range(0, padded, LANES):
            ending = exp(subtract(load(edges, padded + block), splat(edges[1, tags[stop - 1]])))
            store(sums, block, ending)
            total += summed(multiply(ending, load(weighted, block)))
        totals[line] = total

        for token in range(stop - 1, first, -1):
            for block in range(0, padded, LANES):
                store(weighted, block, multiply(load(sums, block), load(gains, (token - first) * padded + block)))
            table = context[token - 1] if len(context) else 0
            for block in range(0, padded, LANES):
                store(sums, block, product(weighted, 0, into, table * padded * padded + block, states, padded))
            tag = tags[token - 1]
            inner = inner_after[tag]
            after[token - 1] = sums[tag] - (inner >= 0) * out_of[table, tag, inner] * weighted[inner]
    return totals, before, after
