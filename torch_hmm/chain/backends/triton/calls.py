"""Launches a Triton kernel on a chain. Each program takes a block of rows of similar length."""

import os
from contextlib import nullcontext
from typing import Any

import torch
import triton
from torch import Tensor

from torch_hmm.chain.problem import MAX_TRITON_STATES, Chain
from torch_hmm.core.errors import UnavailableError

_SCORES_PER_PROGRAM = 4096  # rows × K × K: 32 registers for each thread of four warps
_MAX_ROWS_PER_PROGRAM = 128


def constants(states: int, gathered: bool) -> dict[str, int]:
    """The compile-time arguments that every kernel has."""
    padded = max(2, triton.next_power_of_2(states))
    rows = min(_MAX_ROWS_PER_PROGRAM, max(1, _SCORES_PER_PROGRAM // padded**2))
    return {"K": states, "PADDED_K": padded, "ROWS": rows, "GATHERED": gathered}


def launch(kernel: Any, chain: Chain, scores: Tensor, *extra: Tensor, **extra_constants: int) -> None:
    """Run a kernel on `scores` [slots, K], the rest of the chain, and then its `extra` dense tensors."""
    rows = chain.rows
    device = scores.device
    if device.type != "cuda" and os.environ.get("TRITON_INTERPRET") != "1":
        raise UnavailableError(f"the triton back end runs on CUDA, not on {device}")
    if chain.states > MAX_TRITON_STATES:
        raise UnavailableError(f"the triton back end takes K up to {MAX_TRITON_STATES}, not {chain.states}")
    if not rows.size:
        return
    fixed = constants(chain.states, chain.context is not None)
    programs = triton.cdiv(len(rows), fixed["ROWS"])
    context = rows.lengths if chain.context is None else chain.context  # unread, any tensor will do
    order = torch.argsort(rows.lengths, descending=True)
    read = (scores, chain.transitions, chain.start, chain.end, context, order, rows.first, rows.lengths)
    dense = [tensor.detach().contiguous() for tensor in read]
    with torch.cuda.device(device) if device.type == "cuda" else nullcontext():
        kernel[(programs,)](*dense, *extra, len(rows), **fixed, **extra_constants, enable_fp_fusion=False)
