"""Puts the segments of names in order, and joins them into strings."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import group_offsets, list_column, starts_group
from torch_hmm.columns.slices import Choice, Pool, Run
from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.names.splitting import Segments
from torch_hmm.recipes.span_text import TextRanges

# What stands before a segment in its name.
_SEPARATORS = (b"", b" ", b", ")
_STARTS_NAME, _SPACE, _COMMA = range(3)


def all_segments(batch: TaggedBatch, split: Segments, recovered: Segments) -> tuple[TextRanges, np.ndarray]:
    """The segments of every name, in order, and the separator before each.

    A line that was not split has one name, which is its NAME spans.
    """
    is_split = batch.line_mask(split.ranges.line)
    unsplit = batch.ranges_of(batch.name_spans[~is_split[batch.spans.line[batch.name_spans]]])
    of_unsplit = np.where(starts_group(unsplit.line), _STARTS_NAME, _COMMA)
    of_others = np.where(np.concatenate([split.starts_name, recovered.starts_name]), _STARTS_NAME, _SPACE)
    segments = TextRanges(*map(np.concatenate, zip(unsplit, split.ranges, recovered.ranges, strict=True)))
    order = segments.line.argsort(kind="stable")
    return segments.take(order), np.concatenate([of_unsplit, of_others])[order]


class Names(NamedTuple):
    pool: Pool
    strings: Run  # [names]
    offsets: np.ndarray  # [lines + 1]: where each line's names start in `strings`

    def first(self) -> pa.Array:
        """[lines]: each line's first name, or null."""
        pool, strings, offsets = self
        has_name = offsets[1:] > offsets[:-1]
        if np.count_nonzero(has_name) == offsets[-1]:  # no line has a second name, so the first ones lie end to end
            return pool.column(strings.grouped(offsets), has_name)
        first = strings.slices().take(np.minimum(offsets[:-1], offsets[-1] - 1)).without(~has_name)
        return pool.column(pool.join([first], len(has_name)), has_name)

    def every(self) -> pa.Array:
        """[lines]: the list of each line's names."""
        return list_column(self.pool.column(self.strings), self.offsets)


def join_names(batch: TaggedBatch, segments: TextRanges, separators: np.ndarray) -> Names:
    pool = batch.text.pool
    joined = pool.join([Choice(_SEPARATORS, separators), batch.text.plain(segments)], len(separators))
    (firsts,) = (separators == _STARTS_NAME).nonzero()
    strings = joined.grouped(np.append(firsts, len(separators)))
    return Names(pool, strings, group_offsets(segments.line[firsts], len(batch)))
