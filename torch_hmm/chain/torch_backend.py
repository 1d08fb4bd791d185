"""Viterbi in plain torch, for any device.

The way forward keeps only scores, with the batch as the last axis so that it runs across the vector lanes.
The way back then finds the best predecessor of just the chosen state: K sums a token instead of K².
"""

import torch
from torch import Tensor

from torch_hmm.chain.problem import FORBIDDEN, Chain, final_values
from torch_hmm.core.tensors import empty, take

# The most scores to hold at once in a [K, K, rows] block: near a CPU's cache, or a safe share of a GPU.
_BLOCK = {"cpu": 1 << 20}
_LARGE_BLOCK = 1 << 26
_FEW_ROWS = 256  # below this, fewer operations beat quicker ones


def block_rows(scores_per_row: int, device: torch.device) -> int:
    return max(1, _BLOCK.get(device.type, _LARGE_BLOCK) // scores_per_row)


@torch.no_grad()
def deltas(chain: Chain) -> list[Tensor]:
    """For each time step, δ [K, active]: the best score of a path that ends in each state."""
    rows, states = chain.rows, chain.states
    width = min(block_rows(states**2, chain.emissions.device), rows.active[0])
    shared = chain.transitions[0, :, :, None]  # [from, to, 1]
    by_context = chain.transitions.flatten(1).T.contiguous()  # [from × to, P]
    # Made once: fresh memory for every step would cost more than the arithmetic.
    memory = empty(states * sum(rows.active), chain.start).split([states * active for active in rows.active])
    result, scratch = [part.view(states, -1) for part in memory], empty(states**2 * width, chain.start)

    torch.add(take(chain.emissions, rows.steps[0]).T, chain.start[:, None], out=result[0])
    for before, delta, slots in zip(result, result[1:], rows.steps[1:], strict=False):
        active = slots.shape[0]
        for low in range(0, active, width):
            size = min(width, active - low)
            scores = scratch.as_strided((states, states, size), (states * size, size, 1))
            sources = before.narrow(1, low, size).unsqueeze(1)
            if chain.context is None:
                torch.add(sources, shared, out=scores)
            else:
                context = take(chain.context, slots[low : low + size] - 1).expand(states**2, -1)
                torch.gather(by_context, 1, context, out=scores.flatten(0, 1))
                scores.add_(sources)
            torch.amax(scores, 0, out=delta if size == active else delta.narrow(1, low, size))
        delta.add_(take(chain.emissions, slots).T)
    return result


def _first_best(scores: Tensor, countdown: Tensor) -> Tensor:
    """`scores.argmax(0)` for [K, n], which it overwrites. A CPU's argmax is not vectorised, and amax is."""
    if scores.shape[1] < _FEW_ROWS or not scores.is_cpu:
        return scores.max(0).indices
    marks = torch.eq(scores, scores.amax(0), out=scores).mul_(countdown)
    return (len(countdown) - marks.amax(0).clamp_(min=1)).long()


@torch.no_grad()
def decode(chain: Chain) -> tuple[Tensor, Tensor]:
    rows, states = chain.rows, chain.states
    tags = empty(rows.size, rows.lengths).fill_(-1)
    scores = chain.emissions.new_zeros(len(rows))
    if not rows.steps:
        return tags, scores
    by_step = deltas(chain)
    countdown = torch.arange(states, 0, -1, dtype=scores.dtype, device=scores.device)[:, None]
    final = final_values(by_step, axis=1).add_(chain.end[:, None])
    best, state = final.amax(0), _first_best(final, countdown)
    into = chain.transitions.transpose(0, 1).reshape(states, -1)  # [from, P × to]
    chosen = []
    for time in range(len(by_step) - 1, 0, -1):
        chosen.append(current := state[: rows.active[time]].clone())
        if chain.context is not None:
            current = current.add(take(chain.context, rows.steps[time] - 1), alpha=states)
        steps = into.gather(1, current.expand(states, -1)).add_(by_step[time - 1][:, : len(current)])
        state[: len(current)] = _first_best(steps, countdown)
    path = torch.cat([state, *reversed(chosen)])
    if not best.is_cpu or not best.min() > FORBIDDEN:
        path.masked_fill_(torch.cat([best[:active] for active in rows.active]) == FORBIDDEN, -1)
    return tags.scatter_(0, rows.by_step, path), scores.index_copy_(0, rows.longest_first, best)
