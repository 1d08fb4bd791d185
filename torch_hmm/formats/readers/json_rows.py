"""JSON Lines, a JSON array, or JSON values one after another. Each value is a row.

Arrow reads a piece of plain objects, and Python reads any other.
"""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from types import NoneType
from typing import Any

import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.formats.encodings import decoded
from torch_hmm.formats.readers.arrow_json import read_objects
from torch_hmm.formats.readers.base import Block, Piece, ReadOptions, Row, block_of
from torch_hmm.formats.readers.cells import recipe_in
from torch_hmm.formats.readers.column_names import choose, choose_text, matching
from torch_hmm.formats.readers.json_cutting import DECODER, Values, array_values, gathered, line_values
from torch_hmm.formats.text_stream import LONGEST_ROW, ROW_TOO_LONG, TextStream

_ROWS_TO_FIND_COLUMNS = 200
_ROWS_TO_FIND_TYPES = 20
_ARRAY_OF_OBJECTS = re.compile(rb"\s*\[\s*(\n|\{)")
_MISSING = object()
_STRINGS = pa.list_(pa.string())
# The types in which Arrow gives just what Python does. It would turn the 1 in a column of floats into 1.0.
_ARROW_TYPES = {str: pa.string(), int: pa.int64(), bool: pa.bool_(), list: _STRINGS, NoneType: pa.null()}


def _parsed(number: int, data: bytes) -> Row:
    text = decoded(data)
    if len(text) > LONGEST_ROW:
        return Row(number, text, error=ROW_TOO_LONG)
    try:
        return Row(number, DECODER.decode(text.lstrip("\ufeff")))
    except (ValueError, RecursionError) as error:
        return Row(number, text, error=f"the row is not valid JSON: {getattr(error, 'msg', error)}")


def _python_rows(values: Values) -> Iterator[Row]:
    for number, data in zip(values.numbers.tolist(), values.texts(), strict=True):
        row = _parsed(number, data)
        if not row.error or row.cell.strip():
            yield row
    if values.is_cut_off:
        yield Row(int(values.numbers[-1]), "", error="the file ends before its JSON array does")


def _recipe(value: Any) -> Any:
    return recipe_in(value) if type(value) is dict and "@graph" in value else value


def _member(value: dict[str, Any], key: str | None, missing: Any = None) -> Any:
    if key in value:
        return value[key]  # type: ignore[index]
    found = matching(list(value), key)
    return list(value.values())[found[0]] if found else missing


@dataclass(frozen=True)
class _Parser:
    column: str | None
    kept: list[str]

    def __call__(self, values: Values) -> Block:
        return self._by_arrow(values) or block_of(map(self._picked, _python_rows(values)), len(self.kept))

    def _picked(self, row: Row) -> Row:
        value = _recipe(row.cell)
        if type(value) is not dict:
            return row
        kept = [_member(value, key) for key in self.kept]
        cell = _member(value, self.column, _MISSING)
        if cell is _MISSING:
            error = f"the row has no {self.column or 'text'!r}"
            return Row(row.number, json.dumps(value, ensure_ascii=False), kept, error)
        return Row(row.number, cell, kept)

    def _by_arrow(self, values: Values) -> Block | None:
        """None wherever Arrow's result could differ from Python's."""
        if self.column is None or values.is_cut_off or b'"@graph"' in values.data:
            return None
        schema = self._schema(values, [self.column, *self.kept])
        if schema is None or schema.field(self.column).type not in (pa.string(), _STRINGS):
            return None
        table = read_objects(values.data, values.starts, values.ends, schema)
        if table is None or not self._nulls_are_real(values, table):
            return None
        return Block(values.numbers, table[self.column], [table[key] for key in self.kept])

    @staticmethod
    def _schema(values: Values, keys: list[str]) -> pa.Schema | None:
        """The types that the first rows have."""
        objects = [row.cell for row in islice(_python_rows(values), _ROWS_TO_FIND_TYPES) if type(row.cell) is dict]
        types = {}
        for key in keys:
            found = (type(each[key]) for each in objects if each.get(key) is not None)
            types[key] = _ARROW_TYPES.get(next(found, NoneType))
        return None if None in types.values() else pa.schema(types)

    def _nulls_are_real(self, values: Values, table: dict[str, pa.Array]) -> bool:
        """To Arrow, a key that is missing or spelled another way is a null too."""
        for key, column in table.items():
            for place in arrays.is_null(column).nonzero()[0].tolist():
                row = _parsed(0, values.data[values.starts[place] : values.ends[place]])
                if row.error or _member(row.cell, key, _MISSING if key == self.column else None) is not None:
                    return False
        return True


def _opening(runs: Iterator[Values]) -> tuple[list[Values], list[Row], int]:
    """The runs that hold the first rows, those rows, and about how many bytes they take."""
    read: list[Values] = []
    rows: list[Row] = []
    size = 0
    for run in runs:
        read.append(run)
        for row, row_size in zip(_python_rows(run), (run.ends - run.starts).tolist(), strict=False):
            rows.append(row._replace(cell=_recipe(row.cell)))
            size += row_size
            if len(rows) == _ROWS_TO_FIND_COLUMNS or size > LONGEST_ROW:
                return read, rows, size
    return read, rows, size


def _parser(opening: list[Row], options: ReadOptions, file: str) -> _Parser:
    keys = list(dict.fromkeys(key for row in opening if type(row.cell) is dict for key in row.cell))
    if options.column not in keys:
        first_spellings: dict[str, str] = {}
        for key in keys:
            first_spellings.setdefault(key.casefold(), key)
        keys = list(first_spellings.values())
    is_asked_for_keys = (options.column or options.keep) and not all(row.error for row in opening)
    if not (keys or is_asked_for_keys):
        return _Parser(options.column, list(options.keep))
    column = keys[choose_text(keys, options.column, file)]
    return _Parser(column, [keys[choose(keys, name, file)] for name in options.keep])


def _cut(text: TextStream, runs: Iterator[Values], options: ReadOptions) -> Iterator[Piece]:
    read, opening, size = _opening(runs)
    parser = _parser(opening, options, text.name)
    cells = (_member(row.cell, parser.column) if type(row.cell) is dict else row.cell for row in opening)
    text.block_bytes = options.bytes_with_other_columns(sum(len(str(cell)) for cell in cells), size)
    for values in chain(read, runs):
        yield Piece(text.name, len(values.data), partial(parser, values))


def cut_values(text: TextStream, options: ReadOptions) -> Iterator[Piece]:
    return _cut(text, gathered(array_values(text), options.piece_bytes // 2), options)


def cut_lines(text: TextStream, options: ReadOptions) -> Iterator[Piece]:
    """JSON Lines, unless the file plainly is one array of objects."""
    if _ARRAY_OF_OBJECTS.match(text.peek()):
        return cut_values(text, options)
    return _cut(text, line_values(text), options)


def whole_rows(blocks: Iterable[bytes]) -> Iterator[Row]:
    """Every row as its Python value, for labelled data."""
    blocks = iter(blocks)
    first = next(blocks, b"")
    find_values = array_values if _ARRAY_OF_OBJECTS.match(first) else line_values
    return (row for values in find_values(chain([first], blocks)) for row in _python_rows(values))
