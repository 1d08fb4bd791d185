"""Resolves `--column` and `--keep` to paths: a column such as `title`, or a key in one such as `steps.title`."""

import shlex
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pyarrow as pa

from torch_hmm.columns.python import python_values
from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers import column_names, joined_columns
from torch_hmm.formats.readers.base import ReadOptions
from torch_hmm.formats.readers.cells import AmbiguousCellError, CellReader, Path
from torch_hmm.formats.readers.column_names import is_for_ingredients, matching, plain_name, why_no_column
from torch_hmm.formats.readers.line_objects import is_amount_key
from torch_hmm.formats.readers.list_text import ColumnStyle, structure_in
from torch_hmm.formats.readers.splitting import FoodKnowledge

SAMPLE_ROWS = 20
_MAX_DEPTH = 8
_MAX_ITEMS = 30  # only so many items of a list are examined
_MAX_PATHS_SHOWN = 20
_MAX_EXAMPLE_LENGTH = 40


class ChosenPaths(NamedTuple):
    """The paths of the text and of the kept values. Each starts with the name of one of the file's columns."""

    text: Path
    kept: tuple[Path, ...]
    lines: tuple[tuple[str, ...], ...] = ()  # the columns to join for each line, if there are several

    @property
    def columns(self) -> list[str]:
        return [path[0] for path in (self.text, *self.kept)] + [name for names in self.lines for name in names]

    @property
    def inside(self) -> "ChosenPaths | None":
        """These paths if they lead into cells or join them, which only Python can do. None for plain columns."""
        return self if self.lines or any(path[1:] for path in (self.text, *self.kept)) else None


def _walk(value: Any, path: Path, foods: FoodKnowledge) -> Iterator[tuple[Path, Any]]:
    """Yields every path under a value, with the value there. A list's items have the list's path."""
    if isinstance(value, str):
        try:
            value = structure_in(value, ColumnStyle(foods)) or value
        except ValueError:
            return
    yield path, value
    if isinstance(value, dict) and len(path) < _MAX_DEPTH:
        for key, member in value.items():
            yield from _walk(member, (*path, str(key)), foods)
    elif isinstance(value, list | tuple):
        for item in value[:_MAX_ITEMS]:
            if not isinstance(item, list | tuple) or len(path) < _MAX_DEPTH:
                yield from _walk(item, path, foods)


def _same(path: Path, wanted: Path) -> bool:
    return list(map(plain_name, path)) == list(map(plain_name, wanted))


