"""The lines in one cell. It may hold a whole recipe: several lines, a list, objects, or any of these as text."""

import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from torch_hmm.formats.readers import line_objects
from torch_hmm.formats.readers.column_names import MISSING, member_key, plain_name
from torch_hmm.formats.readers.line_objects import scalar_text
from torch_hmm.formats.readers.list_text import Habits, structure_in
from torch_hmm.formats.readers.splitting import FoodKnowledge

Path = tuple[str, ...]  # keys, from the outside in. Lists on the way need none

_LINE_END = re.compile(r"\r\n?|\n")
_NOT_TEXT_KEYS = re.compile(r"(id|uid|uuid|url|type|image|slug)$")


class UnclearCellError(ValueError):
    """It is not plain where an object has its line."""


class Step(NamedTuple):
    """An object on the way to a line, and the key by which the way goes on."""

    owner: dict[str, Any]
    key: str | None


class Found(NamedTuple):
    text: str
    way: tuple[Step, ...] = ()


def recipes_in(value: Any) -> list[dict[str, Any]]:
    """The recipes among the things that JSON-LD describes, however deep."""
    if isinstance(value, dict):
        kinds = value.get("@type")
        is_recipe = "recipeIngredient" in value or "Recipe" in (kinds if isinstance(kinds, list) else [kinds])
        return [value] if is_recipe else recipes_in(list(value.values()))
    if isinstance(value, list):
        return [recipe for item in value if isinstance(item, dict | list) for recipe in recipes_in(item)]
    return []


def dig(value: Any, path: Path, foods: FoodKnowledge) -> Any:
    """What lies at `path`, or None. From a list on the way, a list of what its items have there."""
    if not path:
        return value
    if isinstance(value, str):
        try:
            value = structure_in(value, Habits(foods))
        except ValueError:
            return None
    if isinstance(value, list | tuple):
        return [dig(item, path, foods) for item in value]
    key = member_key(value, path[0]) if isinstance(value, dict) else MISSING
    return None if key is MISSING else dig(value[key], path[1:], foods)


def value_beside(found: Found, cell: Any, path: Path, foods: FoodKnowledge) -> Any:
    """What lies at `path` in the cell, seen from one of its lines: `steps.title` is the title of that line's step."""
    for depth, step in enumerate(found.way[: len(path)]):
        leads_on = depth + 1 < min(len(found.way), len(path)) and plain_name(step.key or "") == plain_name(path[depth])
        if not leads_on:
            return dig(step.owner, path[depth:], foods)
    return dig(cell, path, foods)


class CellReader:
    """Reads the cells of one column. Whatever it joins or leaves out gets a note."""

    def __init__(self, habits: Habits, path: Path = ()) -> None:
        self._habits = habits
        self._path = path
        self._notes: dict[str, None] = {}

    def give_notes(self) -> None:
        for note in self._notes:
            warnings.warn(note, stacklevel=2)

    def lines(self, cell: Any) -> list[Found]:
        """At least one line, so that no row goes missing. A cell that cannot be read is a `ValueError`."""
        try:
            return list(self._in_cell(cell, self._path, ())) or [Found("")]
        except RecursionError:
            raise ValueError("the cell is nested too deeply") from None

    def _in_cell(self, cell: Any, path: Path, way: tuple[Step, ...]) -> Iterator[Found]:
        if isinstance(cell, bytes):
            cell = scalar_text(cell)
        structure = structure_in(cell, self._habits) if isinstance(cell, str) else cell
        if structure is not None:
            yield from self._in_value(structure, path, way)
        elif cell is not None:
            lines = _LINE_END.split(cell)
            yield from (Found(line, way) for line in lines if line.strip() or len(lines) == 1)

    def _in_value(self, value: Any, path: Path, way: tuple[Step, ...]) -> Iterator[Found]:
        if isinstance(value, list | tuple):
            for item in value:
                if type(item) is str:
                    yield Found(item, way)
                else:
                    yield from self._in_value(item, path, way)
        elif not isinstance(value, dict):
            yield Found(scalar_text(value), way)
        elif not path:
            yield from self._in_object({str(key): member for key, member in value.items()}, way)
        elif (key := member_key(value, path[0])) is not MISSING:
            yield from self._in_cell(value[key], path[1:], (*way, Step(value, key)))
        else:
            self._notes[f"some objects have no {path[0]!r}, so they give no line"] = None

    def _in_object(self, value: dict[str, Any], way: tuple[Step, ...]) -> Iterator[Found]:
        if recipes := [each for each in recipes_in(value) if "recipeIngredient" in each] if _is_linked(value) else []:
            for recipe in recipes:
                yield from self._in_cell(recipe["recipeIngredient"], (), (*way, Step(recipe, "recipeIngredient")))
        elif keys := line_objects.lists_in(value):
            self._note_unread(value, keys)
            if len(keys) > 1:
                self._notes["the headings that lists of lines stand under are not read"] = None
            for key in keys:
                yield from self._in_value(value[key], (), (*way, Step(value, key)))
        elif line := line_objects.line_of(value):
            if len(line.keys) > 1:
                self._notes[f"lines are put together from the keys {', '.join(map(repr, line.keys))}"] = None
            if not line.is_whole:
                self._note_unread(value, line.keys)
            yield Found(line.text, (*way, Step(value, None)))
        elif all(key.isdecimal() for key in value):  # a list as PHP and pandas write one
            yield from self._in_value(list(value.values()), (), way)
        elif line_objects.has_amount_values(value, self._habits.foods):
            self._notes["lines are put together from each food and its amount"] = None
            yield from (Found(f"{scalar_text(amount)} {food}".strip(), way) for food, amount in value.items())
        else:
            keys_shown = ", ".join(map(repr, list(value)[:10]))
            raise UnclearCellError(f"no key of an object plainly holds its line: name one of {keys_shown} in --column")

    def _note_unread(self, value: dict[str, Any], read: list[str]) -> None:
        for key, member in value.items():
            is_text = isinstance(member, str) and member.strip() and not _NOT_TEXT_KEYS.search(plain_name(key))
            if is_text and key not in read:
                self._notes[f"the text under the key {key!r} is in no line; --keep takes its path"] = None


def _is_linked(value: dict[str, Any]) -> bool:
    return "recipeIngredient" in value or "@graph" in value
