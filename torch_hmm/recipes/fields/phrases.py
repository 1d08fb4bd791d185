"""The fields that are one label's spans, joined by commas."""

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import group_bounds, opens_group
from torch_hmm.columns.slices import Choice
from torch_hmm.core.tensors import take
from torch_hmm.core.transfers import to_host
from torch_hmm.recipes.fields.names import token_kinds
from torch_hmm.recipes.reading import Field, Reading
from torch_hmm.recipes.word_kinds import FILLER


def _joined(reading: Reading, chosen: np.ndarray) -> pa.Array:
    """Each line's spans among those that are `chosen` [spans], or null if it has none."""
    (places,) = chosen.nonzero()
    if not len(places):
        return pa.nulls(reading.size, pa.string())
    spans = reading.spans.take(places)
    pool = reading.text.pool
    joint = Choice((b", ", b""), opens_group(spans.line))
    joined = pool.join([joint, reading.text.plain(spans)], len(spans.line))
    bounds = group_bounds(spans.line, reading.size)
    return pool.column(joined.grouped(bounds), present=bounds[1:] > bounds[:-1])


def _phrase(name: str, label: str) -> Field:
    return Field(name, pa.string(), lambda reading: _joined(reading, reading.has_label(label)))


def is_filler(reading: Reading) -> np.ndarray:
    """[spans] bool: which spans are one word such as `a` or `of`. It is worked out on the device."""
    spans = reading.device_spans
    first_kind = take(reading.shared(token_kinds), spans.first)
    return to_host((first_kind & FILLER).bool() & (spans.first == spans.last))


def _comment(reading: Reading) -> pa.Array:
    is_comment = reading.has_label("COMMENT")
    if is_comment.any():
        is_comment &= ~is_filler(reading)
    return _joined(reading, is_comment)


SIZE = _phrase("size", "SIZE")
PREPARATION = _phrase("preparation", "PREP")
COMMENT = Field("comment", pa.string(), _comment)
PURPOSE = _phrase("purpose", "PURPOSE")
