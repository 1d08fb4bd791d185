"""The amounts of a chunk's lines. Python reads each text once, and each sequence of their meanings once."""

import threading
from array import array
from itertools import compress, repeat
from math import nan
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.recipes.amounts import pairing as amounts
from torch_hmm.recipes.amounts.leftovers import Leftover, leftovers, with_unread_numbers
from torch_hmm.recipes.amounts.spans import KINDS, Texts, Wordings, find_wordings
from torch_hmm.recipes.reading import Reading, Toolbox

_MAX_REMEMBERED = 100_000  # texts and measures, of about 150 bytes each
_MAX_REMEMBERED_CHARACTERS = 2_000_000
# The flags of a measure.
_IS_OPEN = 1  # it may join one before it, or take the number of one after it
_LACKS_UNIT = 2  # its first number has no unit of its own
_HAS_VOID = 4  # some of its spans turned out to be no amount, as `30 C`
_NO_AMOUNT = np.zeros(1, np.int64)


class Amounts(NamedTuple):
    """Some amounts. The arrays have one more at their end, which is no amount, for the index -1."""

    quantity: np.ndarray  # NaN for none
    quantity_max: np.ndarray
    unit: np.ndarray  # an index into `unit_names`, or -1
    unit_names: pa.Array
    span: np.ndarray  # its first span, counted from that of its measure
    is_inner: np.ndarray  # as in `Amount`


class LineAmounts(NamedTuple):
    distinct: Amounts  # those of the distinct wordings
    chosen: np.ndarray  # [amounts]: each amount of the chunk, as an index among those
    offsets: np.ndarray  # [lines + 1]: each line's amounts in `chosen`
    wordings: Wordings
    counts: np.ndarray  # [measures]: how many amounts each has
    leftovers: dict[int, tuple[Leftover, ...]]  # of the texts that have any, by their indices into `wordings.texts`
    void: np.ndarray  # the QTY and UNIT spans that turned out to be no amount, as indices into `wordings.span`

    def lines(self) -> np.ndarray:
        """[amounts]: the line of each."""
        return np.arange(len(self.offsets) - 1).repeat(np.diff(self.offsets))

    def first_spans(self) -> np.ndarray:
        """[amounts]: the first span of each, as an index into `wordings.span`."""
        return self.wordings.offsets[:-1].repeat(self.counts) + self.distinct.span[self.chosen]


def _rounded(number: float | None) -> float:
    if number is None:
        return nan
    return round(number, 6) if number * 64 % 1 else number  # rounding is slow, and would not change a half or eighth


def _values(stored: array, indices: np.ndarray) -> np.ndarray:
    return np.frombuffer(stored, stored.typecode)[indices]


