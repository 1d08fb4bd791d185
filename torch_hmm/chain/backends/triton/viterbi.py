"""Viterbi as one Triton kernel: the forward pass, the gather by context, and the backtrace, with no host sync.

The recurrence is that of torch/viterbi.py:

    δ[t, k] = max_j (δ[t-1, j] + transitions[j, k]) + emissions[t, k]

A program decodes a block of rows of similar length, so that a small K still fills a GPU. A back-pointer is one byte.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from torch_hmm.chain.backends.triton.calls import launch
from torch_hmm.chain.problem import Chain


@triton.jit
def block_of_rows(order, first, lengths, batch, ROWS: tl.constexpr):  # type: ignore[no-untyped-def]
    """This program's rows, their first slots and their lengths, each [ROWS]. Past the batch, the length is 0."""
    index = tl.program_id(0) * ROWS + tl.arange(0, ROWS)
    present = index < batch
    row = tl.load(order + index, mask=present, other=0)
    base = tl.load(first + row, mask=present, other=0)  # int64, so that offsets cannot overflow
    return row, base, tl.load(lengths + row, mask=present, other=0).to(tl.int32)


@triton.jit
def steps_out_of(  # type: ignore[no-untyped-def]
    transitions,
    context,
    slot,  # [ROWS]
    active,  # [ROWS]: where `slot` may be read
    K: tl.constexpr,
    PADDED_K: tl.constexpr,
    GATHERED: tl.constexpr,
):
    """The transitions [ROWS, from, to], or [1, from, to] if they are not gathered, padded with -inf."""
    state = tl.arange(0, PADDED_K)
    is_state = state < K
    cell = state[None, :, None] * K + state[None, None, :]
    if GATHERED:
        cell = cell + tl.load(context + slot, mask=active, other=0)[:, None, None] * (K * K)
    return tl.load(transitions + cell, mask=is_state[None, :, None] & is_state[None, None, :], other=-float("inf"))


@triton.jit
def viterbi_kernel(  # type: ignore[no-untyped-def]  # Triton reads annotations as its own types
    emissions,  # [slots, K]
    transitions,  # [P, K, K]
    start,  # [K]
    end,  # [K]
    context,  # [slots]; read only if GATHERED
    order,  # [batch]: rows by length
    first,  # [batch]
    lengths,  # [batch]
    pointers,  # [slots, K] uint8, scratch
    tags,  # [slots], written
    scores,  # [batch], written
    batch,
    K: tl.constexpr,
    PADDED_K: tl.constexpr,
    ROWS: tl.constexpr,
    GATHERED: tl.constexpr,
):
    """Write the best tags and their scores for one block of rows."""
    row, base, length = block_of_rows(order, first, lengths, batch, ROWS)
    longest = tl.max(length, axis=0)
    state = tl.arange(0, PADDED_K)
    is_state = state < K
    forbidden = -float("inf")
    shared = steps_out_of(transitions, context, base, length > 0, K, PADDED_K, False)

    # The forward pass.
    here = base[:, None] * K + state[None, :]  # [ROWS, K]
    delta = tl.load(emissions + here, mask=(length > 0)[:, None] & is_state[None, :], other=forbidden)
    delta += tl.load(start + state, mask=is_state, other=0.0)[None, :]
    time = 1
    while time < longest:
        active = time < length
        if GATHERED:  # noqa: SIM108  # Triton leaves out the branch that is not taken
            step = steps_out_of(transitions, context, base + time - 1, active, K, PADDED_K, True)
        else:
            step = shared
        best, origin = tl.max(delta[:, :, None] + step, axis=1, return_indices=True)  # ties go left
        here += K
        wanted = active[:, None] & is_state[None, :]
        tl.store(pointers + here, origin.to(tl.uint8), mask=wanted)
        delta = tl.where(wanted, best + tl.load(emissions + here, mask=wanted, other=0.0), delta)
        time += 1

    # The backtrace.
    delta += tl.load(end + state, mask=is_state, other=0.0)[None, :]
    total, chosen = tl.max(delta, axis=1, return_indices=True)
    tl.store(scores + row, total, mask=length > 0)
    tl.debug_barrier()  # a thread is about to read pointers that others wrote
    time = longest - 1
    while time >= 0:
        active = (time < length) & (total != forbidden)
        chosen = tl.minimum(chosen, K - 1)  # a NaN must not steer the read out of its row
        tl.store(tags + base + time, chosen.to(tl.int64), mask=active)
        origin_of_chosen = tl.load(pointers + (base + time) * K + chosen, mask=active, other=0)
        chosen = tl.where(active, origin_of_chosen.to(tl.int32), chosen)
        time -= 1


def decode(chain: Chain, symbols: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """As `backends.decode`."""
    emissions = chain.emissions if symbols is None else chain.emissions.index_select(0, symbols)
    tags = emissions.new_full((chain.rows.size,), -1, dtype=torch.int64)
    scores = emissions.new_zeros(len(chain.rows))
    pointers = emissions.new_empty(emissions.shape, dtype=torch.uint8)
    launch(viterbi_kernel, chain, emissions, pointers, tags, scores)
    return tags, scores
