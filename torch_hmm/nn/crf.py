"""A linear-chain CRF to put on top of a network.

For a network's scores x[t, k], a path of tags y has the score

    s(y) = start[y[0]] + Σ_t x[t, y[t]] + Σ_t transitions[y[t-1], y[t]] + end[y[last]]

and the probability exp s(y) / Z, where Z is the sum of exp s over all paths. The loss is log Z - s(y).
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, Self

import torch
from torch import Tensor, nn

from torch_hmm.chain.api import log_likelihood, viterbi
from torch_hmm.chain.operator_impls import IGNORED_TAG
from torch_hmm.chain.problem import FORBIDDEN
from torch_hmm.core.errors import InputError
from torch_hmm.nn.schemes import allowed_steps

Reduction = Literal["none", "sum", "mean", "token_mean"]


def _labelled(tags: Tensor, mask: Tensor | None) -> Tensor:
    """[batch, time] bool: the tokens that the loss counts."""
    has_tag = tags.long() != IGNORED_TAG
    return has_tag if mask is None else has_tag & mask.bool()


def _reduced(losses: Tensor, tags: Tensor, mask: Tensor | None, reduction: Reduction) -> Tensor:
    if reduction == "none":
        return losses
    if reduction == "sum":
        return losses.sum()
    if reduction == "mean":
        return losses.sum() / max(1, len(losses))
    if reduction == "token_mean":
        return losses.sum() / _labelled(tags, mask).sum().clamp(min=1)
    raise InputError(f"reduction must be none, sum, mean or token_mean, not {reduction!r}")


class CRF(nn.Module):
    """Learned transitions over a network's emissions [batch, time, num_tags].

    Args:
        num_tags: how many tags there are.
        num_contexts: if set, there is one table of transitions for each of this many ids of an earlier
            tagger, and every method takes those ids as `context`.

    Example:
        >>> crf = CRF(num_tags=2)
        >>> emissions = torch.tensor([[[1.0, 0.0], [0.0, 1.0]]])  # from a network
        >>> crf.loss(emissions, tags=torch.tensor([[0, 1]])).backward()
        >>> crf.decode(emissions)
        (tensor([[0, 1]]), tensor([2.]))
    """

    # Set by `from_labels`. The allowed steps are no buffer, so every CRF has the same `state_dict` keys,
    # and a loader that builds a model on the meta device cannot lose them.
    _labels: tuple[str, ...] = ()
    _allowed: Tensor | None = None  # [K + 1, K + 1] bool, on the CPU

    def __init__(self, num_tags: int, num_contexts: int | None = None) -> None:
        super().__init__()
        if num_tags < 1 or (num_contexts is not None and num_contexts < 1):
            raise InputError(f"num_tags and num_contexts must be 1 or more, not {num_tags} and {num_contexts}")
        shape = (num_tags, num_tags) if num_contexts is None else (num_contexts, num_tags, num_tags)
        self.transitions = nn.Parameter(torch.zeros(shape))
        self.start = nn.Parameter(torch.zeros(num_tags))
        self.end = nn.Parameter(torch.zeros(num_tags))

    @classmethod
    def from_labels(cls, labels: Sequence[str], num_contexts: int | None = None) -> Self:
        """A CRF that never takes a step that its labels' scheme forbids, such as `O` to `I-X`.

        The parameters stay finite, so any optimiser can train them.

        Args:
            labels: the name of each tag id, in BIO or in BIOES.
            num_contexts: as for `CRF`.

        Example:
            >>> crf = CRF.from_labels(["O", "B-X", "I-X"])
            >>> crf.decode(torch.tensor([[[0.0, 1.0, 5.0], [0.0, 1.0, 5.0]]]))[0]  # I-X cannot come first
            tensor([[1, 2]])
        """
        if isinstance(labels, str):
            raise InputError("expected a list of labels, not one string")
        crf = cls(len(labels), num_contexts)
        crf._constrain(tuple(labels))
        return crf

    def _constrain(self, labels: tuple[str, ...]) -> None:
        self._labels = labels
        self._allowed = allowed_steps(labels)

    def forward(
        self,
        emissions: Tensor,
        tags: Tensor,
        mask: Tensor | None = None,
        context: Tensor | None = None,
        *,
        reduction: Reduction = "none",
    ) -> Tensor:
        """The negative log probability of each row's tags.

        Args:
            emissions: [batch, time, num_tags].
            tags: [batch, time], the gold tags. A token with the tag -100 is skipped, as a masked one is.
            mask: [batch, time], bools or the integers 0 and 1. Masked tokens are skipped, wherever they are.
            context: [batch, time] ids below `num_contexts`.
            reduction: "none" gives one loss for each row. "sum" adds them up, "mean" divides that by the
                number of rows, and "token_mean" divides it by the number of tokens that were not skipped.

        Raises:
            InputError: `tags` take a step that `from_labels` forbids. In compiled code that row's loss is inf.

        Example:
            >>> CRF(2)(torch.zeros(4, 3, 2), torch.zeros(4, 3, dtype=torch.int64)).shape
            torch.Size([4])
        """
        transitions, start, end = self._step_scores()
        losses = -log_likelihood(emissions, transitions, mask, start, end, context, tags=tags)
        if self._allowed is not None and not torch.compiler.is_compiling():
            for row in losses.isinf().nonzero()[:, 0].tolist():
                self._check_path(row, tags[row][_labelled(tags, mask)[row]].tolist())
        return _reduced(losses, tags, mask, reduction)

    def loss(
        self,
        emissions: Tensor,
        tags: Tensor,
        mask: Tensor | None = None,
        context: Tensor | None = None,
        *,
        reduction: Reduction = "mean",
    ) -> Tensor:
        """The loss to train on: `forward`, by default as the mean over the rows, which is 0 for no rows.

        Example:
            >>> loss = CRF(2).loss(torch.zeros(4, 3, 2), torch.zeros(4, 3, dtype=torch.int64))
            >>> round(loss.item(), 3)  # log 8, since the eight paths are equally likely
            2.079
        """
        return _reduced(self(emissions, tags, mask, context), tags, mask, reduction)

    def decode(
        self, emissions: Tensor, mask: Tensor | None = None, context: Tensor | None = None, backend: str = "auto"
    ) -> tuple[Tensor, Tensor]:
        """The best path of each row.

        Args:
            emissions, mask, context: as for `forward`.
            backend: "auto", "torch", "numba" or "triton".

        Returns:
            tags [batch, time], -1 under the mask and in rows that have no path, and scores [batch].

        Example:
            >>> emissions = torch.tensor([[[0.0, 1.0], [0.0, 1.0]]])
            >>> CRF(2).decode(emissions, mask=torch.tensor([[True, False]]))
            (tensor([[ 1, -1]]), tensor([1.]))
        """
        transitions, start, end = self._step_scores()
        return viterbi(emissions, transitions, mask, start, end, context, backend)

    def _step_scores(self) -> tuple[Tensor, Tensor, Tensor]:
        """The transitions, the start and the end, with -inf for each forbidden step."""
        if self._allowed is None:
            return self.transitions, self.start, self.end
        allowed = self._allowed.to(self.transitions.device)
        return (
            self.transitions.where(allowed[:-1, :-1], FORBIDDEN),
            self.start.where(allowed[-1, :-1], FORBIDDEN),
            self.end.where(allowed[:-1, -1], FORBIDDEN),
        )

    def _check_path(self, row: int, path: list[int]) -> None:
        """Refuse gold tags that take a forbidden step. Their loss is infinite, and they would teach nothing."""
        assert self._allowed is not None
        edge = len(self._labels)
        for source, target in pairwise([edge, *path, edge]):
            if not self._allowed[source, target]:
                before = (*self._labels, "the start")[source]
                after = (*self._labels, "the end")[target]
                raise InputError(f"the tags of row {row} step from {before} to {after}, which their scheme forbids")
