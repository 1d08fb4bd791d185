"""JSON values as rows. Arrow reads a piece of plain objects, and Python reads any other."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from types import NoneType
from typing import Any

import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.core.errors import InputError
from torch_hmm.formats.encodings import decoded
from torch_hmm.formats.readers.arrow_json import read_objects
from torch_hmm.formats.readers.base import Block, Piece, ReadOptions, Row, SingleRowError, block_of, kept_column
from torch_hmm.formats.readers.cells import recipes_in
from torch_hmm.formats.readers.column_names import MISSING, matching, member_key, plain_name
from torch_hmm.formats.readers.json_values import DECODER, Values, gathered, line_values
from torch_hmm.formats.readers.paths import ChosenPaths, choose_paths
from torch_hmm.formats.text_stream import MAX_ROW_LENGTH, ROW_TOO_LONG, TextStream

KEY = "key"  # the column that holds a row's key, in a file that is one object of rows
_NAMES_FOR_KEY = (KEY, "id", "index")
_ROWS_TO_FIND_COLUMNS = 200
_ROWS_TO_FIND_TYPES = 20
_NUMBER = re.compile(r"\d+")
_STRINGS = pa.list_(pa.string())
# The types in which Arrow gives just what Python does. It would turn the 1 in a column of floats into 1.0.
_ARROW_TYPES = {str: pa.string(), int: pa.int64(), bool: pa.bool_(), list: _STRINGS, NoneType: pa.null()}


def _parsed(number: int, data: bytes) -> Row:
    text = decoded(data)
    if len(text) > MAX_ROW_LENGTH:
        return Row(number, text, error=ROW_TOO_LONG)
    try:
        return Row(number, DECODER.decode(text.lstrip("\ufeff")))
    except (ValueError, RecursionError) as error:
        return Row(number, text, error=f"the row is not valid JSON: {getattr(error, 'msg', error)}")


def _keys(values: Values) -> list[Any]:
    """Each row's key in the object that holds the rows, or None for each if they are in an array."""
    if values.key_offsets is None:
        return [None] * len(values.starts)
    return [_parsed(0, values.data[start:end]).cell for start, end in values.key_offsets.T.tolist()]


def python_rows(values: Values) -> Iterator[Row]:
    """Parses each value in Python. A row's cell is its whole value, and its one kept value is its key."""
    for number, data, key in zip(values.numbers.tolist(), values.texts(), _keys(values), strict=True):
        row = _parsed(number, data)
        if not row.error or row.cell.strip():
            yield row._replace(kept=(key,))
    if values.is_cut_off:
        yield Row(int(values.numbers[-1]), "", (None,), "the file ends before its JSON array or object does")


def _member(value: dict[str, Any], wanted: str | None, missing: Any = None) -> Any:
    key = member_key(value, wanted)
    return missing if key is MISSING else value[key]


@dataclass(frozen=True)
class RowForm:
    """How a file's values become rows."""

    names: tuple[str, ...] | None = None  # of the items, where each row is a list
    only_recipes: bool = False  # the values are a JSON-LD graph, in which only the recipes are rows

    def rows(self, values: Values) -> Iterator[Row]:
        """Parses the values, names the items of a list, and replaces a JSON-LD graph by its recipes."""
        for row in python_rows(values):
            if self.names is not None and type(row.cell) is list:
                yield row._replace(cell=dict(zip(self.names, row.cell, strict=False)))
            elif self.only_recipes and not row.error:
                yield from (row._replace(cell=recipe) for recipe in recipes_in(row.cell))
            elif type(row.cell) is dict and "@graph" in row.cell:
                # What stands beside the graph, such as a page's address, belongs to each of its recipes.
                beside = {key: value for key, value in row.cell.items() if key != "@graph"}
                recipes = [beside | recipe for recipe in recipes_in(row.cell["@graph"])]
                yield from (row._replace(cell=recipe) for recipe in recipes or [row.cell])
            else:
                yield row


@dataclass(frozen=True)
class _Parser:
    """Parses one piece, and picks the text and the kept values out of each row."""

    form: RowForm
    column: str | None
    kept: list[str | None]  # None stands for the row's key
    paths: ChosenPaths | None = None

    def __call__(self, values: Values) -> Block:
        return self._by_arrow(values) or block_of(map(self._picked, self.form.rows(values)), len(self.kept), self.paths)

    def _picked(self, row: Row) -> Row:
        value = row.cell
        members = value if type(value) is dict else {}
        kept = [row.kept[0] if name is None else _member(members, name) for name in self.kept]
        if type(value) is not dict:
            return row._replace(kept=kept)
        cell = _member(value, self.column, MISSING)
        if cell is MISSING:
            error = f"the row has no {self.column or 'text'!r}"
            return Row(row.number, json.dumps(value, ensure_ascii=False), kept, error)
        if self.paths and len(self.paths.lines) > 1:  # numbered columns are known only from the first rows
            late = [
                key for key in value.keys() - self.kept if _NUMBER.sub("", key) == _NUMBER.sub("", self.paths.text[0])
            ]
            if any(map(value.get, late)):
                return Row(row.number, str(cell), kept, f"the first rows lack the key {min(late)!r}: add it to one")
        return Row(row.number, cell, kept)

    def _by_arrow(self, values: Values) -> Block | None:
        """Parses the piece with Arrow. Returns None if the result could differ from Python's."""
        if self.column is None or self.form != RowForm() or values.is_cut_off or b'"@graph"' in values.data:
            return None
        is_joined = self.paths and self.paths.lines
        schema = None if is_joined else self._schema(values, [self.column, *filter(None, self.kept)])
        if schema is None or schema.field(self.column).type not in (pa.string(), _STRINGS):
            return None
        table = read_objects(values.data, values.starts, values.ends, schema)
        if table is None or not self._nulls_are_real(values, table):
            return None
        errors: dict[int, str] = {}
        kept = [table[name] if name else kept_column(_keys(values), errors) for name in self.kept]
        return Block(values.numbers, table[self.column], kept, kept_errors=errors, paths=self.paths)

    @staticmethod
    def _schema(values: Values, keys: list[str]) -> pa.Schema | None:
        """The Arrow types of `keys` in the first rows, or None if Arrow would change the values of one."""
        objects = [row.cell for row in islice(python_rows(values), _ROWS_TO_FIND_TYPES) if type(row.cell) is dict]
        types = {}
        for key in keys:
            found = (type(each[key]) for each in objects if each.get(key) is not None)
            types[key] = _ARROW_TYPES.get(next(found, NoneType))
        return None if None in types.values() else pa.schema(types)

    def _nulls_are_real(self, values: Values, table: dict[str, pa.Array]) -> bool:
        """Whether Python finds a null wherever Arrow does. Arrow also gives one for `TEXT` when asked for `text`."""
        for key, column in table.items():
            for index in arrays.is_null(column).nonzero()[0].tolist():
                row = _parsed(0, values.data[values.starts[index] : values.ends[index]])
                if row.error or _member(row.cell, key, MISSING if key == self.column else None) is not None:
                    return False
        return True


