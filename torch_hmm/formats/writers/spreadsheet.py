"""CSV and TSV. A list is written as JSON."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from torch_hmm.formats.writers.base import Bytes, Format
from torch_hmm.records.json_text import dumps, parse_records

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if _FORMULA.match(value) else value  # a spreadsheet then keeps it as text
    return dumps(value).decode() if isinstance(value, list | dict) else value


class Csv(Format):
    delimiter = ","

    def _rows(self, rows: Iterable[Iterable[Any]]) -> bytes:
        text = io.StringIO()
        csv.writer(text, delimiter=self.delimiter).writerows(map(_cell, row) for row in rows)
        return text.getvalue().encode()

    def header(self) -> bytes:
        # Without the mark, Excel reads a file in the local code page.
        return codecs.BOM_UTF8 * self.to_file + self._rows([self.columns])

    def encode(self, json_lines: Bytes, kept: Sequence[list[Any]]) -> Bytes:
        return self._rows(map(record.get, self.columns) for record in parse_records(json_lines))


class Tsv(Csv):
    delimiter = "\t"
