"""A first-order HMM, whose tables are counted from labelled lines by one of `estimators/`.

P(words, states) = Π_t P(state[t] | state[t-1]) · P(word[t] | state[t])
"""

from collections.abc import Mapping

import torch

from torch_hmm.chain.problem import Chain
from torch_hmm.models.base import Knowledge, Layer, TrainingData
from torch_hmm.models.estimators import ESTIMATORS, EstimatorSettings
from torch_hmm.models.labels import Labels
from torch_hmm.text.tokens import Tokens


class Hmm(Layer[EstimatorSettings]):
    Settings = EstimatorSettings

    def __init__(self, settings: EstimatorSettings, labels: Labels, knowledge: Mapping[str, Labels]) -> None:
        super().__init__(settings, labels, knowledge)
        self.tables = ESTIMATORS[settings.estimator](settings, len(labels))

    def fit(self, data: TrainingData) -> None:
        self.tables.fit(data.tokens, data.tags, torch.zeros_like(data.tags))

    def chain(self, tokens: Tokens, knowledge: Knowledge) -> Chain:
        return self.tables.chain(tokens, self.labels)
