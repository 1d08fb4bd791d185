"""Text that is safe, and lines up, on a terminal."""

import re
import unicodedata
from collections.abc import Sequence

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def visible(text: str, allowed: str = "") -> str:
    """Control characters, and those that reorder a terminal's line, as escapes such as `\\x1b`."""
    return _CONTROLS.sub(lambda match: match[0] if match[0] in allowed else ascii(match[0])[1:-1], text)


def width(text: str) -> int:
    """In the cells of a terminal."""
    if text.isascii():
        return len(text)
    seen = (character for character in text if unicodedata.category(character) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in seen)


def aligned(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> str:
    """The first row is the header. The columns at the places in `right` are aligned to the right."""
    rows = [list(map(visible, row)) for row in rows]
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in [rows[0], ["-" * size for size in widths], *rows[1:]]:
        gaps = [" " * (size - width(cell)) for cell, size in zip(row, widths, strict=True)]
        cells = (
            gap + cell if place in right else cell + gap
            for place, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        )
        lines.append("  ".join(cells).rstrip() + "\n")
    return "".join(lines)
