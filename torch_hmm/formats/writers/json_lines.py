"""JSON Lines."""

import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.hints import Hint, hint_of
from torch_hmm.formats.writers.base import Bytes, Format
from torch_hmm.formats.writers.json_text import JsonParts, pool_for


def _is_left_out(field: pa.Field, column: pa.Array) -> bool:
    return hint_of(field) is Hint.OPTIONAL and column.null_count == len(column)


class JsonLines(Format):
    def pre_encoded(self, fields: pa.RecordBatch) -> pa.Array:
        """Each value is a whole line of output, since a record often has no other keys."""
        pool = pool_for(fields)
        objects = JsonParts(pool).objects(fields.schema, fields.columns)
        return pool.column(pool.join([*objects, b"\n"], len(fields)), kind=pa.binary())

    def encode(self, records: pa.RecordBatch) -> Bytes:
        (first, lines), *others = zip(records.schema, records.columns, strict=True)
        if hint_of(first) is not Hint.ENCODED or not all(_is_left_out(*other) for other in others):
            lines = self.pre_encoded(records)
        return arrays.bytes_of(lines)[0].data
