"""The public functions, over padded batches. docs/engine.md states their contract."""

import torch
from torch import Tensor

from torch_hmm.chain import backends, second_order
from torch_hmm.chain.best_paths import best_paths
from torch_hmm.chain.forward import Lattice, log_partition
from torch_hmm.chain.padding import Padding, check_emissions, sum_dtype
from torch_hmm.chain.problem import FORBIDDEN, Chain


def viterbi(
    emissions: Tensor,
    transitions: Tensor,
    mask: Tensor | None = None,
    start: Tensor | None = None,
    end: Tensor | None = None,
    context: Tensor | None = None,
    backend: str = "auto",
) -> tuple[Tensor, Tensor]:
    """The best path of each row. All scores are logs, and -inf forbids.

    Args:
        emissions: [batch, time, K].
        transitions: [K, K] as [from, to], or [P, K, K] with `context`.
        mask: [batch, time] bool. Masked tokens are skipped, wherever they are.
        start: [K], added at a row's first token.
        end: [K], added at a row's last token.
        context: [batch, time] ids below P. The step into a token uses the previous token's id.
        backend: "auto", "torch", "numba" or "triton".

    Returns:
        tags [batch, time], -1 under the mask and in rows that have no path, and scores [batch].

    Example:
        >>> emissions = torch.tensor([[[2.0, 0.0], [0.0, 1.0], [3.0, 0.0]]])
        >>> transitions = torch.tensor([[0.0, -2.0], [-2.0, 0.0]])  # a change of tag costs 2
        >>> viterbi(emissions, transitions)
        (tensor([[0, 0, 0]]), tensor([5.]))
    """
    run = torch.ops.torch_hmm.viterbi if torch.compiler.is_compiling() else _viterbi
    with torch.no_grad():
        return run(emissions, transitions, mask, start, end, context, backend)


def log_likelihood(
    emissions: Tensor,
    transitions: Tensor,
    mask: Tensor | None = None,
    start: Tensor | None = None,
    end: Tensor | None = None,
    context: Tensor | None = None,
    backend: str = "auto",
    *,
    tags: Tensor | None = None,
) -> Tensor:
    """The log of the sum over all paths, or the log probability of one path. Differentiable once.

    Args:
        emissions: [batch, time, K].
        transitions: [K, K] as [from, to], or [P, K, K] with `context`.
        mask, start, end, context: as for `viterbi`.
        backend: "auto" or "torch".
        tags: [batch, time], a path for each row.

    Returns:
        [batch]. Without `tags`, the log sum over all paths, which for an HMM is log P(observations).
        With `tags`, the log probability of that path among all paths, as a CRF defines it.

    Example:
        >>> emissions = torch.zeros(1, 3, 2)  # eight paths, each with a score of 0
        >>> transitions = torch.zeros(2, 2)
        >>> log_likelihood(emissions, transitions).exp()
        tensor([8.])
        >>> log_likelihood(emissions, transitions, tags=torch.tensor([[0, 1, 1]])).exp()
        tensor([0.1250])
    """
    backends.check_torch_only("log_likelihood", backend)
    chain, padding = _prepare(emissions, transitions, mask, start, end, context)
    total = log_partition(chain)
    if tags is None:
        return total
    path = chain.path_scores(padding.ids("tags", tags, chain.states))
    return torch.where(path == FORBIDDEN, FORBIDDEN, path - total)


@torch.no_grad()
def marginals(
    emissions: Tensor,
    transitions: Tensor,
    mask: Tensor | None = None,
    start: Tensor | None = None,
    end: Tensor | None = None,
    context: Tensor | None = None,
    backend: str = "auto",
) -> Tensor:
    """The probability of each tag at each token, over all paths.

    Args:
        emissions: [batch, time, K].
        transitions: [K, K] as [from, to], or [P, K, K] with `context`.
        mask, start, end, context: as for `viterbi`.
        backend: "auto" or "torch".

    Returns:
        Probabilities [batch, time, K], which are 0 under the mask and in rows that have no path.

    Example:
        >>> emissions = torch.tensor([[[0.9, 0.1], [0.5, 0.5]]]).log()
        >>> transitions = torch.eye(2).log()  # the tag never changes
        >>> marginals(emissions, transitions)
        tensor([[[0.9000, 0.1000],
                 [0.9000, 0.1000]]])
    """
    backends.check_torch_only("marginals", backend)
    chain, padding = _prepare(emissions, transitions, mask, start, end, context)
    return padding.restore(Lattice(chain).expectations().emissions)


