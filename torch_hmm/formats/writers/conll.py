"""CoNLL: comments, then a token and its B-, I- or O label on each line. It can be trained on as it is."""

import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from torch_hmm.columns.fields import TOKENS_FIELD
from torch_hmm.columns.python import python_records
from torch_hmm.formats.writers.base import Bytes, Format
from torch_hmm.formats.writers.json_text import dumps

_BREAKS = re.compile("[\t\n\v\f\r\x1c-\x1e\x85\u2028\u2029]")


def _sentence(record: dict[str, Any]) -> Iterator[str]:
    text = _BREAKS.sub(" ", record.pop("text"))
    tokens = record.pop(TOKENS_FIELD)
    yield f"# text = {text}\n"
    for key, value in record.items():
        yield f"# {'_'.join(key.split())} = {dumps(value).decode()}\n"
    for start, end, label in tokens:
        yield f"{text[start:end]}\t{label}\n"
    yield "\n"


class Conll(Format):
    needs = ("text", TOKENS_FIELD)
    shows_default = False

    def encode(self, records: pa.RecordBatch) -> Bytes:
        return "".join(line for record in python_records([records]) for line in _sentence(record)).encode()
