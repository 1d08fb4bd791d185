"""Parses CoNLL-like files: a token on each line, and a blank line after each sentence. Training uses it too."""

import csv
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from torch_hmm.formats.readers.column_names import plain_name
from torch_hmm.formats.readers.csv_records import NumberedLine, first_row

OPENING_LINES = 200  # how many lines decide a file's layout
_COMMENT = re.compile(r"#[^\S\t]+(?P<key>\S+)[^\S\t]+=(?:[^\S\t](?P<value>.*))?")
_BARE_COMMENT = re.compile(r"#\s*(newdoc|newpar)\b.*")
_DECLARATION = re.compile(r'"?sep=.?"?')  # as Excel writes it
_QUOTED = re.compile(r'"(?:[^"]|"")*"')
_CONLLU_ID = re.compile(r"[0-9]+([-.][0-9]+)?")
_CONLLU_COLUMNS = 10
_DOCUMENT_START = "-DOCSTART-"
_WORD_HEADERS = ("word", "words", "token", "tokens", "form", "text")
_SPAN_HEADERS = ("label", "labels", "tag", "tags", "ner", "nertag", "nertags", "entity", "bio", "iob", "spans")
_SENTENCE_HEADERS = ("sentence", "sentenceid", "sentid", "sent", "sentenceidx")
_NEARLY_ALL = 0.9


class Layout(NamedTuple):
    """How the rows of a token file are split into cells, and what the cells hold."""

    delimiter: str | None  # a comma, semicolon or bar. None is for tabs, or else spaces
    header: list[str]  # the cells of the header row; empty if there is none
    is_conllu: bool = False
    is_regular: bool = True  # nearly every row has the same number of cells, two or more, and no cell has a space

    @property
    def columns(self) -> tuple[str, ...]:
        """The header's names, with `word`, `spans` and `sentence` in place of their other spellings."""
        names = [plain_name(cell) for cell in self.header]
        columns = [cell.lower() for cell in self.header]
        for column, spellings in (("word", _WORD_HEADERS), ("spans", _SPAN_HEADERS), ("sentence", _SENTENCE_HEADERS)):
            if found := [index for index, name in enumerate(names) if name in spellings]:
                columns[found[-1] if column == "spans" else found[0]] = column
        return tuple(columns)


class Sentence(NamedTuple):
    number: int  # of its first line
    text: str | None  # from a `# text =` comment
    rows: list[tuple[int, list[str]]]  # each token's line number and cells


def _cells(line: str, delimiter: str | None) -> list[str]:
    """Splits a line into cells. One with tabs is split only at those, so that a token may hold a space."""
    if delimiter is None and "\t" not in line.strip():
        cells = line.split()
    elif delimiter is None:
        cells = line.strip().split("\t")
        if all(map(_QUOTED.fullmatch, cells)) or '""""' in cells:  # as a spreadsheet saves them; most TSV has none
            cells = first_row([line.strip()], delimiter="\t")
    elif line.startswith(2 * delimiter) and line[2:].strip(delimiter):  # the delimiter itself, as a token
        cells = [delimiter, *line[2:].split(delimiter)]
    else:
        try:
            cells = first_row([line], delimiter=delimiter, skipinitialspace=True, strict=True)
        except csv.Error:  # a quote mark, as a token
            cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.fullmatch(line) or _BARE_COMMENT.fullmatch(line) or _DECLARATION.fullmatch(line))


def _is_header(cells: list[str]) -> bool:
    names = [plain_name(cell) for cell in cells]
    # The token `word` with the label `TAG` or `POS` is no header.
    is_token = cells[0].islower() and cells[-1].isupper()
    return any(name in _WORD_HEADERS for name in names) and bool({*_SPAN_HEADERS, "pos"} & {*names}) and not is_token


def _regularity(rows: Sequence[list[str]]) -> float:
    """The share of rows that have the commonest width, which is above 1, and no space in a cell."""
    widths = [len(cells) for cells in rows if len(cells) > 1 and all(len(cell.split()) < 2 for cell in cells)]
    return max(map(widths.count, set(widths)), default=0) / max(1, len(rows))


