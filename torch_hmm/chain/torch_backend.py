"""Viterbi in plain torch, for any device.

The way forward keeps only scores, with the batch as the last axis so that it runs across the vector lanes.
The way back then finds the best predecessor of just the chosen state: K sums a token instead of K².
"""

import torch
from torch import Tensor

from torch_hmm.chain.problem import FORBIDDEN, Chain, final_values
from torch_hmm.tensors import take

# The most scores to hold at once in a [K, K, rows] block: a CPU's cache, or a safe share of a GPU.
_BLOCK = {"cpu": 1 << 18}
_LARGE_BLOCK = 1 << 26


def block_rows(scores_per_row: int, device: torch.device) -> int:
    return max(1, _BLOCK.get(device.type, _LARGE_BLOCK) // scores_per_row)


def deltas(chain: Chain) -> list[Tensor]:
    """For each time step, δ [K, active]: the best score of a path that ends in each state."""
    steps = chain.rows.steps
    width = block_rows(chain.states**2, chain.emissions.device)
    shared = chain.transitions[0, :, :, None]  # [from, to, 1]
    by_context = chain.transitions.flatten(1).T.contiguous()  # [from × to, P]

    def arrive(delta: Tensor, slots: Tensor) -> Tensor:
        if chain.context is None:
            return (delta[:, None] + shared).amax(0)
        context = take(chain.context, slots - 1).expand(len(by_context), -1)
        tables = by_context.gather(1, context).view(chain.states, chain.states, -1)
        return tables.add_(delta[:, None]).amax(0)

    result = [(take(chain.emissions, steps[0]) + chain.start).T.contiguous()]
    for slots in steps[1:]:
        before = result[-1][:, : len(slots)]
        if len(slots) <= width:
            best = arrive(before, slots)
        else:
            best = torch.cat(list(map(arrive, before.split(width, 1), slots.split(width))), 1)
        result.append(best.add_(take(chain.emissions, slots).T))
    return result


def decode(chain: Chain) -> tuple[Tensor, Tensor]:
    rows, states = chain.rows, chain.states
    tags = torch.full((rows.size,), -1, device=chain.emissions.device)
    scores = chain.emissions.new_zeros(len(rows))
    if not rows.steps:
        return tags, scores
    by_step = [delta.T for delta in deltas(chain)]
    best, state = (final_values(by_step) + chain.end).max(1)
    into = chain.transitions.transpose(1, 2).reshape(-1, states)  # [P × to, from]
    no_path = -(best == FORBIDDEN).long()  # all bits set, so that `|` gives -1
    for time in range(len(by_step) - 1, -1, -1):
        slots = rows.steps[time]
        current = state[: len(slots)]
        tags.index_copy_(0, slots, current | no_path[: len(slots)])
        if time:
            row = current if chain.context is None else take(chain.context, slots - 1) * states + current
            current.copy_(take(into, row).add_(by_step[time - 1][: len(slots)]).max(1).indices)
    return tags, scores.index_copy_(0, rows.longest_first, best)
