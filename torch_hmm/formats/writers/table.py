"""An aligned table, for people."""

from typing import Any

import pyarrow as pa

from torch_hmm.columns.python import python_records
from torch_hmm.core.terminal import aligned
from torch_hmm.formats.writers.base import Bytes, Format

# The default record's fields as a cook reads them. `quantity` then shows a range, and `name` all the names.
_RECIPE = ("quantity", "unit", "name", "size", "preparation", "comment", "purpose")
_MAX_REFUSED_CHARS = 60


def _plain(value: Any) -> str:
    return "" if value is None else str(value)


class Table(Format):
    """Writes each chunk as a separate table without its empty columns. Each of the n best labellings gets a row."""

    def encode(self, records: pa.RecordBatch) -> Bytes:
        keys = self._keys()
        rows = []
        for record in python_records([records]):
            best, *others = (record.get("nbest") if "nbest" not in self.layout.kept else None) or [{}]
            for labelling in (best | record, *others):
                rows.append([self._shown(labelling, key, record.get("text")) for key in keys])
        shown = [index for index, key in enumerate(keys) if key == "text" or any(row[index] for row in rows)]
        return aligned([[row[index] for index in shown or [0]] for row in (keys, *rows)]).encode()

    def _keys(self) -> list[str]:
        """The table's columns, in order. The default record is reduced to the fields that a cook would read."""
        layout = self.layout
        folded = set(layout.default)
        keys = list(layout.kept)
        if layout.default:
            keys += ["text", *(_RECIPE if "names" in layout.default else ["spans"])]
            folded.add("span_confidences")
            folded.discard("language")
        for name in layout.schema.names:
            shown = "confidence" if name == "nbest" else name  # each of the n best has one
            if shown not in folded and shown not in keys:
                keys.append(shown)
        return keys

    def _shown(self, record: dict[str, Any], key: str, text: str | None) -> str:
        """The text of one cell, such as `2–3` for a range of quantities."""
        value = record.get(key)
        if key in self.layout.kept:
            return _plain(value)
        if key == "quantity" and self.layout.default:
            numbers = [number for number in (value, record["quantity_max"]) if number is not None]
            return "–".join(f"{round(number, 3):g}" for number in numbers)
        if key == "names" or (key == "name" and self.layout.default):
            return " | ".join(record["names"])
        if key == "spans" and text is not None and "text" not in self.layout.kept:
            return "  ".join(f"{label}: {text[start:end]}" for start, end, label in record["spans"])
        if key == "text" and "error" in record and len(record["text"]) > _MAX_REFUSED_CHARS:
            return record["text"][:_MAX_REFUSED_CHARS] + "…"
        return _plain(value)
