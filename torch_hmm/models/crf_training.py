"""What makes training a CRF quick: its features as two sparse sums, and a well-scaled L-BFGS."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag
from tqdm import tqdm

from torch_hmm.core.tensors import running_total
from torch_hmm.text.features import FeatureKeys

_HISTORY = 8
_CURVATURE = 0.01  # about how much one occurrence of a feature bends the loss near its minimum


class _Bags(NamedTuple):
    """Lists of rows, end to end, as `embedding_bag` takes them."""

    members: Tensor
    offsets: Tensor  # [bags]: where each starts in `members`

    @staticmethod
    def of(bag: Tensor, member: Tensor, size: int) -> "_Bags":
        """Make `size` bags, with each `member[i]` in `bag[i]`."""
        members = member[bag.argsort(stable=True)]
        offsets = running_total(torch.bincount(bag, minlength=size))[:-1]
        return _Bags(members.int(), offsets.int())

    def sums(self, values: Tensor) -> Tensor:
        """[bags, K]: the sum of each bag's rows of `values` [rows, K]."""
        return embedding_bag(self.members, values, self.offsets, mode="sum")


class _Incidence:
    """A matrix of ones at `(targets[i], sources[i])`, laid out for `embedding_bag` in both directions."""

    def __init__(self, targets: Tensor, sources: Tensor, shape: tuple[int, int]) -> None:
        target_count, source_count = shape
        self.by_target = _Bags.of(targets, sources, target_count)
        self.by_source = _Bags.of(sources, targets, source_count)


class _Product(torch.autograd.Function):
    # The gradient of `embedding_bag` itself would sort the indices again at every step.

    @staticmethod
    def forward(saved: Any, values: Tensor, matrix: _Incidence) -> Tensor:
        saved.matrix = matrix
        return matrix.by_target.sums(values.detach())

    @staticmethod
    def backward(saved: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return saved.matrix.by_source.sums(gradient.contiguous()), None


class Design:
    """The features of the training tokens. Calling it turns weights [features, K] into emissions [tokens, K]."""

    def __init__(self, features: FeatureKeys, tokens: int, min_count: int) -> None:
        words = features.by_word.shape[1]
        groups = len(features.word_groups)
        group_sizes = torch.tensor(features.word_groups, dtype=torch.int64)
        group_of = torch.arange(groups).repeat_interleave(group_sizes)  # [word templates]
        # A cell is one word in one group of templates.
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
        place_among_kept = kept.cumsum(0) - 1
        self.keys = keys[kept]
        self.counts = counts[kept]

        def incidence(targets: Tensor, ids: Tensor, size: int) -> _Incidence:
            is_kept = kept[ids]
            return _Incidence(targets[is_kept], place_among_kept[ids[is_kept]], (size, len(self.keys)))

        every = torch.arange(tokens)
        word_ids, token_ids = ids.split([len(word_keys), len(token_keys)])
        self._to_cells = incidence(cell_of_key, word_ids, cells)
        self._to_tokens = incidence(every.repeat(len(features.by_token)), token_ids, tokens)
        self._cells_to_tokens = _Incidence(every.repeat(groups), cell_of_token, (tokens, cells))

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
