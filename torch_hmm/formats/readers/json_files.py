"""Finds the rows of a JSON file: its lines, its array, its consecutive values, or what its one object holds."""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers import json_columns, json_tables
from torch_hmm.formats.readers.base import Piece, ReadOptions, Row
from torch_hmm.formats.readers.column_names import MISSING, matching, member_key, plain_name, says_ingredients
from torch_hmm.formats.readers.json_cursor import Cursor, Sample
from torch_hmm.formats.readers.json_rows import RowForm, pieces_of, pieces_of_objects, python_rows
from torch_hmm.formats.readers.json_shapes import Shape, Shapes, likely_rows
from torch_hmm.formats.readers.json_values import gathered, line_values
from torch_hmm.formats.readers.paths import choose_paths
from torch_hmm.formats.text_stream import MAX_ROW_LENGTH, TextStream

_ARRAY_OF_OBJECTS = re.compile(rb"\s*\[\s*(\n|\{)")
_OBJECT_OF_SEVERAL_LINES = re.compile(rb"\s*\{\s*\n")
_SAMPLE_BYTES = 500_000  # of a member, which is enough to tell its shape
_GRAPH = "@graph"


def _without(prefix: tuple[str, ...], name: str) -> str:
    """Removes `prefix` from a dotted path: `recipes.title` without `recipes` is `title`."""
    parts = name.split(".")
    is_under = len(parts) > len(prefix) and list(map(plain_name, parts[: len(prefix)])) == list(map(plain_name, prefix))
    return ".".join(parts[len(prefix) :]) if is_under else name


@dataclass
class _Document:
    """A file that is one JSON object. It is read once, unless it is an object of columns, each of which reopens it."""

    text: TextStream
    cursor: Cursor
    options: ReadOptions
    whole: bytes | None  # the object's bytes, if it is small
    only_ingredients: bool  # some of its rows say ingredients, so those with a `text` are steps or comments

    def _options_at(self, path: tuple[str, ...]) -> ReadOptions:
        """The options, with the paths of `--column` and `--keep` made relative to the rows at `path`."""
        column = self.options.column and _without(path, self.options.column)
        return replace(self.options, column=column, keep=tuple(_without(path, name) for name in self.options.keep))

    def shape_of(self, sample: Sample, path: tuple[str, ...]) -> Shape:
        """The shape of the value at `path`. If the sample is only its start, the rows may still come later."""
        is_whole = sample.size is not None
        column = self._options_at(path).column
        if isinstance(sample.value, dict) and column and "." in column and member_key(sample.value, column) is MISSING:
            # A path may start at the top, and lead through the key that wraps the rows.
            key = member_key(sample.value, column.partition(".")[0])
            if key is not MISSING and not is_whole:
                return Shape.WRAPPER
        shape = Shapes(column, self.only_ingredients).of(sample.value, is_whole)
        if isinstance(sample.value, dict) and not is_whole:
            if shape is Shape.OTHER:  # what it holds may come later
                return Shape.COLUMNS if _starts_with_a_column(sample.value) else Shape.WRAPPER
            if shape is Shape.ROW and not path:  # too long for a row, so its list holds the rows
                return Shape.WRAPPER
        return shape

    def pieces(self, shape: Shape, path: tuple[str, ...] = ()) -> Iterator[Piece]:
        """Yields the pieces of the value at the cursor, and leaves the cursor after it."""
        if shape is Shape.ROWS:
            yield from self._members(RowForm(only_recipes=path[-1:] == (_GRAPH,)), path)
        elif shape is Shape.COLUMNS:
            yield from self._columns(path)
        elif shape is Shape.SPLIT:
            yield from self._split(path)
        elif shape is Shape.WRAPPER:
            yield from self._wrapped(path)
        else:
            self.cursor.skip()

    def _members(self, form: RowForm, path: tuple[str, ...]) -> Iterator[Piece]:
        return pieces_of(self.text, self.cursor.members(lambda: self.text.block_bytes), form, self._options_at(path))

    def _wrapped(self, path: tuple[str, ...]) -> Iterator[Piece]:
        """Yields the pieces of every member that holds rows, such as `recipes` in `{"total": 2, "recipes": [...]}`."""
        for key in self.cursor.enter():
            inner = (*path, key)
            shape = Shape.OTHER
            if self.cursor.peek() in (b"{", b"["):
                sample = self.cursor.sample(_SAMPLE_BYTES)
                shape = self.shape_of(sample, inner)
                if isinstance(sample.value, list) and (key == _GRAPH or matching([key], self.options.column)):
                    shape = Shape.ROWS
            if shape is Shape.ROW:
                warnings.warn(f"{self.text.name}: {'.'.join(inner)} is no list of rows, and is not read", stacklevel=2)
            elif shape is Shape.ROWS and key != _GRAPH:
                warnings.warn(f"reading the rows under {'.'.join(inner)!r}", stacklevel=2)
            yield from self.pieces(shape, inner)
            if not self.cursor.peek() and shape is Shape.ROWS:
                return  # the file is cut off, which its last row says

    def _split(self, path: tuple[str, ...]) -> Iterator[Piece]:
        """Yields the pieces of pandas' `split` layout: `{"columns": [...], "data": [[...], ...]}`."""
        names = None
        for key in self.cursor.enter():
            if key == "columns":
                names = tuple(map(str, self.cursor.sample(MAX_ROW_LENGTH).value or ()))
            if key != "data":
                self.cursor.skip()
            elif names is None:
                raise InputError(f"{self.text.name} must name its 'columns' before its 'data'")
            else:
                yield from self._members(RowForm(names), path)

    def _reread(self) -> Iterator[bytes]:
        if self.whole is not None:
            yield self.whole
        elif self.text.file.again is None:
            raise InputError(f"{self.text.name} is a large object of columns, which needs a file and not a pipe")
        else:
            files = self.text.file.again()  # the file stays open for as long as this generator is held
            yield from TextStream(next(files), self.text.encoding)

    def _new_cursor(self, path: tuple[str, ...]) -> Cursor:
        """Reopens the document, and steps to the value at `path`."""
        cursor = Cursor(self._reread(), self.text.name)
        cursor.peek()
        for wanted in path:
            cursor.find(wanted)
        return cursor

    def _columns(self, path: tuple[str, ...]) -> Iterator[Piece]:
        options = self._options_at(path)
        names, rows = json_columns.first_rows(self.cursor)
        chosen = choose_paths(names, rows, replace(options, keep=()), self.text.name)
        needed = [name for name in names if name in chosen.columns or any(_may_mean(key, name) for key in options.keep)]
        options = options if chosen.lines else replace(options, column=".".join(chosen.text))
        runs = json_columns.row_runs(partial(self._new_cursor, path), needed, options.piece_bytes)
        yield from pieces_of(self.text, runs, RowForm(), options)


