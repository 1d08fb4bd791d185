"""What one cell means. It may hold a whole recipe: a list, a list as text, a schema.org object, or several lines."""

import ast
import json
import re
import warnings
from typing import Any

from torch_hmm.formats.readers.column_names import matching

_LIST = re.compile(r"""\s*\[\s*(?:\]\s*$|["'{])""")
_LINE_END = re.compile(r"\r\n?|\n")
_LONGEST_PYTHON_LIST = 200_000  # the parser needs far more memory than the text


def recipe_in(value: dict[str, Any]) -> dict[str, Any]:
    """The recipe among the things that a page's JSON-LD describes."""
    graph = value.get("@graph")
    things = graph if isinstance(graph, list) else []
    return next((thing for thing in things if isinstance(thing, dict) and "recipeIngredient" in thing), value)


def _literal(text: str) -> Any:
    try:
        return json.loads(text, strict=False)
    except (ValueError, RecursionError):
        if len(text) > _LONGEST_PYTHON_LIST:
            return None
    try:
        with warnings.catch_warnings(action="ignore"):
            # numpy prints a list without commas, which Python would read as one string.
            return ast.literal_eval(re.sub(r"""(?<=['"])\s+(?=['"])""", ", ", text.strip()))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None


def _line(item: Any) -> str:
    if isinstance(item, dict) and (found := matching(list(map(str, item)), None)):
        item = list(item.values())[found[0]]
    if isinstance(item, bytes):
        return item.decode(errors="surrogateescape")
    if isinstance(item, dict | list | tuple):
        raise ValueError("the cell holds neither text nor a list of lines")
    return "" if item is None or item != item else str(item)


def lines_of(cell: Any) -> list[str]:
    """At least one line, so that no row goes missing."""
    if isinstance(cell, str):
        if _LIST.match(cell) or (cell.lstrip().startswith("{") and "recipeIngredient" in cell):
            cell = _literal(cell)
            if not isinstance(cell, list | dict):
                raise ValueError("the cell starts like a list, but is neither valid JSON nor Python")
        else:
            lines = _LINE_END.split(cell)
            return lines if len(lines) == 1 else [line for line in lines if line.strip()] or [""]
    if isinstance(cell, dict) and "recipeIngredient" in (recipe := recipe_in(cell)):
        cell = recipe["recipeIngredient"]
    items = cell if isinstance(cell, list | tuple) else [cell]
    return [_line(item) for group in items for item in (group if isinstance(group, list) else [group])] or [""]
