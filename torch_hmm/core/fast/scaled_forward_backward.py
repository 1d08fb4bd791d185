"""The kernel behind `Confidence` on a CPU. It works in float64, and holds no more than one row at a time.

All sums are measured against one given path, as multiples of its own probability. So they need no logs and no scaling.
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

_LARGEST_LOG = 700.0  # of a float64


@compiled
def path_odds(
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
    """Each line's sum over all paths; and for each token, the sums over the ways to its tag, and on from its span."""
    states = emissions.shape[1]
    padded = edges.shape[1]
    totals = np.ones(len(lengths))
    before = np.ones(len(tags))
    after = np.ones(len(tags))
    gains = np.empty(lengths.max() * padded)  # for a row's tokens: each emission, over the path's own score there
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
                own = edges[0, tag]
            else:
                own = transitions[context[token - 1] if len(context) else 0, tags[token - 1], tag]
            own += emissions[token, tag]
            for block in range(0, padded, LANES):
                emission = widened(load_first(emissions, token * states + block, states - block))
                loss = maximum(subtract(splat(own), emission), splat(-_LARGEST_LOG))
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
