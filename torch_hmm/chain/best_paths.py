"""The n best paths: Viterbi with n survivors in each state."""

import torch
from torch import Tensor

from torch_hmm.chain.problem import FORBIDDEN, Chain, final_values
from torch_hmm.chain.torch_backend import block_rows
from torch_hmm.core.errors import InputError
from torch_hmm.core.tensors import take


def _merge(ranked: Tensor, steps: Tensor, n: int) -> tuple[Tensor, Tensor]:
    """The n best of `ranked[row, from, rank] + steps[row, to, from]`, where each `ranked[row, from]` descends.

    Returns scores [rows, to, n] and origins, as from × n + rank. Ties go to the lowest origin.
    """
    rows, states, _ = ranked.shape
    steps = steps.expand(rows, -1, -1)
    heads = ranked[:, None, :, 0] + steps  # the best that is left from each state
    used, flat = torch.zeros_like(heads, dtype=torch.int64), ranked.flatten(1)
    scores, origins = [], []
    for _ in range(n):
        score, source = heads.max(2, keepdim=True)
        rank = used.gather(2, source)
        scores.append(score)
        origins.append(source * n + rank)
        following = flat.gather(1, (origins[-1][:, :, 0] + 1).clamp_(max=states * n - 1))[:, :, None]
        used.scatter_(2, source, rank + 1)
        heads.scatter_(2, source, following + steps.gather(2, source))
    return torch.cat(scores, 2), torch.cat(origins, 2)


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
        return _merge(delta, chain.leaving(slots - 1).transpose(1, 2), n)

    opening = chain.emissions.new_full((rows.active[0], states, n), FORBIDDEN)
    opening[:, :, 0] = take(chain.emissions, rows.steps[0]) + chain.start
    deltas, pointers = [opening], []  # [active, K, n]; a pointer is state × n + rank
    width = block_rows(states * states, tags.device)
    for slots in rows.steps[1:]:
        blocks = map(arrive, deltas[-1][: len(slots)].split(width), slots.split(width))
        best, origin = map(torch.cat, zip(*blocks, strict=True))
        deltas.append(best + take(chain.emissions, slots)[:, :, None])
        pointers.append(origin.flatten(1))

    best, chosen = (found[:, 0] for found in _merge(final_values(deltas), chain.end[None, None], n))
    for slots in reversed(rows.steps):
        current = chosen[: len(slots)]
        tags.index_copy_(0, slots, (current // n).masked_fill_(best[: len(slots)] == FORBIDDEN, -1))
        if pointers:
            current.copy_(pointers.pop().gather(1, current))
    return tags, scores.index_copy_(0, rows.longest_first, best)
