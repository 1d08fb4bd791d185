"""Viterbi in plain torch, for any device. This is the reference for the other back ends.

δ[t, k] is the best score of a path that ends in state k at token t:

    δ[0, k]   = start[k] + emissions[0, k]
    δ[t, k]   = max_j (δ[t-1, j] + transitions[j, k]) + emissions[t, k]
    tag[last] = argmax_k (δ[last, k] + end[k])
    tag[t-1]  = argmax_j (δ[t-1, j] + transitions[j, tag[t]])

With a context, `transitions` is the table context[t-1]. Ties go to the lowest state.

The forward pass keeps only δ, with the batch as the last axis so that it runs across the SIMD lanes. The backtrace
finds the best predecessor of just the chosen state, which takes K additions a token and not K².
"""

import torch
from torch import Tensor

from torch_hmm.chain.problem import FORBIDDEN, Chain, final_values
from torch_hmm.core.tensors import empty, take

# The most scores to hold at once in a [K, K, rows] block: near a CPU's cache, or a safe share of a GPU.
_BLOCK = {"cpu": 1 << 20}
_LARGE_BLOCK = 1 << 26
_VECTOR = 32  # scores that a CPU's kernels take at once
_FEW_ROWS = 256  # below this, fewer operations beat quicker ones


def block_rows(scores_per_row: int, device: torch.device) -> int:
    """How many rows to process at once, if each needs `scores_per_row` temporary scores."""
    return max(1, _BLOCK.get(device.type, _LARGE_BLOCK) // scores_per_row)


@torch.no_grad()
def deltas(chain: Chain, symbols: Tensor | None = None) -> list[Tensor]:
    """Run the forward pass, and return δ [K, active rows] for each time step."""
    rows = chain.rows
    states = chain.states
    width = min(block_rows(states**2, chain.emissions.device), rows.active[0])
    shared = chain.transitions[0, :, :, None]  # [from, to, 1]
    by_context = chain.transitions.flatten(1).T.contiguous()  # [from × to, P]
    # Made once: fresh memory for every step would cost more than the arithmetic.
    sizes = [states * active for active in rows.active]
    memory = empty(sum(sizes), chain.start)
    result = [part.view(states, -1) for part in memory.split(sizes)]
    scratch = empty(states**2 * width, chain.start)

    def emitted(slots: Tensor) -> Tensor:
        return take(chain.emissions, slots if symbols is None else take(symbols, slots)).T

    torch.add(emitted(rows.steps[0]), chain.start[:, None], out=result[0])
    for before, delta, slots in zip(result, result[1:], rows.steps[1:], strict=False):
        active = slots.shape[0]
        for low in range(0, active, width):
            size = min(width, active - low)
            block = delta if size == active else delta.narrow(1, low, size)
            if size < min(states, _VECTOR):  # too few rows to fill the lanes, so the states go across them
                scores = scratch[: size * states**2].view(size, states, states)  # [size, from, to]
                sources = before.narrow(1, low, size).T.contiguous()[:, :, None]
                torch.add(sources, chain.leaving(slots[low : low + size] - 1), out=scores)
                block.copy_(scores.amax(1).T)
                continue
            scores = scratch.as_strided((states, states, size), (states * size, size, 1))  # [from, to, size]
            sources = before.narrow(1, low, size).unsqueeze(1)  # [from, 1, size]
            if chain.context is None:
                torch.add(sources, shared, out=scores)
            else:
                context = take(chain.context, slots[low : low + size] - 1).expand(states**2, -1)
                torch.gather(by_context, 1, context, out=scores.flatten(0, 1))
                scores.add_(sources)
            torch.amax(scores, 0, out=block)
        delta.add_(emitted(slots))
    return result


def _first_best(scores: Tensor, countdown: Tensor) -> Tensor:
    """`scores.argmax(0)` for [K, n], which it overwrites. A CPU's argmax is not vectorised, and amax is."""
    if scores.shape[1] < _FEW_ROWS or not scores.is_cpu:
        return scores.max(0).indices
    # `countdown` [K, 1] runs from K to 1, so among the best states the first gets the highest mark.
    is_best = torch.eq(scores, scores.amax(0), out=scores)
    mark = is_best.mul_(countdown).amax(0).clamp_(min=1)  # a NaN equals nothing, and would leave a mark of 0
    return (len(countdown) - mark).long()


@torch.no_grad()
def decode(chain: Chain, symbols: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """As `backends.decode`."""
    rows = chain.rows
    states = chain.states
    tags = empty(rows.size, rows.lengths).fill_(-1)
    scores = chain.emissions.new_zeros(len(rows))
    if not rows.steps:
        return tags, scores
    by_step = deltas(chain, symbols)
    countdown = torch.arange(states, 0, -1, dtype=scores.dtype, device=scores.device)[:, None]
    final = final_values(by_step, axis=1).add_(chain.end[:, None])  # [K, rows]
    best = final.amax(0)
    state = _first_best(final, countdown)  # [rows]: a row keeps its last state until the backtrace reaches it

    into = chain.transitions.transpose(0, 1).reshape(states, -1)  # [from, P × to]
    chosen = []
    for time in range(len(by_step) - 1, 0, -1):
        active = rows.active[time]
        current = state[:active].clone()
        chosen.append(current)
        column = current
        if chain.context is not None:
            context = take(chain.context, rows.steps[time] - 1)
            column = current.add(context, alpha=states)
        steps = into.gather(1, column.expand(states, -1))  # [from, active]
        steps.add_(by_step[time - 1][:, :active])
        state[:active] = _first_best(steps, countdown)

    path = torch.cat([state, *reversed(chosen)])  # in the order of `rows.by_step`
    all_have_paths = best.is_cpu and best.min() > FORBIDDEN  # on a GPU, this test would be a host sync
    if not all_have_paths:
        row_score = torch.cat([best[:active] for active in rows.active])
        path.masked_fill_(row_score == FORBIDDEN, -1)
    tags.scatter_(0, rows.by_step, path)
    scores.index_copy_(0, rows.longest_first, best)
    return tags, scores
