"""Viterbi as one numba kernel: states across the vector lanes, rows across threads.

It reads the caller's layout as it is, and is compiled once for every K. The threads are Python's own,
because numba's OpenMP threads do not survive the `fork` of a DataLoader.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from torch_hmm import fast
from torch_hmm.chain.problem import Chain
from torch_hmm.errors import UnavailableError
from torch_hmm.fast import twins
from torch_hmm.fast.lanes import LANES, add, compiled, if_greater, load, splat, store

fast.kernels = twins

_WORK_PER_THREAD = 4_000_000  # slots × K²; starting a thread costs more than less work than this
_NO_CONTEXT = np.zeros(0, np.int64)


@compiled
def _decode_rows(
    emissions: np.ndarray,  # [slots, K]
    transitions: np.ndarray,  # [P, K, K padded to whole vectors]
    start: np.ndarray,  # [K]
    end: np.ndarray,  # [K]
    context: np.ndarray,  # [slots], or empty
    first: np.ndarray,  # [rows]
    lengths: np.ndarray,  # [rows]
    scores: np.ndarray,  # [rows], written
    tags: np.ndarray,  # [slots], written
    deltas: np.ndarray,  # [2, padded K], scratch
    pointers: np.ndarray,  # [longest row, padded K] int32, scratch
) -> None:
    _, states, padded = transitions.shape
    for row in range(len(first)):
        base, length = first[row], lengths[row]
        if length == 0:
            continue
        for state in range(states):
            deltas[0, state] = emissions[base, state] + start[state]
        for time in range(1, length):
            slot, before, now = base + time, (time - 1) & 1, time & 1
            table = context[slot - 1] * states * padded if len(context) else 0
            for block in range(0, padded, LANES):
                best = add(splat(deltas[before, 0]), load(transitions, table + block))
                origin = splat(np.int32(0))
                for source in range(1, states):
                    step = load(transitions, table + source * padded + block)
                    score = add(splat(deltas[before, np.uint64(source)]), step)
                    origin = if_greater(score, best, splat(np.int32(source)), origin)
                    best = if_greater(score, best, score, best)
                store(pointers, time * padded + block, origin)
                # Lanes past K read the next token's scores and are never used; the array's end has none.
                if slot * states + block + LANES <= emissions.size:
                    store(deltas, now * padded + block, add(best, load(emissions, slot * states + block)))
                else:
                    store(deltas, now * padded + block, best)
                    for state in range(block, min(block + LANES, states)):
                        deltas[now, state] += emissions[slot, state]
        last = (length - 1) & 1
        chosen, total = 0, deltas[last, 0] + end[0]
        for state in range(1, states):
            candidate = deltas[last, state] + end[state]
            if candidate > total:
                chosen, total = state, candidate
        scores[row] = total
        if total != -np.inf:
            for time in range(length - 1, 0, -1):
                tags[base + time] = chosen
                chosen = pointers[time, chosen]
            tags[base] = chosen


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().contiguous().numpy()


def decode(chain: Chain) -> tuple[Tensor, Tensor]:
    if not chain.emissions.is_cpu:
        raise UnavailableError(f"the numba back end runs on the CPU, not on {chain.emissions.device}")
    emissions, first, lengths = _array(chain.emissions), _array(chain.rows.first), _array(chain.rows.lengths)
    states, dtype = chain.states, emissions.dtype
    padded = -(-states // LANES) * LANES
    transitions = np.zeros((len(chain.transitions), states, padded), dtype)
    transitions[:, :, :states] = _array(chain.transitions)
    context = _NO_CONTEXT if chain.context is None else _array(chain.context)
    shared = emissions, transitions, _array(chain.start), _array(chain.end), context
    tags, scores = np.full(chain.rows.size, -1, np.int64), np.zeros(len(first), dtype)

    def run(rows: slice) -> None:
        scratch = np.zeros((2, padded), dtype), np.empty((lengths[rows].max(initial=0), padded), np.int32)
        _decode_rows(*shared, first[rows], lengths[rows], scores[rows], tags, *scratch)

    threads = min(torch.get_num_threads(), len(emissions) * states**2 // _WORK_PER_THREAD)
    if threads <= 1:
        run(slice(None))
    else:
        done = lengths.cumsum()
        cuts = [0, *np.searchsorted(done, done[-1] * np.arange(1, threads) // threads), len(first)]
        own, *others = (slice(*cut) for cut in pairwise(cuts))
        with ThreadPoolExecutor(len(others)) as pool:
            running = pool.map(run, others)
            run(own)
            list(running)
    return torch.from_numpy(tags), torch.from_numpy(scores)
