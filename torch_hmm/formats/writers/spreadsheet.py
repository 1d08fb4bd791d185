"""CSV and TSV. A list is written as JSON.

Only the cells that need quotes get them, so that `cut` and `awk` can read a TSV. Arrow's writer quotes every string.
"""

import codecs
import json
import re
import warnings
from typing import Any

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.hints import Hint, hint_of
from torch_hmm.columns.python import python_values
from torch_hmm.columns.slices import Choice, Part, Pool
from torch_hmm.formats.writers import json_text
from torch_hmm.formats.writers.base import Bytes, Format

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
# The first bytes of a possible formula: `=+-@`, ASCII spaces, and the lead bytes of their Unicode variants.
_MAY_START_FORMULA = np.isin(np.arange(256), [*range(0x21), *b"=+-@\xc2\xe1\xe2\xe3\xef"])
_NUMBER = re.compile(r" *[-+]?(?:[0-9]+(?:[.,][0-9]+)*\.?|\.[0-9]+)(?:[eE][-+]?[0-9]+)? *")
_ESCAPED = (
    "some cells got a ' in front, so that a spreadsheet does not run them as formulas; --no-escape turns that off"
)
_QUOTES = (b"", b'"')
_ROW_END = b"\r\n"


def unescaped(cell: str) -> str:
    """Removes the ' that keeps a spreadsheet from running a cell as a formula: `'=1+1` gives `=1+1`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def _holds_strings(kind: pa.DataType) -> bool:
    """Whether the JSON of a list of this type has quotes."""
    return pa.types.is_list(kind) and (pa.types.is_string(kind.value_type) or pa.types.is_struct(kind.value_type))


class Csv(Format):
    delimiter = ","
    _has_escaped = False

    def header(self) -> Bytes:
        mark = codecs.BOM_UTF8 if self.to_file else b""  # without it, Excel reads a file in the local code page
        return mark + self.delimiter.encode().join(map(self._cell, self.layout.schema.names)) + _ROW_END

    def _rows(self, records: pa.RecordBatch, ending: bytes) -> pa.Array:
        pool = json_text.pool_for(records)
        parts: list[Part] = []
        for field, column in zip(records.schema, records.columns, strict=True):
            parts += [self.delimiter.encode(), *self._cells(pool, column, hint_of(field))]
        if self._has_escaped:
            warnings.warn(_ESCAPED, stacklevel=2)
        return pool.column(pool.join([*parts[1:], ending], len(records)), kind=pa.binary())

    def pre_encoded(self, fields: pa.RecordBatch) -> pa.Array:
        return self._rows(fields, b"")

    def encode(self, records: pa.RecordBatch) -> Bytes:
        return arrays.bytes_of(self._rows(records, _ROW_END))[0].data

    def _as_text(self, text: str) -> str:
        """Puts a ' before text that a spreadsheet would run as a formula. A plain number such as `-3` gets none."""
        if not (self.layout.escapes and _FORMULA.match(text)) or _NUMBER.fullmatch(text):
            return text
        self._has_escaped = True
        return "'" + text

    def _cell(self, value: Any) -> bytes:
        """One cell, from any Python value."""
        if not isinstance(value, str):
            value = json.loads(json_text.dumps(value))  # a date becomes its text, and a NaN nothing
        if value is None:
            return b""
        if isinstance(value, str):
            text = self._as_text(value)
        else:
            text = json_text.dumps(value).decode() if isinstance(value, list | dict) else str(value)
        if any(character in text for character in self.delimiter + '"\r\n'):
            text = '"' + text.replace('"', '""') + '"'
        return text.encode()

    def _cells(self, pool: Pool, column: pa.Array, hint: Hint) -> list[Part]:
        kind = column.type
        if hint is Hint.ENCODED:
            return [pool.add_column(column)]
        if column.null_count == len(column):
            return []
        if pa.types.is_string(kind) or pa.types.is_large_string(kind):
            return self._strings(pool, column.cast(pa.string()))
        if json_text.is_number(kind):
            return json_text.number_parts(pool, column, hint, null=b"")
        if pa.types.is_dictionary(kind):
            return [json_text.dictionary_part(column, map(self._cell, column.dictionary.to_pylist()), null=b"")]
        if pa.types.is_list(kind) and not column.null_count:
            return self._lists(pool, column, hint)
        return [pool.add_strings(list(map(self._cell, python_values(column))))]

    def _lists(self, pool: Pool, column: pa.Array, hint: Hint) -> list[Part]:
        if not _holds_strings(column.type):
            texts = pool.join(json_text.JsonParts(pool).values(column, hint), len(column))
            return self._strings(pool, pool.column(texts))
        quote = Choice(_QUOTES, np.diff(arrays.items_of(column)[1]) > 0)
        return [quote, *json_text.JsonParts(pool, quote=b'""').values(column, hint), quote]

    def _strings(self, pool: Pool, column: pa.Array) -> list[Part]:
        data, offsets = arrays.bytes_of(column)
        if not len(data):
            return []
        # A cell with only a delimiter just needs quotes around it. Python writes the rare ones that need more.
        is_special = _MAY_START_FORMULA[data.take(offsets[:-1], mode="clip")] & (offsets[1:] > offsets[:-1])
        is_special[json_text.rows_holding(column, ((data == ord('"')) | (data < 0x20)).nonzero()[0])] = True
        is_special &= ~arrays.is_null(column)
        has_delimiter = np.zeros(len(column), bool)
        has_delimiter[json_text.rows_holding(column, (data == ord(self.delimiter)).nonzero()[0])] = True
        quote = Choice(_QUOTES, has_delimiter & ~is_special)
        return [quote, json_text.rewritten(pool, column, is_special.nonzero()[0], self._cell), quote]


class Tsv(Csv):
    delimiter = "\t"
