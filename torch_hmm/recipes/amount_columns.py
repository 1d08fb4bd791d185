"""The amounts of a batch of lines, as columns of JSON.

Python reads each distinct wording once. A line's wording is cut into measures, as in `2 cups | (480 ml)`,
since there are far fewer of those than of their combinations.
"""

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from torch_hmm.models.labels import Span
from torch_hmm.recipes import amounts
from torch_hmm.recipes.vocabulary import Vocabulary
from torch_hmm.records.json_text import HostSpans, JsonText, dumps, escape, unescape
from torch_hmm.records.strings import Memo, Pool, Strings, Table, opens_group
from torch_hmm.text.tokens import Tokenizer

_LONGEST_LEAD = 12  # characters before a span that can bear on it: `half a `, ` to `, `" `
_KINDS = {"NAME": amounts.NAME, "QTY": amounts.QUANTITY, "UNIT": amounts.UNIT}
_NAME, _QTY, _UNIT, _OTHER = range(4)

# Escaped text holds no control character, so these can part the pieces of a wording.
_SPAN, _TEXT = b"\x01", b"\x02"
_OPENINGS = Table([line + _SPAN + kind.encode() for line in (b"", b"\n") for kind in _KINDS.values()])
_NO_AMOUNT = b'"quantity":null,"quantity_max":null,"unit":null'


_quoted = lru_cache(1024)(dumps)


@lru_cache(4096)
def _number(value: float | None) -> bytes:
    if value is None:
        return b"null"
    return b"%d" % value if value % 1 == 0 and value < 1e15 else b"%a" % round(float(value), 6)


def _members(quantity: float | None, quantity_max: float | None, unit: str | None) -> bytes:
    return b'"quantity":%b,"quantity_max":%b,"unit":%b' % (_number(quantity), _number(quantity_max), _quoted(unit))


class AmountColumns:
    def __init__(self, labels: Sequence[str], words: Vocabulary, tokenizer: Tokenizer) -> None:
        self._kind = np.array([list(_KINDS).index(label) if label in _KINDS else _OTHER for label in labels])
        self._reader, self._wordings = amounts.AmountReader(words), Memo(self._json)
        self._plain = lambda escaped: tokenizer.plain(unescape(escaped))
        self._span = lru_cache(16384)(self._read_span)
        self._lead, self._parts = lru_cache(8192)(self._read_lead), lru_cache(8192)(self._read_parts)

    def _read_lead(self, lead: bytes) -> str:
        return self._reader.lead(chr(lead[0]), self._plain(lead[1:]))

    def _read_parts(self, kind: int, text: bytes) -> amounts.Parts:
        return self._reader.parts(chr(kind), self._plain(text))

    def _read_span(self, span: bytes) -> tuple[str, amounts.Parts]:
        lead, text = span.split(_TEXT)
        return self._lead(lead), self._parts(span[0], text)

    def _json(self, wording: bytes) -> bytes:
        """Three lines: every amount, each after a comma; the first one's members; and a mark
        if the wording may not stand alone."""
        found, is_open = self._reader(map(self._span, wording.split(_SPAN)[1:]))
        members = [_members(amount.quantity, amount.quantity_max, amount.unit) for amount in found]
        listed = b",{%b}" % b"},{".join(members) if found else b""
        return b"%b\n%b\n%b\n" % (listed, members[0] if found else _NO_AMOUNT, b"?" * is_open)

    def of_line(self, text: str, spans: Sequence[Span]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """What `__call__` gives, for one line and in plain Python."""
        wording, since, after_name = b"", 0, False
        has_amount = any(label in ("QTY", "UNIT") for _, _, label in spans)
        for start, end, label in spans:
            if label in ("QTY", "UNIT") if has_amount else label == "NAME" and not text[start].isascii():
                is_cut = start - since > _LONGEST_LEAD or (since and (after_name or label == "NAME"))
                lead = b"" if is_cut else escape(text[since:start])
                wording += _SPAN + _KINDS[label].encode() + lead + _TEXT + escape(text[start:end])
                since, after_name = end, False
            else:
                after_name |= label == "NAME"
        listed, first, _ = self._wordings[wording].split(b"\n", 2)
        return json.loads((b"[{%b},[%b]]" % (first, listed[1:])).decode())

    def _spans(self, text: JsonText, spans: HostSpans) -> tuple[HostSpans, Strings]:
        """The spans that bear on amounts, with their kinds as labels, and what leads up to each."""
        kind = self._kind[spans.label]
        chosen, is_name = (kind == _QTY) | (kind == _UNIT), kind == _NAME
        # With no amount, an Arabic name may still count itself: بيضتين.
        has_amount = np.zeros(text.rows, bool)
        has_amount[spans.line[chosen.nonzero()]] = True
        alone = (is_name & ~has_amount[spans.line]).nonzero()[0]
        chosen[alone] = text.pool.data[text.raw(spans.take(alone)).start] > 127
        chosen = chosen.nonzero()[0]
        own, names = spans._replace(label=kind).take(chosen), is_name.cumsum()[chosen]

        since, after_name = np.zeros((2, len(chosen)), np.int64)
        since[1:] = own.end[:-1] * (own.line[1:] == own.line[:-1])
        after_name[1:] = (names[1:] > names[:-1]) & (since[1:] > 0)
        since += (own.start - since) * ((own.start - since > _LONGEST_LEAD) | after_name)
        return own, text.raw(own._replace(start=since, end=own.start))

    def _read(self, pool: Pool, opens: np.ndarray, kind: np.ndarray, lead: Strings, text: Strings) -> list[Strings]:
        wordings = pool.concat(pool.table(_OPENINGS).take(kind + len(_KINDS) * opens), lead, _TEXT, text)
        return self._wordings.columns(pool, wordings.grouped(opens.cumsum() - 1, int(opens.sum())), 3)

    def __call__(self, text: JsonText, spans: HostSpans) -> tuple[Strings, Strings]:
        """For each line, the members of its first amount, and the items of its list of them."""
        pool, rows = text.pool, text.rows
        own, lead = self._spans(text, spans)
        opens_line, wording = opens_group(own.line)[:-1], text.raw(own)
        opens = opens_line.copy()
        opens[1:] |= (own.label[1:] == _QTY) & (own.label[:-1] == _UNIT)
        listed, first, is_open = self._read(pool, opens, own.label, lead, wording)
        measures = opens.nonzero()[0]
        line, leading = own.line[measures], opens_line[measures].nonzero()[0]
        first_amount, all_amounts = (pool.repeat(_NO_AMOUNT, rows), pool.concat(listed).grouped(line, rows, skip=1))
        first_amount.put(line[leading], first.take(leading))

        # Where measures bear on each other, as in `400 g to 500 g`, the line is read again as a whole.
        whole = (np.bincount(line, minlength=rows) > 1) & (np.bincount(line, is_open.length, rows) > 0)
        if len(again := whole[own.line].nonzero()[0]):
            listed, first, _ = self._read(
                pool, opens_line[again], own.label[again], lead.take(again), wording.take(again)
            )
            first_amount.put(whole, first)
            all_amounts.put(whole, Strings(listed.start + 1, np.maximum(listed.length - 1, 0)))
        return first_amount, all_amounts
