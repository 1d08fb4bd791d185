"""Finds the spans that bear on amounts, and reads the numbers or units in each by itself."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from torch_hmm.columns.arrays import starts_group
from torch_hmm.recipes.amounts.leftovers import leftovers
from torch_hmm.recipes.amounts.parts import ALTERNATIVE, NAME, QUANTITY, UNIT, Parts, SpanMeaning, read_lead, read_parts
from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.cache import Cache, packed, unpacked
from torch_hmm.recipes.span_text import TextRanges
from torch_hmm.recipes.words import flags as word_flags
from torch_hmm.recipes.words.vocabulary import Vocabulary

_KIND_OF_LABEL = {"NAME": NAME, "QTY": QUANTITY, "UNIT": UNIT, "COMMENT": ALTERNATIVE}
_MAX_ALTERNATIVE_TOKENS = 5  # that the amount of an alternative takes, after its `or`
_MAX_LEAD_LENGTH = 12  # characters before a span that can bear on it: `half a `, ` to `, `" `


class AmountSpans(NamedTuple):
    """Each member is [amount spans]."""

    span: np.ndarray  # an index into the batch's spans
    kind: np.ndarray
    ranges: TextRanges  # of a comment, only its first words
    lead_start: np.ndarray  # where the text that leads up to it starts


class SpanReadings(NamedTuple):
    meaning: np.ndarray  # [amount spans]: the cache's id of each one's `SpanMeaning`
    distinct: Sequence[bytes]  # the packed leftover words of each distinct text
    text: np.ndarray  # [amount spans]: an index into `distinct`


def _comments_with_amounts(batch: TaggedBatch, flags: np.ndarray) -> np.ndarray:
    """The indices of the comments that start like `or 2 tsp dried`, or right after a unit like `plus 2 tsp`."""
    spans = batch.spans
    comments = batch.spans_with("COMMENT")
    first = spans.first[comments]
    follows_unit = batch.has_label("UNIT")[comments - 1] & (spans.line[comments - 1] == spans.line[comments])
    openings = word_flags.ALTERNATIVE | (follows_unit & (comments > 0)) * word_flags.SUM
    second = np.minimum(first + 1, spans.last[comments])
    return comments[(flags[first] & openings > 0) & (flags[second] & word_flags.NUMBER > 0)]


def _names_that_may_count(batch: TaggedBatch) -> np.ndarray:
    """The indices of the NAME spans that may be an Arabic dual, which counts itself: بيضتين is two eggs."""
    names = batch.name_spans[~batch.has_amount[batch.spans.line[batch.name_spans]]]
    return names[batch.text.character_at(batch.spans.line[names], batch.spans.start[names]) > 127]


def find_amount_spans(batch: TaggedBatch, flags: np.ndarray) -> AmountSpans:
    spans = batch.spans
    comments = _comments_with_amounts(batch, flags)
    is_chosen = batch.has_label("QTY") | batch.has_label("UNIT")
    is_chosen[comments] = is_chosen[_names_that_may_count(batch)] = True
    (chosen,) = is_chosen.nonzero()
    line, start, end = ranges = batch.ranges_of(chosen)
    last_read = np.minimum(spans.last[comments], spans.first[comments] + _MAX_ALTERNATIVE_TOKENS)
    end[chosen.searchsorted(comments)] = batch.tokens.end[last_read]

    # A lead runs from the line's start or from the previous of these spans, unless that is far or a name lies between.
    starts_line = starts_group(line)
    lead_start = np.roll(end, 1) * ~starts_line
    follows_name = starts_group(batch.has_label("NAME").cumsum(dtype=np.int32)[chosen]) & ~starts_line
    has_lead = (start - lead_start <= _MAX_LEAD_LENGTH) & ~follows_name
    kind = np.array([_KIND_OF_LABEL.get(label, NAME) for label in batch.labels], np.int8)[spans.label[chosen]]
    return AmountSpans(chosen, kind, ranges, np.where(has_lead, lead_start, start))


def read_amount_spans(
    batch: TaggedBatch,
    spans: AmountSpans,
    vocabularies: Sequence[Vocabulary],
    plain: Callable[[str], str],
    cache: Cache,
) -> SpanReadings:
    """`plain` takes the markup out of a text."""

    def parts_of(text: str, language: int, kind: int) -> tuple[Parts, bytes]:
        words = vocabularies[language]
        parts, unread = read_parts(kind, plain(text), words)
        return parts, packed(leftovers(kind, text, parts, unread, words))

    def lead_of(text: str, language: int, kind: int) -> str:
        return read_lead(kind, plain(text), vocabularies[language])

    def rule(text: str, language: int, kind: int, lead_length: int) -> tuple[int, bytes]:
        parts, left = cache.get("amount parts", parts_of, text[lead_length:], language, kind)
        lead = cache.get("amount leads", lead_of, text[:lead_length], language, kind)
        return cache.id_of(SpanMeaning(language, lead, parts)), left

    line, start, end = spans.ranges
    numbers = batch.language[line], spans.kind, start - spans.lead_start
    with_leads = TextRanges(line, spans.lead_start, end)
    results, text = cache.of_texts("read_amount_spans", rule, batch.text, with_leads, *numbers)
    meanings = np.array([meaning for meaning, _ in results], np.int32)
    return SpanReadings(meanings[text], [left for _, left in results], text)


def leftover_words(spans: AmountSpans, readings: SpanReadings, void: np.ndarray) -> tuple[TextRanges, TextRanges]:
    """The words of amounts that are no number and no unit: the sizes, such as `heaping`, and then all others.

    The `void` amount spans are left out, since they go to `comment` whole.
    """
    owner, first, stop, is_size = unpacked(readings.distinct, readings.text, width=3)
    line, start, _ = spans.ranges.take(owner)
    words = TextRanges(line, start + first, start + stop)
    counts = ~np.isin(owner, void)
    return words.take(counts & (is_size > 0)), words.take(counts & (is_size == 0))
