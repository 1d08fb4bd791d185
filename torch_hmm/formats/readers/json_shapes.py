"""Decides where a JSON object has its rows, from a sample that may be only the object's start."""

import re
from enum import Enum, auto
from itertools import islice
from typing import Any

from torch_hmm.formats.readers.cells import recipes_in
from torch_hmm.formats.readers.column_names import MISSING, is_for_ingredients, member_key, plain_name

_MAX_DEPTH = 6
_MAX_MEMBERS = 50  # only so many members of a value are examined
_MANY_KEYS = 9  # an object with this many lists holds recipes by name, and not the parts of one recipe


class Shape(Enum):
    ROW = auto()  # {"title": ..., "ingredients": [...]}
    ROWS = auto()  # [row, row], or {"id": row, "id": row}
    WRAPPER = auto()  # {"total": 2, "recipes": rows}
    COLUMNS = auto()  # {"title": {"0": ..., "1": ...}, "ingredients": {"0": ..., "1": ...}}, or the same with lists
    SPLIT = auto()  # {"columns": ["title", "ingredients"], "data": [[...], [...]]}
    OTHER = auto()


def _first_members(value: dict[str, Any] | list[Any]) -> list[Any]:
    return list(islice(value.values() if isinstance(value, dict) else value, _MAX_MEMBERS))


def _are_columns(value: dict[str, Any], text: Any, is_whole: bool) -> bool:
    """Whether every member has one cell for each row, as the member `text` does."""
    members = list(value.values()) if is_whole else list(value.values())[:-1]
    if isinstance(text, dict) and text and all(isinstance(each, dict) for each in value.values()):
        is_numbered = all(key.isdecimal() for key in text)
        return is_numbered or (len(members) > 1 and all(each.keys() == text.keys() for each in members))
    are_alike = all(isinstance(each, list) and len(each) == len(members[0]) for each in members)
    return isinstance(text, list) and len(value) > 1 and are_alike and all(isinstance(cell, list) for cell in text)


class Shapes:
    """Classifies JSON values. `column` is the user's name or path for the text, if there is one."""

    def __init__(self, column: str | None, only_ingredients: bool = False) -> None:
        self._only_ingredients = only_ingredients  # `text` counts nowhere, since other rows say ingredients
        self._numbered = re.compile(f"{re.escape(plain_name(column)) if column else '.*ingredients?'}0*1(name)?")
        self._column = column
        self._names = [plain_name(part) for part in column.split(".")] if column else None

    def _text_key(self, value: dict[str, Any], is_nested: bool) -> Any:
        """The key that holds the text, or `MISSING`.

        In a nested object, a general key such as `text` does not count.
        """
        if numbered := [key for key in value if "1" in str(key) and self._numbered.fullmatch(plain_name(key))]:
            return numbered[0]
        if self._names is None:
            key = member_key(value, None)
            is_nested |= self._only_ingredients
            return MISSING if is_nested and key is not MISSING and not any(map(is_for_ingredients, value)) else key
        key = member_key(value, self._column)
        return member_key(value, self._names[0]) if key is MISSING else key

    def holds_text(self, value: Any, depth: int = 0) -> bool:
        if isinstance(value, dict) and self._text_key(value, is_nested=depth > 0) is not MISSING:
            return True
        is_open = isinstance(value, dict | list) and depth < _MAX_DEPTH
        return is_open and any(self.holds_text(member, depth + 1) for member in _first_members(value))

    def of(self, value: Any, is_whole: bool = True, depth: int = 0) -> Shape:
        """The shape of `value`. Unless it `is_whole`, its last member may be cut short."""
        if isinstance(value, list):
            has_rows = any(isinstance(item, dict) and self.holds_text(item) for item in _first_members(value))
            return Shape.ROWS if has_rows else Shape.OTHER
        if not isinstance(value, dict) or not value or depth > _MAX_DEPTH:
            return Shape.OTHER
        if isinstance(value.get("columns"), list) and value.keys() <= {"columns", "index", "data"}:
            return Shape.SPLIT
        key = self._text_key(value, is_nested=False)
        if key is not MISSING:
            return Shape.COLUMNS if _are_columns(value, value[key], is_whole) else Shape.ROW

        members = _first_members(value)
        shapes = [self.of(member, is_whole, depth + 1) for member in members]
        if 2 * shapes.count(Shape.ROW) > len(members):
            return Shape.ROWS
        are_lists = all(isinstance(each, list) and all(isinstance(line, str) for line in each) for each in members)
        if are_lists and len(members) >= _MANY_KEYS and self._column is None:
            return Shape.ROWS
        if any(shape not in (Shape.ROW, Shape.OTHER) for shape in shapes):
            return Shape.WRAPPER
        return Shape.OTHER


def likely_rows(value: Any) -> list[dict[str, Any]]:
    """The objects that are probably the rows, in a document where no text column was found."""
    if isinstance(value, list):
        return [item for item in value if isinstance(item, dict)]
    if not isinstance(value, dict) or recipes_in(value):
        return []
    members = list(value.values())
    if len(members) > 1 and all(isinstance(each, dict) and each.keys() & members[0].keys() for each in members):
        return members
    return max(map(likely_rows, members), key=len, default=[])
