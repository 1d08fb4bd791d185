"""A CRF to put on top of a network."""

import torch
from torch import Tensor, nn

from torch_hmm.chain.api import log_likelihood, viterbi
from torch_hmm.core.errors import InputError


class CRF(nn.Module):
    """Learned transitions over a network's emissions [batch, time, num_tags].

    With `num_contexts`, there is one table of transitions for each id of an earlier tagger, and `loss` and
    `decode` take those ids as `context` [batch, time].
    """

    def __init__(self, num_tags: int, num_contexts: int | None = None) -> None:
        super().__init__()
        if num_tags < 1 or (num_contexts is not None and num_contexts < 1):
            raise InputError(f"num_tags and num_contexts must be 1 or more, not {num_tags} and {num_contexts}")
        tables = () if num_contexts is None else (num_contexts,)
        self.transitions = nn.Parameter(torch.zeros(*tables, num_tags, num_tags))
        self.start = nn.Parameter(torch.zeros(num_tags))
        self.end = nn.Parameter(torch.zeros(num_tags))

    def forward(
        self, emissions: Tensor, tags: Tensor, mask: Tensor | None = None, context: Tensor | None = None
    ) -> Tensor:
        """[batch]: the negative log probability of each row's `tags` [batch, time]."""
        return -log_likelihood(emissions, self.transitions, mask, self.start, self.end, context, tags=tags)

    def loss(
        self, emissions: Tensor, tags: Tensor, mask: Tensor | None = None, context: Tensor | None = None
    ) -> Tensor:
        """The mean of `forward` over the rows, and 0 for no rows."""
        return self(emissions, tags, mask, context).sum() / max(1, len(emissions))

    def decode(
        self, emissions: Tensor, mask: Tensor | None = None, context: Tensor | None = None, backend: str = "auto"
    ) -> tuple[Tensor, Tensor]:
        """The best tags [batch, time] and their scores [batch], as `viterbi` gives them."""
        return viterbi(emissions, self.transitions, mask, self.start, self.end, context, backend)
