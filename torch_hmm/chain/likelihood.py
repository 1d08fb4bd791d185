"""The sum over all paths, the probability of one path, and their gradients, on any back end."""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torch_hmm.chain import backends
from torch_hmm.chain.path import Path
from torch_hmm.chain.problem import FORBIDDEN, Chain
from torch_hmm.core.tensors import take


class Gradients(NamedTuple):
    """Those of a chain's scores. For the log sum, each is how often a path drawn from the chain uses that score."""

    emissions: Tensor  # [slots, K]
    transitions: Tensor  # [P, K, K]
    start: Tensor  # [K]
    end: Tensor  # [K]


def marginals(chain: Chain, alphas: Tensor, backend: str = "auto") -> Tensor:
    """[slots, K]: the probability of each state at each slot."""
    return backends.backward(chain, alphas, alphas.new_ones(len(chain.rows)), False, backend).marginals


def likelihoods(chain: Chain, path: Path | None, backend: str = "auto") -> tuple[Tensor, Tensor]:
    """[batch]: the log probability of `path`, or else the log sum over all paths. And the alphas, for `gradients`."""
    alphas, _, totals = backends.forward(chain, backend)
    if path is None:
        return totals, alphas
    scores = path.scores()
    return torch.where(scores == FORBIDDEN, FORBIDDEN, scores - totals), alphas


def gradients(chain: Chain, path: Path | None, alphas: Tensor, weights: Tensor, backend: str = "auto") -> Gradients:
    """Of the sum of `likelihoods`, each times its weight [batch]. A row at -inf must have the weight 0."""
    rows = chain.rows
    weights = weights.to(alphas.dtype)
    emissions, transitions = backends.backward(chain, alphas, weights if path is None else -weights, True, backend)
    assert transitions is not None
    if not rows.size:
        return Gradients(emissions, transitions, torch.zeros_like(chain.start), torch.zeros_like(chain.end))
    if path is not None:
        path.count(weights, emissions, transitions)
    # A start or an end is used just when the emission at that edge of the row is.
    is_empty = (rows.lengths == 0)[:, None]
    start, end = (take(emissions, slots).masked_fill_(is_empty, 0).sum(0) for slots in rows.edges)
    return Gradients(emissions, transitions, start, end)


class _LogProbability(torch.autograd.Function):
    @staticmethod
    def forward(saved: Any, chain: Chain, tags: Tensor, *scores: Tensor) -> Tensor:
        """`scores` repeats the chain's four tensors of scores, since autograd does not look inside a tuple."""
        emissions, transitions, start, end = (each.detach() for each in scores)
        chain = Chain(emissions, transitions, start, end, chain.rows, chain.context)
        saved.path = Path(chain, tags)
        result, saved.alphas = likelihoods(chain, saved.path)
        return result

    @staticmethod
    @once_differentiable
    def backward(saved: Any, weights: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *gradients(saved.path.chain, saved.path, saved.alphas, weights)


def log_probability(chain: Chain, tags: Tensor) -> Tensor:
    """[batch]: that of the allowed path `tags` [slots], for training on rows that are not padded."""
    return _LogProbability.apply(chain, tags, chain.emissions, chain.transitions, chain.start, chain.end)
