"""The amounts of a chunk's lines.

Python reads each distinct wording once. A line's wording is cut into measures, as in `2 cups | (480 ml)`,
since there are far fewer of those than of their combinations.
"""

from functools import lru_cache
from math import nan
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.slices import Choice, Slices
from torch_hmm.recipes import amounts
from torch_hmm.recipes.reading import Reading, Toolbox
from torch_hmm.recipes.span_text import HostSpans, plain_bytes

_LONGEST_LEAD = 12  # characters before a span that can bear on it: `half a `, ` to `, `" `
_MOST_REMEMBERED_BYTES = 14_000_000
_BYTES_OF_AN_ENTRY = 300  # beside those of its wording

# The labels that bear on amounts, and the reader's name for each.
_KINDS = {"NAME": amounts.NAME, "QTY": amounts.QUANTITY, "UNIT": amounts.UNIT}
_NAME, _QTY, _UNIT, _OTHER = range(4)

# A wording is, for each span: `_SPAN`, its kind, its lead, `_TEXT` and its text. UTF-8 never has these two bytes.
_SPAN = b"\xff"
_TEXT = b"\xfe"
_OPENINGS = [_SPAN + kind.encode() for kind in _KINDS.values()]


class _Meaning(NamedTuple):
    amounts: list[tuple[float, float, str | None]]  # quantity and its top, NaN for none, and the unit
    is_open: bool  # the line's other measures could change it


class LineAmounts(NamedTuple):
    distinct: dict[str, pa.Array]  # the amounts of the distinct wordings: a column for each member
    chosen: np.ndarray  # [amounts]: each amount of the chunk, as a place in those columns
    bounds: np.ndarray  # [lines + 1]: each line's amounts in `chosen`


def _rounded(number: float | None) -> float:
    return nan if number is None else round(float(number), 6)


class _Wordings(dict[bytes, _Meaning]):
    """Reads a wording when it is first looked up, and forgets them all when it has grown large."""

    def __init__(self, tools: Toolbox) -> None:
        self.kind_of_label = np.array([list(_KINDS).index(name) if name in _KINDS else _OTHER for name in tools.labels])
        self._tokenizer = tools.tokenizer
        self._reader = amounts.AmountReader(tools.words)
        self._bytes = 0
        self._span = lru_cache(16384)(self._read_span)
        self._lead = lru_cache(8192)(self._read_lead)
        self._parts = lru_cache(8192)(self._read_parts)

    def _read_lead(self, kind: str, lead: bytes) -> str:
        return self._reader.lead(kind, plain_bytes(lead, self._tokenizer))

    def _read_parts(self, kind: str, text: bytes) -> amounts.Parts:
        return self._reader.parts(kind, plain_bytes(text, self._tokenizer))

    def _read_span(self, span: bytes) -> tuple[str, amounts.Parts]:
        kind = chr(span[0])
        lead, text = span[1:].split(_TEXT)
        return self._lead(kind, lead), self._parts(kind, text)

    def __missing__(self, wording: bytes) -> _Meaning:
        if self._bytes > _MOST_REMEMBERED_BYTES:
            self.clear()
            self._bytes = 0
        self._bytes += len(wording) + _BYTES_OF_AN_ENTRY
        found, is_open = self._reader(map(self._span, wording.split(_SPAN)[1:]))
        members = [(_rounded(amount.quantity), _rounded(amount.quantity_max), amount.unit) for amount in found]
        self[wording] = meaning = _Meaning(members, is_open)
        return meaning


class _Spans(NamedTuple):
    """The spans that bear on amounts. Each member is [spans]."""

    line: np.ndarray
    kind: np.ndarray
    lead: Slices  # the few characters before the span
    text: Slices

    def take(self, index: np.ndarray) -> "_Spans":
        return _Spans(self.line[index], self.kind[index], self.lead.take(index), self.text.take(index))


