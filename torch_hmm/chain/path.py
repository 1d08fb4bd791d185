"""Scores one given path through each row of a chain, such as the gold tags in training."""

import torch
from torch import Tensor

from torch_hmm.chain.problem import Chain, total_dtype
from torch_hmm.core.tensors import take


class Path:
    """Looks up the scores that `tags` [slots] use. A slot that is in no row may have any tag from 0 to K - 1."""

    def __init__(self, chain: Chain, tags: Tensor) -> None:
        self.chain = chain
        self.tags = tags
        self.step_cells = chain.step_cells(tags, tags.roll(-1), chain.context)  # [slots]: the step out of each

    def emitted(self) -> Tensor:
        """[slots]: each slot's emission."""
        return self.chain.emissions.gather(1, self.tags[:, None]).squeeze(1)

    def stepped(self) -> Tensor:
        """[slots]: the transition out of each slot, and 0 at the end of a row."""
        steps = take(self.chain.transitions.reshape(-1), self.step_cells)
        return torch.where(self.chain.rows.has_following, steps, 0)

    def scores(self) -> Tensor:
        """[batch] in `total_dtype`: the score of each row's path. Differentiable."""
        chain = self.chain
        rows = chain.rows
        dtype = total_dtype(chain.emissions)
        if not rows.size:
            return chain.emissions.new_zeros(len(rows), dtype=dtype)
        by_slot = torch.where(rows.is_inside, self.emitted().to(dtype) + self.stepped(), 0)
        first, last = rows.edges
        edges = take(chain.start, take(self.tags, first)) + take(chain.end, take(self.tags, last))
        return rows.sum(by_slot) + torch.where(rows.lengths > 0, edges, 0)

    def count(self, weights: Tensor, emissions: Tensor, transitions: Tensor) -> None:
        """Add each row's weight [batch] to the `emissions` [slots, K] and `transitions` [P, K, K] that it uses."""
        rows = self.chain.rows
        weight = take(weights, rows.owner)  # [slots]
        emissions.scatter_add_(1, self.tags[:, None], torch.where(rows.is_inside, weight, 0)[:, None])
        steps = torch.where(rows.has_following, weight, 0).to(total_dtype(weight))
        transitions += steps.new_zeros(transitions.numel()).scatter_add_(0, self.step_cells, steps).view_as(transitions)
