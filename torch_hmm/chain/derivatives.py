"""The gradient of the `log_likelihood` operator, for autograd, torch.compile and torch.func."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torch_hmm.chain import operators
from torch_hmm.core.errors import UnavailableError


def _mapped(function: Callable[..., Any], size: int, dims: Sequence[int | None], arguments: Sequence[Any]) -> Any:
    """Implement `vmap` by a loop: call `function` on each of `size` slices, and stack the results along axis 0."""
    results = []
    for index in range(size):
        sliced = [
            value if dim is None else value.select(dim, index) for value, dim in zip(arguments, dims, strict=True)
        ]
        results.append(function(*sliced))
    return tuple(torch.stack(each) for each in zip(*results, strict=True)), 0


class _GradientNode(torch.autograd.Function):
    """The gradient as a separate autograd node, so that a second derivative raises an error and is not silently 0."""

    @staticmethod
    def forward(*arguments: Any) -> tuple[Tensor, ...]:
        return operators.log_likelihood_backward(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(_saved: Any, *_gradients: Tensor) -> None:
        raise UnavailableError("log_likelihood has no second derivative")

    @staticmethod
    def vmap(info: Any, dims: Sequence[int | None], *arguments: Any) -> Any:
        return _mapped(_GradientNode.apply, info.batch_size, dims, arguments)


class LogLikelihood(torch.autograd.Function):
    """The operator with its gradient, for torch.func, which ignores a gradient registered with an operator."""

    @staticmethod
    def forward(*arguments: Any) -> tuple[Tensor, Tensor]:
        return operators.log_likelihood(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        *scores, ctx.backend, tags = inputs
        result, alphas = output
        ctx.save_for_backward(*scores, tags, result.detach().clone(), alphas)  # a caller may change `result` in place
        ctx.mark_non_differentiable(alphas)
        ctx.set_materialize_grads(False)

    @staticmethod
    def backward(saved: Any, weights: Tensor | None, _of_alphas: None) -> tuple[Tensor | None, ...]:
        *scores, tags, result, alphas = saved.saved_tensors
        if weights is None:
            return (None,) * len(saved.needs_input_grad)
        # Only a gradient that may be differentiated needs the node.
        run = _GradientNode.apply if torch.is_grad_enabled() else operators.log_likelihood_backward
        emissions, transitions, start, end = run(*scores, saved.backend, tags, result, alphas, weights)
        by_argument = (emissions, transitions, None, start, end, None, None, None)
        return tuple(each if needed else None for each, needed in zip(by_argument, saved.needs_input_grad, strict=True))

    @staticmethod
    def vmap(info: Any, dims: Sequence[int | None], *arguments: Any) -> Any:
        return _mapped(LogLikelihood.apply, info.batch_size, dims, arguments)


torch.library.register_autograd(
    operators.log_likelihood, LogLikelihood.backward, setup_context=LogLikelihood.setup_context
)