def is_conllu_row(cells: list[str]) -> bool:
    return len(cells) == _CONLLU_COLUMNS and bool(_CONLLU_ID.fullmatch(cells[0]))


def layout_of(head: Iterable[NumberedLine]) -> Layout:
    """Infers the delimiter and the header from a file's first lines."""
    lines = [line for _, line in head if line.strip() and not _is_comment(line)]
    tables = {
        candidate: [cells for line in lines if (cells := _cells(line, candidate))]
        for candidate in (",", ";", "|", None)
    }
    for candidate, rows in tables.items():
        if rows and len(rows[0]) > 1 and _is_header(rows[0]):
            column = Layout(candidate, rows[0]).columns.index("word")
            with_spaces = sum(" " in cell for cells in rows[1:] for cell in cells[column : column + 1])
            return Layout(candidate, rows[0], is_regular=with_spaces <= (1 - _NEARLY_ALL) * len(rows))
    rows = [cells for cells in tables[None] if not cells[0].startswith("#")]
    if 2 * sum(map(is_conllu_row, rows)) > len(rows):
        return Layout(None, [], is_conllu=True)
    delimiter = max(tables, key=lambda candidate: _regularity(tables[candidate]))
    is_regular = _regularity(tables[delimiter]) >= _NEARLY_ALL
    return Layout(delimiter if is_regular else None, [], is_regular=is_regular)


def _sentences(lines: Iterable[NumberedLine], layout: Layout) -> Iterator[Sentence]:
    """Groups token rows into sentences. A blank row, a repeated header or a new sentence id ends a sentence."""
    id_column = layout.columns.index("sentence") if "sentence" in layout.columns else None
    first, text, sentence_id = 0, None, ""
    rows: list[tuple[int, list[str]]] = []
    for number, line in chain(lines, [(0, "")]):
        line = line.rstrip(layout.delimiter) if layout.delimiter and line.startswith("# ") else line
        if _is_comment(line) or (layout.is_conllu and line.startswith("#")):
            if (comment := _COMMENT.fullmatch(line)) and comment["key"] == "text":
                text = comment["value"]
            first = first or number
            continue
        cells = _cells(line, layout.delimiter)
        if id_column == 0 and line.startswith("\t") and cells:
            cells.insert(0, "")
        if cells == layout.header or _DOCUMENT_START in cells[:1]:
            cells = []
        row_id = sentence_id
        if id_column is not None and id_column < len(cells):  # some tables give it only on a sentence's first row
            row_id = cells[id_column] = cells[id_column] or sentence_id
        if not cells or (rows and row_id != sentence_id):
            if rows:
                yield Sentence(first, text, rows)
            first, text, rows = 0, None, []
        if cells:
            first, sentence_id = first or number, row_id
            rows.append((number, cells))


def _note_title(head: list[NumberedLine], file: str) -> None:
    rows = [(at, line) for at, line in head if line.strip() and not (_is_comment(line) or _DOCUMENT_START in line)]
    if rows[1:] and "\t" not in rows[0][1] and 2 * sum("\t" in line for _, line in rows) > len(rows):
        note = f"{file}, line {rows[0][0]} is read as a token, though it has no tab: if it is a title, delete it"
        warnings.warn(note, stacklevel=2)


def read_sentences(lines: Iterable[NumberedLine], file: str) -> tuple[Layout, Iterator[Sentence]]:
    """Returns a token file's layout, and an iterator over its sentences."""
    lines = iter(lines)
    head = list(islice(lines, OPENING_LINES))
    _note_title(head, file)
    layout = layout_of(head)
    return layout, _sentences(chain(head, lines), layout)


def as_one_token(word: str) -> str:
    """Replaces a word's spaces, so that it stays one token: `10 000` gives `10_000`."""
    return "_".join(word.split())
