"""Decodes the first layer's tag y and the state z together, so that each can correct the other.

It is a first-order HMM whose states are the pairs (y, z) that training saw. Token t contributes

    P(z[t] | y[t-1], z[t-1]) · P(y[t] | z[t], y[t-1]) · P(word[t] | y[t], z[t])
"""

from collections.abc import Mapping

import torch
from torch import Tensor

from torch_hmm.chain import backends
from torch_hmm.chain.problem import Chain
from torch_hmm.core.tensors import count, take
from torch_hmm.models.base import Decoded, Knowledge, Layer, TrainingData
from torch_hmm.models.estimators import ESTIMATORS, EstimatorSettings
from torch_hmm.models.labels import Labels
from torch_hmm.nn.estimation import backed_off, normalised
from torch_hmm.text.tokens import Tokens

_PENALTY = 1000.0  # subtracted from the score of a pair that contradicts a given tag


class Joint(Layer[EstimatorSettings]):
    """An HMM over pairs of a first-layer tag and a state."""

    Settings = EstimatorSettings
    knowledge_range = (1, 1)
    learns_knowledge = True

    pairs: Tensor  # [2, pairs]: tag and state
    tag_steps: Tensor  # [previous tag + 1, K, P] logs; the last previous tag is the start of a line

    def __init__(self, settings: EstimatorSettings, labels: Labels, knowledge: Mapping[str, Labels]) -> None:
        super().__init__(settings, labels, knowledge)
        (self.source,) = knowledge
        self.tables = ESTIMATORS[settings.estimator](settings, len(labels), len(knowledge[self.source]))
        self.declare("pairs", "tag_steps")

    def fit(self, data: TrainingData) -> None:
        tags = data.knowledge[self.source]
        tag_count = self.tables.tags
        self.tables.fit(data.tokens, data.tags, tags)
        previous = data.tokens.rows.previous(tags, edge=tag_count)
        counts = count((tag_count + 1, len(self.labels), tag_count), previous, data.tags, tags)
        by_pair = counts.sum(0)  # [K, P]
        self.tag_steps = backed_off(counts, normalised(by_pair), self.settings.transition_prior).log()
        self.pairs = by_pair.T.nonzero().T.contiguous()

    def pair_chain(self, tokens: Tokens) -> Chain:
        """The chain whose states are the columns of `pairs`."""
        tag, state = self.pairs
        tables = self.tables
        legal = self.labels.legal
        by_word = tables.given_tag(tokens.words)[:, tag, state]  # [words, pairs]
        emissions = tables.weigh(tokens.spread(by_word), tokens.rows)

        into_state = (tables.transitions + legal[:-1])[tag, state]  # [from pair, K]
        state_steps = take(into_state.T, state).T  # [from pair, to pair]
        tag_steps = take(self.tag_steps, tag)[:, state, tag]  # [from pair, to pair]
        steps = state_steps + tag_steps
        start = take(tables.start + legal[-1], state) + self.tag_steps[-1][state, tag]
        return Chain(emissions, steps[None], start, tables.end[tag, state], tokens.rows)

    def forward(self, tokens: Tokens, knowledge: Knowledge, backend: str = "auto") -> Decoded:
        chain = self.pair_chain(tokens)
        tag, state = self.pairs
        if self.source in knowledge:
            # A penalty, and not -inf: given tags may admit no legal path through the pairs that were seen.
            given = knowledge[self.source][:, None]
            disagrees = (given >= 0) & (given != tag)  # [tokens, pairs]
            chain.emissions.sub_(torch.where(disagrees, _PENALTY, 0.0))
        best, scores = backends.decode(chain, backend)
        best = best.clamp_(min=0)
        return Decoded(take(state, best), scores, {self.source: take(tag, best)})