class _Memory:
    """What has been read so far. A span's meaning and a measure are each known by a number."""

    def __init__(self, tools: Toolbox) -> None:
        self.lock = threading.Lock()
        self._plain = tools.tokenizer.plain
        self._readers = [amounts.AmountReader(words) for words in tools.vocabularies]
        self._forget()

    def _forget(self) -> None:
        self._characters = 0
        # These two are by language, kind and text.
        self._leads: dict[tuple[int, str, str], str] = {}
        self._parts: dict[tuple[int, str, str], tuple[amounts.Parts, tuple[Leftover, ...]]] = {}
        self._meaning_of_key: dict[int, int] = {}
        self._leftovers_of_key: dict[int, tuple[Leftover, ...]] = {}  # for the few that have any
        self._meaning_ids: dict[tuple[int, tuple[str, amounts.Parts]], int] = {}  # by language and meaning
        self._reader_of_meaning: list[amounts.AmountReader] = []
        self._meanings: list[tuple[str, amounts.Parts]] = []
        self._measure_ids: dict[bytes, int] = {}
        # For each measure: where its amounts start, and its flags.
        self._offsets = array("q", [1])
        self._flags = array("b")
        self._void_spans: dict[int, list[int]] = {}  # for the few that have any, counted from their first span
        # For each amount. The first is no amount.
        self._quantities = array("d", [nan])
        self._tops = array("d", [nan])
        self._units = array("q", [0])  # indices into `_unit_ids`
        self._unit_ids: dict[str | None, int] = {None: 0}
        self._spans = array("q", [0])
        self._is_inner = array("b", [0])

    def make_room(self) -> None:
        is_full = len(self._meaning_of_key) + len(self._measure_ids) > _MAX_REMEMBERED
        if is_full or self._characters > _MAX_REMEMBERED_CHARACTERS:
            self._forget()

    def _read_span(self, key: int, language: int, kind: str, lead: str, text: str) -> int:
        self._characters += len(text)
        reader = self._readers[language]
        if (language, kind, lead) not in self._leads:
            self._leads[language, kind, lead] = reader.lead(kind, self._plain(lead))
        if (language, kind, text) not in self._parts:
            parts, unread = reader.parts(kind, self._plain(text))
            left = leftovers(text, unread, reader.words) if unread else ()
            if kind == amounts.QUANTITY and (not parts or "%" in text or "٪" in text):
                left = with_unread_numbers(text, left, is_read=bool(parts))
            self._parts[language, kind, text] = tuple(parts), left
        parts, left = self._parts[language, kind, text]
        if left:
            self._leftovers_of_key[key] = left
        meaning = (self._leads[language, kind, lead], parts)
        number = self._meaning_ids.setdefault((language, meaning), len(self._meanings))
        if number == len(self._meanings):
            self._meanings.append(meaning)
            self._reader_of_meaning.append(reader)
        return number

    def meanings(self, texts: Texts, joined: str) -> np.ndarray:
        """[texts]: the number of each text's meaning."""
        known = self._meaning_of_key
        meanings = np.fromiter(map(known.get, texts.key.tolist(), repeat(-1)), np.int32, len(texts.key))
        new = (meanings < 0).nonzero()[0]
        if len(new):
            keys, kinds, *others = (member[new].tolist() for member in texts)
            found = [
                self._read_span(key, language, KINDS[kind], joined[lead_start:start], joined[start:end])
                for key, kind, language, lead_start, start, end in zip(keys, kinds, *others, strict=True)
            ]
            known.update(zip(keys, found, strict=True))
            meanings[new] = found
        return meanings

    def leftovers(self, texts: Texts) -> dict[int, tuple[Leftover, ...]]:
        """Those of each of `texts` that has any, by its index. Their meanings must have been asked for."""
        known = self._leftovers_of_key
        return {index: known[key] for index, key in enumerate(texts.key.tolist()) if key in known}

    def _read_measure(self, wording: bytes) -> int:
        self._characters += len(wording)
        meanings = array("i", wording)
        reader = self._reader_of_meaning[meanings[0]] if meanings else self._readers[0]
        found, is_open = reader(map(self._meanings.__getitem__, meanings))
        void = {span for amount in found if amount.is_void for span in (amount.span, *amount.later_spans)}
        if void:
            found = [amount for amount in found if not amount.is_void]
            spans = [span for span in sorted(void) if self._meanings[meanings[span]][0] != amounts.APART]
            self._void_spans[len(self._flags)] = spans  # less the comments, which lose nothing
        for amount in found:
            self._quantities.append(_rounded(amount.quantity))
            self._tops.append(_rounded(amount.quantity_max))
            self._units.append(self._unit_ids.setdefault(amount.unit, len(self._unit_ids)))
            self._spans.append(amount.span)
            self._is_inner.append(amount.is_inner)
        self._offsets.append(len(self._units))
        lacks_unit = not found or found[0].unit is None or found[0].quantity_max is not None  # as `2` in `2 to 3 g`
        lacks_unit = lacks_unit or found[0].lead == amounts.APART  # an alternative may stand before such a number
        self._flags.append(
            (_IS_OPEN if is_open else 0) | (_LACKS_UNIT if lacks_unit else 0) | (_HAS_VOID if void else 0)
        )
        self._measure_ids[wording] = number = len(self._flags)
        return number

    def measures(self, meanings: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The number of each measure, from the `meanings` of their spans, end to end, and how many each has."""
        offsets = arrays.offsets_of(sizes) * meanings.itemsize
        wordings = arrays.bytes_column(meanings.tobytes(), offsets, kind=pa.binary()).to_pylist()
        known = self._measure_ids.get
        return np.array([known(wording) or self._read_measure(wording) for wording in wordings], np.int64) - 1

    def flags(self, measures: np.ndarray) -> np.ndarray:
        return _values(self._flags, measures)

    def void_spans(self, measures: np.ndarray, like: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """For `LineAmounts.void`. `like` has each of a chunk's measures as an index into `measures`."""
        (chosen,) = (self.flags(measures) & _HAS_VOID)[like].nonzero()
        found = zip(offsets[chosen].tolist(), measures[like[chosen]].tolist(), strict=True)
        return np.array([first + span for first, measure in found for span in self._void_spans[measure]], np.int64)

    def amounts(self, measures: np.ndarray) -> tuple[Amounts, np.ndarray]:
        """The amounts of some measures, and how many each measure has."""
        first = _values(self._offsets, measures)
        sizes = _values(self._offsets, measures + 1) - first
        indices = np.concatenate([arrays.ranges(first, sizes), _NO_AMOUNT])
        # Only the units that these have, since a column's dictionary is written with every chunk.
        units = _values(self._units, indices)
        is_used = np.bincount(units) > 0  # so is the first, which is no unit
        names = arrays.string_column([name for name in compress(self._unit_ids, is_used.tolist()) if name is not None])
        found = Amounts(
            quantity=_values(self._quantities, indices),
            quantity_max=_values(self._tops, indices),
            unit=is_used.cumsum()[units] - 2,
            unit_names=names,
            span=_values(self._spans, indices),
            is_inner=_values(self._is_inner, indices),
        )
        return found, sizes


def _tangled(line: np.ndarray, flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and stop of the measures of each line in which they bear on each other, as in `400 g to 500 g`."""
    is_open = flags & _IS_OPEN > 0
    bears_on_previous = is_open[1:] | (is_open[:-1] & (flags[1:] & _LACKS_UNIT > 0))
    lines = line[1:][bears_on_previous & (line[1:] == line[:-1])]
    lines = lines[arrays.starts_group(lines)]
    return line.searchsorted(lines), line.searchsorted(lines, "right")


def line_amounts(reading: Reading) -> LineAmounts:
    wordings = find_wordings(reading)
    memory = reading.tools.get(_Memory)
    line = wordings.line
    like = wordings.like

    with memory.lock:
        memory.make_room()
        meanings = memory.meanings(wordings.texts, reading.text.joined.text)

        def read(first: np.ndarray, stop: np.ndarray) -> np.ndarray:
            """What each run of measures says as one."""
            start = wordings.offsets[first]
            sizes = wordings.offsets[stop] - start
            return memory.measures(meanings[wordings.text[arrays.ranges(start, sizes)]], sizes)

        measures = read(wordings.distinct, wordings.distinct + 1)

        first, stop = _tangled(line, memory.flags(measures)[like])
        if len(first):
            # The first measure of such a line comes to stand for it all, and the others for one with no amount.
            like = like.copy()
            like[arrays.ranges(first, stop - first)] = len(measures)
            like[first] = len(measures) + 1 + np.arange(len(first))
            measures = np.concatenate([measures, read(first[:1], first[:1]), read(first, stop)])
        distinct, sizes = memory.amounts(measures)
        left = memory.leftovers(wordings.texts)
        void = memory.void_spans(measures, like, wordings.offsets)

    counts = sizes[like]
    chosen = arrays.ranges(arrays.offsets_of(sizes)[like], counts)
    offsets = arrays.offsets_of(counts)[arrays.group_offsets(line, reading.size)]
    return LineAmounts(distinct, chosen, offsets, wordings, counts, left, void)
