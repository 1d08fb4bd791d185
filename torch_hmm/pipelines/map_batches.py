"""Tagging as a step of a Ray Data pipeline."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from torch_hmm.core.errors import require
from torch_hmm.formats.readers import Chunk, cells, screened
from torch_hmm.formats.readers.rows import Block, choose
from torch_hmm.formats.writers.parquet import arrow_table
from torch_hmm.jobs.job import Job, JobOptions
from torch_hmm.tagger.tagger import load


class TagBatches:
    """A callable class for `ray.data.Dataset.map_batches`, which loads the model once in each actor.

    It takes an Arrow table, a data frame or a dict of arrays, and gives an Arrow table with one record for
    each line. The columns in `keep` go into every record of their row, with their own types.
    """

    def __init__(
        self,
        model: str | os.PathLike[str] = "en",
        *,
        column: str | None = None,
        keep: Sequence[str] = (),
        device: str = "auto",
        backend: str = "auto",
        confidence: bool = False,
        nbest: int = 0,
        units: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        kept = (keep,) if isinstance(keep, str) else tuple(keep)
        options = JobOptions("parquet", confidence=confidence, nbest=nbest, keep=kept)
        self._column, self._job = column, Job(load(model, device, backend=backend, units=units), options)

    def __call__(self, batch: Any) -> Any:
        arrow, job = require("pyarrow", "ray", "TagBatches"), self._job
        if isinstance(batch, Mapping):
            batch = {name: list(values) if getattr(values, "ndim", 1) > 1 else values for name, values in batch.items()}
        table = arrow.table(batch)
        names = table.column_names
        text = table.column(0 if len(names) == 1 and not self._column else choose(names, self._column, "the batch"))
        lines = screened(cells.expand(Block(range(len(table)), text.to_pylist())))
        records = arrow_table(job.json_lines(Chunk("", lines)).data, job.columns).drop_columns(["file", "row"])
        rows = arrow.array(lines.numbers, arrow.int64())
        for name, wanted in zip(job.columns.kept, job.options.keep, strict=True):
            records = records.append_column(name, table.column(choose(names, wanted, "the batch")).take(rows))
        return records
