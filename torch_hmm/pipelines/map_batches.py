"""Tagging as a step of a Ray Data or Hugging Face `datasets` pipeline."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.common_types import typed
from torch_hmm.core.lazy import cached_property
from torch_hmm.formats.readers.base import Block
from torch_hmm.formats.readers.chunk import chunk_of
from torch_hmm.formats.readers.misreads import note_misreads
from torch_hmm.formats.readers.paths import choose_paths, first_rows
from torch_hmm.pipelines.records import RecordBuilder
from torch_hmm.recipes.custom_foods import Foods
from torch_hmm.recipes.fragments import read_options
from torch_hmm.tagger.loading import load

_NAME = "the batch"
_MAX_BYTES = 256 << 20  # of the rows that are read at once, since their text must fit one column


class TagBatches:
    """A callable for Ray Data's `map_batches` and for `datasets`' `map`, which loads its model once.

    It takes an Arrow table, a data frame or a dict of arrays, and gives an Arrow table with one record for each line.

    Args:
        model, device, backend, units, language, foods, measures: as for `load`.
        column: the column or path that holds the text. A cell may hold a list of lines.
        keep: columns that go into every record of their row, with their types unchanged.
        split: the separator between several lines in one cell, as for the command's `--split`.
        amount_columns: columns to put before each line, as for the command's `--amount-columns`.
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
        split: str | None = None,
        amount_columns: Sequence[str] = (),
        fields: Sequence[str] | None = None,
        device: str = "auto",
        backend: str = "auto",
        confidence: bool = False,
        nbest: int = 0,
        units: Mapping[str, Sequence[str]] | None = None,
        language: str | None = None,
        foods: Foods | None = None,
        measures: str | None = None,
    ) -> None:
        self._tagger = load(
            model, device, backend=backend, units=units, language=language, foods=foods, measures=measures
        )
        kept, amounts = ((names,) if isinstance(names, str) else tuple(names) for names in (keep, amount_columns))
        self._options = read_options(column, kept, split=split, amount_columns=amounts)
        self._asked = (fields, confidence, nbest)
        self._tagger.select(*self._asked)  # so that a wrong argument is refused here, and not at the first batch

    @cached_property
    def _builder(self) -> RecordBuilder:
        """It remembers the lines that repeat from batch to batch."""
        return RecordBuilder(self._tagger, self._tagger.select(*self._asked), self._options.keep)

    def __getstate__(self) -> dict[str, Any]:
        """Without the builder, whose fields are functions that do not pickle."""
        return {name: value for name, value in vars(self).items() if name != "_builder"}

    def __call__(self, batch: Any) -> pa.Table:
        """Tags one batch of rows, and returns a table with one record for each line."""
        if isinstance(batch, Mapping):
            batch = {name: list(values) if getattr(values, "ndim", 1) > 1 else values for name, values in batch.items()}
        table = pa.table(batch)
        names = table.column_names
        chosen = choose_paths(names, first_rows(table), self._options, _NAME)
        columns = [table.column(names.index(name)) for name in chosen.columns]

        builder = self._builder
        schema = pa.schema([*builder.selection.schema, builder.schema.field("error")])
        results = []
        rows_at_once = max(1, len(table) * _MAX_BYTES // max(table.nbytes, 1))
        for start in range(0, max(len(table), 1), rows_at_once):
            cells, *carried = (arrays.without_views(each[start : start + rows_at_once]) for each in columns)
            block = Block(np.arange(len(cells)), cells, carried, paths=chosen.inside)
            chunk = chunk_of(_NAME, block, self._options)
            note_misreads(chunk, self._options)
            records = pa.Table.from_batches([each.select(schema.names).cast(schema) for each in builder(chunk)], schema)
            for name, column in zip(builder.kept, chunk.row_cells, strict=True):
                records = records.append_column(name, arrays.take(typed(column), chunk.origin))
            results.append(records)
        return pa.concat_tables(results, promote_options="permissive")
