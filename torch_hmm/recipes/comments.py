"""What goes to `comment` beside the COMMENT spans, so that no word of a line is lost, and what is left out of it."""

import numpy as np

from torch_hmm.columns.arrays import starts_group
from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.span_text import TextRanges
from torch_hmm.recipes.words.flags import CONJUNCTION, FILLER, LETTERS

_MIN_WORD_LENGTH = 3  # letters. Shorter ones that a model leaves out are such as the `s` of `cup(s)`


def as_phrases(ranges: TextRanges) -> TextRanges:
    """The ranges, with neighbours that are at most one character apart joined into one."""
    line, start, end = ranges
    is_start = starts_group(line) | (start > np.roll(end, 1) + 1)
    return TextRanges(line[is_start], start[is_start], end[np.roll(is_start, -1)])


def is_filler(batch: TaggedBatch, flags: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Whether each of the `spans` is only `a`, `of` or `of a`."""
    first, last = batch.spans.first[spans], batch.spans.last[spans]
    return (flags[first] & flags[last] & FILLER > 0) & (last - first < 2)


def with_percent_signs(batch: TaggedBatch, spans: np.ndarray) -> TextRanges:
    """The ranges of the `spans`, each with a `%` that follows it and is in no span: `water 80%`."""
    line, start, end = batch.ranges_of(spans)
    following = np.minimum(spans + 1, len(batch.spans.line) - 1)
    is_taken = (batch.spans.line[following] == line) & (batch.spans.start[following] == end)
    return TextRanges(line, start, end + ((batch.text.character_at(line, end) == ord("%")) & ~is_taken))


def unlabelled_words(batch: TaggedBatch, flags: np.ndarray) -> TextRanges:
    """The words that are in no span, other than fillers and conjunctions."""
    tokens = batch.tokens
    (token,) = ((tokens.label < 0) & (flags & (LETTERS | FILLER | CONJUNCTION) == LETTERS)).nonzero()
    words = TextRanges(tokens.line[token], tokens.start[token], tokens.end[token])
    return as_phrases(words.take(words.end - words.start >= _MIN_WORD_LENGTH))
