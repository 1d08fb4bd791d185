"""What each operator of operators.py runs: remove the padding, call the algorithm, and pad its results again.

api.py describes the arguments.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.chain import backends, likelihood, second_order
from torch_hmm.chain.best_paths import best_paths
from torch_hmm.chain.padding import Padding, boolean_mask, check_emissions, check_shape, ids_below, sum_dtype
from torch_hmm.chain.path import Path
from torch_hmm.chain.problem import FORBIDDEN, Chain

IGNORED_TAG = -100  # as `cross_entropy` and Hugging Face's collators mark a token that has no label


class Scores(NamedTuple):
    """The arguments that all the public functions start with."""

    emissions: Tensor
    transitions: Tensor
    mask: Tensor | None
    start: Tensor | None
    end: Tensor | None
    context: Tensor | None


def prepare(scores: Scores) -> tuple[Chain, Padding]:
    """Check the arguments, and turn them into a chain and the padding that restores its results."""
    emissions, transitions, mask, start, end, context = scores
    states = check_emissions(emissions)
    padding = Padding(emissions, mask)
    dtype = sum_dtype(emissions, transitions, start, end)
    tables = padding.tables(transitions, context, (states, states))
    chain = Chain(
        emissions=padding.flatten(emissions).to(dtype),
        transitions=tables.to(dtype),
        start=padding.optional("start", start, dtype, (states,)),
        end=padding.optional("end", end, dtype, (states,)),
        rows=padding.rows,
        context=None if context is None else padding.ids("context", context, len(tables)),
    )
    return chain, padding


def viterbi(scores: Scores, backend: str) -> tuple[Tensor, Tensor]:
    chain, padding = prepare(scores)
    tags, best = backends.decode(chain, backend)
    return padding.restore(tags), best


def viterbi_by_symbol(scores: Scores, backend: str, symbols: Tensor) -> tuple[Tensor, Tensor]:
    """`viterbi` for a plain HMM, whose emissions are a table [V, K] and are never laid out for each token."""
    table, transitions, mask, start, _, _ = scores
    assert start is not None
    padding = Padding(symbols, mask)
    dtype = sum_dtype(table, transitions, start)
    table, transitions, start = (each.to(dtype) for each in (table, transitions, start))
    chain = Chain(table.contiguous(), transitions[None], start, torch.zeros_like(start), padding.rows)
    tags, best = backends.decode(chain, backend, padding.ids("symbols", symbols, len(table)))
    return padding.restore(tags), best


def checked_ids(name: str, ids: Tensor, mask: Tensor | None, limit: int) -> Tensor:
    """A copy of `ids` [batch, time] that can index a table of `limit` rows, whatever lay under the mask."""
    mask = None if mask is None else boolean_mask(mask, ids.shape)
    return ids_below(name, ids, mask, limit).clone(memory_format=torch.contiguous_format)


def _prepare_path(scores: Scores, tags: Tensor | None) -> tuple[Chain, Padding, Path | None]:
    """`prepare`, and the path of `tags`. A token whose tag is `IGNORED_TAG` is masked."""
    if tags is None:
        return *prepare(scores), None
    shape = tuple(scores.emissions.shape[:2])
    check_shape("tags", tags, shape)
    mask = tags.long() != IGNORED_TAG
    if scores.mask is not None:
        mask &= boolean_mask(scores.mask, shape)
    chain, padding = prepare(scores._replace(mask=mask))
    return chain, padding, Path(chain, padding.ids("tags", tags, chain.states))


def log_likelihood(scores: Scores, backend: str, tags: Tensor | None) -> tuple[Tensor, Tensor]:
    """The result [batch], and the alphas [batch × time, K] that its gradient starts from."""
    chain, _, path = _prepare_path(scores, tags)
    result, alphas = likelihood.likelihoods(chain, path, backend)
    return result.to(alphas.dtype), alphas


def log_likelihood_backward(
    scores: Scores, backend: str, tags: Tensor | None, result: Tensor, alphas: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The gradients of the emissions, the transitions, the start and the end. A row at -inf has none."""
    chain, padding, path = _prepare_path(scores, tags)
    weights = torch.where(result == FORBIDDEN, 0, weights)
    found = likelihood.gradients(chain, path, alphas, weights, backend)
    return padding.restore(found.emissions), found.transitions.view(scores.transitions.shape), found.start, found.end


def marginals(scores: Scores, backend: str) -> Tensor:
    chain, padding = prepare(scores)
    return padding.restore(likelihood.marginals(chain, backends.forward(chain, backend).alphas, backend))


def nbest(scores: Scores, backend: str, n: int) -> tuple[Tensor, Tensor]:
    backends.check_torch_only("nbest", backend)
    chain, padding = prepare(scores)
    tags, best = best_paths(chain, n)
    return padding.restore(tags).transpose(1, 2).contiguous(), best


def viterbi_second_order(scores: Scores, backend: str, first_step: Tensor | None) -> tuple[Tensor, Tensor]:
    """Build a `SecondOrderChain` from padded arguments, and decode it."""
    backends.check_torch_only("viterbi_second_order", backend)
    emissions, transitions, mask, start, end, context = scores
    states = check_emissions(emissions, dims=(3, 4))
    padding = Padding(emissions, mask)
    dtype = sum_dtype(emissions, transitions, start, end, first_step)
    tables = padding.tables(transitions, context, (states, states, states)).to(dtype)
    flat = padding.flatten(emissions).to(dtype)
    if flat.dim() == 2:
        flat = flat[:, None]  # [slots, 1, K]: the same after every previous tag
    start = padding.optional("start", start, dtype, (states,))
    end = padding.optional("end", end, dtype, (states,))
    chain = second_order.SecondOrderChain(
        emissions=lambda slots, _is_first: flat.index_select(0, slots),
        transitions=tables,
        start=start,
        first_step=padding.optional("first_step", first_step, dtype, (states, states)),
        end=end[None],
        lone_end=end,
        rows=padding.rows,
        context=None if context is None else padding.ids("context", context, len(tables)),
    )
    paths = second_order.decode(chain)
    return padding.restore(paths.tags), paths.scores
