"""The fields that are one label's spans, joined by commas. `size` and `comment` also take the words left over."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import torch

from torch_hmm.columns.arrays import group_offsets, offsets_of, ranges, starts_group
from torch_hmm.columns.slices import Choice
from torch_hmm.core.tensors import positions, take
from torch_hmm.core.transfers import to_host
from torch_hmm.recipes.amounts.phrases import line_amounts
from torch_hmm.recipes.names.joining import loose_words
from torch_hmm.recipes.reading import Field, Reading
from torch_hmm.recipes.span_text import HostSpans
from torch_hmm.recipes.words.flags import CONJUNCTION, FILLER, LETTERS, is_kind, token_kinds

_MIN_WORD_LENGTH = 3  # letters. Shorter ones that a model leaves out are such as the `s` of `cup(s)`
_NO_SPANS = HostSpans(*np.zeros((3, 0), np.int64))


def _in_order(spans: HostSpans, *others: HostSpans) -> HostSpans:
    if not any(len(other.line) for other in others):
        return spans
    merged = HostSpans(*map(np.concatenate, zip(spans, *others, strict=True)))
    return merged.take((merged.line << 32 | merged.start).argsort(kind="stable"))


def _joined(reading: Reading, spans: HostSpans) -> pa.Array:
    """Each line's `spans`, or null if it has none."""
    if not len(spans.line):
        return pa.nulls(reading.size, pa.string())
    pool = reading.text.pool
    joint = Choice((b", ", b""), starts_group(spans.line))
    joined = pool.join([joint, reading.text.plain(spans)], len(spans.line))
    offsets = group_offsets(spans.line, reading.size)
    return pool.column(joined.grouped(offsets), present=offsets[1:] > offsets[:-1])


def _labelled(reading: Reading, label: str) -> HostSpans:
    return reading.spans.take(reading.has_label(label).nonzero()[0])


def _phrase(name: str, label: str) -> Field:
    return Field(name, pa.string(), lambda reading: _joined(reading, _labelled(reading, label)))


class _Leftovers(NamedTuple):
    sizes: HostSpans
    others: HostSpans


def _leftovers(reading: Reading) -> _Leftovers:
    """The words of amounts that are no number and no unit: `heaping`."""
    amounts = reading.shared(line_amounts)
    if not amounts.leftovers:
        return _Leftovers(_NO_SPANS, _NO_SPANS)
    wordings = amounts.wordings
    of_text = np.zeros(len(wordings.texts.key), np.int64)  # how many each text has
    of_text[list(amounts.leftovers)] = list(map(len, amounts.leftovers.values()))
    table = np.array([leftover for found in amounts.leftovers.values() for leftover in found])

    has_leftovers = (of_text > 0)[wordings.text]
    has_leftovers[amounts.void] = False  # such a span goes to the comment whole
    (chosen,) = has_leftovers.nonzero()
    text = wordings.text[chosen]
    start, end, is_size = table[ranges(offsets_of(of_text)[text], of_text[text])].T
    around = reading.spans.take(wordings.span[chosen].repeat(of_text[text]))
    spans = HostSpans(around.line, around.start + start, around.start + end)
    return _Leftovers(spans.take(is_size.nonzero()[0]), spans.take((is_size == 0).nonzero()[0]))


def _phrases(spans: HostSpans) -> HostSpans:
    """The spans, of which neighbours make one phrase."""
    line, start, end = spans
    is_start = starts_group(line) | (start > np.roll(end, 1) + 1)
    return HostSpans(line[is_start], start[is_start], end[np.roll(is_start, -1)])


def _void_amounts(reading: Reading) -> HostSpans:
    """What was labelled as an amount, but is a temperature or a rate: `30 C`, `12 per pound`."""
    amounts = reading.shared(line_amounts)
    return _phrases(reading.spans.take(amounts.wordings.span[amounts.void])) if len(amounts.void) else _NO_SPANS


def is_filler(reading: Reading) -> np.ndarray:
    """[spans] bool: which spans are only `a`, `of` or `of a`. It is worked out on the device."""
    spans = reading.device_spans
    kinds = reading.shared(token_kinds)
    at_both_ends = take(kinds, spans.first).bitwise_and_(take(kinds, spans.last))
    return to_host(is_kind(at_both_ends, FILLER) & (spans.last - spans.first < 2))


def unlabelled_words(reading: Reading) -> HostSpans:
    """The words that are in no span. They are found on the device."""
    tokens = reading.tokens
    is_outside = take(reading.labels.label_of, reading.tags + 1) < 0
    is_word = (reading.shared(token_kinds) & (LETTERS | FILLER | CONJUNCTION)) == LETTERS
    token = positions(is_outside & is_word)
    if not len(token):
        return _NO_SPANS
    members = (tokens.rows.owner, tokens.starts, tokens.ends)
    found = to_host(torch.stack([take(member, token) for member in members]))
    return _phrases(HostSpans(*found[:, found[2] - found[1] >= _MIN_WORD_LENGTH]))


def _size(reading: Reading) -> pa.Array:
    return _joined(reading, _in_order(_labelled(reading, "SIZE"), reading.shared(_leftovers).sizes))


def _comment(reading: Reading) -> pa.Array:
    is_comment = reading.has_label("COMMENT")
    if is_comment.any():
        is_comment &= ~is_filler(reading)
    line, start, end = reading.spans
    joined = reading.text.joined
    # A model may leave the sign of `80%` out of every span.
    is_before_sign = joined.codes[joined.starts[line] + end] == ord("%")
    is_before_sign[:-1] &= (line[1:] != line[:-1]) | (start[1:] != end[:-1])
    comments = HostSpans(line, start, end + is_before_sign).take(is_comment.nonzero()[0])
    left_over = (reading.shared(_leftovers).others, loose_words(reading), unlabelled_words(reading))
    return _joined(reading, _in_order(comments, *left_over, _void_amounts(reading)))


SIZE = Field("size", pa.string(), _size)
PREPARATION = _phrase("preparation", "PREP")
COMMENT = Field("comment", pa.string(), _comment)
PURPOSE = _phrase("purpose", "PURPOSE")
