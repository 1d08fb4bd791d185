"""Feature templates in the notation of CRF++ and Wapiti, such as `U52:%x[-1,0]/%x[0,0]`."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from torch_hmm.core.errors import InputError
from torch_hmm.text.layout import ANCHORS

_CELL = re.compile(r"%x\[\s*([^,\]\s]+)\s*,\s*([^,\]\s]+)\s*\]")


TemplateRow = int | str  # an offset from the token, or one of `layout.ANCHORS`, such as "line_first"


class TemplateCell(NamedTuple):
    """One `%x[row,column]` of a template."""

    row: TemplateRow
    column: str


Template = tuple[TemplateCell, ...]


def parse(lines: Sequence[str], numbered: Sequence[str], known: Collection[str]) -> list[Template]:
    """The distinct templates in `lines`. A column is one of `known` by name, or one of `numbered` by its index."""
    templates = []
    for line in map(str.strip, lines):
        if not line or line.startswith("#") or re.fullmatch(r"B[^%]*", line):
            continue  # a bare B asks for transitions, which every CRF here has
        if line.startswith(("B", "*")):
            raise InputError(f"template {line!r}: transitions cannot depend on a template; set 'context'")
        if not line.startswith(("U", "%x")) or "%" in _CELL.sub("", line):
            raise InputError(f"template {line!r} is not of the form 'U1:%x[row,column]/%x[row,column]'")
        cells = [
            TemplateCell(_row(line, row), _column(line, name, numbered, known)) for row, name in _CELL.findall(line)
        ]
        templates.append(tuple(cells))
    return list(dict.fromkeys(templates))


def _row(line: str, row: str) -> TemplateRow:
    if re.fullmatch(r"[-+]?[0-9]{1,4}", row):
        return int(row)
    if row not in ANCHORS:
        raise InputError(f"template {line!r}: the row {row!r} is no offset and none of {', '.join(ANCHORS)}")
    return row


def _column(line: str, column: str, numbered: Sequence[str], known: Collection[str]) -> str:
    if column.isdecimal():
        if int(column) >= len(numbered):
            raise InputError(f"template {line!r}: there is no column {column}, as 'columns' has {len(numbered)}")
        column = numbered[int(column)]
    if column not in known:
        raise InputError(f"template {line!r}: the column {column!r} is none of {', '.join(known)}")
    return column
