"""Counting, smoothing and Baum-Welch's expected counts, for the HMM modules and the taggers' layers alike.

Batches are not padded here: a tensor [tokens] holds the rows end to end, and a `Rows` says where each starts.
K is the number of states, V of symbols, and P of an earlier layer's tags, which is 1 for a plain HMM.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.chain.likelihood import gradients, likelihoods
from torch_hmm.chain.problem import FORBIDDEN, Chain, total_dtype
from torch_hmm.core.tensors import Rows, count


def count_steps(rows: Rows, states: Tensor, tags: Tensor, size: tuple[int, int]) -> tuple[Tensor, Tensor]:
    """Count the first states [K], and the steps [P, from, to + 1], where the last `to` is the end of a row.

    `states` and `tags` are [tokens], and `size` is (P, K). A step counts under the tag of the token that it leaves.
    """
    tag_count, state_count = size
    first = count((state_count,), states[rows.time == 0])
    following = rows.following(states, edge=state_count)
    steps = count((tag_count, state_count, state_count + 1), tags, states, following)
    return first, steps


def normalised(counts: Tensor, dim: int = -1, smoothing: float = 0) -> Tensor:
    """Relative frequencies along `dim`, after `smoothing` is added to each count. 0 where there are no counts."""
    if smoothing:
        counts = counts + smoothing
    return counts / counts.sum(dim, keepdim=True).clamp(min=torch.finfo(counts.dtype).tiny)


def backed_off(counts: Tensor, simpler: Tensor, prior: float, dim: int = -1) -> Tensor:
    """Relative frequencies along `dim`, after adding `prior` pseudo-counts distributed as the estimate `simpler`."""
    return (counts + prior * simpler) / (counts.sum(dim, keepdim=True) + prior)


def backed_off_over_tags(counts: Tensor, smoothing: float, prior: float) -> Tensor:
    """Turn `counts` [P, K, n] into P(n | p, k) = (counts[p, k, n] + prior · P(n | k)) / (counts[p, k] + prior).

    P(n | k) is counted over all tags, with additive `smoothing`. So a rare tag has nearly the plain HMM's table.
    """
    return backed_off(counts, normalised(counts.sum(0), smoothing=smoothing), prior)


class ExpectedCounts(NamedTuple):
    """How often a path that is drawn from a chain's posterior uses each entry of the tables."""

    start: Tensor  # [K]
    transitions: Tensor  # [P, from, to]
    end: Tensor  # [K]
    emissions: Tensor  # [V, K]
    log_likelihoods: Tensor  # [batch]. A row at -inf adds no counts


def sum_by_symbol(by_token: Tensor, symbols: Tensor, num_symbols: int) -> Tensor:
    """[V, K]: the sums of `by_token` [tokens, K] over the tokens of each symbol."""
    # With the tokens along the last axis, a CPU adds twice as fast.
    by_state = by_token.T.to(total_dtype(by_token), memory_format=torch.contiguous_format)  # [K, tokens]
    return by_state.new_zeros(len(by_state), num_symbols).scatter_add_(1, symbols.expand_as(by_state), by_state).T


def expected_counts(chain: Chain, symbols: Tensor, num_symbols: int, backend: str = "auto") -> ExpectedCounts:
    """The E-step of Baum-Welch, for the chain of the `symbols` [tokens].

    The expected count of an entry is the derivative of the log likelihood by that entry's log probability.
    """
    totals, alphas = likelihoods(chain, None, backend)
    used = gradients(chain, None, alphas, totals > FORBIDDEN, backend)
    emissions = sum_by_symbol(used.emissions, symbols, num_symbols)
    return ExpectedCounts(used.start, used.transitions, used.end, emissions, totals)
