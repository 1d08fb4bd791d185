"""JSON that is one object of columns, as pandas writes by default. Each column is read by a cursor of its own."""

from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest

import numpy as np

from torch_hmm.columns.arrays import offsets_of
from torch_hmm.formats.readers.json_cursor import Cursor
from torch_hmm.formats.readers.json_values import Values
from torch_hmm.formats.text_stream import BLOCK_BYTES
from torch_hmm.formats.writers.json_text import dumps

_SAMPLE_BYTES = 200_000


def first_rows(cursor: Cursor) -> tuple[list[str], list[dict[str, object]]]:
    """The names of all the columns, and the first rows. It steps through the whole object."""
    columns = {}
    for name in cursor.enter():
        cells = cursor.sample(_SAMPLE_BYTES).value if cursor.next_sign() in (b"{", b"[") else None
        if isinstance(cells, dict | list):
            columns[name] = list(cells.values()) if isinstance(cells, dict) else cells
        cursor.skip()
    return list(columns), [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=False)]


def _cells(cursor: Cursor, name: str) -> Iterator[tuple[bytes, bytes]]:
    """The key and the value of each cell in one column."""
    for key in cursor.enter():
        if key != name:
            cursor.skip()
            continue
        for run in cursor.members(lambda: BLOCK_BYTES):
            if run.is_cut_off:
                raise cursor.broken(f"the file ends inside the column {name!r}")
            offsets = [(0, 0)] * len(run.starts) if run.key_offsets is None else run.key_offsets.T.tolist()
            keys = (run.data[start:end].strip() for start, end in offsets)
            yield from zip(keys, run.texts(), strict=True)
        return


def _values(keys: list[bytes], rows: list[bytes], first_number: int) -> Values:
    parts = [part for pair in zip(keys, rows, strict=True) for part in pair]
    offsets = offsets_of(np.array(list(map(len, parts))))
    key_offsets = np.stack([offsets[:-1:2], offsets[1::2]]) if keys[0] else None
    return Values(
        b"".join(parts), offsets[1::2], offsets[2::2], np.arange(len(rows)) + first_number, key_offsets=key_offsets
    )


def row_runs(open_cursor: Callable[[], Cursor], names: Sequence[str], piece_bytes: int) -> Iterator[Values]:
    """The columns `names` as one object for each row, under the row's key."""
    cursors = [open_cursor() for _ in names]
    openings = [dumps(name) + b":" for name in names]
    keys: list[bytes] = []
    rows: list[bytes] = []
    size = 0
    number = 1
    for cells in zip_longest(*map(_cells, cursors, names)):
        if None in cells or any(key != cells[0][0] for key, _ in cells):
            raise cursors[0].broken("its columns do not all have the same rows")
        keys.append(cells[0][0])
        rows.append(b"{%b}" % b",".join(opening + cell for opening, (_, cell) in zip(openings, cells, strict=True)))
        size += len(rows[-1])
        if size >= piece_bytes:
            yield _values(keys, rows, number)
            number += len(rows)
            keys, rows, size = [], [], 0
    if rows:
        yield _values(keys, rows, number)
