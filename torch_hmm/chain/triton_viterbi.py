"""Viterbi as one Triton kernel: the way forward, the gather by context, and the way back.

A program decodes a block of rows of like length, so that a small K still fills a GPU. Back-pointers are
one byte each. Nothing here waits for the device.
"""

import os
from contextlib import nullcontext
from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from torch_hmm.chain.backends import MOST_TRITON_STATES
from torch_hmm.chain.problem import Chain
from torch_hmm.core.errors import UnavailableError

_SCORES_PER_PROGRAM = 4096  # rows × K × K: 32 registers for each thread of four warps
_MOST_ROWS_PER_PROGRAM = 128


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
    place = tl.program_id(0) * ROWS + tl.arange(0, ROWS)
    present = place < batch
    row = tl.load(order + place, mask=present, other=0)
    base = tl.load(first + row, mask=present, other=0)  # int64, so that offsets cannot overflow
    length = tl.load(lengths + row, mask=present, other=0).to(tl.int32)
    longest = tl.max(length, axis=0)

    state = tl.arange(0, PADDED_K)
    real = state < K
    cell = state[None, :, None] * K + state[None, None, :]  # [1, from, to]
    real_cell = real[None, :, None] & real[None, None, :]
    forbidden = -float("inf")
    shared = tl.load(transitions + cell, mask=real_cell, other=forbidden)

    # The way forward.
    here = base[:, None] * K + state[None, :]  # [ROWS, K]
    delta = tl.load(emissions + here, mask=(length > 0)[:, None] & real[None, :], other=forbidden)
    delta += tl.load(start + state, mask=real, other=0.0)[None, :]
    time = 1
    while time < longest:
        active = time < length
        if GATHERED:
            table = tl.load(context + base + time - 1, mask=active, other=0)
            step = tl.load(transitions + table[:, None, None] * (K * K) + cell, real_cell, other=forbidden)
        else:
            step = shared
        best, origin = tl.max(delta[:, :, None] + step, axis=1, return_indices=True)  # ties go left
        here += K
        wanted = active[:, None] & real[None, :]
        tl.store(pointers + here, origin.to(tl.uint8), mask=wanted)
        delta = tl.where(wanted, best + tl.load(emissions + here, mask=wanted, other=0.0), delta)
        time += 1

    # The way back.
    delta += tl.load(end + state, mask=real, other=0.0)[None, :]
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


def constants(states: int, gathered: bool) -> dict[str, Any]:
    """The kernel's compile-time arguments."""
    padded = max(2, triton.next_power_of_2(states))
    rows = min(_MOST_ROWS_PER_PROGRAM, max(1, _SCORES_PER_PROGRAM // padded**2))
    return {"K": states, "PADDED_K": padded, "ROWS": rows, "GATHERED": gathered}


def _dense(tensor: Tensor) -> Tensor:
    return tensor.detach().contiguous()


def decode(chain: Chain) -> tuple[Tensor, Tensor]:
    """The best tags [slots] and their scores [batch]."""
    rows = chain.rows
    device = chain.emissions.device
    if device.type != "cuda" and os.environ.get("TRITON_INTERPRET") != "1":
        raise UnavailableError(f"the triton back end runs on CUDA, not on {device}")
    if chain.states > MOST_TRITON_STATES:
        raise UnavailableError(f"the triton back end takes K up to {MOST_TRITON_STATES}, not {chain.states}")
    tags = torch.full((rows.size,), -1, device=device)
    scores = chain.emissions.new_zeros(len(rows))
    if not rows.size:
        return tags, scores
    fixed = constants(chain.states, chain.context is not None)
    programs = triton.cdiv(len(rows), fixed["ROWS"])
    context = rows.lengths if chain.context is None else chain.context  # unread, any tensor will do
    pointers = torch.empty((rows.size, chain.states), dtype=torch.uint8, device=device)
    with torch.cuda.device(device) if device.type == "cuda" else nullcontext():
        viterbi_kernel[(programs,)](
            _dense(chain.emissions),
            _dense(chain.transitions),
            _dense(chain.start),
            _dense(chain.end),
            _dense(context),
            _dense(torch.argsort(rows.lengths, descending=True)),
            _dense(rows.first),
            _dense(rows.lengths),
            pointers,
            tags,
            scores,
            len(rows),
            **fixed,
            enable_fp_fusion=False,
        )
    return tags, scores
