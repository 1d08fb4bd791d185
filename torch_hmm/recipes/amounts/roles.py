"""The role of every amount of a chunk. The grammar reads each distinct sequence of amounts once."""

from array import array
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.recipes.amounts import grammar
from torch_hmm.recipes.amounts.phrases import line_amounts
from torch_hmm.recipes.reading import Reading
from torch_hmm.recipes.words import cues

_MAX_REMEMBERED = 20_000  # sequences
_MAX_REMEMBERED_LENGTH = 64  # bytes of a sequence
_CLAUSE_ENDS = cues.OPENING | cues.CLOSING | cues.COMMA
# The grammar looks at no other cue.
_BETWEEN = (1 << cues.BITS) - 1 & ~(cues.EACH | cues.TOTAL | cues.ROUGHLY | cues.OPTIONAL | cues.NEGATION)


class Sizes(NamedTuple):
    """What the units of a chunk's amounts measure. Each member is [amounts]."""

    kind: np.ndarray  # bits of the grammar
    dimension: np.ndarray  # units that convert into each other share one
    size: np.ndarray  # in grams or milliliters, and 1 for any other unit


class Places(NamedTuple):
    """Where a chunk's amounts stand. Each member is [amounts], and all but `line` count tokens."""

    line: np.ndarray
    after_previous: np.ndarray  # past the spans of the amounts before it, or else the line's first
    first: np.ndarray
    next_first: np.ndarray  # of the next amount, or else past the line's last


class Roles(NamedTuple):
    role: np.ndarray  # [amounts]
    head: np.ndarray  # as in `grammar.Parsed`


def unit_sizes(reading: Reading) -> Sizes:
    words = reading.tools.words
    amounts = reading.shared(line_amounts)
    rows = []
    for index, unit in enumerate(amounts.distinct.unit_names.to_pylist()):
        if unit in words.weights:
            rows.append((grammar.MEASURE, -1, words.weights[unit]))
        elif unit in words.volumes:
            rows.append((grammar.MEASURE, -2, words.volumes[unit]))
        elif unit in words.lengths:
            rows.append((grammar.LENGTH, index, 1))
        else:
            rows.append((grammar.CONTAINER if unit in words.containers else 0, index, 1))
    rows.append((grammar.NO_UNIT, len(rows), 1))  # for the unit -1
    unit = amounts.distinct.unit[amounts.chosen]
    return Sizes(*(np.array(column)[unit] for column in zip(*rows, strict=True)))


def amount_indices(reading: Reading) -> Places:
    found = reading.shared(cues.find_cues)
    amounts = reading.shared(line_amounts)
    line = amounts.lines()
    own = amounts.first_spans()
    first = found.span_first[amounts.wordings.span[own]]

    starts_line = arrays.starts_group(line)
    after_previous = found.span_last[amounts.wordings.span[own - 1]] + 1
    after_previous = np.where(own == np.roll(own, 1), first, after_previous)  # they share a span
    after_previous = np.where(starts_line, found.line_offsets[line], after_previous)
    next_first = np.where(np.roll(starts_line, -1), found.line_offsets[line + 1], np.roll(first, -1))
    return Places(line, after_previous, first, next_first)


def _remarks(found: cues.Cues, indices: Places) -> np.ndarray:
    """[amounts]: whether each is said to be of each thing or of all. A remark after it outweighs one before."""
    ends = np.concatenate([[-1], found.indices(_CLAUSE_ENDS), [len(found.of_token) - 1]])
    next_end = ends.searchsorted(indices.first)
    before = found.within(np.maximum(indices.after_previous, ends[next_end - 1] + 1), indices.first)
    after = found.within(indices.first, np.minimum(indices.next_first, ends[next_end]))
    remark = np.where(after & (cues.EACH | cues.TOTAL), after, before)
    return (remark & cues.EACH > 0) * grammar.SAID_OF_EACH | (remark & cues.TOTAL > 0) * grammar.SAID_OF_ALL


def _bits(reading: Reading) -> np.ndarray:
    """[amounts] int32: each as the grammar knows it."""
    found = reading.shared(cues.find_cues)
    amounts = reading.shared(line_amounts)
    indices = reading.shared(amount_indices)
    kind, dimension, size = reading.shared(unit_sizes)
    span = amounts.wordings.span[amounts.first_spans()]
    opening = found.of_token[indices.first] * reading.has_label("COMMENT")[span]  # as `or` in `or 2 tsp dried`
    converts = dimension == np.roll(dimension, 1)
    flags = {
        grammar.SAME_UNIT: converts & (size == np.roll(size, 1)),
        grammar.SMALLER_UNIT: converts & (size < np.roll(size, 1)),
        grammar.INNER: amounts.distinct.is_inner[amounts.chosen] > 0,
        grammar.ALTERNATIVE: opening & cues.OR > 0,
        grammar.NAME_FOLLOWS: found.within(indices.first, indices.next_first) & cues.NAME > 0,
    }
    bits = found.within(indices.after_previous, indices.first) & _BETWEEN | _remarks(found, indices)
    bits |= opening & (cues.PLUS | cues.MINUS)
    for bit, is_set in flags.items():
        bits |= is_set * bit
    # Of a line's first amount only the unit counts, which leaves far fewer distinct sequences.
    return np.where(arrays.starts_group(indices.line), kind, bits | kind).astype(np.int32)


def _parsed(sequence: bytes) -> bytes:
    """A role and a head for each int32 of `sequence`."""
    return bytes(chain.from_iterable(grammar.parse(array("i", sequence))))


_remembered = lru_cache(_MAX_REMEMBERED)(_parsed)


def line_roles(reading: Reading) -> Roles:
    amounts = reading.shared(line_amounts)
    roles = np.zeros((len(amounts.chosen), 2), np.uint8)  # a line's only amount is its main one
    counts = np.diff(amounts.offsets)
    (lines,) = (counts > 1).nonzero()
    if len(lines):
        chosen = arrays.ranges(amounts.offsets[lines], counts[lines])
        bits = _bits(reading)[chosen]
        offsets = arrays.offsets_of(counts[lines]) * bits.itemsize
        sequences = arrays.bytes_column(bits.tobytes(), offsets, kind=pa.binary()).to_pylist()
        parsed = [(_remembered if len(each) <= _MAX_REMEMBERED_LENGTH else _parsed)(each) for each in sequences]
        roles[chosen] = np.frombuffer(b"".join(parsed), np.uint8).reshape(-1, 2)
    return Roles(*roles.T)
