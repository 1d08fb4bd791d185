"""Finds the lines of a corpus that a tagger is least sure of, as a table to correct in a spreadsheet."""

import heapq
import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torch_hmm.tagger.tagger import Tagger
from torch_hmm.training.labelled.field_table import in_table_order
from torch_hmm.training.labelled.quoted_cells import cell_of

_NUMBER = re.compile(r"[\d¼-¾⅐-⅞]+")


def _pattern(line: str) -> str:
    """The line without its case, spacing and numbers. Correcting one line of a pattern is enough."""
    return _NUMBER.sub("0", " ".join(line.casefold().split()))


def least_confident(tagger: Tagger, chunks: Iterable[pa.Array], count: int) -> list[str]:
    """The `count` lines with the lowest confidence, lowest first, and at most one of each pattern.

    It holds one chunk and `count` lines at a time.
    """
    kept: list[tuple[float, str]] = []  # confidence and line, in order
    for chunk in chunks:
        lines = pc.unique(chunk)
        records = tagger.tag_table(lines, fields=["confidence"])
        confidences = records["confidence"].to_numpy()
        threshold = kept[-1][0] if len(kept) == count else 1
        candidates = np.flatnonzero((confidences <= threshold) & records["error"].is_null().to_numpy())
        found = sorted(zip(confidences[candidates].tolist(), lines.take(candidates).to_pylist(), strict=True))
        by_pattern: dict[str, tuple[float, str]] = {}
        for confidence, line in heapq.merge(kept, found):
            if line.strip():
                by_pattern.setdefault(_pattern(line), (confidence, line))
            if len(by_pattern) == count:
                break
        kept = list(by_pattern.values())
    return [line for _, line in kept]


def review_table(tagger: Tagger, lines: list[str]) -> pa.RecordBatch:
    """A field table: each line's text, the words that the tagger gave each label, and its confidence."""
    records = tagger.tag(lines, fields=["spans", "confidence"])
    columns = {"text": pa.array(lines, pa.string())}
    for label in in_table_order(tagger.stack.last.labels.names):
        cells = [cell_of(line, record["spans"], label) for line, record in zip(lines, records, strict=True)]
        columns[label] = pa.array(cells, pa.string())
    columns["confidence"] = pa.array([record["confidence"] for record in records], pa.float64())
    return pa.record_batch(columns)
