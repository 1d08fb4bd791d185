"""Forward-backward on numba: the tables that its kernels read, and the rows that each thread takes."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_hmm.chain.backends.numba import forward_backward_kernels as kernels
from torch_hmm.chain.backends.numba.calls import aligned, as_array, ids_of, padded_sizes
from torch_hmm.chain.problem import Backward, Chain, Forward
from torch_hmm.core.threads import for_each

_MAX_SHARES = 16
_WORK_PER_SHARE = 2_000_000  # slots × K²; waking a thread costs more than less work than this
_MAX_COUNTS = 1 << 24  # that all shares hold together


class _Tables(NamedTuple):
    """As the kernels describe them."""

    out_of: np.ndarray
    into: np.ndarray
    log_into: np.ndarray
    edges: np.ndarray


def _tables(chain: Chain) -> _Tables:
    states = chain.states
    sources, padded = padded_sizes(states)
    transitions = as_array(chain.transitions)
    ceilings = transitions.max(1)  # [P, to]
    is_closed = ceilings == -np.inf
    steps = np.exp(transitions - np.where(is_closed, 0, ceilings)[:, None])  # [P, from, to]

    out_of, into, log_into = aligned((3, len(transitions), sources, padded), transitions.dtype)
    # No step leads to a closed state or to a lane past the last. Ones keep its sum safe, and its ceiling is -inf.
    out_of.fill(1)
    out_of[:, :states, :states] = steps + is_closed[:, None]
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


def _shares(chain: Chain, tables: _Tables) -> list[slice]:
    """The rows in parts. They do not depend on the number of threads, so neither does the rounding of a sum."""
    work = chain.rows.size * tables.into[0].size
    count = max(1, min(_MAX_SHARES, work // _WORK_PER_SHARE, _MAX_COUNTS // tables.into.size))
    size = max(1, math.ceil(len(chain.rows) / count))
    return [slice(low, low + size) for low in range(0, len(chain.rows), size)]


def _row_arrays(chain: Chain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kernels' `context` [slots], `first` [batch] and `lengths` [batch]."""
    return ids_of(chain.context), as_array(chain.rows.first), as_array(chain.rows.lengths)


def _by_slot(like: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """An array for a kernel to write, with zeros in the slots that are in no row."""
    return np.empty_like(like) if lengths.sum() == len(like) else np.zeros(like.shape, like.dtype)


def forward(chain: Chain) -> Forward:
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

    for_each(_shares(chain, tables), work)
    return Forward(torch.from_numpy(alphas), torch.from_numpy(shifts), torch.from_numpy(totals))


def backward(chain: Chain, alphas: Tensor, weights: Tensor, counted: bool) -> Backward:
    reached = as_array(alphas)
    tables = _tables(chain)
    kernel = kernels.backward_kernel(*tables.into.shape[1:])
    context, first, lengths = _row_arrays(chain)
    row_weights = as_array(weights)
    marginals = _by_slot(reached, lengths)
    shares = _shares(chain, tables)
    counts = np.zeros((len(shares), tables.into.size if counted else 0))

    def work(number: int) -> None:
        rows = shares[number]
        kernel(reached, *tables, context, first[rows], lengths[rows], row_weights[rows], marginals, counts[number])

    for_each(range(len(shares)), work)
    if not counted:
        return Backward(torch.from_numpy(marginals), None)
    into = counts.sum(0).reshape(tables.into.shape)[:, : chain.states, : chain.states]
    steps = into.transpose(0, 2, 1).astype(marginals.dtype, order="C")
    return Backward(torch.from_numpy(marginals), torch.from_numpy(steps))
