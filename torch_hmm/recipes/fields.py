"""The recipe fields of a batch of records, as columns of JSON."""

from collections.abc import Mapping, Sequence

import numpy as np
from torch import Tensor

from torch_hmm.models.labels import Spans
from torch_hmm.recipes.amount_columns import AmountColumns
from torch_hmm.recipes.names import FILLER, WordKinds, name_pieces
from torch_hmm.recipes.vocabulary import vocabulary
from torch_hmm.records.json_text import HostSpans, JsonText
from torch_hmm.records.strings import Column, Strings, Table
from torch_hmm.tensors import positions, take
from torch_hmm.text.tokens import Tokenizer, Tokens

_ROLES = ("SIZE", "PREP", "COMMENT", "PURPOSE")
_COMMENT = _ROLES.index("COMMENT")
_TEXT_FIELDS = ("size", "preparation", "comment", "purpose")

# By whether a piece opens its string, and by whether the next one does.
_OPENINGS, _NAME_OPENINGS, _CLOSINGS = Table([b", ", b'"']), Table([b" ", b',"']), Table([b"", b'"'])


def is_recipe(labels: Sequence[str]) -> bool:
    return "NAME" in labels and ("QTY" in labels or "UNIT" in labels)


class RecipeFields:
    names = ("name", "quantity", "quantity_max", "unit", *_TEXT_FIELDS, "names", "amounts")

    def __init__(self, labels: Sequence[str], tokenizer: Tokenizer, units: Mapping[str, Sequence[str]]) -> None:
        words = vocabulary(units)
        self._kinds, self._amounts = WordKinds(words, tokenizer), AmountColumns(labels, words, tokenizer)
        self._role = np.array([_ROLES.index(label) if label in _ROLES else len(_ROLES) for label in labels])
        self._name_label = labels.index("NAME") if "NAME" in labels else -1

    def prepare(self, tokens: Tokens, spans: Spans) -> list[Tensor]:
        """The pieces of names, and which spans are only a word such as `of`."""
        kinds, named = self._kinds(tokens), positions(spans.label == self._name_label)
        pieces = name_pieces(tokens, Spans(*(take(column, named) for column in spans)), kinds, self._kinds.fixed)
        return [pieces, (take(kinds, spans.first) & FILLER).bool() & (spans.first == spans.last)]

    def members(self, text: JsonText, spans: HostSpans, prepared: Sequence[np.ndarray]) -> list[Column]:
        (pieces, is_filler), role, rows = prepared, self._role[spans.label], text.rows
        quoted = self._quoted(text, spans, role, (role < len(_ROLES)) & ~(is_filler & (role == _COMMENT)))
        name, names = self._name_columns(text, HostSpans(*pieces))
        first_amount, all_amounts = self._amounts(text, spans)
        members: list[Column] = [b'"name":', name, b",", first_amount]
        for place, field in enumerate(_TEXT_FIELDS):
            members += [b',"%b":' % field.encode(), quoted.take(slice(place * rows, (place + 1) * rows))]
        return [*members, b',"names":[', names, b'],"amounts":[', all_amounts, b"],"]

    @staticmethod
    def _quoted(text: JsonText, spans: HostSpans, role: np.ndarray, wanted: np.ndarray) -> Strings:
        """[text fields × lines]: each line's spans of each role joined by commas, or null."""
        pool, rows, chosen = text.pool, text.rows, wanted.nonzero()[0]
        chosen = chosen[role[chosen].astype(np.uint8).argsort(kind="stable")]
        group = role[chosen] * rows + spans.line[chosen]
        opens = np.ones(len(group) + 1, np.int64)  # one more, so that `[1:]` marks each group's last
        opens[1:-1] = group[1:] != group[:-1]
        opening, closing = pool.table(_OPENINGS).take(opens[:-1]), pool.table(_CLOSINGS).take(opens[1:])
        values = pool.concat(opening, text.plain(spans.take(chosen)), closing).grouped(group, len(_TEXT_FIELDS) * rows)
        missing = values.length == 0
        return Strings(values.start + missing * (pool.add(b"null") - values.start), values.length + 4 * missing)

    @staticmethod
    def _name_columns(text: JsonText, pieces: HostSpans) -> tuple[Strings, Strings]:
        pool, rows, opens = text.pool, text.rows, pieces.label
        opening, closing = pool.table(_NAME_OPENINGS).take(opens), pool.table(_CLOSINGS).take(np.append(opens[1:], 1)[: len(opens)])
        items = pool.concat(opening, text.plain(pieces), closing)
        line = pieces.line[opens.nonzero()]
        name, each = pool.repeat(b"null", rows), items.grouped(opens.cumsum() - 1, len(line), skip=1)
        first = (np.diff(line, prepend=-1) > 0).nonzero()[0]
        name.put(line[first], each.take(first))
        return name, items.grouped(pieces.line, rows, skip=1)

