"""One JSON record for each line. Every output format starts from these bytes, so they cannot disagree."""

from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple, Protocol

import numpy as np
from torch import Tensor

from torch_hmm.models.labels import Span, Spans
from torch_hmm.records import json_text
from torch_hmm.records.json_text import HostSpans, JsonText
from torch_hmm.records.strings import Column, Pool, Strings, Table
from torch_hmm.text.lines import Joined
from torch_hmm.text.tokens import Tokenizer, Tokens

_PROBABILITY_STEPS = 10_000


class Fields(Protocol):
    """What a task adds to a record between `text` and `spans`."""

    names: tuple[str, ...]

    def prepare(self, tokens: Tokens, spans: Spans) -> list[Tensor]:
        """The work that is done on the device."""

    def members(self, text: JsonText, spans: HostSpans, prepared: Sequence[np.ndarray]) -> list[Column]:
        """Columns that join up to `"name":value,` for each of `names`."""

    def values(self, text: str, spans: Sequence[Span], prepared: Sequence[Sequence[Any]]) -> dict[str, Any]:
        """The same for a batch of one line, in plain Python."""


class Labelling(NamedTuple):
    spans: HostSpans
    prepared: Sequence[np.ndarray]
    confidence: np.ndarray | None = None  # [lines]; negative where this labelling does not exist
    span_confidences: np.ndarray | None = None  # [spans]


# A span's start, end and label. Arrow's reader takes no list of mixed types, so it gets objects.
_SPAN_PARTS = {False: (b",[%d,", b"%d,", b"%b]"), True: (b',{"start":%d,', b'"end":%d,', b'"label":%b}')}


@cache
def _numbers(form: bytes, below: int) -> Table:
    return Table([form % number for number in range(below)])


@cache
def _probabilities() -> Table:
    return Table([b",%a" % (step / _PROBABILITY_STEPS) for step in range(_PROBABILITY_STEPS + 1)])


def _after_commas(pool: Pool, probabilities: np.ndarray) -> Strings:
    return pool.table(_probabilities()).take(np.rint(probabilities.clip(0, 1) * _PROBABILITY_STEPS).astype(int))


def _merged(columns: Sequence[Column]) -> list[Column]:
    runs = groupby(columns, lambda column: isinstance(column, bytes))
    return [column for same, run in runs for column in ([b"".join(run)] if same else run)]  # type: ignore[arg-type]


class RecordWriter:
    def __init__(self, tokenizer: Tokenizer, labels: Sequence[str], fields: Fields | None) -> None:
        self.tokenizer, self.names, self.fields = tokenizer, labels, fields
        self.costs = json_text.costs(tokenizer)
        quoted = list(map(json_text.dumps, labels))
        self.labels = {form: Table([form % label for label in quoted]) for _, _, form in _SPAN_PARTS.values()}

    def _members(self, text: JsonText, labelling: Labelling, span_objects: bool) -> list[Column]:
        pool, spans, rows = text.pool, labelling.spans, text.rows
        (start, end, label), below = (_SPAN_PARTS[span_objects], 1 << int(spans.end.max(initial=127)).bit_length())
        tables = _numbers(start, below), _numbers(end, below), self.labels[label]
        items = pool.concat(*(pool.table(table).take(index) for table, index in zip(tables, spans[1:], strict=True)))
        members = self.fields.members(text, spans, labelling.prepared) if self.fields else []
        members += [b'"spans":[', items.grouped(spans.line, rows, skip=1), b"]"]
        if labelling.confidence is not None:
            value = _after_commas(pool, labelling.confidence)
            members += [b',"confidence":', Strings(value.start + 1, value.length - 1)]
        if labelling.span_confidences is not None:
            items = pool.concat(_after_commas(pool, labelling.span_confidences))
            members += [b',"span_confidences":[', items.grouped(spans.line, rows, skip=1), b"]"]
        return members

    def one(self, text: str, labelling: Labelling) -> dict[str, Any]:
        """The record of a batch of one line, for which setting up columns would be most of the time."""
        _, starts, ends, labels = (column.tolist() for column in labelling.spans)
        spans: Any = [[start, end, self.names[label]] for start, end, label in zip(starts, ends, labels, strict=True)]
        prepared = [array.tolist() for array in labelling.prepared]
        return {"text": text, **(self.fields.values(text, spans, prepared) if self.fields else {}), "spans": spans}

    def write(
        self,
        lines: Joined,
        best: Labelling,
        alternatives: Sequence[Labelling] = (),
        extras: Sequence[bytes] | None = None,
        span_objects: bool = False,
    ) -> memoryview:
        """`extras` are more members for each record, each after a comma."""
        text = JsonText(lines, self.tokenizer, self.costs)
        pool = text.pool
        columns = [b'{"text":"', text.whole(), b'",', *self._members(text, best, span_objects)]
        for rank, labelling in enumerate(alternatives):
            assert labelling.confidence is not None
            item = pool.concat(*_merged([b",{" if rank else b"{", *self._members(text, labelling, span_objects), b"}"]))
            present = Strings(item.start, item.length * (labelling.confidence >= 0))
            columns += [b"" if rank else b',"nbest":[', present]
        if alternatives:
            columns.append(b"]")
        if extras is not None:
            columns.append(pool.table(Table(extras)))
        return pool.bytes_of(pool.concat(*_merged([*columns, b"}\n"])))
