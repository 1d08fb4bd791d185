"""What makes training a CRF quick: its features as two sparse sums, and a well-scaled L-BFGS."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torch_hmm.models.lbfgs import descend
from torch_hmm.models.progress import progress
from torch_hmm.models.row_sums import RowSums
from torch_hmm.text.features import FeatureKeys

_CURVATURE = 0.01  # about how much one occurrence of a feature bends the loss near its minimum


class DesignMatrix:
    """The sparse matrix of the training tokens' features.

    Calling it turns weights [features, K] into emissions [tokens, K], in two sums: once for each distinct word, and
    then for each token.

    It is made on the CPU, and called on `device`.
    """

    def __init__(self, features: FeatureKeys, tokens: int, min_count: int, device: torch.device) -> None:
        words = features.by_word.shape[1]
        groups = len(features.word_groups)
        group_sizes = torch.tensor(features.word_groups, dtype=torch.int64)
        group_of = torch.arange(groups).repeat_interleave(group_sizes)  # [word templates]
        # A cell is one distinct word in one group of templates (see `FeatureKeys`). Its weights are summed once.
        cells = groups * words
        cell_of_key = (group_of[:, None] * words + torch.arange(words)).flatten()
        cell_of_token = features.word_at.flatten().long()

        # A word's key occurs once for each token that reads its cell, and a token's key once.
        word_keys = features.by_word.flatten()
        token_keys = features.by_token.flatten()
        word_key_uses = torch.bincount(cell_of_token, minlength=cells)[cell_of_key]
        uses = torch.cat([word_key_uses, torch.ones_like(token_keys)])
        keys, ids = torch.cat([word_keys, token_keys]).unique(return_inverse=True)
        counts = torch.bincount(ids, weights=uses, minlength=len(keys)).float()

        kept = counts >= min_count
        self.keys = keys[kept]
        self.counts = counts[kept]
        feature = torch.where(kept, kept.cumsum(0) - 1, -1)[ids]
        of_words, of_tokens = feature.split([len(word_keys), len(token_keys)])

        of_cells = torch.full((max(features.word_groups, default=0), groups, words), -1)  # [terms, groups, words]
        for group, of_group in enumerate(of_words.view(-1, words).split(features.word_groups or [0])[:groups]):
            of_cells[: len(of_group), group] = of_group
        self._to_cells = RowSums(of_cells.flatten(1), len(self.keys), device)
        # A token sums rows of a table that holds the cells' sums, and then the features' weights.
        of_tokens = torch.where(of_tokens < 0, -1, of_tokens + cells).view(-1, tokens)
        self._to_tokens = RowSums(torch.cat([features.word_at, of_tokens]), cells + len(self.keys), device)

    def __call__(self, weights: Tensor) -> Tensor:
        return self._to_tokens(torch.cat([self._to_cells(weights), weights]))


def minimise(loss: Callable[..., Tensor], counts: Sequence[Tensor], l2: float, iterations: int) -> list[Tensor]:
    """The weights that minimise `loss(*weights) + l2 · |weights|²`. Each has the shape and device of its `counts`.

    L-BFGS works on weights scaled by how often they occur, which evens out the curvature.
    """
    scale = torch.cat([(_CURVATURE * count + 2 * l2).rsqrt().flatten() for count in counts])
    sizes = [count.numel() for count in counts]

    def shaped(flat: Tensor) -> list[Tensor]:
        return [part.view(count.shape) for part, count in zip(flat.split(sizes), counts, strict=True)]

    def objective(scaled: Tensor) -> tuple[float, Tensor]:
        flat = scaled * scale
        weights = [part.detach().requires_grad_() for part in shaped(flat)]
        with torch.enable_grad():
            total = loss(*weights)
        gradients = torch.autograd.grad(total, weights, materialize_grads=True)
        total = total.detach() + l2 * flat.dot(flat)
        for part, gradient in zip(shaped(flat), gradients, strict=True):
            torch.add(gradient, part, alpha=2 * l2, out=part)
        return float(total), flat.mul_(scale)

    scaled = torch.zeros_like(scale)
    for _ in progress(descend(objective, scaled), iterations):
        pass
    return shaped(scaled * scale)
