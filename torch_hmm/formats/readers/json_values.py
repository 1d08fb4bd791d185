"""JSON Lines, a JSON array, or JSON values one after another. Each value is a row."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from torch_hmm.formats.decoding import LONGEST_ROW, line_blocks
from torch_hmm.formats.readers.cells import recipe_in
from torch_hmm.formats.readers.rows import Block, ReadOptions, Row, choose, in_blocks, matching

_ROWS_TO_FIND_COLUMNS = 200
_TOO_LONG = f"the row is longer than {LONGEST_ROW:,} characters"
_DECODER = json.JSONDecoder(strict=False)
_GAP = re.compile(r"[\s,\ufeff]*")
_STRUCTURE = re.compile(r'\\.?|["\[\]{},\n]')


def _parsed(number: int, text: str) -> Row:
    if len(text) > LONGEST_ROW:
        return Row(number, text, error=_TOO_LONG, size=len(text))
    try:
        return Row(number, _DECODER.decode(text.lstrip("\ufeff")), size=len(text))
    except (ValueError, RecursionError) as error:
        return Row(number, text, error=f"the row is not valid JSON: {getattr(error, 'msg', error)}", size=len(text))


def _lines(text: Iterable[str]) -> Iterator[Row]:
    lines = chain.from_iterable(line_blocks(text, LONGEST_ROW))
    return (_parsed(number, line) for number, line in enumerate(lines, 1) if line.strip())


class _Stream:
    """Values from blocks of text, with no more than one value in memory."""

    def __init__(self, text: Iterable[str]) -> None:
        self.blocks, self.text, self.place = iter(text), "", 0

    def _refill(self) -> bool:
        self.text, self.place = next(self.blocks, ""), 0
        return bool(self.text)

    def next_sign(self) -> str:
        while True:
            self.place = _GAP.match(self.text, self.place).end()  # type: ignore[union-attr]
            if self.place < len(self.text) or not self._refill():
                return self.text[self.place : self.place + 1]

    def value(self, number: int) -> Row:
        try:
            value, end = _DECODER.raw_decode(self.text, self.place)
            if end < len(self.text) and self.text[end - 1] in '"]}':
                size, self.place = end - self.place, end
                return Row(number, value, size=size)
        except (ValueError, RecursionError):
            pass
        return _parsed(number, self._to_end_of_value())

    def _to_end_of_value(self) -> str:
        """For a value that is broken, or that runs past this block: follow its quotes and brackets."""
        taken, depth, quoted, escaped = "", 0, False, False
        while True:
            start, end = self.place, None
            matches, escaped = _STRUCTURE.finditer(self.text, start + escaped), False
            for match in matches:
                sign = match[0]
                if sign == '"' or (sign == "\n" and quoted):  # no string holds a line end, so its quote is lost
                    quoted = not quoted
                elif sign == "\\":
                    escaped = match.end() == len(self.text)
                elif not quoted and len(sign) == 1:
                    depth += (sign in "[{") - (sign in "]}")
                    if depth <= 0:
                        closes_own = depth == 0 and sign in "]}"
                        end = match.end() if closes_own or (not taken and match.start() == start) else match.start()
                        break
            if len(taken) <= LONGEST_ROW:
                taken += self.text[start:end]
            if end is not None:
                self.place = end
                return taken
            if not self._refill():
                return taken


def _values(text: Iterable[str]) -> Iterator[Row]:
    stream, number, in_array = _Stream(text), 0, False
    while sign := stream.next_sign():
        if sign == ("]" if in_array else "["):
            in_array = not in_array
            stream.place += 1
        else:
            number += 1
            yield stream.value(number)
    if in_array:
        yield Row(number + 1, "", error="the file ends before its JSON array does")


def rows_of(text: Iterable[str]) -> Iterator[Row]:
    """JSON Lines, unless it plainly is one array of objects."""
    blocks = iter(text)
    first = next(blocks, "")
    return (_values if re.match(r"\s*\[\s*(\n|\{)", first) else _lines)(chain([first], blocks))


def _picked(rows: Iterator[Row], file: str, options: ReadOptions) -> Iterator[Row]:
    rows = (
        row._replace(cell=recipe_in(row.cell)) if type(row.cell) is dict and "@graph" in row.cell else row
        for row in rows
    )
    opening, size = [], 0
    for row in islice(rows, _ROWS_TO_FIND_COLUMNS):
        opening.append(row)
        if (size := size + row.size) > LONGEST_ROW:
            break
    keys = list(dict.fromkeys(key for row in opening if type(row.cell) is dict for key in row.cell))
    keys = list({key.casefold(): key for key in reversed(keys)}.values())[::-1] if options.column not in keys else keys
    column, kept = options.column, list(options.keep)
    if keys or ((column or kept) and not all(row.error for row in opening)):
        column = keys[0] if len(keys) == 1 and not column else keys[choose(keys, column, file)]
        kept = [keys[choose(keys, name, file)] for name in kept]

    def cell(value: dict[str, Any], key: str | None, missing: Any = None) -> Any:
        if key in value:
            return value[key]  # type: ignore[index]
        found = matching(list(value), key)
        return list(value.values())[found[0]] if found else missing

    for row in chain(opening, rows):
        if type(row.cell) is not dict:
            yield row
            continue
        text, carried = cell(row.cell, column, ...), [cell(row.cell, key) for key in kept]
        if text is ...:
            yield Row(
                row.number,
                json.dumps(row.cell, ensure_ascii=False),
                carried,
                f"the row has no {column or 'text'!r}",
                row.size,
            )
        else:
            yield Row(row.number, text, carried, None, row.size)


def read_lines(text: Iterable[str], file: str, options: ReadOptions) -> Iterator[Block]:
    return in_blocks(_picked(rows_of(text), file, options), options)


def read_values(text: Iterable[str], file: str, options: ReadOptions) -> Iterator[Block]:
    return in_blocks(_picked(_values(text), file, options), options)