@torch.no_grad()
def nbest(
    emissions: Tensor,
    transitions: Tensor,
    mask: Tensor | None = None,
    start: Tensor | None = None,
    end: Tensor | None = None,
    context: Tensor | None = None,
    backend: str = "auto",
    *,
    n: int = 2,
) -> tuple[Tensor, Tensor]:
    """The `n` best paths of each row, best first.

    Args:
        emissions: [batch, time, K].
        transitions: [K, K] as [from, to], or [P, K, K] with `context`.
        mask, start, end, context: as for `viterbi`.
        backend: "auto" or "torch".
        n: how many paths to find, from 1 up.

    Returns:
        tags [batch, n, time] and scores [batch, n]. Where a row has fewer paths, the rest have
        tags -1 and score -inf.

    Example:
        >>> emissions = torch.tensor([[[3.0, 0.0], [1.0, 2.0]]])
        >>> tags, scores = nbest(emissions, torch.zeros(2, 2), n=2)
        >>> tags.tolist(), scores.tolist()
        ([[[0, 1], [0, 0]]], [[5.0, 4.0]])
    """
    backends.check_torch_only("nbest", backend)
    chain, padding = _prepare(emissions, transitions, mask, start, end, context)
    tags, scores = best_paths(chain, n)
    return padding.restore(tags).transpose(1, 2).contiguous(), scores


@torch.no_grad()
def viterbi_second_order(
    emissions: Tensor,
    transitions: Tensor,
    mask: Tensor | None = None,
    start: Tensor | None = None,
    end: Tensor | None = None,
    context: Tensor | None = None,
    backend: str = "auto",
    *,
    first_step: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    """`viterbi` for chains that remember two tags, in O(K³) a token.

    Args:
        emissions: [batch, time, K], or [batch, time, K, K] as [previous tag, tag]. A row's first token
            has no previous tag, and reads the scores of previous tag 0.
        transitions: [K, K, K] as [two back, previous, next], or [P, K, K, K] with `context`.
        mask, start, end, context: as for `viterbi`.
        backend: "auto" or "torch".
        first_step: [K, K], the step from a row's first token to its second.

    Returns:
        tags [batch, time] and scores [batch], as `viterbi` gives them.

    Example:
        >>> emissions = torch.tensor([[[3.0, 0.0], [2.0, 0.0], [1.0, 0.0]]])
        >>> transitions = torch.zeros(2, 2, 2)
        >>> transitions[0, 0, 0] = -torch.inf  # tag 0 never comes three times running
        >>> viterbi_second_order(emissions, transitions)
        (tensor([[0, 0, 1]]), tensor([5.]))
    """
    backends.check_torch_only("viterbi_second_order", backend)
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
        emissions=lambda slots, _opening: flat.index_select(0, slots),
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


def _prepare(
    emissions: Tensor,
    transitions: Tensor,
    mask: Tensor | None,
    start: Tensor | None,
    end: Tensor | None,
    context: Tensor | None,
) -> tuple[Chain, Padding]:
    """Check the public arguments, and turn them into a chain and the padding that restores its results."""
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


def _viterbi(
    emissions: Tensor,
    transitions: Tensor,
    mask: Tensor | None,
    start: Tensor | None,
    end: Tensor | None,
    context: Tensor | None,
    backend: str,
) -> tuple[Tensor, Tensor]:
    chain, padding = _prepare(emissions, transitions, mask, start, end, context)
    tags, scores = backends.decode(chain, backend)
    return padding.restore(tags), scores


def _viterbi_shapes(
    emissions: Tensor,
    transitions: Tensor,
    _mask: Tensor | None,
    start: Tensor | None,
    end: Tensor | None,
    _context: Tensor | None,
    _backend: str,
) -> tuple[Tensor, Tensor]:
    """Empty results with the shapes and types of `_viterbi`'s, for torch.compile to trace."""
    tags = emissions.new_empty(emissions.shape[:2], dtype=torch.int64)
    scores = emissions.new_empty(emissions.shape[:1], dtype=sum_dtype(emissions, transitions, start, end))
    return tags, scores


# To torch.compile the decoder is one opaque operator, since its loops depend on the data.
# `torch.library.custom_op` would do the same, but costs every start-up far more.
_library = torch.library.Library("torch_hmm", "DEF")
_library.define(
    "viterbi(Tensor emissions, Tensor transitions, Tensor? mask, Tensor? start, Tensor? end, "
    "Tensor? context, str backend) -> (Tensor, Tensor)"
)
_library.impl("viterbi", _viterbi, "CompositeExplicitAutograd")
_library.impl("viterbi", _viterbi_shapes, "Meta")
