"""CoNLL: comments, then a token and its B-, I- or O label on each line. It can be trained on as it is."""

import re
from collections.abc import Sequence
from typing import Any

from torch_hmm.formats.writers.base import POSITION, Bytes, Format
from torch_hmm.models.labels import OUTSIDE, covering
from torch_hmm.records.json_text import dumps, parse_records

_BREAKS = re.compile("[\t\n\v\f\r\x1c-\x1e\x85\u2028\u2029]")


class Conll(Format):
    def encode(self, json_lines: Bytes, kept: Sequence[list[Any]]) -> Bytes:
        records = parse_records(json_lines)
        tokens = self.tokenizer(["" if "error" in record else record["text"] for record in records])
        span, labels = covering(tokens, [record["spans"] for record in records])
        continues = span == tokens.rows.previous(span, -1)
        columns = zip(*(column.tolist() for column in (tokens.starts, tokens.ends, span, continues)), strict=True)
        noted = (*self.columns.optional, *self.columns.kept, "error", *POSITION)
        lines = []
        for record, length in zip(records, tokens.rows.lengths.tolist(), strict=True):
            text = _BREAKS.sub(" ", record["text"])
            lines.append(f"# text = {text}")
            lines += (f"# {'_'.join(key.split())} = {dumps(record[key]).decode()}" for key in noted if key in record)
            for _, (start, end, place, inner) in zip(range(length), columns, strict=False):
                lines.append(f"{text[start:end]}\t{OUTSIDE if place < 0 else 'BI'[inner] + '-' + labels[place]}")
            lines.append("")
        return "".join(line + "\n" for line in lines).encode()
