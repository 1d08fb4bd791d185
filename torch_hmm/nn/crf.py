"""A CRF to put on top of a network."""

import torch
from torch import Tensor, nn

from torch_hmm.chain.api import log_likelihood, viterbi
from torch_hmm.core.errors import InputError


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

    def __init__(self, num_tags: int, num_contexts: int | None = None) -> None:
        super().__init__()
        if num_tags < 1 or (num_contexts is not None and num_contexts < 1):
            raise InputError(f"num_tags and num_contexts must be 1 or more, not {num_tags} and {num_contexts}")
        shape = (num_tags, num_tags) if num_contexts is None else (num_contexts, num_tags, num_tags)
        self.transitions = nn.Parameter(torch.zeros(shape))
        self.start = nn.Parameter(torch.zeros(num_tags))
        self.end = nn.Parameter(torch.zeros(num_tags))

    def forward(
        self, emissions: Tensor, tags: Tensor, mask: Tensor | None = None, context: Tensor | None = None
    ) -> Tensor:
        """The negative log probability of each row's tags.

        Args:
            emissions: [batch, time, num_tags].
            tags: [batch, time], the right tags.
            mask: [batch, time] bool. Masked tokens are skipped, wherever they are.
            context: [batch, time] ids below `num_contexts`.

        Returns:
            One loss for each row, [batch].

        Example:
            >>> CRF(2)(torch.zeros(4, 3, 2), torch.zeros(4, 3, dtype=torch.int64)).shape
            torch.Size([4])
        """
        return -log_likelihood(emissions, self.transitions, mask, self.start, self.end, context, tags=tags)

    def loss(
        self, emissions: Tensor, tags: Tensor, mask: Tensor | None = None, context: Tensor | None = None
    ) -> Tensor:
        """The loss to train on: the mean of `forward` over the rows.

        Args:
            emissions, tags, mask, context: as for `forward`.

        Returns:
            A scalar, which is 0 for no rows.

        Example:
            >>> loss = CRF(2).loss(torch.zeros(4, 3, 2), torch.zeros(4, 3, dtype=torch.int64))
            >>> round(loss.item(), 3)  # log 8, since the eight paths are equally likely
            2.079
        """
        return self(emissions, tags, mask, context).sum() / max(1, len(emissions))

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
        return viterbi(emissions, self.transitions, mask, self.start, self.end, context, backend)
