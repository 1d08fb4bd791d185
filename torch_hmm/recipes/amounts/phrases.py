"""The amounts of a batch's lines.

A line's amount spans are cut into phrases, as in `2 cups | (480 ml)`, and each phrase is paired by itself. There are
far fewer distinct phrases than distinct combinations of them, so the cache has nearly all. Where phrases bear on each
other, as in `400 g | to 500 g`, the line is paired again as a whole.
"""

from array import array
from collections.abc import Sequence
from math import nan
from typing import NamedTuple

import numpy as np

from torch_hmm.columns import arrays
from torch_hmm.recipes.amounts.pairing import pair
from torch_hmm.recipes.amounts.parts import ALTERNATIVE, APART, QUANTITY, UNIT, SpanMeaning
from torch_hmm.recipes.amounts.spans import AmountSpans
from torch_hmm.recipes.cache import Cache, Results, packed, unpacked
from torch_hmm.recipes.words.vocabulary import Vocabulary

_DECIMALS = 6
_MAX_QUANTITY = 1e100


class Amounts(NamedTuple):
    """The amounts of all lines, in order. A member is [amounts] unless it says otherwise."""

    offsets: np.ndarray  # [lines + 1]: where each line's amounts start
    line: np.ndarray
    quantity: np.ndarray  # NaN for none
    quantity_max: np.ndarray
    unit: np.ndarray  # an index into `unit_names`, or -1 for none
    unit_names: list[str]
    span: np.ndarray  # its first span, as an index into `AmountSpans`
    is_inner: np.ndarray  # as in `Amount`
    void: np.ndarray  # the indices of the amount spans that turned out to be no amount, such as `30 C`


class _Phrase(NamedTuple):
    amounts: bytes = b""  # packed: quantity, quantity_max, the cache's id of the unit, span and is_inner
    void_spans: bytes = b""
    is_open: bool = False  # it may join the phrase before it, or take the number of the one after it
    lacks_unit: bool = False  # its first number may be what an open phrase before it is waiting for


def _rounded(number: float | None) -> float:
    if number is None:
        return nan
    if not abs(number) < _MAX_QUANTITY:  # so that no sum or weight of it is infinite
        raise OverflowError
    return round(number, _DECIMALS) if number * 64 % 1 else number  # rounding is slow, and most numbers are exact


def _read_phrase(spans: Sequence[SpanMeaning], words: Vocabulary, cache: Cache) -> _Phrase:
    every, is_open = pair(spans, words)
    found = []
    numbers: list[float] = []
    void: set[int] = set()
    for amount in every:
        if amount.is_void:
            void.update([amount.span, *amount.later_spans])
        else:
            found.append(amount)
            numbers += _rounded(amount.quantity), _rounded(amount.quantity_max), cache.id_of(amount.unit)
            numbers += amount.span, amount.is_inner
    # A comment keeps its words anyway.
    void_spans = packed([span] for span in sorted(void) if spans[span].lead != APART) if void else b""
    lacks_unit = not found or found[0].unit is None or found[0].quantity_max is not None or found[0].lead == APART
    return _Phrase(array("d", numbers).tobytes(), void_spans, is_open, lacks_unit)


def _phrase_starts(spans: AmountSpans) -> np.ndarray:
    """The indices of the spans that start a phrase. Every quantity does, but for the inner one of `2 (14 oz) cans`."""
    is_quantity, is_unit = spans.kind == QUANTITY, spans.kind == UNIT
    is_start = is_quantity | (spans.kind == ALTERNATIVE)
    is_start[1:-2] &= ~(is_quantity[:-3] & is_quantity[1:-2] & is_unit[2:-1] & is_unit[3:])
    return (is_start | arrays.starts_group(spans.ranges.line)).nonzero()[0]


def _tangled_lines(line: np.ndarray, phrases: Results[_Phrase]) -> np.ndarray:
    """The lines in which a phrase bears on the one before it. `line` is [phrases]."""
    (later,) = (line[1:] == line[:-1]).nonzero()
    before, phrase = phrases.index[later], phrases.index[later + 1]
    is_open = np.array([each.is_open for each in phrases.distinct], bool)
    lacks_unit = np.array([each.lacks_unit for each in phrases.distinct], bool)
    lines = line[later[is_open[phrase] | (is_open[before] & lacks_unit[phrase])]]
    return lines[arrays.starts_group(lines)]


def _named_units(ids: np.ndarray, cache: Cache) -> tuple[np.ndarray, list[str]]:
    """From the cache's ids of units to indices into a sorted list of their names, with -1 for no unit."""
    used = np.bincount(ids).nonzero()[0].tolist()
    names = sorted(filter(None, map(cache.values.__getitem__, used)))
    index = np.full(max(used, default=0) + 1, -1)
    index[list(map(cache.id_of, names))] = np.arange(len(names))
    return index[ids], names


def pair_amounts(
    spans: AmountSpans, meanings: np.ndarray, lines: int, vocabularies: Sequence[Vocabulary], cache: Cache
) -> Amounts:
    """The amounts of a batch with so many `lines`. `meanings` [amount spans] is from `SpanReadings`."""

    def rule(ids: Sequence[int]) -> _Phrase:
        phrase = [cache.values[each] for each in ids]
        return _read_phrase(phrase, vocabularies[phrase[0].language], cache)

    offsets = np.append(_phrase_starts(spans), len(meanings))  # [phrases + 1]
    line = spans.ranges.line[offsets[:-1]]
    distinct, index = phrases = cache.of_sequences("pair_amounts", rule, meanings, np.diff(offsets))

    if len(tangled := _tangled_lines(line, phrases)):
        first, stop = line.searchsorted(tangled), line.searchsorted(tangled, "right")
        lengths = offsets[stop] - offsets[first]
        whole = cache.of_sequences("pair_amounts", rule, meanings[arrays.ranges(offsets[first], lengths)], lengths)
        # The first phrase of such a line gets all its amounts, and the others get none.
        index[arrays.ranges(first, stop - first)] = len(distinct)
        index[first] = len(distinct) + 1 + whole.index
        distinct = [*distinct, _Phrase(), *whole.distinct]

    phrase, quantity, maximum, unit_id, span, is_inner = unpacked([each.amounts for each in distinct], index, 5, "d")
    with_void, void = unpacked([each.void_spans for each in distinct], index, 1)
    unit, unit_names = _named_units(unit_id.astype(np.int64), cache)
    return Amounts(
        offsets=arrays.group_offsets(line[phrase], lines),
        line=line[phrase],
        quantity=quantity,
        quantity_max=maximum,
        unit=unit,
        unit_names=unit_names,
        span=offsets[phrase] + span.astype(np.int64),
        is_inner=is_inner > 0,
        void=offsets[with_void] + void,
    )
