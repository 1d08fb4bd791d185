"""`Layer`, the base class of every model, with its training data and its output."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import ClassVar, Generic, NamedTuple, TypeVar

import torch
from torch import Tensor

from torch_hmm.chain import backends
from torch_hmm.chain.problem import Chain
from torch_hmm.core.errors import InputError
from torch_hmm.core.fitted import Fitted
from torch_hmm.models.labels import Labels
from torch_hmm.text.tokens import Tokens

Knowledge = Mapping[str, Tensor]  # other layers' states [tokens], by the layer's name


@dataclass(frozen=True)
class TrainingData:
    tokens: Tokens
    tags: Tensor  # [tokens]
    knowledge: Knowledge = field(default_factory=dict)
    unlabelled: Tokens | None = None
    word_lists: Mapping[str, Tokens] = field(default_factory=dict)
    # Where an iterative model (a CRF, Baum-Welch) trains. The data and the fitted layer are on the CPU.
    device: torch.device = field(default=torch.device("cpu"))


class Decoded(NamedTuple):
    tags: Tensor  # [tokens]
    scores: Tensor  # [lines]
    knowledge: Knowledge = MappingProxyType({})  # the other layers that this one decoded too


@dataclass(frozen=True)
class LayerSettings:
    """The base of each model's settings. A subclass's fields are the keys that a config may set on the layer."""


SettingsT = TypeVar("SettingsT", bound=LayerSettings)


class Layer(Fitted, Generic[SettingsT]):
    """A model that gives each token a state. It defines `fit`, and either `chain` or its own `forward`."""

    Settings: type[SettingsT]
    knowledge_range: ClassVar[tuple[int, int | None]] = (0, 0)  # the minimum and maximum of layers it reads
    # True if it models those layers itself. It then learns from their gold tags, and at decoding gets only
    # what the user gives, with -1 for a token that has no tag.
    learns_knowledge: ClassVar[bool] = False

    def __init__(self, settings: SettingsT, labels: Labels, knowledge: Mapping[str, Labels]) -> None:
        super().__init__()
        minimum, maximum = self.knowledge_range
        if len(knowledge) < minimum or (maximum is not None and len(knowledge) > maximum):
            wanted = f"at least {minimum}" if maximum is None else str(maximum)
            raise InputError(f"this model takes {wanted} layer(s) as 'knowledge', not {len(knowledge)}")
        self.settings = settings
        self.labels = labels
        self.knowledge = dict(knowledge)

    @staticmethod
    def unsupervised_labels(settings: SettingsT) -> Labels | None:
        """The labels of a layer that needs no labelled data with these settings, and else None."""
        return None

    def fit(self, data: TrainingData) -> None:
        """Learn the layer's buffers from `data`."""
        raise NotImplementedError

    def chain(self, tokens: Tokens, knowledge: Knowledge) -> Chain | None:
        """The scores of every labelling, if the model is one first-order chain over its labels' states."""
        return None

    def is_chain(self) -> bool:
        """Whether the model defines `chain`, which confidences and n-best paths need."""
        return type(self).chain is not Layer.chain

    def forward(self, tokens: Tokens, knowledge: Knowledge, backend: str = "auto") -> Decoded:
        """Decode the best state of each token."""
        chain = self.chain(tokens, knowledge)
        assert chain is not None, "a model that is no chain decodes by itself"
        tags, scores = backends.decode(chain, backend)
        return Decoded(tags, scores)
