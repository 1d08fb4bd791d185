"""Baklouti's second layer with external knowledge transfer.

The paper fills a P × K table at each token, but only the row of the first layer's tag is ever read again.
So this is a K-state Viterbi whose transitions and emissions are gathered by those tags y:

    δ[t, k] = max_j (δ[t-1, j] + A[y[t-1], j, k]) + λ B[y[t], k, word[t]]

nn/transfer_hmm.py derives this from the paper's form.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_hmm.chain.problem import Chain
from torch_hmm.core.settings import bounded
from torch_hmm.models.base import Knowledge, Layer, TrainingData
from torch_hmm.models.estimators import ESTIMATORS, EstimatorSettings
from torch_hmm.models.labels import Labels
from torch_hmm.text.hashing import KeyTable
from torch_hmm.text.tokens import Tokens


@dataclass(frozen=True)
class TransferSettings(EstimatorSettings):
    common_words: int = bounded(0, 0)  # this many of the commonest words are tags of their own


class Transfer(Layer[TransferSettings]):
    Settings = TransferSettings
    knowledge_range = (1, 1)

    def __init__(self, settings: TransferSettings, labels: Labels, knowledge: Mapping[str, Labels]) -> None:
        super().__init__(settings, labels, knowledge)
        (self.source,) = knowledge
        self.tag_count = len(knowledge[self.source])
        self.common = KeyTable()
        self.tables = ESTIMATORS[settings.estimator](settings, len(labels), self.tag_count + settings.common_words)

    def context(self, tokens: Tokens, knowledge: Knowledge) -> Tensor:
        """[tokens]: each token's index on the tag axis, where the common words follow the first layer's tags."""
        common = tokens.spread(self.common(tokens.words.word))  # from 1 up, and 0 for any other word
        word_tag = common + (self.tag_count - 1)
        return torch.where(common.bool(), word_tag, knowledge[self.source])

    def fit(self, data: TrainingData) -> None:
        keys, counts = torch.unique(data.tokens.spread(data.tokens.words.word), return_counts=True)
        commonest_first = counts.argsort(descending=True, stable=True)
        self.common.fit(keys[commonest_first[: self.settings.common_words]])
        self.tables.fit(data.tokens, data.tags, self.context(data.tokens, data.knowledge))

    def chain(self, tokens: Tokens, knowledge: Knowledge) -> Chain:
        return self.tables.chain(tokens, self.labels, self.context(tokens, knowledge))
