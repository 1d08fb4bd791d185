"""A batch of lines as the model tagged it, in numpy arrays. This is all that the rules know of the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torch_hmm.core.lazy import cached_property
from torch_hmm.recipes.span_text import SpanText, TextRanges


class WordArrays(NamedTuple):
    """The distinct words of the batch. Each member is [words], and `text.words.Words` explains it."""

    key: np.ndarray
    stem: np.ndarray
    group: np.ndarray
    length: np.ndarray
    first_letter: np.ndarray  # as a key
    last_letter: np.ndarray


class TokenArrays(NamedTuple):
    """The tokens of all lines, end to end. Each member is [tokens]."""

    line: np.ndarray
    start: np.ndarray  # code points into the line
    end: np.ndarray
    word: np.ndarray  # an index into `WordArrays`
    label: np.ndarray  # an index into `TaggedBatch.labels`, or -1 outside every span


class SpanArrays(NamedTuple):
    """The labelled spans of all lines, in order. Each member is [spans]."""

    line: np.ndarray
    start: np.ndarray  # code points into the line
    end: np.ndarray
    label: np.ndarray  # an index into `TaggedBatch.labels`
    first: np.ndarray  # its first token, as an index into `TokenArrays`
    last: np.ndarray


@dataclass(frozen=True)
class TaggedBatch:
    text: SpanText
    labels: Sequence[str]
    token_offsets: np.ndarray  # [lines + 1]: where each line's tokens start
    language: np.ndarray  # [lines]: an index into `Resources.vocabularies`
    words: WordArrays
    tokens: TokenArrays
    spans: SpanArrays

    def __len__(self) -> int:
        return len(self.language)

    def label_id(self, label: str) -> int:
        """The index of a label. If the model lacks it, this is a number that no span or token has."""
        return self.labels.index(label) if label in self.labels else len(self.labels)

    def has_label(self, label: str) -> np.ndarray:
        """[spans] bool: which spans have the label."""
        return self.spans.label == self.label_id(label)

    def spans_with(self, label: str) -> np.ndarray:
        """The indices of the spans that have the label."""
        return self.has_label(label).nonzero()[0]

    def ranges_of(self, spans: np.ndarray) -> TextRanges:
        """Where the spans with these indices stand in their lines."""
        return TextRanges(self.spans.line[spans], self.spans.start[spans], self.spans.end[spans])

    def line_mask(self, lines: np.ndarray) -> np.ndarray:
        """[lines] bool: true for the `lines`, which may repeat."""
        mask = np.zeros(len(self), bool)
        mask[lines] = True
        return mask

    @cached_property
    def name_spans(self) -> np.ndarray:
        return self.spans_with("NAME")

    @cached_property
    def name_counts(self) -> np.ndarray:
        """[lines]: how many NAME spans each line has."""
        return np.bincount(self.spans.line[self.name_spans], minlength=len(self))

    @cached_property
    def has_amount(self) -> np.ndarray:
        """[lines] bool: which lines have a QTY or a UNIT span."""
        return self.line_mask(self.spans.line[(self.has_label("QTY") | self.has_label("UNIT")).nonzero()[0]])
