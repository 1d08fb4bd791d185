"""The probability of a line's whole labelling, and of each span in it, by forward-backward.

P(labelling) = exp(score(labelling) - log Z)
P(span)      = Σ P(path), over the paths that have a span with the same start, end and label
"""

from types import ModuleType
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_hmm.chain import backends
from torch_hmm.chain.likelihood import marginals
from torch_hmm.chain.path import Path
from torch_hmm.chain.problem import FORBIDDEN, Chain
from torch_hmm.core import fast
from torch_hmm.core.lazy import cached_property
from torch_hmm.core.tensors import is_on_host, running_total, take
from torch_hmm.models.labels import Labels, Spans

_MAX_SCALED = 1e150  # so that the product of two is finite
_LOG_ZERO = -1e3  # a log whose exponential is 0. Unlike -inf, it can be subtracted from a running total again


class Probabilities(NamedTuple):
    lines: Tensor  # [lines]: of the whole labelling; 0 for a line with no path
    spans: Tensor  # [spans]: of a span with just that start, end and label, whatever is around it


class Confidence:
    """Probabilities under a chain. They are worked out in float64, so that every back end rounds them alike."""

    def __init__(self, chain: Chain, labels: Labels, backend: str = "auto") -> None:
        self.chain = chain
        self.labels = labels
        self.backend = backend

    def __call__(self, tags: Tensor, spans: Spans) -> Probabilities:
        """Return the probabilities of the labelling `tags` [tokens] and of its `spans`."""
        emissions = self.chain.emissions
        kernels = fast.kernels() if is_on_host(emissions) and emissions.dtype == torch.float32 else None
        if kernels and (found := self._by_scaled_kernel(kernels, tags, spans)) is not None:
            return found
        lattice = self._lattice
        path = Path(lattice.chain, tags.clamp(min=0))
        return Probabilities(lattice.of_lines(path), lattice.of_spans(path, spans, self.labels))

    @cached_property
    def _lattice(self) -> "_Lattice":
        return _Lattice(self.chain.double(), self.backend)

    def _by_scaled_kernel(self, kernels: ModuleType, tags: Tensor, spans: Spans) -> Probabilities | None:
        """Compute the same by scaled forward-backward in numba, in a fifth of the time.

        That kernel measures every path relative to `tags`. If the ratios overflow, the result is None.
        """
        chain = self.chain
        states = chain.states
        spare = -states % kernels.LANES
        transitions = chain.transitions.double().contiguous()
        out_of = pad(transitions.exp(), (0, spare, 0, spare))
        edges = pad(torch.stack([chain.start, chain.end]).double(), (0, spare), value=FORBIDDEN)
        label = self.labels.label_of[1:]  # [K]
        inner_after = torch.where((label >= 0) & (self.labels.scheme == "bio"), self.labels.inner_state(label), -1)
        context = tags[:0] if chain.context is None else chain.context
        tables = (chain.emissions, transitions, out_of, out_of.transpose(1, 2), edges)
        arguments = (*tables, context, chain.rows.lengths, tags, inner_after)
        scaled = kernels.scaled_forward_backward(*(tensor.contiguous().numpy() for tensor in arguments))
        totals, before, after = map(torch.from_numpy, scaled)
        of_spans = take(before, spans.first) * take(after, spans.last) / take(totals, spans.line)
        if not (before.max() < _MAX_SCALED and after.max() < _MAX_SCALED and totals.min() > 0):  # nor is any NaN
            return None
        return Probabilities(totals.reciprocal_(), of_spans.clamp_(0, 1))


class _Lattice:
    """Forward-backward over a chain, from which the probabilities of any labelling follow."""

    def __init__(self, chain: Chain, backend: str) -> None:
        self.chain = chain
        self.alphas, self.shifts, self.totals = backends.forward(chain, backend)
        self.marginals = marginals(chain, self.alphas, backend)  # [tokens, K]

    def of_lines(self, path: Path) -> Tensor:
        """[lines]: the probability of each line's `path`."""
        return (path.scores() - self.totals).exp_().nan_to_num_(0)

    def of_spans(self, path: Path, spans: Spans, labels: Labels) -> Tensor:
        """[spans]: P(the span ends at its last token) · P(the states before are the span's | it ends there)."""
        chain = self.chain

        def at(values: Tensor, slots: Tensor, states: Tensor) -> Tensor:
            return take(values.view(-1), states.add(slots, alpha=chain.states))

        # Each of these is [spans].
        last_state = take(path.tags, spans.last)
        last_alpha = at(self.alphas, spans.last, last_state)
        ends_here = at(self.marginals, spans.last, last_state)
        if labels.scheme == "bio":  # leave out the paths on which the span continues past its last token
            inner = labels.inner_state(spans.label)
            after = (spans.last + 1).clamp_(max=len(path.tags) - 1)
            context = None if chain.context is None else take(chain.context, spans.last)
            step = take(chain.transitions.reshape(-1), chain.step_cells(last_state, inner, context))
            arrival = step + at(chain.emissions, after, inner) - take(self.shifts, after)
            came_from_it = (last_alpha + arrival - at(self.alphas, after, inner)).exp_().nan_to_num_(0, 0)
            continues = at(self.marginals, after, inner) * came_from_it
            ends_here -= torch.where(take(chain.rows.has_following, spans.last), continues, 0)

        # What the path adds to its α from each token to the next.
        gains = path.stepped() + (path.emitted() - self.shifts).roll(-1)  # [tokens]
        total = running_total(gains.clamp_(_LOG_ZERO, -_LOG_ZERO))
        first_alpha = at(self.alphas, spans.first, take(path.tags, spans.first))
        through_span = first_alpha + take(total, spans.last) - take(total, spans.first) - last_alpha
        return (ends_here * through_span.exp_()).nan_to_num_(0).clamp_(0, 1)
