"""The public functions, over padded batches. docs/engine.md states their contract."""

import torch
from torch import Tensor

from torch_hmm.chain import backends, operators
from torch_hmm.chain.best_paths import check_count
from torch_hmm.chain.derivatives import LogLikelihood
from torch_hmm.chain.operator_impls import Scores
from torch_hmm.chain.padding import check_emissions, check_tensor
from torch_hmm.core.errors import InputError


def viterbi(
    emissions: Tensor,
    transitions: Tensor,
    mask: Tensor | None = None,
    start: Tensor | None = None,
    end: Tensor | None = None,
    context: Tensor | None = None,
    backend: str = "auto",
) -> tuple[Tensor, Tensor]:
    """Find the highest-scoring path of tags through each row. All scores are logs, and -inf forbids a choice.

    Args:
        emissions: [batch, time, K].
        transitions: [K, K] as [from, to], or [P, K, K] with `context`.
        mask: [batch, time], bools or the integers 0 and 1. Masked tokens are skipped, wherever they are.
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
    scores = _checked(Scores(emissions, transitions, mask, start, end, context), backend)
    with torch.no_grad():
        return operators.viterbi(*scores, backend)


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
    """Compute the log sum over all paths, or the log probability of the path `tags`.

    The result is differentiable once. Asking for a second derivative raises an error.

    Args:
        emissions: [batch, time, K].
        transitions: [K, K] as [from, to], or [P, K, K] with `context`.
        mask, start, end, context, backend: as for `viterbi`.
        tags: [batch, time], a path for each row. A token with the tag -100 is skipped, as a masked one is.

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
    scores = _checked(Scores(emissions, transitions, mask, start, end, context), backend, tags=tags)
    run = operators.log_likelihood if torch.compiler.is_compiling() else LogLikelihood.apply
    result, _ = run(*scores, backend, tags)
    return result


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
    """Compute the posterior probability of each tag at each token, by forward-backward.

    Args:
        emissions: [batch, time, K].
        transitions: [K, K] as [from, to], or [P, K, K] with `context`.
        mask, start, end, context, backend: as for `viterbi`.

    Returns:
        Probabilities [batch, time, K], which are 0 under the mask and in rows that have no path.

    Example:
        >>> emissions = torch.tensor([[[0.9, 0.1], [0.5, 0.5]]]).log()
        >>> transitions = torch.eye(2).log()  # the tag never changes
        >>> marginals(emissions, transitions)
        tensor([[[0.9000, 0.1000],
                 [0.9000, 0.1000]]])
    """
    scores = _checked(Scores(emissions, transitions, mask, start, end, context), backend)
    return operators.marginals(*scores, backend)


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
    scores = _checked(Scores(emissions, transitions, mask, start, end, context), backend)
    check_count(n)
    return operators.nbest(*scores, backend, n)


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
    """Find the best path where each tag depends on the two tags before it, in O(K³) a token.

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
    scores = _checked(Scores(emissions, transitions, mask, start, end, context), backend, (3, 4), first_step=first_step)
    return operators.viterbi_second_order(*scores, backend, first_step)


def _checked(scores: Scores, backend: str, dims: tuple[int, ...] = (3,), **others: Tensor | None) -> Scores:
    """Refuse arguments that are no tensors or are on different devices. The operator itself checks the rest."""
    backends.check_name(backend)
    check_emissions(scores.emissions, dims)
    check_tensor("transitions", scores.transitions)
    for name, value in [*zip(Scores._fields, scores, strict=True), *others.items()]:
        if value is not None:
            check_tensor(name, value)
            if value.device != scores.emissions.device:
                raise InputError(f"{name} is on {value.device}, but emissions is on {scores.emissions.device}")
    return scores
