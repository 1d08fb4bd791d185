"""`names`, and `name`, which is the first of them."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import group_offsets, list_column, starts_group
from torch_hmm.columns.slices import Choice, Run
from torch_hmm.core.transfers import to_host
from torch_hmm.recipes.names.recovering import missing_names
from torch_hmm.recipes.names.splitting import name_pieces
from torch_hmm.recipes.names.trimming import trimmed
from torch_hmm.recipes.reading import Field, Reading
from torch_hmm.recipes.span_text import HostSpans
from torch_hmm.recipes.words.flags import token_kinds, word_kinds

# What stands before a piece of a name.
_JOINTS = (b"", b" ", b", ")
_OPENS_NAME, _SPACE, _COMMA = range(3)


class _Names(NamedTuple):
    strings: Run  # [names], in the pool
    offsets: np.ndarray  # [lines + 1]: each line's names in `strings`
    loose: HostSpans  # the words that were cut off them


def split_names(reading: Reading) -> np.ndarray:
    """[4, pieces]: the work on names that is done on the device, as `name_pieces` gives it."""
    spans = reading.device_spans
    is_name = spans.label == reading.tools.label_id("NAME")
    fixed = reading.tools.get(word_kinds).fixed
    return to_host(name_pieces(reading.tokens, spans, is_name, reading.shared(token_kinds), fixed))


def _pieces(reading: Reading) -> tuple[HostSpans, np.ndarray]:
    """The pieces of every name, in order, and the joint before each."""
    line, start, end, is_start = split_names(reading)
    is_split = np.zeros(reading.size, bool)
    is_split[line] = True
    unsplit = reading.spans.take((reading.has_label("NAME") & ~is_split[reading.spans.line]).nonzero()[0])
    joints = np.where(starts_group(unsplit.line), _OPENS_NAME, _COMMA)
    missing, is_whole = missing_names(reading)
    if not len(line) and not len(is_whole):
        return unsplit, joints

    pieces = HostSpans(*map(np.concatenate, zip(unsplit, (line, start, end), missing, strict=True)))
    joints = np.concatenate([joints, np.where(np.concatenate([is_start, is_whole]), _OPENS_NAME, _SPACE)])
    order = pieces.line.argsort(kind="stable")
    return pieces.take(order), joints[order]


def _names(reading: Reading) -> _Names:
    pieces, joints = _pieces(reading)
    pieces, loose = trimmed(reading, pieces)
    pool = reading.text.pool
    joined = pool.join([Choice(_JOINTS, joints), reading.text.plain(pieces)], len(joints))
    first_pieces = (joints == _OPENS_NAME).nonzero()[0]
    strings = joined.grouped(np.concatenate([first_pieces, [len(joints)]]))
    return _Names(strings, group_offsets(pieces.line[first_pieces], reading.size), loose)


def loose_words(reading: Reading) -> HostSpans:
    return reading.shared(_names).loose


def first_name(reading: Reading) -> pa.Array:
    strings, offsets, _ = reading.shared(_names)
    pool = reading.text.pool
    has_name = offsets[1:] > offsets[:-1]
    if np.count_nonzero(has_name) == offsets[-1]:  # no line has a second name, so the first ones lie end to end
        return pool.column(strings.grouped(offsets), has_name)
    first = strings.slices().take(np.minimum(offsets[:-1], offsets[-1] - 1)).without(~has_name)
    return pool.column(pool.join([first], reading.size), has_name)


def _all_names(reading: Reading) -> pa.Array:
    strings, offsets, _ = reading.shared(_names)
    return list_column(reading.text.pool.column(strings), offsets)


NAME = Field("name", pa.string(), lambda reading: reading.shared(first_name))
NAMES = Field("names", pa.list_(pa.string()), _all_names)
