"""Layers of models, each of which may use the tags of those before it."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torch_hmm.core import settings
from torch_hmm.core.errors import InputError
from torch_hmm.models import MODELS, Layer
from torch_hmm.models.adjusted import Adjusted
from torch_hmm.models.base import Knowledge
from torch_hmm.models.labels import Labels, Span
from torch_hmm.models.language_id import LanguageGuesser
from torch_hmm.text.tokens import Tokens

LANGUAGE = "language"  # the layer whose tags say by which words a line is read


class Stack(nn.Module):
    """A tagger's layers in order. Every name in `labels` is a layer's output, or knowledge that comes from outside."""

    def __init__(self) -> None:
        super().__init__()
        self.labels: dict[str, Labels] = {}
        self.names: list[str] = []  # of `layers`. Lists, since a module's key cannot be any string
        # For each layer, from its names for its knowledge to the stack's names. They differ for an adopted layer.
        self.sources: dict[str, dict[str, str]] = {}
        self.layers = nn.ModuleList()
        self.label_sets = nn.ModuleList()  # the values of `labels`, so that they follow a change of device

    def add_labels(self, name: str, labels: Labels) -> None:
        self.labels[name] = labels
        self.label_sets.append(labels)

    def add(self, name: str, layer: Layer, sources: Sequence[str] | None = None) -> None:
        """Add a last layer. `sources` are the stack's names for its knowledge, if the layer has other ones."""
        self.sources[name] = dict(zip(layer.knowledge, sources or layer.knowledge, strict=True))
        self.names.append(name)
        self.layers.append(layer)

    def adopt(self, other: "Stack", name: str) -> None:
        """Take in another stack's layers: its last as `name`, and each other one as `name.layer`."""

        def renamed(old: str) -> str:
            return name if old == other.names[-1] else f"{name}.{old}"

        for old, labels in other.labels.items():
            self.add_labels(renamed(old), labels)
        for old, layer in other:
            sources = [renamed(source) for source in other.sources[old].values()]
            self.add(renamed(old), layer, sources)

    def __iter__(self) -> Iterator[tuple[str, Layer]]:
        return zip(self.names, self.layers, strict=True)  # type: ignore[arg-type]

    @property
    def last(self) -> Layer:
        return self.layers[-1]  # type: ignore[return-value]

    @property
    def languages(self) -> tuple[str, ...]:
        """The labels of the layer that tells each line's language, if there is one."""
        layers = dict(self)
        return self.labels[LANGUAGE].names if isinstance(layers.get(LANGUAGE), LanguageGuesser) else ()

    def describe(self) -> dict[str, Any]:
        """All but the tables, as a model file's header holds it."""
        model_names = {kind: name for name, kind in MODELS.items()}
        label_sets = [
            {
                "name": name,
                "names": labels.names,
                "scheme": labels.scheme,
                "outside": labels.outside,
                "remember": labels.remember,
            }
            for name, labels in self.labels.items()
        ]
        layers = []
        for name, layer in self:
            entry: dict[str, Any] = {"name": name}
            if isinstance(layer, Adjusted):
                entry["offsets"] = layer.offsets.settings.templates
                layer = layer.base
            entry["model"] = model_names[type(layer)]
            entry["knowledge"] = self.sources[name]
            entry["settings"] = dataclasses.asdict(layer.settings)
            layers.append(entry)
        return {"labels": label_sets, "layers": layers}

    def extend(self, description: Mapping[str, Any]) -> None:
        """Add the layers that `describe` gave, with empty tables."""
        for entry in description["labels"]:
            labels = Labels(entry["names"], entry["scheme"], entry["outside"], entry["remember"])
            self.add_labels(entry["name"], labels)
        for layer in description["layers"]:
            if layer["model"] not in MODELS:
                raise InputError(f"it holds a '{layer['model']}' model, which needs a newer torch_hmm")
            kind = MODELS[layer["model"]]
            sources = layer["knowledge"]
            knowledge = {local: self.labels[source] for local, source in sources.items()}
            made = kind(settings.read(kind.Settings, layer["settings"]), self.labels[layer["name"]], knowledge)
            if "offsets" in layer:
                made = Adjusted(made, layer["offsets"])
            self.add(layer["name"], made, list(sources.values()))

    def check_given(self, name: str) -> Labels:
        """The labels of `name`, which must be a layer that a caller may give as knowledge."""
        takes = [known for known in self.labels if known != self.names[-1]]
        if name not in takes:
            raise InputError(f"this model takes no '{name}' as knowledge; it takes {', '.join(takes) or 'none'}")
        return self.labels[name]

    def encode_given(self, tokens: Tokens, given: Mapping[str, Sequence[Sequence[Span]]]) -> dict[str, Tensor]:
        """Another tagger's spans as states, and -1 for a token that has no label that this model knows."""
        encoded = {}
        for name, spans in given.items():
            labels = self.check_given(name)
            encoded[name] = labels.encode(tokens, spans)
            used = {label for row in spans for _, _, label in row}
            if unknown := sorted(used.difference(labels.names)):
                warnings.warn(f"the model never saw the {name} label(s) {', '.join(unknown)}", stacklevel=2)
        return encoded

    def knowledge(self, tokens: Tokens, given: Knowledge, backend: str, upto: int = -1) -> dict[str, Tensor]:
        """The tags [tokens] of the layers before `upto`. A given tag stands, and a -1 is predicted."""
        tags = dict(given)
        for name, layer in list(self)[:upto]:
            decoded = layer(tokens, self.input_of(name, tags), backend)
            for local_name, revised in decoded.knowledge.items():
                tags[self.sources[name][local_name]] = revised
            predicted = decoded.tags.clamp_(min=0)  # a line with no path has -1, which indexes no table
            if name in given:
                tags[name] = torch.where(given[name] < 0, predicted, given[name])
            else:
                tags[name] = predicted
        return tags

    def input_of(self, name: str, tags: Knowledge) -> Knowledge:
        """What the layer `name` reads of `tags`, by its own names."""
        sources = self.sources[name]
        if self.layers[self.names.index(name)].learns_knowledge:
            return {local: tags[source] for local, source in sources.items() if source in tags}
        for source in sources.values():
            if source not in tags:
                raise InputError(f"this model has no layer that tags '{source}', so those tags must be given")
        return {local: tags[source].clamp(min=0) for local, source in sources.items()}
