"""JSON Lines."""

import pyarrow as pa

from torch_hmm.formats.writers.base import Bytes, Format
from torch_hmm.formats.writers.json_text import JsonParts, pool_for


class JsonLines(Format):
    def pre_encoded(self, fields: pa.RecordBatch) -> pa.Array:
        pool = pool_for(fields)
        members = JsonParts(pool).objects(fields.schema, fields.columns)[1:-1]  # without the braces
        return pool.column(pool.join(members, len(fields)), kind=pa.binary())

    def encode(self, records: pa.RecordBatch) -> Bytes:
        pool = pool_for(records)
        objects = JsonParts(pool).objects(records.schema, records.columns)
        return pool.bytes_of(pool.join([*objects, b"\n"], len(records)))
