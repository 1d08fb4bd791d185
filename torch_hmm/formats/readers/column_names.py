"""Which of a file's columns a name means, and which one holds the text when none is named."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

_INGREDIENTS = re.compile("ingredients?(text)?|ingredientlines?|recipeingredient|(ال)?(مكونات|مقادير)")
_USUAL = re.compile(f"text|lines?|input|sentence|{_INGREDIENTS.pattern}")
# These count only where none of the above is there, since a file often has them beside one.
_RARER = re.compile(
    "(recipe|extended|raw)ingredients|ingredients(list|raw|rawstr)|ingredient(groups|list)|recipeingredientparts|ingr?"
)
_ENDS_IN_INGREDIENTS = re.compile("(?!(n|nb|no|num|number|count|total)(of)?ingredients).*ingredients")
NO_HEADER = "seems to be one column with no header, so its first row is tagged too"
MISSING: Any = object()


@lru_cache(4096)
def plain_name(column: str) -> str:
    """A name without case, spaces or punctuation: `Recipe_Ingredient` gives `recipeingredient`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", column).casefold()) or column.strip()


def matching(columns: Sequence[str], wanted: str | None) -> list[int]:
    """The indices of the columns that `wanted` names. If it is None, those with a usual name for the text."""
    if wanted is not None and wanted in columns:
        return [index for index, column in enumerate(columns) if column == wanted]
    for name in [_USUAL, _RARER] if wanted is None else [re.compile(re.escape(plain_name(wanted)))]:
        if found := [index for index, column in enumerate(columns) if name.fullmatch(plain_name(column))]:
            return found
    return []


def is_for_ingredients(column: str) -> bool:
    """Whether a column's name means ingredients at any depth. `ingredients` does, but `text` does not."""
    return bool(_INGREDIENTS.fullmatch(plain_name(column)) or _RARER.fullmatch(plain_name(column)))


def says_ingredients(column: str) -> bool:
    """Whether a name is that of all a recipe's ingredients: `cleaned_ingredients` is, but not `ingredient`."""
    name = plain_name(column)
    return bool(_ENDS_IN_INGREDIENTS.fullmatch(name) or (_RARER.fullmatch(name) and "ingredient" in name))


def member_key(value: Mapping[Any, Any], wanted: str | None) -> Any:
    """The key of `value` that matches `wanted`, as the object spells it, or `MISSING`."""
    if wanted in value:
        return wanted
    found = matching(list(map(str, value)), wanted)
    return list(value)[found[0]] if found else MISSING


def with_unnamed(columns: Sequence[str]) -> list[str]:
    """Names each unnamed column as pandas does, such as `Unnamed: 0`."""
    return [column or f"Unnamed: {index}" for index, column in enumerate(columns)]


def why_no_column(columns: Sequence[str], wanted: str | None, file: str) -> str:
    """The error message for a name that matches no column, or several."""
    listed = ", ".join(repr(column[:40]) for column in columns[:50] if column) or "none"
    if wanted is None:
        return f"{file} has no one obvious text column: name it with --column. Its columns are {listed}"
    problem = "several columns" if matching(columns, wanted) else "no column"
    return f"{file} has {problem} {wanted!r}. Its columns are {listed}"
