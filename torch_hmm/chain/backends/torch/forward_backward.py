"""Forward-backward in plain torch, for any device. This is the reference for the other back ends.

The forward pass sums over the paths that reach state k at token t. Subtracting shift[t], the largest score at t, keeps
α near 0, so that a long row keeps its precision:

    α[0, k] = start[k] + emissions[0, k] - shift[0]
    α[t, k] = logsumexp_j (α[t-1, j] + transitions[j, k]) + emissions[t, k] - shift[t]
    log Z   = logsumexp_k (α[last, k] + end[k]) + Σ_t shift[t]

The backward pass needs no β. It computes the marginals γ[t, k] = P(state k at t) from α and from those of the next
token, through ξ[t, j, k] = P(state j at t-1, and k at t):

    γ[last, k] = softmax_k (α[last, k] + end[k])
    ξ[t, j, k] = softmax_j (α[t-1, j] + transitions[j, k]) · γ[t, k]
    γ[t-1, j]  = Σ_k ξ[t, j, k]

The expected count of the transition from j to k is Σ_t ξ[t, j, k].
"""

import torch
from torch import Tensor

from torch_hmm.chain.problem import Backward, Chain, Forward, final_values, total_dtype
from torch_hmm.core.tensors import take


def _finite(scores: Tensor) -> Tensor:
    """Replace -inf by 0 in scores that are to be subtracted, since -inf minus -inf would be NaN."""
    return scores.nan_to_num(nan=float("nan"), neginf=0.0)


class _LogStep:
    """One step in log space. Exact for any scores, at K² exponentials a token."""

    def __init__(self, chain: Chain, alpha: Tensor, slots: Tensor) -> None:
        self.context = None if chain.context is None else take(chain.context, slots)
        self.scores = alpha[:, :, None] + chain.leaving(slots)  # [n, from, to]
        self.sums = self.scores.logsumexp(1)

    def arrived(self) -> Tensor:
        """[n, K]: logsumexp_j (α[j] + transitions[j, k]), which is the next α before its emissions."""
        return self.sums

    def back(self, marginal: Tensor, weights: Tensor, counts: Tensor | None) -> Tensor:
        """Compute γ[t-1] [n, K] from `marginal`, which is γ[t]. Add ξ, times `weights` [n, 1], to `counts`."""
        joint = self.scores.sub_(_finite(self.sums)[:, None]).exp_().mul_(marginal[:, None])
        before = joint.sum(2)
        if counts is not None:
            joint *= weights[:, :, None]
            if self.context is None:
                counts += joint.sum(0)
            else:
                counts += joint.new_zeros(counts.shape).index_add_(0, self.context, joint)
        return before


class _ScaledStep:
    """A `_LogStep` as a matrix product of probabilities, for shared transitions. It is wrong if a sum underflows."""

    def __init__(self, table: Tensor, ceiling: Tensor, alpha: Tensor) -> None:
        self.table = table  # [from, to]: exp(transition - ceiling)
        self.ceiling = ceiling  # [to]: the best step into each state
        self.before = alpha.exp()  # [n, from]
        self.after = self.before @ table  # [n, to]

    def is_accurate(self) -> bool:
        """Whether every sum is so large that a term lost to underflow could not have changed it."""
        limits = torch.finfo(self.after.dtype)
        return bool(self.after.min() > limits.tiny**0.5)

    def arrived(self) -> Tensor:
        return self.after.log().add_(self.ceiling)

    def back(self, marginal: Tensor, weights: Tensor, counts: Tensor | None) -> Tensor:
        share = marginal / self.after  # [n, to]
        if counts is not None:
            counts += ((self.before * weights).T @ share) * self.table
        return (share @ self.table.T).mul_(self.before)


class _StepFactory:
    """Makes a `_ScaledStep` where that is accurate, since it is faster, and else a `_LogStep`."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        # `is_accurate` would be a host sync at every step, and exponentials are cheap on a GPU.
        self.tries_scaled = chain.context is None and chain.emissions.is_cpu
        self.ceiling = _finite(chain.transitions[0].amax(0))
        self.table = (chain.transitions[0] - self.ceiling).exp()

    def out_of(self, alpha: Tensor, slots: Tensor) -> _LogStep | _ScaledStep:
        if self.tries_scaled:
            step = _ScaledStep(self.table, self.ceiling, alpha)
            if step.is_accurate():
                return step
        return _LogStep(self.chain, alpha, slots)


def forward(chain: Chain) -> Forward:
    """As `backends.forward`. The rows go longest first, so those still active at a step are a prefix."""
    rows = chain.rows
    alphas = chain.emissions.new_zeros(chain.emissions.shape)
    shifts = alphas.new_zeros(rows.size)
    totals = alphas.new_zeros(len(rows), dtype=total_dtype(alphas))
    if not rows.steps:
        return Forward(alphas, shifts, totals)

    steps = _StepFactory(chain)
    by_step: list[Tensor] = []
    total_shift = totals.new_zeros(rows.active[0])
    for slots in rows.steps:
        active = len(slots)
        arrived = steps.out_of(by_step[-1][:active], slots - 1).arrived() if by_step else chain.start
        alpha = take(chain.emissions, slots).add_(arrived)  # [active, K]
        shift = _finite(alpha.amax(1))
        by_step.append(alpha.sub_(shift[:, None]))
        alphas.index_copy_(0, slots, alpha)
        shifts.index_copy_(0, slots, shift)
        total_shift[:active] += shift
    remainder = (final_values(by_step) + chain.end).logsumexp(1)
    return Forward(alphas, shifts, totals.index_copy_(0, rows.longest_first, total_shift + remainder))


def backward(chain: Chain, alphas: Tensor, weights: Tensor, counted: bool) -> Backward:
    """As `backends.backward`."""
    rows = chain.rows
    marginals = torch.zeros_like(alphas)
    counts = alphas.new_zeros(chain.transitions.shape, dtype=total_dtype(alphas)) if counted else None
    if rows.steps:
        steps = _StepFactory(chain)
        weights = take(weights, rows.longest_first)[:, None]  # [rows, 1]
        # Each row starts with the marginals of its last token, and joins the loop when it gets there.
        final = take(alphas, take(rows.first + rows.lengths - 1, rows.longest_first)) + chain.end
        current = (final - _finite(final.logsumexp(1, keepdim=True))).exp_()  # [rows, K]
        for slots in reversed(rows.steps[1:]):
            active = len(slots)
            marginals.index_copy_(0, slots, current[:active] * weights[:active])
            step = steps.out_of(take(alphas, slots - 1), slots - 1)
            before = step.back(current[:active], weights[:active], counts)
            # Normalise, or rounding errors would build up along a row. A row with no path stays all 0.
            current[:active] = before / before.sum(1, keepdim=True).clamp_(min=0.5)
        marginals.index_copy_(0, rows.steps[0], current * weights)
    return Backward(marginals, None if counts is None else counts.to(alphas.dtype))
