"""Files as a PyTorch dataset, split among DataLoader workers and distributed ranks."""

import copy
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch.distributed
from torch.utils.data import IterableDataset, get_worker_info

from torch_hmm.chain import backends
from torch_hmm.columns.lists import explode_values, item_numbers
from torch_hmm.columns.python import python_values
from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers.column_names import matching
from torch_hmm.formats.reading import check_inputs, read_chunks
from torch_hmm.formats.sources import STDIN, Source, check_exist
from torch_hmm.recipes.fragments import read_options
from torch_hmm.tagger.batch import Batch, Line
from torch_hmm.tagger.inputs import as_strings, without_long_lines
from torch_hmm.tagger.tagger import Tagger

Row = Line | str | Mapping[str, Any]


class LineDataset(IterableDataset[Line]):
    """The lines of any files that `torch-hmm tag` reads, each exactly once over all workers and ranks.

    Args:
        files: one file, folder or archive, or several.
        column, keep, encoding, split, amount_columns: as the command's options of those names.
        format: as the command's `--input-format`.
        rank, world_size: by default those of `torch.distributed`. Ranks may differ by one line.

    Example:
        >>> next(iter(LineDataset("examples/recipes.csv", keep=["id"]))).kept
        {'id': '1'}
    """

    def __init__(
        self,
        files: Source | Sequence[Source],
        *,
        column: str | None = None,
        keep: Sequence[str] = (),
        encoding: str | None = None,
        format: str | None = None,
        split: str | None = None,
        amount_columns: Sequence[str] = (),
        rank: int | None = None,
        world_size: int | None = None,
    ) -> None:
        self._files = [files] if isinstance(files, str | os.PathLike) else list(files)
        if STDIN in self._files:
            raise InputError("a dataset needs files: every worker reads them, and a pipe can be read only once")
        check_exist(self._files, folders_too=True)
        self._shard = None if rank is None or world_size is None else (rank, world_size)
        is_valid = rank is None and world_size is None if self._shard is None else 0 <= self._shard[0] < self._shard[1]
        if not is_valid:
            raise InputError(f"give both rank and world_size, with rank below world_size, not {rank} and {world_size}")
        kept = (keep,) if isinstance(keep, str) else tuple(keep)
        amounts = (amount_columns,) if isinstance(amount_columns, str) else tuple(amount_columns)
        self._options = read_options(column, kept, encoding, format, split=split, amount_columns=amounts)
        check_inputs(self._files, self._options)

    def _rank(self) -> tuple[int, int] | None:
        if self._shard is None and torch.distributed.is_available() and torch.distributed.is_initialized():
            return torch.distributed.get_rank(), torch.distributed.get_world_size()
        return self._shard

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shard": self._rank()}  # a spawned worker has no process group to ask

    def __iter__(self) -> Iterator[Line]:
        first, step = self._rank() or (0, 1)  # this process takes every `step`th line, from `first`
        if worker := get_worker_info():
            first, step = first + step * worker.id, step * worker.num_workers
        for chunk in read_chunks(self._files, self._options):
            lines = python_values(chunk.text)
            rows = chunk.origin.tolist()
            numbers = chunk.row_numbers.tolist()
            files = [chunk.files[file] for file in chunk.row_files.tolist()]
            items = chunk.items.tolist()
            columns = dict(zip(self._options.keep, map(python_values, chunk.row_cells), strict=True))
            for index in range(first, len(chunk), step):
                row = rows[index]
                kept = {name: cells[row] for name, cells in columns.items()}
                yield Line(lines[index], files[row], numbers[row], kept, chunk.errors.get(index), items[index])
            first = (first - len(chunk)) % step


class Collate:
    """A `collate_fn` that makes a tagger's batches on the CPU, so that workers never touch the GPU.

    It takes strings, the items of a `LineDataset`, or rows that are dicts. The batch holds them as `items`, one for
    each line: a row whose cell is a list stands there once for each line of the list.

    Args:
        column: the key that holds a dict's text. By default it is found by its name, such as `text` or `ingredients`.

    Example:
        >>> tagger = torch_hmm.load("en")
        >>> rows = [{"id": 7, "ingredients": ["salt", "2 figs"]}]
        >>> (batch,) = torch.utils.data.DataLoader(rows, batch_size=4096, collate_fn=Collate(tagger))
        >>> [(row["id"], record["name"]) for row, record in zip(batch.items, tagger.tag(batch))]
        [(7, 'salt'), (7, 'figs')]
    """

    def __init__(self, tagger: Tagger, *, column: str | None = None) -> None:
        self._tokenizer = copy.deepcopy(tagger.tokenizer).cpu()
        self._backend = tagger.options.backend
        self._column = column

    def _cell(self, row: Row) -> Any:
        if isinstance(row, Line | str):
            return row if isinstance(row, str) else row.text
        if not isinstance(row, Mapping):  # a tuple may hold a line and its label, so it is no list of lines
            raise InputError(f"a row must be a string, a dict or an item of a LineDataset, not {type(row).__name__}")
        keys = list(row)
        found = matching(list(map(str, keys)), self._column)
        if len(found) != 1:
            wanted = "one obvious text column" if self._column is None else f"one column {self._column!r}"
            raise InputError(f"a row has no {wanted}: give Collate its `column`. The keys are {keys!r:.200}")
        return row[keys[found[0]]]

    def __call__(self, items: Sequence[Row]) -> Batch:
        cells, origin = explode_values(map(self._cell, items))
        rows = [items[index] for index in origin.tolist()]
        lines = as_strings(cells, nulls_are_blank=True)
        readable = ["" if isinstance(row, Line) and row.error else line for line, row in zip(lines, rows, strict=True)]
        numbers = [
            row.item if isinstance(row, Line) else number
            for row, number in zip(rows, item_numbers(origin).tolist(), strict=True)
        ]
        with backends.host_kernels(self._backend):
            return Batch(lines, self._tokenizer(without_long_lines(readable)), rows, np.array(numbers, np.int64))