@dataclass
class _Chooser:
    """Finds the paths that `--column` and `--keep` name, from a file's column `names` and a `sample` of its rows."""

    names: Sequence[str]
    sample: Sequence[dict[str, Any]]
    file: str
    foods: FoodKnowledge

    @cached_property
    def examples(self) -> dict[Path, str]:
        """Every path in the sample, each with the first text that it holds, if any."""
        examples: dict[Path, str] = {}
        with suppress(RecursionError):
            for row in self.sample:
                for path, value in _walk(row, (), self.foods):
                    if path and not examples.get(path):
                        examples[path] = value.strip() if isinstance(value, str) else ""
        return examples

    def refusal(self, problem: str) -> InputError:
        """An error that states the problem, and lists the paths that hold text."""
        texts = [(path, text) for path, text in self.examples.items() if text]
        shown = [f"{'.'.join(path)} ({text[:_MAX_EXAMPLE_LENGTH]!r})" for path, text in texts[:_MAX_PATHS_SHOWN]]
        return InputError(f"{problem}. The paths that hold text are {', '.join(shown)}" if shown else problem)

    def _named(self, wanted: str) -> Path | None:
        """The path that `wanted` names, or None. A column called `a.b` wins over the key `b` in the column `a`."""
        parts = wanted.split(".")
        for size in range(len(parts), 0, -1):
            column = ".".join(parts[:size])
            found = matching(self.names, column)
            if len(found) > 1:
                raise InputError(why_no_column(self.names, column, self.file))
            if not found:
                continue
            path = (self.names[found[0]], *parts[size:])
            if size == len(parts) or not self.examples or any(_same(each, path) for each in self.examples):
                return path
        return None

    def _missing(self, wanted: str | None) -> InputError:
        return self.refusal(why_no_column(self.names, wanted, self.file))

    def _nested(self, wanted: str | None) -> list[Path]:
        """The outermost paths inside columns that end as `wanted` does, or with None that are named for ingredients."""
        paths = list(self.examples)
        if wanted is None:
            found = [path for path in paths if is_for_ingredients(path[-1])]
            found = found or [path for path in paths if self.foods.column_role(path[-1]) == "ingredient"]
        else:
            ending = tuple(wanted.split("."))
            found = [path for path in paths if _same(path[-len(ending) :], ending)]
        return [path for path in found if not any(path[:size] in found for size in range(1, len(path)))]

    def text(self, wanted: str | None) -> Path:
        """The path of the text: the one that is named, a usual column, a nested match, or the only column."""
        if wanted is not None and (path := self._named(wanted)):
            return path
        usual = [self.names[index] for index in matching(self.names, None)] if wanted is None else []
        if len(usual) > 1:
            raise self._missing(None)
        if usual and plain_name(usual[0]) != "text":
            return (usual[0],)
        nested = [path for path in self._nested(wanted) if not usual or column_names.says_ingredients(path[-1])]
        if wanted is None and not nested:  # `text` may be a recipe's story, so a column that says ingredients wins
            nested = [(name,) for name in self.names if column_names.says_ingredients(name)]
            if usual and not nested:
                return (usual[0],)
        if len(nested) == 1:
            warnings.warn(f"reading the lines at {'.'.join(nested[0])}; --column names another path", stacklevel=2)
            return nested[0]
        if len(self.names) == 1 and wanted is None:
            return (self.names[0],)
        raise self._missing(wanted)

    def kept(self, wanted: str, text: Path) -> Path:
        """The path of a kept value. If no column has its name, the objects that enclose the text are searched."""
        if path := self._named(wanted):
            return path
        for size in range(1, len(text)):
            path = (*text[:size], *wanted.split("."))
            if any(_same(each, path) for each in self.examples):
                return path
        raise self._missing(wanted)

    def check_is_clear(self, text: Path) -> None:
        """Raises an error if the text column holds objects, and no line can be found in any of the sample."""
        unclear = 0
        for row in self.sample:
            try:
                if any(found.text for found in CellReader(ColumnStyle(self.foods), text[1:]).lines(row.get(text[0]))):
                    return
            except AmbiguousCellError:
                unclear += 1
            except ValueError:
                continue
        if unclear:
            dotted = ".".join(text)
            raise self.refusal(f"{self.file} has objects in {dotted!r}: name the path of their text with --column")


def first_rows(table: pa.Table | pa.RecordBatch) -> list[dict[str, Any]]:
    """An Arrow table's first rows, as the `sample` that `choose_paths` takes."""
    columns = [python_values(column[:SAMPLE_ROWS]) for column in table.columns]
    return [dict(zip(table.column_names, row, strict=True)) for row in zip(*columns, strict=True)]


def choose_paths(
    names: Sequence[str], sample: Sequence[dict[str, Any]], options: ReadOptions, file: str
) -> ChosenPaths:
    """Finds the paths that `options` name, or raises an `InputError` that lists the file's columns.

    `sample` is the first rows, as dicts by the columns' `names`. It may be empty if no cell can hold an object.
    """
    chooser = _Chooser(names, sample[:SAMPLE_ROWS], file, options.foods)
    is_named = matching(names, options.column) if options.column else any(map(is_for_ingredients, names))
    lines = [] if is_named else joined_columns.numbered(names, options)
    text = (lines[0][-1],) if lines else chooser.text(options.column)
    chooser.check_is_clear(text)
    if amounts := [chooser.kept(wanted, text) for wanted in options.amount_columns]:
        if lines or any(path[1:] for path in (text, *amounts)):
            raise InputError(f"{file}: --amount-columns joins plain columns, and not paths or numbered columns")
        lines = [tuple(path[0] for path in (*amounts, text))]
    chosen = ChosenPaths(text, tuple(chooser.kept(wanted, text) for wanted in options.keep), tuple(lines))
    apart = [name for name in names if is_amount_key(name, options.foods) and name not in chosen.columns]
    if apart and not lines and plain_name(text[-1]) not in ("text", "line", "input", "sentence"):
        flag = shlex.quote(",".join(sorted(apart, key=lambda name: options.foods.column_role(name) == "unit")))
        advice = "--keep copies a column" if text[1:] else f"--amount-columns {flag} joins them"
        warnings.warn(f"the amounts in {', '.join(map(repr, apart))} are not part of the lines; {advice}", stacklevel=2)
    return chosen
