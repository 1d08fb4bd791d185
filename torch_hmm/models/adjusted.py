"""A layer of any model, with learned offsets on its emissions. Fine-tuning makes one of a layer that is no CRF.

score(states) = base score(states) + Σₜ Σ_{features f of token t} weights[f, stateₜ]
"""

from collections.abc import Sequence

import torch

from torch_hmm.chain import backends
from torch_hmm.chain.problem import Chain
from torch_hmm.models.base import Decoded, Knowledge, Layer, LayerSettings
from torch_hmm.models.crf import CrfSettings, FeatureCrf
from torch_hmm.text.tokens import Tokens

# The score of the state that a base model chose, if it is no chain and so has no scores to add to. Saved weights
# are relative to it, so it must not change.
_CHOSEN_STATE_SCORE = 4.0


class Adjusted(Layer[LayerSettings]):
    """Wraps a `base` layer. `offsets` is a CRF that holds the added features' weights; its transitions are unused."""

    def __init__(self, base: Layer, templates: Sequence[str]) -> None:
        self.knowledge_range = base.knowledge_range  # type: ignore[misc]
        self.learns_knowledge = base.learns_knowledge  # type: ignore[misc]
        super().__init__(base.settings, base.labels, base.knowledge)
        self.base = base
        self.offsets = FeatureCrf(CrfSettings(tuple(templates)), base.labels, {})
        self.offsets.set_weights(torch.zeros(0, dtype=torch.int64), torch.zeros(0, len(base.labels)), torch.zeros(0))

    def is_chain(self) -> bool:
        return self.base.is_chain()

    def chain(self, tokens: Tokens, knowledge: Knowledge) -> Chain | None:
        chain = self.base.chain(tokens, knowledge)
        return None if chain is None else chain._replace(emissions=self.offsets.emissions(tokens, {}) + chain.emissions)

    def chain_around(self, tokens: Tokens, decoded: Decoded) -> Chain:
        """For a base that is no chain: a chain that favours the states that the base `decoded`, plus the offsets."""
        emissions = self.offsets.emissions(tokens, {})
        emissions[torch.arange(len(tokens), device=emissions.device), decoded.tags.clamp(min=0)] += _CHOSEN_STATE_SCORE
        legal = self.labels.legal
        return Chain(emissions, legal[None, :-1], legal[-1], torch.zeros_like(legal[-1]), tokens.rows)

    def forward(self, tokens: Tokens, knowledge: Knowledge, backend: str = "auto") -> Decoded:
        if self.is_chain():
            return super().forward(tokens, knowledge, backend)
        decoded = self.base(tokens, knowledge, backend)
        return Decoded(*backends.decode(self.chain_around(tokens, decoded), backend), decoded.knowledge)
