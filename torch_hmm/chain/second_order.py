"""Second-order Viterbi, whose states are pairs of tags, in O(K³) a token.

δ[t, j, k] is the best score of a path with tag j at token t-1 and tag k at token t:

    δ[1, j, k] = start[j] + emissions[0, j] + first_step[j, k] + emissions[1, j, k]
    δ[t, j, k] = max_i (δ[t-1, i, j] + transitions[i, j, k]) + emissions[t, j, k]

As in the first-order torch back end, no back-pointers are kept: the backtrace recomputes each argmax.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.chain.backends.torch.viterbi import block_rows
from torch_hmm.chain.problem import FORBIDDEN
from torch_hmm.core.tensors import Rows, take

_MAX_SCORES = 1 << 25  # tokens × K² kept for the backtrace


@dataclass(frozen=True)
class SecondOrderChain:
    """A batch of chains in which a step depends on the two tags before it. Scores are logs."""

    # (slots [n], whether they start their rows) -> [n, previous, K] or [n, 1, K]. A function, because
    # K² scores for every token at once would not fit.
    emissions: Callable[[Tensor, bool], Tensor]
    transitions: Tensor  # [P, two back, previous, next]
    start: Tensor  # [K]
    first_step: Tensor  # [K, K]
    end: Tensor  # [previous, last] or [1, last]
    lone_end: Tensor  # [K]: the end of a row of one token
    rows: Rows
    context: Tensor | None = None  # [slots]


class Paths(NamedTuple):
    tags: Tensor  # [slots]
    scores: Tensor  # [batch]
    deltas: Tensor  # [slots]: δ at each token of the path


# (slots [n], tags [n], δ [n]) -> the tags [n] to use instead. The backtrace calls it at each token.
Override = Callable[[Tensor, Tensor, Tensor], Tensor]


def decode(chain: SecondOrderChain, override: Override | None = None) -> Paths:
    """The best path of each row. Rows go in groups, longest first, so that their δ fits in memory."""
    rows = chain.rows
    states = len(chain.start)
    paths = Paths(
        tags=torch.full((rows.size,), -1, device=chain.start.device),
        scores=chain.start.new_zeros(len(rows)),
        deltas=chain.start.new_zeros(rows.size),
    )
    done = 0
    while done < len(rows.longest_first):
        longest = sum(active > done for active in rows.active)  # the length of the first row that is left
        group_size = max(1, _MAX_SCORES // (longest * states**2))
        group = slice(done, done + group_size)
        steps = [slots[group] for slots in rows.steps[:longest]]
        best = _backtrace(chain, steps, _deltas(chain, steps), paths, override)
        paths.scores.index_copy_(0, rows.longest_first[group], best)
        done = group.stop
    return paths


def _deltas(chain: SecondOrderChain, steps: list[Tensor]) -> list[Tensor]:
    """For each step δ [active, previous, K]. At the first step there is one previous tag, a dummy."""
    width = block_rows(len(chain.start) ** 3, chain.start.device)

    def arrive(delta: Tensor, slots: Tensor) -> Tensor:
        tables = chain.transitions
        if chain.context is not None:
            tables = take(tables, take(chain.context, slots - 1))
        return (delta[:, :, :, None] + tables).amax(1)

    first_emissions = chain.emissions(steps[0], True)[:, :1]  # [active, 1, K]
    deltas = [first_emissions + chain.start]
    for time, slots in enumerate(steps[1:], 1):
        before = deltas[-1][: len(slots)]
        if time == 1:
            best = before.transpose(1, 2) + chain.first_step
        else:
            best = torch.cat(list(map(arrive, before.split(width), slots.split(width))))
        deltas.append(best + chain.emissions(slots, False))
    return deltas


def _backtrace(
    chain: SecondOrderChain, steps: list[Tensor], deltas: list[Tensor], paths: Paths, override: Override | None
) -> Tensor:
    """Follow the best paths of a group of rows backwards. Write their tags and δ into `paths`, and return scores."""
    every = torch.arange(len(steps[0]), device=steps[0].device)
    scores = chain.start.new_zeros(len(every))
    tag = torch.zeros_like(every)  # each row's tag at the current step
    following = torch.zeros_like(every)  # and at the step after
    continuing = 0  # the rows before this one have a token after the current step
    for time in reversed(range(len(steps))):
        slots = steps[time]
        delta = deltas[time]  # [active, previous, current]
        active = len(slots)

        # What follows each (previous, current) pair: the end, or the step into the tag already chosen.
        end = chain.end if time else chain.lone_end
        onward = end.expand_as(delta).clone()
        if continuing and time:
            table = 0 if chain.context is None else take(chain.context, slots[:continuing])
            into = chain.transitions.permute(0, 3, 1, 2)  # [P, next, previous, current]
            onward[:continuing] = into[table, following[:continuing]]
        total = delta + onward

        # The rows that end here choose their last tag.
        best, last_tag = total[continuing:].amax(1).max(1)
        scores[continuing:active] = best
        tag[continuing:active] = last_tag

        row = every[:active]
        current = tag[:active].clone()
        previous = total[row, :, current].argmax(1)
        if override is not None:
            current = override(slots, current, delta[row, previous, current])
            previous = total[row, :, current].argmax(1)
        paths.tags.index_copy_(0, slots, current.masked_fill(scores[:active] == FORBIDDEN, -1))
        paths.deltas.index_copy_(0, slots, delta[row, previous, current])

        tag[:active] = previous
        following[:active] = current
        continuing = active
    return scores
