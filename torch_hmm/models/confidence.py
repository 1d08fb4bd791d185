"""How probable a chain finds a labelling, and each span of it."""

import torch
from torch import Tensor

from torch_hmm.chain.forward import Lattice
from torch_hmm.chain.problem import Chain
from torch_hmm.core.tensors import running_total, take
from torch_hmm.models.labels import Labels, Spans


class Confidence:
    def __init__(self, chain: Chain) -> None:
        self.chain = chain.double()
        self.lattice = Lattice(self.chain)

    def of_lines(self, tags: Tensor) -> Tensor:
        """[lines]. A line with no path has 0."""
        has_path = self.chain.rows.sum((tags < 0).long()) == 0
        scores = self.chain.path_scores(tags.clamp(min=0))
        return (scores - self.lattice.total).exp().nan_to_num(0) * has_path

    def of_spans(self, tags: Tensor, spans: Spans, labels: Labels) -> Tensor:
        """[spans]: the probability of a span with just that start, end and label, whatever is around it."""
        chain, tags = self.chain, tags.clamp(min=0)
        alphas, marginals = self.lattice.alphas(), self.lattice.expectations().emissions

        def at(values: Tensor, slots: Tensor, states: Tensor) -> Tensor:
            return take(values.view(-1), slots * chain.states + states)

        def came_from(slots: Tensor, later_states: Tensor) -> Tensor:
            """log P(the decoded state at `slots` | `later_states` one slot on)."""
            states, later = take(tags, slots), (slots + 1).clamp_(max=len(tags) - 1)
            step = chain.step_scores(slots, states, later_states) + at(chain.emissions, later, later_states)
            chance = (at(alphas, slots, states) + step - at(alphas, later, later_states)).nan_to_num(-1e3, 0, -1e3)
            return torch.where(take(chain.rows.time_left, slots) > 0, chance, -1e3)

        ends_here = at(marginals, spans.last, take(tags, spans.last))
        if labels.scheme == "bio":
            inner, after = labels.inner_state(spans.label), (spans.last + 1).clamp_(max=len(tags) - 1)
            ends_here -= at(marginals, after, inner) * came_from(spans.last, inner).exp()
        steps = came_from(torch.arange(len(tags), device=tags.device), tags.roll(-1))
        within = running_total(steps * (chain.rows.time_left > 0))
        return (ends_here * (take(within, spans.last) - take(within, spans.first)).exp()).clamp_(0, 1)
