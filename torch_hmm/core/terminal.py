"""Text that is safe, and lines up, on a terminal."""

import re
import unicodedata
from collections.abc import Sequence

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_ZERO_WIDTH = ("Mn", "Me", "Cf")  # the categories of combining marks and format characters
_DOUBLE_WIDTH = ("W", "F")  # East Asian wide and full-width


def visible(text: str, allowed: str = "") -> str:
    """Write control characters, and those that reorder a terminal's line, as escapes such as `\\x1b`."""

    def escape(match: re.Match[str]) -> str:
        character = match[0]
        return character if character in allowed else ascii(character).strip("'")

    return _CONTROLS.sub(escape, text)


def _character_width(character: str) -> int:
    if unicodedata.category(character) in _ZERO_WIDTH:
        return 0
    return 2 if unicodedata.east_asian_width(character) in _DOUBLE_WIDTH else 1


def width(text: str) -> int:
    """How many cells of a terminal the text takes."""
    return len(text) if text.isascii() else sum(map(_character_width, text))


def aligned(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> str:
    """Lay out a table whose first row is the header. The columns whose indices are in `right` are right-aligned."""
    rows = [list(map(visible, row)) for row in rows]
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * size for size in widths]
    lines = []
    for row in [rows[0], rule, *rows[1:]]:
        cells = []
        for index, cell in enumerate(row):
            gap = " " * (widths[index] - width(cell))
            cells.append(gap + cell if index in right else cell + gap)
        lines.append("  ".join(cells).rstrip() + "\n")
    return "".join(lines)
