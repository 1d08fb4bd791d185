"""Reads JSON that is one object of columns, as pandas writes by default. Each column gets a separate cursor."""

from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest

import numpy as np

from torch_hmm.columns.arrays import offsets_of
from torch_hmm.formats.limits import batched_by_size
from torch_hmm.formats.readers.json_cursor import Cursor
from torch_hmm.formats.readers.json_values import Values
from torch_hmm.formats.text_stream import BLOCK_BYTES
from torch_hmm.formats.writers.json_text import dumps

_SAMPLE_BYTES = 200_000


def first_rows(cursor: Cursor) -> tuple[list[str], list[dict[str, object]]]:
    """Returns the names of all the columns, and the first rows. The cursor ends after the whole object."""
    columns = {}
    for name in cursor.enter():
        cells = cursor.sample(_SAMPLE_BYTES).value if cursor.peek() in (b"{", b"[") else None
        if isinstance(cells, dict | list):
            columns[name] = list(cells.values()) if isinstance(cells, dict) else cells
        cursor.skip()
    return list(columns), [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=False)]


def _cells(cursor: Cursor, name: str) -> Iterator[tuple[bytes, bytes]]:
    """The key and the value of each cell in one column."""
    cursor.find(name)
    for run in cursor.members(lambda: BLOCK_BYTES):
        if run.is_cut_off:
            raise cursor.broken(f"the file ends inside the column {name!r}")
        offsets = [(0, 0)] * len(run.starts) if run.key_offsets is None else run.key_offsets.T.tolist()
        keys = (run.data[start:end].strip() for start, end in offsets)
        yield from zip(keys, run.texts(), strict=True)


def _rows(cursors: list[Cursor], names: Sequence[str]) -> Iterator[tuple[bytes, bytes]]:
    """Yields each row's key, and a JSON object of its cells in the columns `names`."""
    prefixes = [dumps(name) + b":" for name in names]
    for cells in zip_longest(*map(_cells, cursors, names)):
        if None in cells or any(key != cells[0][0] for key, _ in cells):
            raise cursors[0].broken("its columns do not all have the same rows")
        yield cells[0][0], b"{%b}" % b",".join(prefix + cell for prefix, (_, cell) in zip(prefixes, cells, strict=True))


def row_runs(open_cursor: Callable[[], Cursor], names: Sequence[str], piece_bytes: int) -> Iterator[Values]:
    """Transposes the columns `names` into one object for each row, in runs of about `piece_bytes`."""
    number = 1
    for rows, _ in batched_by_size(_rows([open_cursor() for _ in names], names), lambda row: len(row[1]), piece_bytes):
        parts = [part for row in rows for part in row]  # key, object, key, object, ...
        offsets = offsets_of(np.array(list(map(len, parts))))
        key_offsets = np.stack([offsets[:-1:2], offsets[1::2]]) if parts[0] else None
        numbers = np.arange(len(rows)) + number
        yield Values(b"".join(parts), offsets[1::2], offsets[2::2], numbers, key_offsets=key_offsets)
        number += len(rows)
