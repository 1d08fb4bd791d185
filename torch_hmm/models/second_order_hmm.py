"""A second-order HMM: trigram transitions by deleted interpolation, and emissions that depend on two states.

    P(words, z) = Π_t P(z[t] | z[t-2], z[t-1]) · P(word[t] | z[t-1], z[t])
    P(k | i, j) ∝ λ₁ f(k) + λ₂ f(k | j) + λ₃ f(k | i, j)          where f is a relative frequency

chain/second_order.py has the recurrence that decodes it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_hmm.chain import backends, second_order
from torch_hmm.core.tensors import count, take
from torch_hmm.models.base import Decoded, Knowledge, Layer, TrainingData
from torch_hmm.models.estimators import ESTIMATORS, EstimatorSettings
from torch_hmm.models.labels import Labels
from torch_hmm.nn.estimation import normalised
from torch_hmm.text.tokens import Tokens


@dataclass(frozen=True)
class SecondOrderSettings(EstimatorSettings):
    pair_emissions: bool = True  # a word depends on the previous state too


def deleted_interpolation(trigrams: Tensor) -> Tensor:
    """Turn counts [two back, previous, next] into probabilities, as Brants's TnT does it.

    Each trigram votes for the order that predicts it best once it is itself left out of the counts.
    """
    unigrams = trigrams.sum((0, 1)).expand_as(trigrams)
    bigrams = trigrams.sum(0).expand_as(trigrams)
    orders = [unigrams, bigrams, trigrams]
    left_out = [(counts - 1) / (counts.sum(2, keepdim=True) - 1).clamp(min=1) for counts in orders]
    best_order = torch.stack(left_out).argmax(0)
    # One vote each to begin with, so that no step is impossible.
    votes = trigrams.new_ones(len(orders)).index_add_(0, best_order.flatten(), trigrams.flatten())
    return normalised(torch.tensordot(votes, normalised(torch.stack(orders)), dims=1))


class SecondOrderHmm(Layer[SecondOrderSettings]):
    Settings = SecondOrderSettings
    trigrams: Tensor  # [K + 1, K + 1, K + 1] logs; state K is the edge of the line

    def __init__(self, settings: SecondOrderSettings, labels: Labels, knowledge: Mapping[str, Labels]) -> None:
        super().__init__(settings, labels, knowledge)
        # The previous state takes the place of the first layer's tag in the estimator's tables.
        previous = len(labels) + 1 if settings.pair_emissions else 1
        self.tables = ESTIMATORS[settings.estimator](settings, len(labels), previous)
        self.declare("trigrams")

    def fit(self, data: TrainingData) -> None:
        rows = data.tokens.rows
        tags = data.tags
        edge = len(self.labels)
        previous = rows.previous(tags, edge)
        self.tables.fit(data.tokens, tags, previous if self.settings.pair_emissions else torch.zeros_like(previous))
        counts = count((edge + 1, edge + 1, edge + 1), previous, tags, rows.following(tags, edge))
        counts[edge, edge] = count((edge + 1,), tags[rows.time == 0])
        self.trigrams = deleted_interpolation(counts).log()

    def second_order_chain(self, tokens: Tokens) -> second_order.SecondOrderChain:
        """Build the scores of `tokens`, with -inf for each step that the labels forbid."""
        edge = len(self.labels)
        legal = self.labels.legal
        by_word = self.tables.given_tag(tokens.words)  # [words, K + 1 or 1, K]
        first = by_word[:, -1:]  # after the edge of the line
        later = by_word[:, :edge] * self.settings.emission_weight
        return second_order.SecondOrderChain(
            emissions=lambda slots, is_start: take(first if is_start else later, take(tokens.word, slots)),
            transitions=(self.trigrams[:edge, :edge, :edge] + legal[:-1])[None],
            start=self.trigrams[edge, edge, :edge] + legal[-1],
            first_step=self.trigrams[edge, :edge, :edge] + legal[:-1],
            end=self.trigrams[:edge, :edge, edge],
            lone_end=self.trigrams[edge, :edge, edge],
            rows=tokens.rows,
        )

    def forward(self, tokens: Tokens, knowledge: Knowledge, backend: str = "auto") -> Decoded:
        backends.check_torch_only("a second-order HMM", backend)
        paths = second_order.decode(self.second_order_chain(tokens))
        return Decoded(paths.tags, paths.scores)
