"""Which of a file's columns a name means, and which one holds the text when none is named."""

import re
import unicodedata
from collections.abc import Sequence

from torch_hmm.core.errors import InputError

_OBVIOUS = frozenset(
    """
    text line lines input sentence ingredient ingredients recipeingredient ingredientline ingredientlines
    ingredienttext ingredientstext المكونات المقادير مكونات مقادير
    """.split()  # noqa: SIM905
)


def plain_name(column: str) -> str:
    """The name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", column).casefold()) or column.strip()


def matching(columns: Sequence[str], wanted: str | None) -> list[int]:
    """The places of the columns that `wanted` names, or with None of those that plainly hold the text."""
    if wanted is not None and wanted in columns:
        return [place for place, column in enumerate(columns) if column == wanted]
    names = _OBVIOUS if wanted is None else {plain_name(wanted)}
    return [place for place, column in enumerate(columns) if plain_name(column) in names]


def choose(columns: Sequence[str], wanted: str | None, file: str) -> int:
    """The place of the one column that `wanted` names."""
    found = matching(columns, wanted)
    if len(found) == 1:
        return found[0]
    listed = ", ".join(repr(column[:40]) for column in columns[:50] if column) or "none"
    if wanted is None:
        raise InputError(f"{file} has no one obvious text column: name it with --column. Its columns are {listed}")
    raise InputError(f"{file} has {'several columns' if found else 'no column'} {wanted!r}. Its columns are {listed}")


def choose_text(columns: Sequence[str], wanted: str | None, file: str) -> int:
    """As `choose`, but a lone column holds the text whatever its name."""
    return 0 if len(columns) == 1 and not wanted else choose(columns, wanted, file)
