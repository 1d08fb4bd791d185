"""L-BFGS for a smooth, convex loss f.

    x ← x + a · d,   where d = -H ∇f(x)

H approximates the inverse Hessian from the last few steps s and changes of the gradient y, by the two-loop recursion.
The step length a starts at 1, and shrinks until the Armijo condition holds: f(x + a d) ≤ f(x) + c₁ a ∇f(x)·d.

`torch.optim.LBFGS` imports the compiler when it is made, copies its vectors several times a step, and syncs with
the host at each dot product. That was a fifth of the time that `en` took to train.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from torch import Tensor

_HISTORY = 8
_ARMIJO_C1 = 1e-4  # c₁: the share of the predicted decrease that a step must achieve
_MAX_BACKTRACKS = 12

Objective = Callable[[Tensor], tuple[float, Tensor]]  # from a point [n], its loss and its gradient [n]


class _Pair(NamedTuple):
    step: Tensor
    change: Tensor  # of the gradient
    curvature: Tensor  # their dot product


def _direction(gradient: Tensor, history: deque[_Pair]) -> Tensor:
    """Return -H · `gradient` [n] by the two-loop recursion. With no history, it is the negative gradient, scaled."""
    direction = -gradient
    if not history:
        return direction / gradient.norm().clamp(min=1)
    alphas = []
    for step, change, curvature in reversed(history):
        alphas.append(step.dot(direction) / curvature)
        direction.addcmul_(change, alphas[-1], value=-1)
    _, change, curvature = history[-1]
    direction *= curvature / change.dot(change)
    for (step, change, curvature), alpha in zip(history, reversed(alphas), strict=True):
        direction.addcmul_(step, alpha - change.dot(direction) / curvature)
    return direction


def descend(objective: Objective, point: Tensor) -> Iterator[float]:
    """Minimise `objective` by moving `point` [n] in place, and yield the loss after each step until none lowers it."""
    history: deque[_Pair] = deque(maxlen=_HISTORY)
    loss, gradient = objective(point)
    while True:
        step = _direction(gradient, history)
        slope = float(gradient.dot(step))
        if not slope < 0:
            return
        for _ in range(_MAX_BACKTRACKS):
            new_loss, new_gradient = objective(point + step)
            if new_loss <= loss + _ARMIJO_C1 * slope:
                break
            # Backtrack to the minimum of the interpolating parabola, at 0.1 to 0.5 of the step.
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