def _may_mean(wanted: str, column: str) -> bool:
    return plain_name(column) in (plain_name(wanted), plain_name(wanted.partition(".")[0]))


def _starts_with_a_column(start: dict[str, Any]) -> bool:
    """Whether the first member of a large object is one plain cell for each of many rows."""
    first = next(iter(start.values()), None)
    is_numbered = isinstance(first, dict) and len(first) > 1 and all(key.isdecimal() for key in first)
    return is_numbered and not likely_rows(first)


def _as_rows(text: TextStream, cursor: Cursor, options: ReadOptions) -> Iterator[Piece]:
    return pieces_of(text, gathered(cursor.remaining_rows(), options.piece_bytes // 2), RowForm(), options)


def _refuse(text: TextStream, sample: Sample, options: ReadOptions) -> None:
    """Raises an error that lists the columns of the likeliest rows, if none of those holds the text."""
    rows = likely_rows(sample.value) or [sample.value]
    choose_paths(list(dict.fromkeys(key for row in rows for key in row)), rows, options, text.name)


def _from_object(text: TextStream, cursor: Cursor, options: ReadOptions) -> Iterator[Piece]:
    """Cuts a file that starts with an object. That object is either the first row, or holds all the rows."""
    sample = cursor.sample(MAX_ROW_LENGTH)
    if not isinstance(sample.value, dict):
        yield from _as_rows(text, cursor, options)
        return
    if not options.column and json_tables.is_database(sample.value):
        ingredients = json_tables.ingredient_rows(cursor, options.piece_bytes)
        yield from pieces_of_objects(text, ingredients, replace(options, column="line"))
        return
    whole = cursor.ahead(sample.size) if sample.size else None
    only_ingredients = Shapes(None, only_ingredients=True).of(sample.value, bool(whole)) is Shape.WRAPPER
    document = _Document(text, cursor, options, whole, only_ingredients)
    shape = document.shape_of(sample, ())
    # A small object is a row if `--keep` names one of its members, if one says ingredients, or if more values follow.
    keeps_its_members = any(_may_mean(name, key) for name in options.keep for key in sample.value)
    has_lines = not (options.column or only_ingredients) and any(map(says_ingredients, sample.value))
    is_row = shape in (Shape.ROW, Shape.OTHER) or (
        shape is Shape.WRAPPER and (keeps_its_members or has_lines or _GRAPH in sample.value)
    )
    if sample.size and (is_row or cursor.has_more_after(sample.size)):
        if shape is Shape.OTHER and likely_rows(sample.value) == list(sample.value.values()):
            _refuse(text, sample, options)  # it is keyed by id, and its keys are no columns to list
        yield from _as_rows(text, cursor, options)
        return

    found = False
    for piece in document.pieces(shape):
        found = True
        yield piece
    if not found and not sample.size:
        _refuse(text, sample, options)
        raise InputError(f"{text.name} is one large object in which no rows were found: name their text with --column")
    if cursor.peek():
        yield from cut_values(text, options, cursor)


def cut_values(text: TextStream, options: ReadOptions, cursor: Cursor | None = None) -> Iterator[Piece]:
    """Cuts a JSON file of any shape into pieces, from its start or from `cursor`."""
    cursor = cursor or Cursor(text, text.name)
    if cursor.peek() == b"{":
        return _from_object(text, cursor, options)
    return _as_rows(text, cursor, options)


def cut_lines(text: TextStream, options: ReadOptions) -> Iterator[Piece]:
    """Cuts a JSON Lines file into pieces. One that clearly is a single array or object is read as JSON."""
    head = text.peek()
    if _ARRAY_OF_OBJECTS.match(head) or _OBJECT_OF_SEVERAL_LINES.match(head):
        return cut_values(text, options)
    return pieces_of(text, line_values(text), RowForm(), options)


def whole_rows(blocks: Iterable[bytes]) -> Iterator[Row]:
    """Yields each row of a JSON array or of JSON Lines with its whole Python value, for labelled data."""
    blocks = iter(blocks)
    first = b""
    while not first.strip() and (block := next(blocks, b"")):
        first += block
    blocks = chain([first], blocks)
    runs = Cursor(blocks, "").remaining_rows() if _ARRAY_OF_OBJECTS.match(first) else line_values(blocks)
    return (row for values in runs for row in python_rows(values))
