"""An aligned table, for people."""

from collections.abc import Sequence
from typing import Any

from torch_hmm.core.terminal import aligned
from torch_hmm.formats.writers.base import POSITION, Bytes, Format
from torch_hmm.records.json_text import parse_records

_RECIPE = ("quantity", "unit", "name", "size", "preparation", "comment", "purpose")


def _shown(record: dict[str, Any], text: str, key: str) -> str:
    value = record.get(key)
    if key == "quantity":
        return "–".join(f"{round(number, 3):g}" for number in (value, record["quantity_max"]) if number is not None)
    if key == "name":
        return " | ".join(record["names"])
    if key == "spans":
        return "  ".join(f"{label}: {text[start:end]}" for start, end, label in record["spans"])
    if key == "text" and "error" in record and len(record["text"]) > 60:
        return record["text"][:60] + "…"
    return "" if value is None else str(value)


class Table(Format):
    """Each chunk is a table of its own, less the columns that are empty in it."""

    def encode(self, json_lines: Bytes, kept: Sequence[list[Any]]) -> Bytes:
        task = _RECIPE if self.columns.fields else ("spans",)
        keys = [*self.columns.kept, "text", *task, "confidence", "error", *POSITION]
        rows: list[list[str]] = []
        for record in parse_records(json_lines):
            best, *others = record.get("nbest") or [{}]
            rows += ([_shown(each, record["text"], key) for key in keys] for each in (best | record, *others))
        shown = [place for place, key in enumerate(keys) if key == "text" or any(row[place] for row in rows)]
        return aligned([[row[place] for place in shown] for row in (keys, *rows)]).encode()
