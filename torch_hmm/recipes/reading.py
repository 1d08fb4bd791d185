"""What a field is, and what it is made from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from torch_hmm.columns.hints import Hint, hinted
from torch_hmm.core.lazy import cached_property
from torch_hmm.core.transfers import to_host
from torch_hmm.models.labels import Labels
from torch_hmm.recipes.span_text import HostSpans, SpanText
from torch_hmm.recipes.vocabulary import Vocabulary, vocabulary
from torch_hmm.text.tokens import Tokenizer, Tokens

T = TypeVar("T")


def is_recipe(labels: Sequence[str]) -> bool:
    return "NAME" in labels and ("QTY" in labels or "UNIT" in labels)


class Toolbox:
    """The tables and caches that a tagger's fields need. Each is made when a field first asks for it."""

    def __init__(self, labels: Sequence[str], tokenizer: Tokenizer, own_units: Mapping[str, Sequence[str]]) -> None:
        self.labels = labels
        self.tokenizer = tokenizer
        self._own_units = own_units
        self._tools: dict[Callable[..., Any], Any] = {}

    @cached_property
    def words(self) -> Vocabulary:
        return vocabulary(self._own_units)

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

    def __init__(self, text: SpanText, tokens: Tokens, tags: Tensor, labels: Labels, tools: Toolbox) -> None:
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
