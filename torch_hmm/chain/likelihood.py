"""The log likelihood of a chain and its gradients, from any back end's forward-backward.

    log P(path) = score(path) - log Z          where log Z = logsumexp of the scores of all paths

The derivative of log Z by any score is the expected number of times that a path uses it. So the backward pass of
forward-backward gives the gradient, and autograd never sees the time loop.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torch_hmm.chain import backends
from torch_hmm.chain.path import Path
from torch_hmm.chain.problem import FORBIDDEN, Chain
from torch_hmm.core.tensors import take


class Gradients(NamedTuple):
    """The gradient by each of a chain's four tensors of scores."""

    emissions: Tensor  # [slots, K]
    transitions: Tensor  # [P, K, K]
    start: Tensor  # [K]
    end: Tensor  # [K]


def marginals(chain: Chain, alphas: Tensor, backend: str = "auto") -> Tensor:
    """[slots, K]: the probability of each state at each slot."""
    return backends.backward(chain, alphas, alphas.new_ones(len(chain.rows)), False, backend).marginals


def likelihoods(chain: Chain, path: Path | None, backend: str = "auto") -> tuple[Tensor, Tensor]:
    """Return the log probability [batch] of `path`, or log Z without one, and the alphas that `gradients` needs."""
    alphas, _, totals = backends.forward(chain, backend)
    if path is None:
        return totals, alphas
    scores = path.scores()
    return torch.where(scores == FORBIDDEN, FORBIDDEN, scores - totals), alphas


def gradients(chain: Chain, path: Path | None, alphas: Tensor, weights: Tensor, backend: str = "auto") -> Gradients:
    """Differentiate the sum of `likelihoods`, each times its weight [batch]. A row at -inf must have the weight 0."""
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
    """[batch]: the differentiable log probability of the path `tags` [slots], for training on unpadded rows."""
    return _LogProbability.apply(chain, tags, chain.emissions, chain.transitions, chain.start, chain.end)
