"""The recipe fields of a batch of records, as columns of JSON."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from torch_hmm.core.tensors import take
from torch_hmm.models.labels import Span, Spans
from torch_hmm.recipes.amount_columns import AmountColumns
from torch_hmm.recipes.names import FILLER, WordKinds, name_pieces
from torch_hmm.recipes.vocabulary import vocabulary
from torch_hmm.records.json_text import HostSpans, JsonText
from torch_hmm.records.strings import Column, Strings, Table, opens_group
from torch_hmm.text.tokens import Tokenizer, Tokens

_ROLES = ("SIZE", "PREP", "COMMENT", "PURPOSE", "NAME")
_COMMENT, _NAME = _ROLES.index("COMMENT"), _ROLES.index("NAME")
_TEXT_FIELDS = ("size", "preparation", "comment", "purpose")

# By whether a piece opens its string, and by whether the next one does.
_OPENINGS, _NAME_OPENINGS, _CLOSINGS = Table([b", ", b'"']), Table([b" ", b',"']), Table([b"", b'"'])


def is_recipe(labels: Sequence[str]) -> bool:
    return "NAME" in labels and ("QTY" in labels or "UNIT" in labels)


class RecipeFields:
    names: tuple[str, ...] = ("name", "quantity", "quantity_max", "unit", *_TEXT_FIELDS, "names", "amounts")

    def __init__(self, labels: Sequence[str], tokenizer: Tokenizer, units: Mapping[str, Sequence[str]]) -> None:
        words = vocabulary(units)
        self._kinds, self._amounts = WordKinds(words, tokenizer), AmountColumns(labels, words, tokenizer)
        self._plain = tokenizer.plain
        self._role = np.array([_ROLES.index(label) if label in _ROLES else len(_ROLES) for label in labels])
        self._name_label = labels.index("NAME") if "NAME" in labels else -1

    def prepare(self, tokens: Tokens, spans: Spans) -> list[Tensor]:
        """The pieces of the names that are more than a span, and the kind of each one-word span."""
        kinds = self._kinds(tokens)
        pieces = name_pieces(tokens, spans, spans.label == self._name_label, kinds, self._kinds.fixed)
        return [pieces, take(kinds, spans.first).mul_(spans.first == spans.last)]

    def members(self, text: JsonText, spans: HostSpans, prepared: Sequence[np.ndarray]) -> list[Column]:
        (pieces, lone_word), role, rows = prepared, self._role[spans.label], text.rows
        is_filler = (role == _COMMENT) & (lone_word & FILLER > 0)
        quoted = self._quoted(text, spans, role, (role < len(_ROLES)) & ~is_filler)
        name = quoted.take(slice(_NAME * rows, None))
        names = Strings(name.start.copy(), name.length * (text.pool.data[name.start] == ord('"')))
        if pieces.size:
            self._put_lists(text, HostSpans(*pieces), name, names)
        first_amount, all_amounts = self._amounts(text, spans)
        members: list[Column] = [b'"name":', name, b",", first_amount]
        for place, field in enumerate(_TEXT_FIELDS):
            members += [b',"%b":' % field.encode(), quoted.take(slice(place * rows, (place + 1) * rows))]
        return [*members, b',"names":[', names, b'],"amounts":[', all_amounts, b"],"]

    def values(self, text: str, spans: Sequence[Span], prepared: Sequence[Sequence[Any]]) -> dict[str, Any]:
        """The same for one line, in plain Python."""
        (_, *pieces), lone_word = prepared
        texts: list[list[str]] = [[] for _ in _ROLES]
        for (start, end, label), kind in zip(spans, lone_word, strict=True):
            if label in _ROLES and not (label == "COMMENT" and kind & FILLER):
                texts[_ROLES.index(label)].append(self._plain(text[start:end]))
        names = [", ".join(texts[_NAME])] if texts[_NAME] and not pieces[0] else []
        for start, end, opens in zip(*pieces, strict=True):
            names.append(("" if opens else names.pop() + " ") + self._plain(text[start:end]))
        first_amount, all_amounts = self._amounts.of_line(text, spans)
        fields = {field: ", ".join(parts) or None for field, parts in zip(_TEXT_FIELDS, texts, strict=False)}
        return {"name": names[0] if names else None, **first_amount, **fields, "names": names, "amounts": all_amounts}

    @staticmethod
    def _quoted(text: JsonText, spans: HostSpans, role: np.ndarray, wanted: np.ndarray) -> Strings:
        """[roles × lines]: each line's spans of each role joined by commas, or null."""
        pool, rows, chosen = text.pool, text.rows, wanted.nonzero()[0]
        chosen = chosen[role[chosen].astype(np.uint8).argsort(kind="stable")]
        group = role[chosen] * rows + spans.line[chosen]
        opens = opens_group(group).view(np.uint8)
        opening, closing = pool.table(_OPENINGS).take(opens[:-1]), pool.table(_CLOSINGS).take(opens[1:])
        values = pool.concat(opening, text.plain(spans.take(chosen)), closing).grouped(group, len(_ROLES) * rows)
        missing = values.length == 0
        return Strings(values.start + missing * (pool.add(b"null") - values.start), values.length + 4 * missing)

    @staticmethod
    def _put_lists(text: JsonText, pieces: HostSpans, name: Strings, names: Strings) -> None:
        pool, opens = text.pool, pieces.label
        opening, closing = (pool.table(_NAME_OPENINGS).take(opens), pool.table(_CLOSINGS).take(np.append(opens[1:], 1)))
        items = pool.concat(opening, text.plain(pieces), closing)
        line = pieces.line[opens.nonzero()]
        first = opens_group(line)[:-1].nonzero()[0]
        name.put(line[first], items.grouped(opens.cumsum() - 1, len(line), skip=1).take(first))
        names.put(line[first], items.grouped(pieces.line, text.rows, skip=1).take(line[first]))