def _read_head(runs: Iterator[Values], form: RowForm) -> tuple[list[Values], list[Row], int]:
    """Reads the first rows. Returns the runs that hold them, the rows, and their size in bytes."""
    read: list[Values] = []
    rows: list[Row] = []
    size = 0
    for run in runs:
        read.append(run)
        count = _ROWS_TO_FIND_COLUMNS - len(rows)
        rows += islice(form.rows(run), count)
        size += int((run.ends - run.starts)[:count].sum())
        if len(rows) == _ROWS_TO_FIND_COLUMNS or size > MAX_ROW_LENGTH:
            break
    return read, rows, size


def _parser(form: RowForm, head: list[Row], options: ReadOptions, file: str) -> _Parser:
    """Chooses the text and kept columns from the first rows. `--keep key` may name the key that a row is under."""
    objects = [row.cell for row in head if type(row.cell) is dict]
    keys = list(dict.fromkeys(key for each in objects for key in each))
    if options.column not in keys:  # of `Text` and `text`, only the first spelling counts
        first_spellings = {key.casefold(): key for key in reversed(keys)}
        keys = [key for key in keys if first_spellings[key.casefold()] == key]

    is_keyed = any(row.kept[0] is not None for row in head)
    key_names = _NAMES_FOR_KEY if is_keyed else ()
    for_key = [name for name in options.keep if plain_name(name) in key_names and not matching(keys, name)]
    without_key = replace(options, keep=tuple(name for name in options.keep if name not in for_key))
    if not (keys or (without_key.names_columns and not all(row.error for row in head))):
        return _Parser(form, options.column, [None if name in for_key else name for name in options.keep])
    try:
        chosen = choose_paths(keys, objects, without_key, file)
    except InputError as error:
        if is_keyed:
            error.add_note(f"--keep {KEY} gives each row's key")
        raise
    found = dict(zip(without_key.keep, chosen.kept, strict=True))
    chosen = chosen._replace(kept=tuple(found.get(name, ("",)) for name in options.keep))
    kept = [found[name][0] if name in found else None for name in options.keep]
    return _Parser(form, chosen.text[0], [*kept, *chosen.columns[1 + len(kept) :]], chosen.inside)


def _single_row_parser(form: RowForm, head: list[Row], options: ReadOptions, file: str) -> _Parser:
    """Like `_parser`, for a file of one row among many such files. As any row, it may lack some columns."""
    try:
        return _parser(form, head, options, file)
    except InputError as error:
        if options.is_checking:
            raise SingleRowError(str(error)) from None

    def parser_for(keep: tuple[str, ...]) -> _Parser | None:
        try:
            return _parser(form, head, replace(options, keep=keep), file)
        except InputError:
            return None

    alone = parser_for(())
    if alone is None:
        return _Parser(form, options.column or "ingredients", list(options.keep))
    text = alone.paths.text if alone.paths else (alone.column or "",)
    kept = []
    for name in options.keep:
        parser = parser_for((name,))
        kept.append(parser.paths.kept[0] if parser and parser.paths else (name,))
    chosen = ChosenPaths(text, tuple(kept), alone.paths.lines if alone.paths else ())
    return _Parser(form, alone.column, [*chosen.columns[1:]], chosen.inside)


def pieces_of_objects(text: TextStream, rows: Iterable[Any], options: ReadOptions) -> Iterator[Piece]:
    """The pieces of rows that are Python values already."""
    runs = line_values(json.dumps(row).encode() + b"\n" for row in rows)
    return pieces_of(text, gathered(runs, options.piece_bytes), RowForm(), options)


def pieces_of(text: TextStream, runs: Iterable[Values], form: RowForm, options: ReadOptions) -> Iterator[Piece]:
    """Chooses the columns from the first rows, and then yields each run of values as a piece."""
    runs = iter(runs)
    read, head, size = _read_head(runs, form)
    if not head:
        return
    is_single_row = text.file.is_member and len(head) == 1
    parser = (_single_row_parser if is_single_row else _parser)(form, head, options, text.name)
    cells = (_member(row.cell, parser.column) if type(row.cell) is dict else row.cell for row in head)
    text.block_bytes = options.bytes_with_other_columns(sum(len(str(cell)) for cell in cells), size)
    for values in chain(read, runs):
        yield Piece(text.name, len(values.data), partial(parser, values))
