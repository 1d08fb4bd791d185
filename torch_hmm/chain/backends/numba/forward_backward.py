"""Forward-backward on numba: builds the tables that the kernels read, and divides the rows among threads.

The kernels, and their scaled form of the recurrence, are in forward_backward_kernels.py.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_hmm.chain.backends.numba import forward_backward_kernels as kernels
from torch_hmm.chain.backends.numba.calls import aligned, as_array, ids_of, padded_sizes
from torch_hmm.chain.problem import Backward, Chain, Forward
from torch_hmm.core.threads import for_each

_MAX_TASKS = 16
_WORK_PER_TASK = 2_000_000  # slots × K²; for less work, waking a thread costs more than it saves
_MAX_COUNTS = 1 << 24  # transition counts in the buffers of all tasks together


class _Tables(NamedTuple):
    """The chain's scores as the kernels read them. The first three are [P, sources, padded]."""

    out_of: np.ndarray  # exp(transition - ceiling) as [from, to]. A state's ceiling is the best step into it
    into: np.ndarray  # the same as [to, from]
    log_into: np.ndarray  # the transitions themselves as [to, from]
    edges: np.ndarray  # [3 + P, padded]: start, end, the mask of the padding, and each table's ceilings


def _tables(chain: Chain) -> _Tables:
    """Exponentiate the chain's transitions, and pad all its scores to whole SIMD vectors."""
    states = chain.states
    sources, padded = padded_sizes(states)
    transitions = as_array(chain.transitions)
    ceilings = transitions.max(1)  # [P, to]
    is_unreachable = ceilings == -np.inf
    steps = np.exp(transitions - np.where(is_unreachable, 0, ceilings)[:, None])  # [P, from, to]

    out_of, into, log_into = aligned((3, len(transitions), sources, padded), transitions.dtype)
    # Ones keep the sum for an unreachable state or a padding lane from underflowing. Its ceiling of -inf forbids it.
    out_of.fill(1)
    out_of[:, :states, :states] = steps + is_unreachable[:, None]
    into.fill(0)
    into[:, :states, :states] = steps.transpose(0, 2, 1)
    log_into.fill(-np.inf)
    log_into[:, :states, :states] = transitions.transpose(0, 2, 1)

    edges = aligned((kernels.CEILINGS + len(transitions), padded), transitions.dtype)
    edges.fill(-np.inf)
    edges[kernels.START, :states] = as_array(chain.start)
    edges[kernels.END, :states] = as_array(chain.end)
    edges[kernels.BLANK, :states] = 0
    edges[kernels.CEILINGS :, :states] = ceilings
    return _Tables(out_of, into, log_into, edges)


def _tasks(chain: Chain, tables: _Tables) -> list[slice]:
    """Divide the rows into slices. These do not depend on the number of threads, so neither does any rounding."""
    work = chain.rows.size * tables.into[0].size
    count = max(1, min(_MAX_TASKS, work // _WORK_PER_TASK, _MAX_COUNTS // tables.into.size))
    size = max(1, math.ceil(len(chain.rows) / count))
    return [slice(low, low + size) for low in range(0, len(chain.rows), size)]


def _row_arrays(chain: Chain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kernels' `context` [slots], `first` [batch] and `lengths` [batch]."""
    return ids_of(chain.context), as_array(chain.rows.first), as_array(chain.rows.lengths)


def _by_slot(like: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """An array for a kernel to write, with zeros in the slots that are in no row."""
    return np.empty_like(like) if lengths.sum() == len(like) else np.zeros(like.shape, like.dtype)


def forward(chain: Chain) -> Forward:
    """As `backends.forward`."""
    emissions = as_array(chain.emissions)
    tables = _tables(chain)
    kernel = kernels.forward_kernel(*tables.into.shape[1:])
    context, first, lengths = _row_arrays(chain)
    alphas = _by_slot(emissions, lengths)
    shifts = np.zeros(len(emissions), emissions.dtype)
    totals = np.zeros(len(lengths))
    scores = (emissions, tables.out_of, tables.log_into, tables.edges, context)

    def work(rows: slice) -> None:
        kernel(*scores, first[rows], lengths[rows], alphas, shifts, totals[rows])

    for_each(_tasks(chain, tables), work)
    return Forward(torch.from_numpy(alphas), torch.from_numpy(shifts), torch.from_numpy(totals))


def backward(chain: Chain, alphas: Tensor, weights: Tensor, counted: bool) -> Backward:
    """As `backends.backward`. Each task counts transitions in a separate buffer, and the buffers are then added."""
    alpha_array = as_array(alphas)
    tables = _tables(chain)
    kernel = kernels.backward_kernel(*tables.into.shape[1:])
    context, first, lengths = _row_arrays(chain)
    row_weights = as_array(weights)
    marginals = _by_slot(alpha_array, lengths)
    tasks = _tasks(chain, tables)
    counts = np.zeros((len(tasks), tables.into.size if counted else 0))

    def work(number: int) -> None:
        rows = tasks[number]
        kernel(alpha_array, *tables, context, first[rows], lengths[rows], row_weights[rows], marginals, counts[number])

    for_each(range(len(tasks)), work)
    if not counted:
        return Backward(torch.from_numpy(marginals), None)
    into = counts.sum(0).reshape(tables.into.shape)[:, : chain.states, : chain.states]
    steps = into.transpose(0, 2, 1).astype(marginals.dtype, order="C")
    return Backward(torch.from_numpy(marginals), torch.from_numpy(steps))
