"""What a field is, and what it is made from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from torch_hmm.columns.hints import Hint, hinted
from torch_hmm.core.lazy import cached_property
from torch_hmm.core.tensors import take
from torch_hmm.core.transfers import to_host
from torch_hmm.models.labels import Labels
from torch_hmm.recipes.custom_foods import OwnFood
from torch_hmm.recipes.languages import with_own_words
from torch_hmm.recipes.span_text import HostSpans, SpanText
from torch_hmm.recipes.words.vocabulary import Vocabulary, vocabulary
from torch_hmm.text.tokens import Tokenizer, Tokens

T = TypeVar("T")

# What other corpora call the labels that the recipe fields are read from, in upper case.
_SYNONYMS = {"QTY": ("QUANTITY", "AMOUNT"), "UNIT": ("UNITS", "MEASURE"), "NAME": ("FOOD", "INGREDIENT")}


def is_recipe(labels: Sequence[str]) -> bool:
    return "NAME" in labels and ("QTY" in labels or "UNIT" in labels)


def why_no_quantities(labels: Sequence[str], is_for_recipes: bool) -> str | None:
    """A note for a model that seems meant for recipes, but whose labels give no `quantity`. None for any other."""
    renames = {
        label: ours
        for ours, synonyms in _SYNONYMS.items()
        for label in labels
        if ours not in labels and label.upper() in (ours, *synonyms)
    }
    renamed = {renames.get(label, label) for label in labels}
    if ("QTY" in labels) if is_for_recipes else not (renames and renamed >= _SYNONYMS.keys()):
        return None
    lacking = " or ".join(ours for ours in ("QTY", "NAME") if ours not in labels)
    note = f"this model gives no quantities, since it has no label {lacking}"
    if not renames:
        return note
    table = ", ".join(f'{old} = "{new}"' for old, new in renames.items())
    return f"{note}: train it with rename = {{ {table} }} under [data]"


@dataclass(frozen=True)
class OwnChoices:
    """What a user has told a tagger of their corpus."""

    units: Mapping[str, Sequence[str]] = field(default_factory=dict)
    foods: Mapping[str, OwnFood] = field(default_factory=dict)
    measures: str | None = None  # None follows each line's language


class Toolbox:
    """The tables and caches that a tagger's fields need. Each is made when a field first asks for it."""

    def __init__(
        self,
        labels: Sequence[str],
        tokenizer: Tokenizer,
        own: OwnChoices,
        languages: Sequence[str],  # the codes that the model tells apart, if it does
    ) -> None:
        self.labels = labels
        self.languages = languages
        self.tokenizer = tokenizer
        self.own = own
        self._tools: dict[Callable[..., Any], Any] = {}

    @cached_property
    def words(self) -> Vocabulary:
        """Those of the languages that are always read. They also name the units and their sizes."""
        return vocabulary(self.own.units)

    @cached_property
    def vocabularies(self) -> list[Vocabulary]:
        """One for each of `languages`, or just `words` if there are none."""
        own = {code: vocabulary(self.own.units, code) for code in with_own_words(self.languages)}
        return [own.get(code, self.words) for code in self.languages] or [self.words]

    def label_id(self, label: str) -> int:
        """The id that spans with this label have. If the model lacks it, no span has that id."""
        return self.labels.index(label) if label in self.labels else -1

    def get(self, make: Callable[["Toolbox"], T]) -> T:
        """The result of `make(self)`, which is kept for as long as the tagger stays on its device."""
        if make not in self._tools:
            self._tools[make] = make(self)
        return self._tools[make]


class Reading:
    """One labelling of a chunk's lines."""

    def __init__(
        self, text: SpanText, tokens: Tokens, tags: Tensor, labels: Labels, tools: Toolbox, language: Tensor | None
    ) -> None:
        self.language = language  # [tokens]: an index into `tools.languages`. None if the model tells none apart
        self.text = text
        self.tokens = tokens
        self.tags = tags  # [tokens]
        self.labels = labels
        self.device_spans = spans = labels.spans(tokens, tags)
        self.tools = tools
        self.size = len(tokens.rows)  # lines
        line, start, end, label = to_host(torch.stack([spans.line, spans.start, spans.end, spans.label]))
        self.spans = HostSpans(line, start, end)
        self.label: np.ndarray = label  # [spans]
        self._shared: dict[Callable[..., Any], Any] = {}

    @cached_property
    def line_languages(self) -> np.ndarray:
        """[lines]: an index into `tools.vocabularies`. A line with no token gets any."""
        if self.language is None or not len(self.tokens):
            return np.zeros(self.size, np.int64)
        first, _ = self.tokens.rows.edges
        return to_host(take(self.language, first))

    def has_label(self, label: str) -> np.ndarray:
        """[spans] bool: which spans have the label."""
        return self.label == self.tools.label_id(label)

    def shared(self, work: Callable[["Reading"], T]) -> T:
        """The result of `work(self)`, which is done once however many fields need it."""
        if work not in self._shared:
            self._shared[work] = work(self)
        return self._shared[work]


@dataclass(frozen=True)
class Field:
    """One key of a record. It knows no format."""

    name: str
    type: pa.DataType
    # From a `Reading` to one value for each line. Strings with few distinct values may come as a dictionary.
    make: Callable[[Any], pa.Array]
    hint: Hint = Hint.NONE

    @cached_property
    def declared(self) -> pa.Field:
        return hinted(self.name, self.type, self.hint)
