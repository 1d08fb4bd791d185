"""Files as a PyTorch dataset, split among DataLoader workers and distributed ranks."""

import copy
import os
from collections.abc import Iterator, Sequence
from typing import Any

import torch.distributed
from torch.utils.data import IterableDataset, get_worker_info

from torch_hmm.core.errors import InputError
from torch_hmm.formats.decoding import STDIN, Source
from torch_hmm.formats.readers import ReadOptions, check_exist, read_chunks
from torch_hmm.tagger.batch import Batch, Line, as_lines, without_long_lines
from torch_hmm.tagger.tagger import Tagger


class LineDataset(IterableDataset[Line]):
    """The lines of any files that `torch-hmm tag` reads, each exactly once over all workers and ranks.

    `rank` and `world_size` default to those of `torch.distributed`. Ranks may differ by one line.
    """

    def __init__(
        self,
        files: Source | Sequence[Source],
        *,
        column: str | None = None,
        keep: Sequence[str] = (),
        encoding: str | None = None,
        format: str | None = None,
        rank: int | None = None,
        world_size: int | None = None,
    ) -> None:
        self._files = [files] if isinstance(files, str | os.PathLike) else list(files)
        if STDIN in self._files:
            raise InputError("a dataset needs files: every worker reads them, and a pipe can be read only once")
        check_exist(self._files)
        if (rank is None) != (world_size is None) or not 0 <= (rank or 0) < (1 if world_size is None else world_size):
            raise InputError(f"give both rank and world_size, with rank below world_size, not {rank} and {world_size}")
        self._options = ReadOptions(column, (keep,) if isinstance(keep, str) else tuple(keep), encoding, format)
        self._shard = None if rank is None or world_size is None else (rank, world_size)

    def _rank(self) -> tuple[int, int] | None:
        if self._shard is None and torch.distributed.is_available() and torch.distributed.is_initialized():
            return torch.distributed.get_rank(), torch.distributed.get_world_size()
        return self._shard

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shard": self._rank()}  # a spawned worker has no process group to ask

    def __iter__(self) -> Iterator[Line]:
        (rank, ranks), worker = self._rank() or (0, 1), get_worker_info()
        mine, stride = (rank + ranks * worker.id, ranks * worker.num_workers) if worker else (rank, ranks)
        for chunk in read_chunks(self._files, self._options):
            lines = chunk.lines
            for place in range(mine, len(chunk), stride):
                kept = {name: cells[place] for name, cells in zip(self._options.keep, lines.kept, strict=True)}
                yield Line(lines.cells[place], chunk.file, lines.numbers[place], kept, lines.errors.get(place))
            mine = (mine - len(chunk)) % stride


class Collate:
    """A `collate_fn` that makes a tagger's batches on the CPU, so that workers never touch the GPU.

    It takes strings, or the items of a `LineDataset`, which the batch then holds as `items`.
    """

    def __init__(self, tagger: Tagger) -> None:
        self._tokenizer = copy.deepcopy(tagger.tokenizer).cpu()

    def __call__(self, items: Sequence[Line | str]) -> Batch:
        lines = as_lines(item.text if isinstance(item, Line) else item for item in items)
        sources = [item if isinstance(item, Line) else None for item in items]
        readable = ["" if source and source.error else line for line, source in zip(lines, sources, strict=True)]
        return Batch(lines, self._tokenizer(without_long_lines(readable)), list(items))
