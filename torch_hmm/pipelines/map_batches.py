"""Tagging as a step of a Ray Data pipeline."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.formats.readers.base import Block
from torch_hmm.formats.readers.chunk import chunk_of
from torch_hmm.formats.readers.column_names import choose, choose_text
from torch_hmm.pipelines.records import Recorder
from torch_hmm.tagger.loading import load

_NAME = "the batch"
_MOST_BYTES = 256 << 20  # of the rows that are read at once, since their text must fit one column


class TagBatches:
    """A callable class for `ray.data.Dataset.map_batches`, which loads the model once in each actor.

    It takes an Arrow table, a data frame or a dict of arrays, and gives an Arrow table with one record for each line.

    Args:
        model, device, backend, units: as for `load`.
        column: the column that holds the text. A cell may hold a list of lines.
        keep: columns that go into every record of their row, with their own types.
        fields, confidence, nbest: as for `Tagger.tag`.

    Example:
        >>> TagBatches(keep=["id"], fields=["name"])({"id": [7], "text": ["2 figs"]}).to_pylist()
        [{'name': 'figs', 'error': None, 'id': 7}]
    """

    def __init__(
        self,
        model: str | os.PathLike[str] = "en",
        *,
        column: str | None = None,
        keep: Sequence[str] = (),
        fields: Sequence[str] | None = None,
        device: str = "auto",
        backend: str = "auto",
        confidence: bool = False,
        nbest: int = 0,
        units: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self._tagger = load(model, device, backend=backend, units=units)
        self._column = column
        self._keep = (keep,) if isinstance(keep, str) else tuple(keep)
        self._asked = (fields, confidence, nbest)
        self._recorder()  # so that a wrong argument is refused here, and not at the first batch

    def _recorder(self) -> Recorder:
        """It is not kept, since a field is a function and this object must pickle."""
        return Recorder(self._tagger, self._tagger.select(*self._asked), self._keep)

    def __call__(self, batch: Any) -> pa.Table:
        if isinstance(batch, Mapping):
            batch = {name: list(values) if getattr(values, "ndim", 1) > 1 else values for name, values in batch.items()}
        table = pa.table(batch)
        names = table.column_names
        places = [choose_text(names, self._column, _NAME), *(choose(names, wanted, _NAME) for wanted in self._keep)]
        table = table.select(places)

        recorder = self._recorder()
        kept = [
            pa.field(name, arrays.without_views(pa.nulls(0, kind)).type)
            for name, kind in zip(recorder.kept, table.schema.types[1:], strict=True)
        ]
        schema = pa.schema([*recorder.selection.schema, recorder.schema.field("error"), *kept])
        results = []
        rows_at_once = max(1, len(table) * _MOST_BYTES // max(table.nbytes, 1))
        for start in range(0, len(table), rows_at_once):
            rows = table.slice(start, rows_at_once)
            cells, *carried = (arrays.without_views(arrays.whole(column)) for column in rows.columns)
            chunk = chunk_of(_NAME, Block(np.arange(len(rows)), cells, carried))
            results += [records.select(schema.names).cast(schema) for records in recorder(chunk)]
        return pa.Table.from_batches(results, schema)