def _amount_spans(reading: Reading) -> _Spans:
    text = reading.text
    kind = reading.tools.get(_Wordings).kind_of_label[reading.label]
    is_name = kind == _NAME
    is_chosen = (kind == _QTY) | (kind == _UNIT)

    # With no amount, an Arabic name may still count itself: بيضتين.
    has_amount = np.zeros(reading.size, bool)
    has_amount[reading.spans.line[is_chosen]] = True
    lone_names = (is_name & ~has_amount[reading.spans.line]).nonzero()[0]
    if len(lone_names):
        first_bytes = text.pool.data[text.raw(reading.spans.take(lone_names)).start]
        is_chosen[lone_names] = first_bytes > 127

    # A lead runs from the line's start or the last of these spans, unless that is far off or a name lies between.
    chosen = is_chosen.nonzero()[0]
    spans = reading.spans.take(chosen)
    follows = spans.line[1:] == spans.line[:-1]
    lead_start = np.zeros_like(spans.start)
    lead_start[1:] = np.where(follows, spans.end[:-1], 0)
    has_no_lead = spans.start - lead_start > _LONGEST_LEAD
    has_no_lead[1:] |= follows & (np.diff(is_name.cumsum()[chosen]) > 0)
    leads = HostSpans(spans.line, np.where(has_no_lead, spans.start, lead_start), spans.start)
    return _Spans(spans.line, kind[chosen], text.raw(leads), text.raw(spans))


def _read(reading: Reading, spans: _Spans, opens: np.ndarray) -> tuple[list[_Meaning], np.ndarray]:
    """The distinct meanings of the wordings that start where `opens` is true, and which of them each has."""
    pool = reading.text.pool
    joined = pool.join([Choice(_OPENINGS, spans.kind), spans.lead, _TEXT, spans.text], len(opens))
    wordings = pool.column(joined.grouped(np.append(opens.nonzero()[0], len(opens))), kind=pa.binary())
    encoded = wordings.dictionary_encode()
    meanings = list(map(reading.tools.get(_Wordings).__getitem__, encoded.dictionary.to_pylist()))
    return meanings, arrays.numbers_of(encoded.indices, np.int32).astype(np.intp)


def _member_columns(meanings: list[_Meaning]) -> dict[str, pa.Array]:
    found = [amount for meaning in meanings for amount in meaning.amounts]
    quantities, tops, units = zip(*found, strict=True) if found else ((), (), ())
    unit_names = [unit for unit in dict.fromkeys(units) if unit is not None]
    unit_ids: dict[str | None, int] = {unit: place for place, unit in enumerate(unit_names)}
    unit_ids[None] = -1
    unit_index = np.fromiter(map(unit_ids.__getitem__, units), np.int32, len(units))
    return {
        "quantity": arrays.real_column(np.array(quantities, np.float64)),
        "quantity_max": arrays.real_column(np.array(tops, np.float64)),
        "unit": arrays.choice_column(arrays.string_column(unit_names), unit_index),
    }


def line_amounts(reading: Reading) -> LineAmounts:
    spans = _amount_spans(reading)
    opens_line = arrays.opens_group(spans.line)
    opens_measure = opens_line.copy()
    opens_measure[1:] |= (spans.kind[1:] == _QTY) & (spans.kind[:-1] == _UNIT)
    meanings, meaning = _read(reading, spans, opens_measure)  # meaning: [measures]
    line = spans.line[opens_measure]

    # Where measures bear on each other, as in `400 g to 500 g`, the line is read again as a whole.
    is_open = np.array([each.is_open for each in meanings], bool)[meaning]
    is_tangled = np.zeros(reading.size, bool)
    is_tangled[line[is_open]] = True
    is_tangled &= np.bincount(line, minlength=reading.size) > 1
    if is_tangled.any():
        again = is_tangled[spans.line].nonzero()[0]
        whole_meanings, whole_meaning = _read(reading, spans.take(again), opens_line[again])
        stays = ~is_tangled[line] | opens_line[opens_measure]
        line = line[stays]
        meaning = meaning[stays]
        meaning[is_tangled[line]] = whole_meaning + len(meanings)
        meanings += whole_meanings

    sizes = np.array([len(each.amounts) for each in meanings], np.int64)
    index = arrays.ranges(arrays.bounds_of(sizes)[meaning], sizes[meaning])
    bounds = arrays.group_bounds(line.repeat(sizes[meaning]), reading.size)
    return LineAmounts(_member_columns(meanings), index, bounds)
