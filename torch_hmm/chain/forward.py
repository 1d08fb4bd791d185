"""Forward-backward: the sum over all paths, and what each score contributes to it."""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torch_hmm.chain.problem import FORBIDDEN, Chain, final_values
from torch_hmm.core.tensors import Rows, take


class Expectations(NamedTuple):
    """How often a path drawn from the chain uses each score. These are the gradients of the log sum."""

    emissions: Tensor  # [slots, K]: the marginals
    transitions: Tensor  # [P, K, K]
    start: Tensor  # [K]
    end: Tensor  # [K]


def _finite(scores: Tensor) -> Tensor:
    """Replace -inf by 0 in scores that are to be subtracted, since -inf minus -inf would be NaN."""
    return scores.nan_to_num(nan=float("nan"), neginf=0.0)


class _LogStep:
    """One step in log space. Exact for any scores, at K² exponentials a token."""

    def __init__(self, chain: Chain, alpha: Tensor, slots: Tensor) -> None:
        self.chain = chain
        self.alpha = alpha  # [n, K] at `slots`
        self.slots = slots  # [n]: those that the step leaves
        self.arrived = torch.logsumexp(alpha[:, :, None] + chain.leaving(slots), 1)  # [n, K], before the emission

    def back(self, marginal: Tensor, counts: Tensor) -> Tensor:
        """The marginals [n, K] of the slots before, from those after. Adds the steps taken to `counts`."""
        joint = self.alpha[:, :, None] + self.chain.leaving(self.slots) - _finite(self.arrived)[:, None]
        joint = joint.exp_().mul_(marginal[:, None])  # [n, from, to]
        if self.chain.context is None:
            counts += joint.sum(0)
        else:
            counts.index_add_(0, take(self.chain.context, self.slots), joint)
        return joint.sum(2)


class _ProductStep:
    """The same step as a matrix product, for shared transitions. Only right while nothing underflows."""

    def __init__(self, chain: Chain, alpha: Tensor) -> None:
        # The largest scores are taken out before the exponentials, so that none overflows.
        best_into = _finite(chain.transitions[0].amax(0))  # [to]
        best = _finite(alpha.amax(1, keepdim=True))  # [n, 1]
        self.table = (chain.transitions[0] - best_into).exp()  # [from, to]
        self.before = (alpha - best).exp_()  # [n, from]
        self.after = self.before @ self.table  # [n, to]
        self.arrived = self.after.log().add_(best).add_(best_into)

    def is_accurate(self) -> bool:
        """Whether every sum is so large that a term lost to underflow could not have changed it."""
        limits = torch.finfo(self.after.dtype)
        return bool(self.after.min() > limits.tiny / limits.eps)

    def back(self, marginal: Tensor, counts: Tensor) -> Tensor:
        """The marginals [n, K] of the slots before, from those after. Adds the steps taken to `counts`."""
        share = marginal / self.after  # [n, to]
        counts += (self.before.T @ share) * self.table
        return (share @ self.table.T).mul_(self.before)


def _step(chain: Chain, alpha: Tensor, slots: Tensor) -> _LogStep | _ProductStep:
    # The check would make a GPU wait at every step, and a GPU has exponentials to spare.
    if chain.context is None and alpha.is_cpu:
        step = _ProductStep(chain, alpha)
        if step.is_accurate():
            return step
    return _LogStep(chain, alpha, slots)


class Lattice:
    """The forward pass over a chain."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.total = chain.emissions.new_zeros(len(chain.rows))  # [batch]: the log sum over all paths
        self._alphas: list[Tensor] = []
        self._steps: list[_LogStep | _ProductStep] = []
        with torch.autocast(chain.emissions.device.type, enabled=False):
            for slots in chain.rows.steps:
                arrived = chain.start
                if self._alphas:
                    step = _step(chain, self._alphas[-1][: len(slots)], slots - 1)
                    self._steps.append(step)
                    arrived = step.arrived
                self._alphas.append(take(chain.emissions, slots).add_(arrived))
        if self._alphas:
            self._final = final_values(self._alphas) + chain.end
            self.total.index_copy_(0, chain.rows.longest_first, torch.logsumexp(self._final, 1))

    def alphas(self) -> Tensor:
        """[slots, K]: the log sum over the paths that reach each state."""
        flat = torch.full_like(self.chain.emissions, FORBIDDEN)
        for slots, alpha in zip(self.chain.rows.steps, self._alphas, strict=True):
            flat.index_copy_(0, slots, alpha)
        return flat

    def expectations(self, weights: Tensor | None = None) -> Expectations:
        """The backward pass, with each row counted `weights` [batch] times."""
        chain = self.chain
        rows = chain.rows
        marginals = chain.emissions.new_zeros(chain.emissions.shape)  # [slots, K]
        counts = torch.zeros_like(chain.transitions)  # [P, K, K]
        if not self._alphas:
            return Expectations(marginals, counts, torch.zeros_like(chain.start), torch.zeros_like(chain.end))

        # A row waits at the marginals of its last token until the way back reaches that step.
        total = _finite(take(self.total, rows.longest_first))
        current = (self._final - total[:, None]).exp_()  # [rows, K]
        if weights is not None:
            current *= take(weights, rows.longest_first)[:, None]
        end = current.sum(0)
        with torch.autocast(chain.emissions.device.type, enabled=False):
            for slots, step in zip(reversed(rows.steps[1:]), reversed(self._steps), strict=True):
                active = len(slots)
                marginals.index_copy_(0, slots, current[:active])
                current[:active] = step.back(current[:active], counts)
        marginals.index_copy_(0, rows.steps[0], current)
        return Expectations(marginals, counts, start=current.sum(0), end=end)


class _LogPartition(torch.autograd.Function):
    # Autograd through logsumexp would keep K² values a token, and give NaN where a state is unreachable.

    @staticmethod
    def forward(
        saved: Any, emissions: Tensor, tables: Tensor, start: Tensor, end: Tensor, rows: Rows, context: Any
    ) -> Tensor:
        chain = Chain(emissions.detach(), tables.detach(), start.detach(), end.detach(), rows, context)
        saved.lattice = Lattice(chain)
        return saved.lattice.total.clone()

    @staticmethod
    @once_differentiable
    def backward(saved: Any, weights: Tensor) -> tuple[Tensor | None, ...]:
        used = saved.lattice.expectations(weights)
        return used.emissions, used.transitions, used.start, used.end, None, None


def log_partition(chain: Chain) -> Tensor:
    """[batch]: the log sum over all paths. Differentiable once."""
    return _LogPartition.apply(chain.emissions, chain.transitions, chain.start, chain.end, chain.rows, chain.context)
