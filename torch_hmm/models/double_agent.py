"""Baklouti's double agent, a second layer without knowledge transfer: each first-layer tag p has a separate chain.

    δ[t, p, k] = max_j (δ[t-1, p, j] + A[p, j, k]) + λ B[p, k, word[t]]

The first layer's tags y only choose the back-pointers: the step into token t reads those of the chain y[t-1].
nn/transfer_hmm.py defines A, B and λ.
"""

from collections.abc import Mapping

import torch
from torch import Tensor

from torch_hmm.chain import backends
from torch_hmm.chain.problem import final_values
from torch_hmm.core.tensors import take
from torch_hmm.models.base import Decoded, Knowledge, Layer, TrainingData
from torch_hmm.models.estimators import ESTIMATORS, EstimatorSettings
from torch_hmm.models.labels import Labels
from torch_hmm.text.tokens import Tokens


class DoubleAgent(Layer[EstimatorSettings]):
    """Keeps a δ [P, K] at each token: one chain of states for every tag of the first layer."""

    Settings = EstimatorSettings
    knowledge_range = (1, 1)

    def __init__(self, settings: EstimatorSettings, labels: Labels, knowledge: Mapping[str, Labels]) -> None:
        super().__init__(settings, labels, knowledge)
        (self.source,) = knowledge
        self.tables = ESTIMATORS[settings.estimator](settings, len(labels), len(knowledge[self.source]))

    def fit(self, data: TrainingData) -> None:
        self.tables.fit(data.tokens, data.tags, data.knowledge[self.source])

    def forward(self, tokens: Tokens, knowledge: Knowledge, backend: str = "auto") -> Decoded:
        """Run the recurrence for all tags at once, and trace back along the first layer's tags."""
        backends.check_torch_only("the double agent", backend)
        rows = tokens.rows
        tags = knowledge[self.source]
        tables = self.tables
        by_word = tables.for_every_tag(tokens.words)  # [words, P, K]
        transitions = tables.transitions + self.labels.legal[:-1]  # [P, from, to]

        def at_tag(values: Tensor, slots: Tensor) -> Tensor:
            """[n, K]: the row of `values` [n, P, K] for each slot's own tag."""
            return values[torch.arange(len(slots), device=slots.device), take(tags, slots)]

        delta = take(by_word, take(tokens.word, rows.steps[0])) + tables.start + self.labels.legal[-1]
        endings = [at_tag(delta + tables.end, rows.steps[0])]  # each [active, K]: the score if the line ends here
        pointers = []  # each [active, K]
        for slots in rows.steps[1:]:
            before = delta[: len(slots)]
            # The backtrace reads the back-pointers ψ only in the chain of the previous token's tag.
            candidates = at_tag(before, slots - 1)[:, :, None] + take(transitions, take(tags, slots - 1))
            pointers.append(candidates.argmax(1))
            delta = before[:, :, 0, None] + transitions[:, 0]
            for source in range(1, len(self.labels)):  # one at a time: [n, P, K, K] would not fit
                torch.maximum(delta, before[:, :, source, None] + transitions[:, source], out=delta)
            delta += tables.settings.emission_weight * take(by_word, take(tokens.word, slots))
            endings.append(at_tag(delta + tables.end, slots))

        best, state = final_values(endings).max(1)
        states = torch.empty_like(tags)
        for slots in reversed(rows.steps):
            current = state[: len(slots)]
            states.index_copy_(0, slots, current)
            if pointers:
                current.copy_(pointers.pop().gather(1, current[:, None])[:, 0])
        scores = best.new_zeros(len(rows)).index_copy_(0, rows.longest_first, best)
        return Decoded(states, scores)
