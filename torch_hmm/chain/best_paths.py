"""The n best paths, by a Viterbi that keeps the n best scores for each state.

    δ[t, k, :] = the n largest of {δ[t-1, j, r] + transitions[j, k], over states j and ranks r} + emissions[t, k]

Each δ[t-1, j, :] is sorted, so the n largest come from a K-way merge, in O(n K²) a token. A back-pointer holds the
state and the rank, as j × n + r.
"""

import torch
from torch import Tensor

from torch_hmm.chain.backends.torch.viterbi import block_rows
from torch_hmm.chain.problem import FORBIDDEN, Chain, final_values
from torch_hmm.core.errors import InputError
from torch_hmm.core.tensors import take


def _merge(ranked: Tensor, steps: Tensor, n: int) -> tuple[Tensor, Tensor]:
    """The n best of `ranked[row, from, rank] + steps[row, to, from]`, where each `ranked[row, from]` descends.

    Returns scores [rows, to, n] and origins, as from × n + rank. Ties go to the lowest origin.
    """
    rows, states, _ = ranked.shape
    steps = steps.expand(rows, -1, -1)
    by_origin = ranked.flatten(1)  # [rows, from × n]
    heads = ranked[:, None, :, 0] + steps  # [rows, to, from]: the best that is left from each state
    used = torch.zeros_like(heads, dtype=torch.int64)  # [rows, to, from]: how many each state has given
    scores = []
    origins = []
    for _ in range(n):
        score, source = heads.max(2, keepdim=True)  # [rows, to, 1]
        rank = used.gather(2, source)
        origin = source * n + rank
        scores.append(score)
        origins.append(origin)
        # The state that won now offers its next best score.
        next_origin = (origin[:, :, 0] + 1).clamp_(max=states * n - 1)  # [rows, to]
        next_best = by_origin.gather(1, next_origin)[:, :, None]
        used.scatter_(2, source, rank + 1)
        heads.scatter_(2, source, next_best + steps.gather(2, source))
    return torch.cat(scores, 2), torch.cat(origins, 2)


def _arrive(chain: Chain, delta: Tensor, slots: Tensor, n: int) -> tuple[Tensor, Tensor]:
    """Merge the δ [active, K, n] of the previous tokens into the n best scores and origins for `slots`."""
    width = block_rows(chain.states**2, delta.device)
    blocks = zip(delta.split(width), (slots - 1).split(width), strict=True)
    merged = [_merge(block, chain.leaving(before).transpose(1, 2), n) for block, before in blocks]
    scores, origins = zip(*merged, strict=True)
    return torch.cat(scores), torch.cat(origins)


def check_count(n: int) -> None:
    if isinstance(n, bool) or not isinstance(n, int) or n < 1:
        raise InputError(f"the number of paths must be a whole number from 1 up, not {n!r}")


def best_paths(chain: Chain, n: int) -> tuple[Tensor, Tensor]:
    """The n best paths of each row, best first: tags [slots, n] and scores [batch, n]."""
    check_count(n)
    rows = chain.rows
    tags = torch.full((rows.size, n), -1, device=chain.emissions.device)
    scores = chain.emissions.new_full((len(rows), n), FORBIDDEN)
    scores[:, 0] = 0  # an empty row has one path
    if not rows.steps:
        return tags, scores

    first_delta = chain.emissions.new_full((rows.active[0], chain.states, n), FORBIDDEN)
    first_delta[:, :, 0] = take(chain.emissions, rows.steps[0]) + chain.start
    deltas = [first_delta]  # each [active, K, n]
    pointers = []  # each [active, K × n], holding state × n + rank at the step before
    for slots in rows.steps[1:]:
        best, origin = _arrive(chain, deltas[-1][: len(slots)], slots, n)
        deltas.append(best + take(chain.emissions, slots)[:, :, None])
        pointers.append(origin.flatten(1))

    # The end of a row is one more step, into a single state.
    best, chosen = _merge(final_values(deltas), chain.end[None, None], n)
    best = best[:, 0]  # [rows, n]
    chosen = chosen[:, 0]  # [rows, n]
    for slots in reversed(rows.steps):
        current = chosen[: len(slots)]
        no_path = best[: len(slots)] == FORBIDDEN
        tags.index_copy_(0, slots, (current // n).masked_fill_(no_path, -1))
        if pointers:
            current.copy_(pointers.pop().gather(1, current))
    return tags, scores.index_copy_(0, rows.longest_first, best)
