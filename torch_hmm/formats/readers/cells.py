"""The lines in one cell. It may hold a whole recipe: several lines, a list, objects, or any of these as text."""

import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from torch_hmm.formats.readers import line_objects
from torch_hmm.formats.readers.column_names import MISSING, member_key, plain_name
from torch_hmm.formats.readers.line_objects import scalar_text
from torch_hmm.formats.readers.list_text import ColumnStyle, structure_in
from torch_hmm.formats.readers.splitting import FoodKnowledge

Path = tuple[str, ...]  # keys, from the outside in. A list along the path takes no key

_LINE_END = re.compile(r"\r\n?|\n")
_NOT_TEXT_KEYS = re.compile(r"(id|uid|uuid|url|type|image|slug)$")


class AmbiguousCellError(ValueError):
    """None of an object's keys clearly holds its line."""


class Step(NamedTuple):
    """An object that encloses a line, and the key that leads from it towards the line."""

    owner: dict[str, Any]
    key: str | None


class FoundLine(NamedTuple):
    """A line, and the `trail` of objects that enclose it, outermost first."""

    text: str
    trail: tuple[Step, ...] = ()


def recipes_in(value: Any) -> list[dict[str, Any]]:
    """Finds the schema.org recipes in a JSON-LD value, at any depth."""
    if isinstance(value, dict):
        kinds = value.get("@type")
        is_recipe = "recipeIngredient" in value or "Recipe" in (kinds if isinstance(kinds, list) else [kinds])
        return [value] if is_recipe else recipes_in(list(value.values()))
    if isinstance(value, list):
        return [recipe for item in value if isinstance(item, dict | list) for recipe in recipes_in(item)]
    return []


def value_at(value: Any, path: Path, foods: FoodKnowledge) -> Any:
    """The value at `path`, or None. A list along the path gives a list: `a` in `[{"a": 1}, {"a": 2}]` is `[1, 2]`."""
    if not path:
        return value
    if isinstance(value, str):
        try:
            value = structure_in(value, ColumnStyle(foods))
        except ValueError:
            return None
    if isinstance(value, list | tuple):
        return [value_at(item, path, foods) for item in value]
    key = member_key(value, path[0]) if isinstance(value, dict) else MISSING
    return None if key is MISSING else value_at(value[key], path[1:], foods)


def value_beside(found: FoundLine, cell: Any, path: Path, foods: FoodKnowledge) -> Any:
    """The value at `path` that belongs to one line of a cell: `steps.title` is the title of that line's step."""
    for depth, step in enumerate(found.trail[: len(path)]):
        leads_on = depth + 1 < min(len(found.trail), len(path)) and plain_name(step.key or "") == plain_name(
            path[depth]
        )
        if not leads_on:
            return value_at(step.owner, path[depth:], foods)
    return value_at(cell, path, foods)


class CellReader:
    """Finds the lines in the cells of one column. It collects a note whenever it joins text or leaves some out."""

    def __init__(self, style: ColumnStyle, path: Path = ()) -> None:
        self._style = style
        self._path = path
        self._notes: dict[str, None] = {}

    def emit_notes(self) -> None:
        """Issues each collected note once, as a warning."""
        for note in self._notes:
            warnings.warn(note, stacklevel=2)

    def lines(self, cell: Any) -> list[FoundLine]:
        """The cell's lines: at least one, so that no row goes missing. Raises `ValueError` for a broken cell."""
        try:
            return list(self._in_cell(cell, self._path, ())) or [FoundLine("")]
        except RecursionError:
            raise ValueError("the cell is nested too deeply") from None

    def _in_cell(self, cell: Any, path: Path, trail: tuple[Step, ...]) -> Iterator[FoundLine]:
        if isinstance(cell, bytes):
            cell = scalar_text(cell)
        structure = structure_in(cell, self._style) if isinstance(cell, str) else cell
        if structure is not None:
            yield from self._in_value(structure, path, trail)
        elif cell is not None:
            lines = _LINE_END.split(cell)
            yield from (FoundLine(line, trail) for line in lines if line.strip() or len(lines) == 1)

    def _in_value(self, value: Any, path: Path, trail: tuple[Step, ...]) -> Iterator[FoundLine]:
        if isinstance(value, list | tuple):
            for item in value:
                if type(item) is str:
                    yield FoundLine(item, trail)
                else:
                    yield from self._in_value(item, path, trail)
        elif not isinstance(value, dict):
            yield FoundLine(scalar_text(value), trail)
        elif not path:
            yield from self._in_object({str(key): member for key, member in value.items()}, trail)
        elif (key := member_key(value, path[0])) is not MISSING:
            yield from self._in_cell(value[key], path[1:], (*trail, Step(value, key)))
        else:
            self._notes[f"some objects have no {path[0]!r}, so they give no line"] = None

    def _in_object(self, value: dict[str, Any], trail: tuple[Step, ...]) -> Iterator[FoundLine]:
        """The lines of an object, which is read as the first of these that fits.

        It is a JSON-LD recipe, a group with a list of lines, one line, a numbered list, or a map from foods to amounts.
        """
        if recipes := [each for each in recipes_in(value) if "recipeIngredient" in each] if _is_linked(value) else []:
            for recipe in recipes:
                yield from self._in_cell(recipe["recipeIngredient"], (), (*trail, Step(recipe, "recipeIngredient")))
        elif keys := line_objects.lists_in(value, self._style.foods):
            self._note_unread(value, keys)
            if len(keys) > 1:
                self._notes["the headings that lists of lines stand under are not read"] = None
            for key in keys:
                yield from self._in_value(value[key], (), (*trail, Step(value, key)))
        elif line := line_objects.line_of(value, self._style.foods):
            if len(line.keys) > 1:
                self._notes[f"lines are put together from the keys {', '.join(map(repr, line.keys))}"] = None
            if not line.is_whole:
                self._note_unread(value, line.keys)
            yield FoundLine(line.text, (*trail, Step(value, None)))
        elif all(key.isdecimal() for key in value):  # a list as PHP and pandas write one
            yield from self._in_value(list(value.values()), (), trail)
        elif lines := line_objects.by_food(value, self._style.foods):
            self._notes["lines are put together from each food and its amount"] = None
            yield from self._in_value(lines, (), trail)
        else:
            keys_shown = ", ".join(map(repr, list(value)[:10]))
            raise AmbiguousCellError(f"no key clearly holds an object's line: name one of {keys_shown} in --column")

    def _note_unread(self, value: dict[str, Any], read: list[str]) -> None:
        for key, member in value.items():
            is_text = member.strip() if isinstance(member, str) else isinstance(member, list) and member
            if is_text and key not in read and not _NOT_TEXT_KEYS.search(plain_name(key)):
                self._notes[f"the text under the key {key!r} is in no line; --keep takes its path"] = None


def _is_linked(value: dict[str, Any]) -> bool:
    """Whether an object is JSON-LD."""
    return "recipeIngredient" in value or "@graph" in value
