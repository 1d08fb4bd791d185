"""Kadim and Lazrek's parallel HMMs: auxiliary taggers overrule the main one where their δ is higher.

Each tagger is a second-order HMM over a different tag set, and all decode the line independently. Then, at each token
of the main tagger's backtrace, with a as the auxiliary whose δ is highest there:

    tag[t] = link_a(word[t], tag_a[t]) if δ_a[t] > δ_main[t], and else the main tagger's choice

link_a gives the main tag that training saw most often with that word and auxiliary tag.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_hmm.chain import backends, second_order
from torch_hmm.core.fitted import Fitted
from torch_hmm.core.tensors import count, take
from torch_hmm.models.base import Decoded, Knowledge, Layer, TrainingData
from torch_hmm.models.labels import Labels
from torch_hmm.models.second_order_hmm import SecondOrderHmm, SecondOrderSettings
from torch_hmm.text.hashing import KeyTable, pair
from torch_hmm.text.tokens import Tokens


@dataclass(frozen=True)
class ParallelSettings(SecondOrderSettings):
    pair_emissions: bool = False


class _AuxiliaryPath(NamedTuple):
    """An auxiliary tagger's best paths through a batch. Each field is [tokens]."""

    tags: Tensor
    deltas: Tensor  # δ along its best path
    favourite: Tensor  # the main tag that the link favours, or -1


class _Auxiliary(Fitted):
    """A tagger for another tag set, and the table that links its tags to the main ones."""

    favourite: Tensor  # [1 + pairs]: the linking table's best main tag for a word and tag; -1 if unseen

    def __init__(self, settings: ParallelSettings, labels: Labels) -> None:
        super().__init__()
        self.hmm = SecondOrderHmm(settings, labels, {})
        self.pairs = KeyTable()
        self.declare("favourite")

    def fit(self, tokens: Tokens, tags: Tensor, main: Tensor, main_states: int) -> None:
        self.hmm.fit(TrainingData(tokens, tags))
        ids = self.pairs.fit(pair(tokens.spread(tokens.words.word), tags))
        self.favourite = count((len(self.pairs), main_states), ids, main).argmax(1)
        self.favourite[0] = -1

    def forward(self, tokens: Tokens, given: Tensor | None) -> _AuxiliaryPath:
        paths = second_order.decode(self.hmm.second_order_chain(tokens))
        tags = paths.tags if given is None else torch.where(given < 0, paths.tags, given)
        ids = self.pairs(pair(tokens.spread(tokens.words.word), tags))
        return _AuxiliaryPath(tags, paths.deltas, take(self.favourite, ids))


class Parallel(Layer[ParallelSettings]):
    """A main HMM, and one auxiliary HMM for each layer of `knowledge`."""

    Settings = ParallelSettings
    knowledge_range = (1, None)
    learns_knowledge = True

    def __init__(self, settings: ParallelSettings, labels: Labels, knowledge: Mapping[str, Labels]) -> None:
        super().__init__(settings, labels, knowledge)
        self.main = SecondOrderHmm(settings, labels, {})
        self.auxiliaries = nn.ModuleList(_Auxiliary(settings, tags) for tags in knowledge.values())

    def _named(self) -> dict[str, _Auxiliary]:
        return dict(zip(self.knowledge, self.auxiliaries, strict=True))  # type: ignore[arg-type]

    def fit(self, data: TrainingData) -> None:
        self.main.fit(data)
        for name, auxiliary in self._named().items():
            auxiliary.fit(data.tokens, data.knowledge[name], data.tags, len(self.labels))

    def forward(self, tokens: Tokens, knowledge: Knowledge, backend: str = "auto") -> Decoded:
        """Decode every tagger. The scores are those of the main HMM's own best paths."""
        backends.check_torch_only("parallel HMMs", backend)
        found = {name: auxiliary(tokens, knowledge.get(name)) for name, auxiliary in self._named().items()}
        deltas = torch.stack([path.deltas for path in found.values()])  # [auxiliaries, tokens]
        favourites = torch.stack([path.favourite for path in found.values()])
        # At each token, the auxiliary with the highest δ decides.
        best_delta, decider = deltas.max(0)
        favourite = favourites.gather(0, decider[None])[0]

        def override(slots: Tensor, main: Tensor, delta: Tensor) -> Tensor:
            linked = take(favourite, slots)
            overruled = (take(best_delta, slots) > delta) & (linked >= 0)
            return torch.where(overruled, linked, main)

        paths = second_order.decode(self.main.second_order_chain(tokens), override)
        return Decoded(paths.tags, paths.scores, {name: path.tags for name, path in found.items()})
