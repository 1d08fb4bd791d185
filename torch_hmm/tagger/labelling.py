"""A chunk's decoded lines, from which every field is made."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from torch_hmm.chain.best_paths import best_paths
from torch_hmm.chain.problem import FORBIDDEN, Chain
from torch_hmm.columns.arrays import bytes_column, bytes_of
from torch_hmm.core.lazy import cached_property
from torch_hmm.core.transfers import all_to_host, to_host
from torch_hmm.models.confidence import Confidence
from torch_hmm.models.labels import Labels, Span
from torch_hmm.models.language_id import OTHER
from torch_hmm.recipes.pipeline import Pipeline
from torch_hmm.recipes.resources import Resources
from torch_hmm.recipes.span_text import SpanText
from torch_hmm.tagger.download import download
from torch_hmm.text.tokens import Tokens

_TRUST_IN_FOREIGN = 0.25  # scales the confidence in an unknown language, which the chain takes for one that it knows

GivenSpans = Mapping[str, Sequence[Sequence[Span]]]  # by layer, then by line


@dataclass(frozen=True)
class Lines:
    """The lines that a tagger turns into columns."""

    text: pa.Array  # strings, with no null
    errors: Mapping[int, str] = field(default_factory=dict)  # by index: why a line is written but not tagged
    given: GivenSpans = field(default_factory=dict)
    items: np.ndarray | None = None  # each line's index within its cell, from 1. None if each is a cell of its own

    def __len__(self) -> int:
        return len(self.text)

    def part(self, start: int, stop: int) -> "Lines":
        errors = {index - start: error for index, error in self.errors.items() if start <= index < stop}
        given = {name: rows[start:stop] for name, rows in self.given.items()}
        return Lines(self.text[start:stop], errors, given, None if self.items is None else self.items[start:stop])

    def readable(self) -> pa.Array:
        """The text, in which each line with an error is empty."""
        if not self.errors:
            return self.text
        data, offsets = bytes_of(self.text)
        lengths = np.diff(offsets)
        is_read = np.ones(len(self), bool)
        is_read[list(self.errors)] = False
        return bytes_column(data[is_read.repeat(lengths)], np.append(0, (lengths * is_read).cumsum()))


@dataclass(frozen=True)
class Decoding:
    """What all the labellings of a chunk have in common."""

    lines: Lines
    text: SpanText
    tokens: Tokens
    labels: Labels  # of the last layer
    chain: Chain | None  # None if there is no token, or if the last layer is no chain
    resources: Resources
    backend: str
    language: Tensor | None  # [tokens]: an index into `resources.languages`. None if the model tells none apart

    @cached_property
    def confidence(self) -> Confidence | None:
        return None if self.chain is None else Confidence(self.chain, self.labels, self.backend)


class Labelling:
    """One labelling of a chunk: `tags` [tokens], and their `scores` [lines]."""

    def __init__(self, decoding: Decoding, tags: Tensor, scores: Tensor) -> None:
        self.decoding = decoding
        self._tags = tags
        self._scores = scores
        self._spans = decoding.labels.spans(decoding.tokens, tags)
        self.batch = download(decoding.text, decoding.tokens, decoding.labels, tags, self._spans, decoding.language)
        self.recipes = Pipeline(self.batch, decoding.resources)

    def exists(self) -> np.ndarray:
        """[lines] bool: which lines have such a path at all."""
        return to_host(self._scores > FORBIDDEN)

    @cached_property
    def is_foreign(self) -> np.ndarray:
        """[lines] bool: which lines have tokens, in a language that the model knows it does not read."""
        languages = self.decoding.resources.languages
        other = languages.index(OTHER) if OTHER in languages else -1
        return (self.batch.language == other) & (np.diff(self.batch.token_offsets) > 0)

    @cached_property
    def probabilities(self) -> tuple[np.ndarray, np.ndarray]:
        """That of each line's whole labelling [lines], and that of each span [spans] whatever is around it."""
        if self.decoding.confidence is None:
            return np.ones(len(self.batch)), np.zeros(0)
        found = self.decoding.confidence(self._tags, self._spans)
        lines, spans = all_to_host([torch.where(self._scores > FORBIDDEN, found.lines, 0.0), found.spans])
        trust = np.where(self.is_foreign, _TRUST_IN_FOREIGN, 1)
        return lines * trust, spans * trust[self.batch.spans.line]

    def best(self, count: int) -> Iterator["Labelling"]:
        """The `count` best labellings of the same lines, best first."""
        if self.decoding.chain is None:
            yield self
            return
        paths, scores = best_paths(self.decoding.chain, count)  # [tokens, count] and [lines, count]
        for rank in range(count):
            yield Labelling(self.decoding, paths[:, rank], scores[:, rank])
