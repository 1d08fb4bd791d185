"""L-BFGS for a smooth, convex loss.

`torch.optim.LBFGS` imports the compiler when it is made, copies its vectors several times a step, and waits for
the device at each product. That was a fifth of the time that `en` took to train.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from torch import Tensor

_HISTORY = 8
_ARMIJO_C1 = 1e-4  # of the fall that the slope promises
_MAX_TRIES = 12

Objective = Callable[[Tensor], tuple[float, Tensor]]  # from a point [n], its loss and its gradient [n]


class _Pair(NamedTuple):
    step: Tensor
    change: Tensor  # of the gradient
    curvature: Tensor  # their dot product


def _direction(gradient: Tensor, history: deque[_Pair]) -> Tensor:
    """Downhill, and scaled by the inverse Hessian that the history implies."""
    direction = -gradient
    if not history:
        return direction / gradient.norm().clamp(min=1)
    shares = []
    for step, change, curvature in reversed(history):
        shares.append(step.dot(direction) / curvature)
        direction.addcmul_(change, shares[-1], value=-1)
    _, change, curvature = history[-1]
    direction *= curvature / change.dot(change)
    for (step, change, curvature), share in zip(history, reversed(shares), strict=True):
        direction.addcmul_(step, share - change.dot(direction) / curvature)
    return direction


def descend(objective: Objective, point: Tensor) -> Iterator[float]:
    """Move `point` [n] in place, and give the loss after each step. It ends when no step helps."""
    history: deque[_Pair] = deque(maxlen=_HISTORY)
    loss, gradient = objective(point)
    while True:
        step = _direction(gradient, history)
        slope = float(gradient.dot(step))
        if not slope < 0:
            return
        for _ in range(_MAX_TRIES):
            new_loss, new_gradient = objective(point + step)
            if new_loss <= loss + _ARMIJO_C1 * slope:
                break
            # Try the lowest point of the parabola that fits, within limits.
            shorter = -slope / (2 * (new_loss - loss - slope))
            shorter = min(shorter, 0.5) if shorter > 0.1 else 0.1
            step *= shorter
            slope *= shorter
        else:
            return
        point += step
        change = gradient.neg_().add_(new_gradient)
        if (curvature := step.dot(change)) > 0:  # it always is, but for rounding
            history.append(_Pair(step, change, curvature))
        loss = new_loss
        gradient = new_gradient
        yield loss
