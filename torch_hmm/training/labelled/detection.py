"""Which reader a labelled file gets. Corpora are named in many ways, so most extensions leave that to the content."""

import re
import warnings
from collections.abc import Callable, Iterator
from itertools import islice

from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers import csv_records
from torch_hmm.formats.readers.column_names import matching
from torch_hmm.formats.sources import Source, extension, is_pipe, name_of
from torch_hmm.formats.token_rows import OPENING_LINES, NumberedLine, layout_of
from torch_hmm.training.labelled import conll, conllu, field_table, hashed, inline_tags, patterns, span_jsonl
from torch_hmm.training.labelled.example import Example, Wanted, data_lines

Reader = Callable[[Source, Wanted], Iterator[tuple[int, Example]]]

_CERTAIN: dict[str, Reader] = {
    "jsonl": span_jsonl.read,
    "ndjson": span_jsonl.read,
    "json": span_jsonl.read,
    "conllu": conllu.read,
    "xml": inline_tags.read,
    "toml": patterns.read,
    "labels": hashed.read,
}
# These apply unless the content shows another format.
_LIKELY: dict[str, Reader] = {
    "conll": conll.read,
    "txt": conll.read,
    "iob": conll.read,
    "bio": conll.read,
    "csv": field_table.read,
    "tsv": field_table.read,
}
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:')


def _is_field_table(first_lines: list[NumberedLine]) -> bool:
    """Whether the table has a column of lines whose text the other cells quote, which CoNLL's labels do not do."""
    header, records = csv_records.table(first_lines, lambda cells: bool(matching(cells, None))) or ([], iter(()))
    if not (found := matching(header, "input") or matching(header, None)):
        return False
    column = found[0]
    rows = [record.cells for record in records if not record.error]
    labelled = [(row[column], cells) for row in rows if (cells := list(filter(None, row[:column] + row[column + 1 :])))]
    quoting = [any(cell.casefold() in line.casefold() for cell in cells if len(cell) > 1) for line, cells in labelled]
    return 2 * sum(quoting) >= len(quoting)


def _by_content(first_lines: list[NumberedLine], is_table: bool) -> Reader | None:
    """Guess the reader from a file's first lines. None leaves the choice to the extension."""
    lines = [line for _, line in first_lines if line.strip()]
    if _JSON.match("\n".join(lines[:3])):
        return span_jsonl.read
    tagged = sum(bool(inline_tags.FIELD.search(line)) for line in lines)
    if not is_table and lines and (lines[0].startswith("<?xml") or 4 * tagged > len(lines)):
        return inline_tags.read
    layout = layout_of(first_lines)
    if layout.is_conllu:
        return conllu.read
    if not layout.is_regular or (is_table and _is_field_table(first_lines)):
        return None
    return conll.read


def reader_of(source: Source, wanted: Wanted) -> Reader:
    """Choose the reader for a file, by its extension and, where that is ambiguous, by its first lines."""
    ending = extension(source)
    if ending in _CERTAIN:
        return _CERTAIN[ending]
    reader = _LIKELY.get(ending)
    if not is_pipe(source):
        with warnings.catch_warnings(action="ignore"):  # the reader gives the notes
            first_lines = list(islice(data_lines(source, wanted.encoding), OPENING_LINES))
        reader = _by_content(first_lines, is_table=reader is field_table.read) or reader
    if reader is None:
        raise InputError(
            f"{name_of(source)} has neither a token and its labels on each line nor inline tags. "
            f"Other labelled data must be named .{', .'.join(_CERTAIN | _LIKELY)}"
        )
    return reader
