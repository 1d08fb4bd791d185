"""The rows of a JSON file as byte ranges, before they are parsed."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from torch_hmm.formats.limits import batched_by_size
from torch_hmm.formats.text_stream import MAX_ROW_LENGTH, line_ends, whole_lines

DECODER = json.JSONDecoder(strict=False)


class Values(NamedTuple):
    """A run of JSON values, each of which is one row. They are not parsed yet, and may be broken."""

    data: bytes
    starts: np.ndarray  # [values]: indices into `data`
    ends: np.ndarray
    numbers: np.ndarray  # [values], from 1: a line of the file, or an index among its values
    is_cut_off: bool = False  # the file ends after these, inside its array
    key_offsets: np.ndarray | None = None  # [2, values]: the start and end of each one's key in an object

    def texts(self) -> Iterator[bytes]:
        return (self.data[start:end] for start, end in zip(self.starts.tolist(), self.ends.tolist(), strict=True))


def parsed_or_none(text: str) -> Any:
    try:
        return DECODER.decode(text)
    except (ValueError, RecursionError):
        return None


def line_values(blocks: Iterable[bytes]) -> Iterator[Values]:
    """Yields the lines of a JSON Lines file that are not empty, a block at a time."""
    number = 1
    for block in whole_lines(blocks, MAX_ROW_LENGTH):
        ends = line_ends(block)
        starts = np.append(0, ends[:-1] + 1)
        filled = (ends > starts).nonzero()[0]
        if len(filled):
            yield Values(block, starts[filled], ends[filled], filled + number)
        number += len(ends)


def _joined(runs: list[Values]) -> Values:
    if len(runs) == 1:
        return runs[0]
    offsets = np.cumsum([0, *(len(run.data) + 1 for run in runs[:-1])])
    return Values(
        b"\n".join(run.data for run in runs),
        np.concatenate([run.starts + offset for run, offset in zip(runs, offsets, strict=True)]),
        np.concatenate([run.ends + offset for run, offset in zip(runs, offsets, strict=True)]),
        np.concatenate([run.numbers for run in runs]),
        runs[-1].is_cut_off,
    )


def gathered(runs: Iterable[Values], min_bytes: int) -> Iterator[Values]:
    """Joins consecutive runs of values until each has at least `min_bytes`."""
    return (_joined(batch) for batch, _ in batched_by_size(runs, lambda run: len(run.data), min_bytes))
