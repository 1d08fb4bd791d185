"""What makes training a CRF quick: its features as two sparse sums, and a well-scaled L-BFGS."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag
from tqdm import tqdm

from torch_hmm.core.tensors import running_total
from torch_hmm.text.features import FeatureKeys

_HISTORY = 8
_CURVATURE = 0.01  # about how much one occurrence of a feature bends the loss near its minimum


class _Incidence:
    """A matrix of ones at `(targets[i], sources[i])`, laid out for `embedding_bag` in both directions."""

    def __init__(self, targets: Tensor, sources: Tensor, shape: tuple[int, int]) -> None:
        self.by_target, self.by_source = (
            self._bags(targets, sources, shape[0]),
            self._bags(sources, targets, shape[1]),
        )

    @staticmethod
    def _bags(bag: Tensor, member: Tensor, size: int) -> tuple[Tensor, Tensor]:
        offsets = running_total(torch.bincount(bag, minlength=size))[:-1]
        return member[bag.argsort(stable=True)].int(), offsets.int()


class _Product(torch.autograd.Function):
    # The gradient of `embedding_bag` itself would sort the indices again at every step.

    @staticmethod
    def forward(saved: Any, values: Tensor, matrix: _Incidence) -> Tensor:
        saved.matrix = matrix
        return embedding_bag(matrix.by_target[0], values.detach(), matrix.by_target[1], mode="sum")

    @staticmethod
    def backward(saved: Any, gradient: Tensor) -> tuple[Tensor, None]:
        members, offsets = saved.matrix.by_source
        return embedding_bag(members, gradient.contiguous(), offsets, mode="sum"), None


class Design:
    """The features of the training tokens: weights [features, K] -> emissions [tokens, K]."""

    def __init__(self, features: FeatureKeys, tokens: int, min_count: int) -> None:
        words = features.by_word.shape[1]
        groups = len(features.word_groups)
        group_of = torch.arange(groups).repeat_interleave(torch.tensor(features.word_groups, dtype=torch.int64))
        # A cell is one word in one group of templates.
        cell_of_key = (group_of[:, None] * words + torch.arange(words)).flatten()
        cell_of_token = features.word_at.flatten().long()
        uses = torch.bincount(cell_of_token, minlength=groups * words)[cell_of_key]
        token_keys = features.by_token.flatten()

        keys, ids = torch.cat([features.by_word.flatten(), token_keys]).unique(return_inverse=True)
        counts = torch.bincount(ids, torch.cat([uses, torch.ones_like(token_keys)]), len(keys)).float()
        kept = counts >= min_count
        self.keys, self.counts = keys[kept], counts[kept]

        def incidence(targets: Tensor, ids: Tensor, size: int) -> _Incidence:
            return _Incidence(targets[kept[ids]], (kept.cumsum(0) - 1)[ids[kept[ids]]], (size, len(self.keys)))

        every = torch.arange(tokens)
        self._to_cells = incidence(cell_of_key, ids[: len(cell_of_key)], groups * words)
        self._to_tokens = incidence(every.repeat(len(features.by_token)), ids[len(cell_of_key) :], tokens)
        self._cells_to_tokens = _Incidence(every.repeat(groups), cell_of_token, (tokens, groups * words))

    def __call__(self, weights: Tensor) -> Tensor:
        cells = _Product.apply(weights, self._to_cells)
        return _Product.apply(cells, self._cells_to_tokens) + _Product.apply(weights, self._to_tokens)


def minimise(
    loss: Callable[..., Tensor], shapes: Sequence[tuple[int, ...]], counts: Sequence[Tensor], l2: float, iterations: int
) -> list[Tensor]:
    """The weights that minimise `loss(*weights) + l2 · |weights|²`.

    L-BFGS works on weights scaled by how often they occur (`counts`), which evens out the curvature.
    """
    scales = [(_CURVATURE * count + 2 * l2).rsqrt() for count in counts]
    scaled = [torch.zeros(shape, requires_grad=True) for shape in shapes]
    optimiser = torch.optim.LBFGS(scaled, max_iter=iterations, history_size=_HISTORY, line_search_fn="strong_wolfe")

    def evaluate() -> Tensor:
        weights = [(value.detach() * scale).requires_grad_() for value, scale in zip(scaled, scales, strict=True)]
        total = loss(*weights)
        gradients = torch.autograd.grad(total, weights, materialize_grads=True)
        total = total.detach()
        for value, weight, gradient, scale in zip(scaled, weights, gradients, scales, strict=True):
            weight = weight.detach()
            value.grad = gradient.add(weight, alpha=2 * l2).mul_(scale)
            total += l2 * weight.view(-1).dot(weight.view(-1))
        progress.update()
        return total

    with tqdm(total=iterations, desc="L-BFGS", unit="step", leave=False, disable=None) as progress:
        optimiser.step(evaluate)
    return [value.detach() * scale for value, scale in zip(scaled, scales, strict=True)]
