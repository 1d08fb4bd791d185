"""Forward-backward as two Triton kernels, in log space. Each holds its whole time loop, so there is no host sync.

The recurrences are explained in torch/forward_backward.py:

    α[t, k]   = logsumexp_j (α[t-1, j] + transitions[j, k]) + emissions[t, k] - shift[t]
    γ[t-1, j] = Σ_k softmax_j (α[t-1, j] + transitions[j, k]) · γ[t, k]
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from torch_hmm.chain.backends.torch import forward_backward as torch_forward_backward
from torch_hmm.chain.backends.triton.calls import launch
from torch_hmm.chain.backends.triton.viterbi import block_of_rows, steps_out_of
from torch_hmm.chain.problem import Backward, Chain, Forward


@triton.jit
def _finite(scores):  # type: ignore[no-untyped-def]  # Triton reads annotations as its own types
    """Replace -inf by 0 in scores that are to be subtracted, since -inf minus -inf would be NaN."""
    return tl.where(scores == -float("inf"), 0.0, scores)


@triton.jit
def _log_sum(scores):  # type: ignore[no-untyped-def]
    """log Σ exp over axis 1."""
    best = tl.max(scores, axis=1)
    total = tl.sum(tl.exp(scores - tl.expand_dims(_finite(best), 1)), axis=1)
    return best + tl.log(tl.where(total == 0, 1.0, total))


@triton.jit
def _divide(parts, whole):  # type: ignore[no-untyped-def]
    """`parts / whole`, and 0 where both are 0."""
    return parts / tl.where(whole == 0, 1.0, whole)


@triton.jit
def forward_kernel(  # type: ignore[no-untyped-def]
    emissions,  # [slots, K]
    transitions,  # [P, K, K]
    start,  # [K]
    end,  # [K]
    context,  # [slots]; read only if GATHERED
    order,  # [batch]: rows by length
    first,  # [batch]
    lengths,  # [batch]
    alphas,  # [slots, K], written
    shifts,  # [slots], written
    totals,  # [batch] float64, written
    batch,
    K: tl.constexpr,
    PADDED_K: tl.constexpr,
    ROWS: tl.constexpr,
    GATHERED: tl.constexpr,
):
    """Write α, the shifts and log Z for one block of rows."""
    row, base, length = block_of_rows(order, first, lengths, batch, ROWS)
    longest = tl.max(length, axis=0)
    state = tl.arange(0, PADDED_K)
    is_state = state < K
    forbidden = -float("inf")
    step = steps_out_of(transitions, context, base, length > 0, K, PADDED_K, False)  # [1, from, to]

    here = base[:, None] * K + state[None, :]  # [ROWS, K]
    alpha = tl.load(emissions + here, mask=(length > 0)[:, None] & is_state[None, :], other=forbidden)
    alpha += tl.load(start + state, mask=is_state, other=0.0)[None, :]
    total = tl.zeros([ROWS], tl.float64)
    time = 0
    while time < longest:
        # Subtract the best score, so that a long row keeps its precision.
        active = time < length
        shift = tl.where(active, _finite(tl.max(alpha, axis=1)), 0.0)
        alpha -= shift[:, None]
        total += shift.to(tl.float64)
        tl.store(shifts + base + time, shift, mask=active)
        tl.store(alphas + here, alpha, mask=active[:, None] & is_state[None, :])

        has_next = time + 1 < length
        if GATHERED:
            scores = alpha[:, :, None] + steps_out_of(transitions, context, base + time, has_next, K, PADDED_K, True)
        else:
            scores = alpha[:, :, None] + step
        arrived = _log_sum(scores)  # [ROWS, to]
        here += K
        wanted = has_next[:, None] & is_state[None, :]
        alpha = tl.where(wanted, arrived + tl.load(emissions + here, mask=wanted, other=0.0), alpha)
        time += 1

    alpha += tl.load(end + state, mask=is_state, other=0.0)[None, :]
    tl.store(totals + row, total + _log_sum(alpha).to(tl.float64), mask=length > 0)


@triton.jit
def backward_kernel(  # type: ignore[no-untyped-def]
    alphas,  # [slots, K]
    transitions,  # as in `forward_kernel`
    start,  # unused, but `launch` passes it to every kernel
    end,
    context,
    order,
    first,
    lengths,
    weights,  # [batch]
    marginals,  # [slots, K], written
    counts,  # [P, K, K] float64, added to if COUNTED
    batch,
    K: tl.constexpr,
    PADDED_K: tl.constexpr,
    ROWS: tl.constexpr,
    GATHERED: tl.constexpr,
    COUNTED: tl.constexpr,
):
    """Write the weighted marginals γ for one block of rows, and add up the expected transitions if `COUNTED`."""
    row, base, length = block_of_rows(order, first, lengths, batch, ROWS)
    weight = tl.load(weights + row, mask=length > 0, other=0.0)
    state = tl.arange(0, PADDED_K)
    is_state = state < K
    cell = state[:, None] * K + state[None, :]  # [from, to]
    is_step = is_state[:, None] & is_state[None, :]
    forbidden = -float("inf")
    step = steps_out_of(transitions, context, base, length > 0, K, PADDED_K, False)  # [1, from, to]
    block_counts = tl.zeros([PADDED_K, PADDED_K], tl.float64)

    # Each row starts with the marginals of its last token, and joins the loop when `time` gets there.
    last = (base + length - 1)[:, None] * K + state[None, :]  # [ROWS, K]
    final = tl.load(alphas + last, mask=(length > 0)[:, None] & is_state[None, :], other=forbidden)
    final += tl.load(end + state, mask=is_state, other=0.0)[None, :]
    marginal = tl.exp(final - _finite(tl.max(final, axis=1))[:, None])
    time = tl.max(length, axis=0) - 1
    while time >= 0:
        # Normalise the marginals, or rounding errors would build up along a row.
        marginal = _divide(marginal, tl.sum(marginal, axis=1)[:, None])
        here = (base + time)[:, None] * K + state[None, :]
        tl.store(marginals + here, marginal * weight[:, None], mask=(time < length)[:, None] & is_state[None, :])

        # Divide each state's marginal among the states that lead to it.
        slot = base + time - 1
        has_previous = (time < length) & (slot >= base)
        alpha = tl.load(alphas + here - K, mask=has_previous[:, None] & is_state[None, :], other=forbidden)
        if GATHERED:
            scores = alpha[:, :, None] + steps_out_of(transitions, context, slot, has_previous, K, PADDED_K, True)
        else:
            scores = alpha[:, :, None] + step
        joint = tl.exp(scores - _finite(tl.max(scores, axis=1))[:, None, :])  # [ROWS, from, to]
        joint *= _divide(marginal, tl.sum(joint, axis=1))[:, None, :]
        marginal = tl.where(has_previous[:, None], tl.sum(joint, axis=2), marginal)
        if COUNTED:
            joint *= weight[:, None, None]
            if GATHERED:
                table = tl.load(context + slot, mask=has_previous, other=0)
                cells = table[:, None, None] * (K * K) + cell[None, :, :]
                tl.atomic_add(counts + cells, joint.to(tl.float64), has_previous[:, None, None] & is_step[None, :, :])
            else:
                block_counts += tl.sum(joint, axis=0).to(tl.float64)
        time -= 1
    if COUNTED and not GATHERED:
        tl.atomic_add(counts + cell, block_counts, is_step)


def forward(chain: Chain) -> Forward:
    alphas = chain.emissions.new_zeros(chain.emissions.shape)
    shifts = alphas.new_zeros(chain.rows.size)
    totals = alphas.new_zeros(len(chain.rows), dtype=torch.float64)
    launch(forward_kernel, chain, chain.emissions, alphas, shifts, totals)
    return Forward(alphas, shifts, totals)


def backward(chain: Chain, alphas: Tensor, weights: Tensor, counted: bool) -> Backward:
    if counted and torch.are_deterministic_algorithms_enabled():  # atomic sums come in any order
        return torch_forward_backward.backward(chain, alphas, weights, counted)
    marginals = alphas.new_zeros(alphas.shape)
    counts = alphas.new_zeros(chain.transitions.shape, dtype=torch.float64)
    launch(backward_kernel, chain, alphas, weights.contiguous(), marginals, counts, COUNTED=counted)
    return Backward(marginals, counts.to(alphas.dtype) if counted else None)
