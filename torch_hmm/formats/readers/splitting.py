"""Splits a recipe that was joined into one line, such as `2 figs; salt`, and warns if one seems to need it."""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

_COMMAS = (",", "،")
_USUAL_SEPARATORS = ("|", ";", "؛", "<br>", "<br/>", "<br />", "</li>", "•", "^", "\\n", *_COMMAS)
STARTS_WITH_A_NUMBER = re.compile(r"(?:<\w+>|\W)*[\d¼-¾⅐-⅞]")
BRACKETED = r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]|\{[^{}]*\}"
_ENTITY = r"&#?\w{1,8};"
_MAX_LOOKBACK_CHARS = 200  # keeps a huge cell from taking quadratic time
_MANY_FRAGMENTS = 5  # so many are a recipe even if none has a number


@cache
def _cuts(separator: str) -> re.Pattern[str]:
    """A pattern whose group `cut` matches the separator, except in brackets, HTML entities and numbers."""
    in_number = [rf"\d{re.escape(separator)}(?=\d)"] if separator in (*_COMMAS, ".", "/") else []
    return re.compile("|".join([BRACKETED, _ENTITY, *in_number, f"(?P<cut>{re.escape(separator)})"]))


class FoodKnowledge(NamedTuple):
    """The questions about food words that readers must ask. `recipes/fragments.py` answers them."""

    is_only_an_amount: Callable[[str], bool]  # true for `2 cups`
    # Of the line so far, the fragment after a comma and the next one: true for `2 leeks`, `sliced`, `salt`.
    continues_line: Callable[[str, str, str], bool]
    column_role: Callable[[str], str | None]  # by its name in any language: `quantity`, `unit`, `ingredient`, ...
    unit_of_column: Callable[[str], str]  # `g` for `Menge (g)`, and mostly empty
    lines_of_map: Callable[[dict[str, str]], list[str]]  # `2 cups rye` for `{"rye": "2 cups"}`, or else empty


def split_line(line: str, separator: str, foods: FoodKnowledge) -> list[str]:
    """Splits `line` at `separator` into one or more stripped lines.

    A comma is no cut if the text after it continues the line: `2 leeks, sliced, salt` gives `2 leeks, sliced` and
    `salt`.
    """
    if separator not in line:
        return [line]
    cuts = [match.span() for match in _cuts(separator).finditer(line) if match["cut"]]
    starts = [0, *(end for _, end in cuts)]
    ends = [*(start for start, _ in cuts), len(line)]
    filled = [(start, end) for start, end in zip(starts, ends, strict=True) if line[start:end].strip()]
    fragments = [line[start:end].strip() for start, end in filled]
    offsets: list[tuple[int, int]] = []
    for (start, end), fragment, following in zip(filled, fragments, [*fragments[1:], ""], strict=False):
        if offsets and separator.strip() in _COMMAS:
            first, last = offsets[-1]
            if foods.continues_line(line[first : min(last, first + _MAX_LOOKBACK_CHARS)], fragment, following):
                start, _ = offsets.pop()
        offsets.append((start, end))
    return [line[start:end].strip() for start, end in offsets] or [""]


def _looks_joined(line: str, separator: str, foods: FoodKnowledge) -> bool:
    fragments = split_line(line, separator, foods)
    with_numbers = sum(bool(STARTS_WITH_A_NUMBER.match(fragment)) for fragment in fragments)
    return with_numbers > 1 or len(fragments) >= (_MANY_FRAGMENTS if separator in _COMMAS else 3)


def note_if_joined(lines: Sequence[str], foods: FoodKnowledge) -> None:
    """Warns if over a third of `lines`, a sample of cells that each gave one line, look like whole recipes."""
    filled = [line for line in lines if line.strip()]
    third = len(filled) / 3
    for separator in _USUAL_SEPARATORS:
        holding = [line for line in filled if separator in line]
        if len(holding) > third and sum(_looks_joined(line, separator, foods) for line in holding) > third:
            note = f"whole recipes seem to be joined in one line, and so get one record; --split '{separator}'"
            warnings.warn(f"{note} cuts them", stacklevel=2)
            return
