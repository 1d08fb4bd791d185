"""How probable a chain finds a labelling, and each span of it."""

import torch
from torch import Tensor

from torch_hmm.chain.forward import Lattice
from torch_hmm.chain.problem import Chain
from torch_hmm.core.tensors import running_total, take
from torch_hmm.models.labels import Labels, Spans

_NEVER = -1e3  # a log whose exponential is 0. Unlike -inf, it can be taken out of a running total again


class Confidence:
    """Probabilities under a chain, worked out in float64."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain.double()
        self.lattice = Lattice(self.chain)

    def of_lines(self, tags: Tensor) -> Tensor:
        """[lines]: the probability of the labelling `tags` [tokens]. A line with no path has 0."""
        has_path = self.chain.rows.sum((tags < 0).long()) == 0
        scores = self.chain.path_scores(tags.clamp(min=0))
        probability = (scores - self.lattice.total).exp().nan_to_num(0)
        return torch.where(has_path, probability, 0)

    def of_spans(self, tags: Tensor, spans: Spans, labels: Labels) -> Tensor:
        """[spans]: the probability of a span with just that start, end and label, whatever is around it.

        That is the probability of ending in its last state, times that of each step back to its first.
        """
        chain = self.chain
        has_following = chain.rows.has_following
        tags = tags.clamp(min=0)
        alphas = self.lattice.alphas()  # [tokens, K]
        marginals = self.lattice.expectations().emissions  # [tokens, K]

        def at(values: Tensor, slots: Tensor, states: Tensor) -> Tensor:
            return take(values.view(-1), slots * chain.states + states)

        def after(slots: Tensor) -> Tensor:
            return (slots + 1).clamp_(max=len(tags) - 1)

        def came_from(slots: Tensor, later_states: Tensor) -> Tensor:
            """log P(the decoded state at `slots` | `later_states` one slot on)."""
            states = take(tags, slots)
            later = after(slots)
            step = chain.step_scores(slots, states, later_states) + at(chain.emissions, later, later_states)
            chance = at(alphas, slots, states) + step - at(alphas, later, later_states)
            chance = chance.nan_to_num(nan=_NEVER, posinf=0, neginf=_NEVER)
            return torch.where(take(has_following, slots), chance, _NEVER)

        ends_here = at(marginals, spans.last, take(tags, spans.last))  # [spans]
        if labels.scheme == "bio":  # leave out the paths on which the span goes on
            inner = labels.inner_state(spans.label)
            ends_here -= at(marginals, after(spans.last), inner) * came_from(spans.last, inner).exp()

        steps_back = came_from(torch.arange(len(tags), device=tags.device), tags.roll(-1))  # [tokens]
        total = running_total(torch.where(has_following, steps_back, 0))
        within = take(total, spans.last) - take(total, spans.first)  # [spans]
        return (ends_here * within.exp()).clamp_(0, 1)
