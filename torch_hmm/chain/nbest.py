"""The n best paths: Viterbi with n survivors in each state."""

import torch
from torch import Tensor

from torch_hmm.chain.problem import FORBIDDEN, Chain, final_values
from torch_hmm.chain.torch_backend import block_rows
from torch_hmm.errors import InputError
from torch_hmm.tensors import take


def _top(scores: Tensor, n: int) -> tuple[Tensor, Tensor]:
    """The n highest along the last axis. Unlike `topk`, it gives ties to the lowest index."""
    values, indices = [], []
    for _ in range(n):
        value, index = scores.max(-1, keepdim=True)
        scores.scatter_(-1, index, FORBIDDEN)
        values.append(value)
        indices.append(index)
    return torch.cat(values, -1), torch.cat(indices, -1)


def best_paths(chain: Chain, n: int) -> tuple[Tensor, Tensor]:
    """Tags [slots, n] and scores [batch, n], best first."""
    if isinstance(n, bool) or not isinstance(n, int) or n < 1:
        raise InputError(f"the number of paths must be a whole number from 1 up, not {n!r}")
    rows, states = chain.rows, chain.states
    tags = torch.full((rows.size, n), -1, device=chain.emissions.device)
    scores = chain.emissions.new_full((len(rows), n), FORBIDDEN)
    scores[:, 0] = 0
    if not rows.steps:
        return tags, scores

    def arrive(delta: Tensor, slots: Tensor) -> tuple[Tensor, Tensor]:
        into = chain.leaving(slots - 1).transpose(1, 2)[:, :, :, None]  # [rows, to, from, 1]
        return _top((delta[:, None] + into).flatten(2), n)

    opening = chain.emissions.new_full((rows.active[0], states, n), FORBIDDEN)
    opening[:, :, 0] = take(chain.emissions, rows.steps[0]) + chain.start
    deltas, pointers = [opening], []  # [active, K, n]; a pointer is state × n + rank
    width = block_rows(states * states * n, tags.device)
    for slots in rows.steps[1:]:
        blocks = map(arrive, deltas[-1][: len(slots)].split(width), slots.split(width))
        best, origin = map(torch.cat, zip(*blocks, strict=True))
        deltas.append(best + take(chain.emissions, slots)[:, :, None])
        pointers.append(origin.flatten(1))

    best, chosen = _top((final_values(deltas) + chain.end[:, None]).flatten(1), n)
    for slots in reversed(rows.steps):
        current = chosen[: len(slots)]
        tags.index_copy_(0, slots, (current // n).masked_fill_(best[: len(slots)] == FORBIDDEN, -1))
        if pointers:
            current.copy_(pointers.pop().gather(1, current))
    return tags, scores.index_copy_(0, rows.longest_first, best)
