"""Describes each amount of a batch to the grammar, and gets its role."""

from typing import NamedTuple

import numpy as np

from torch_hmm.columns import arrays
from torch_hmm.recipes.amounts import grammar
from torch_hmm.recipes.amounts.parts import ALTERNATIVE
from torch_hmm.recipes.amounts.phrases import Amounts
from torch_hmm.recipes.amounts.spans import AmountSpans
from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.cache import Cache, packed, unpacked
from torch_hmm.recipes.words import cues as cue
from torch_hmm.recipes.words.cues import cues_within
from torch_hmm.recipes.words.vocabulary import Vocabulary

_CLAUSE_ENDS = cue.OPENING | cue.CLOSING | cue.COMMA
# The cues between two amounts that the grammar looks at.
_BETWEEN = (1 << cue.BITS) - 1 & ~(cue.EACH | cue.TOTAL | cue.ROUGHLY | cue.OPTIONAL | cue.NEGATION)


class UnitSizes(NamedTuple):
    """What the unit of each amount measures. Each member is [amounts]."""

    kind: np.ndarray  # bits of the grammar
    dimension: np.ndarray  # units that convert into each other share one
    size: np.ndarray  # in grams or milliliters, and 1 for any other unit


class AmountTokens(NamedTuple):
    """Where each amount stands. Each member is [amounts], and holds indices of tokens."""

    after_previous: np.ndarray  # past the spans of the amounts before it, or else the first of its line
    first: np.ndarray
    next_first: np.ndarray  # of the next amount, or else past the last of its line


class Roles(NamedTuple):
    role: np.ndarray  # [amounts]
    head: np.ndarray  # as in `grammar.Parsed`


def unit_sizes(amounts: Amounts, words: Vocabulary) -> UnitSizes:
    rows = []
    for index, unit in enumerate(amounts.unit_names):
        if unit in words.weights:
            rows.append((grammar.CONVERTIBLE, -1, words.weights[unit]))
        elif unit in words.volumes:
            rows.append((grammar.CONVERTIBLE, -2, words.volumes[unit]))
        elif unit in words.lengths:
            rows.append((grammar.LENGTH, index, 1))
        else:
            rows.append((grammar.CONTAINER if unit in words.containers else 0, index, 1))
    rows.append((grammar.NO_UNIT, len(rows), 1))  # for the unit -1
    return UnitSizes(*(np.array(column)[amounts.unit] for column in zip(*rows, strict=True)))


def amount_tokens(batch: TaggedBatch, spans: AmountSpans, amounts: Amounts) -> AmountTokens:
    first = batch.spans.first[spans.span[amounts.span]]
    starts_line = arrays.starts_group(amounts.line)
    after_previous = batch.spans.last[spans.span[amounts.span - 1]] + 1
    after_previous = np.where(arrays.starts_group(amounts.span), after_previous, first)  # two may share a span
    after_previous = np.where(starts_line, batch.token_offsets[amounts.line], after_previous)
    next_first = np.where(np.roll(starts_line, -1), batch.token_offsets[amounts.line + 1], np.roll(first, -1))
    return AmountTokens(after_previous, first, next_first)


def _remarks(cues: np.ndarray, tokens: AmountTokens) -> np.ndarray:
    """[amounts]: whether each is said to be of each thing or of all. A remark after it outweighs one before it."""
    ends = np.concatenate([[-1], (cues & _CLAUSE_ENDS).nonzero()[0], [len(cues) - 1]])
    next_end = ends.searchsorted(tokens.first)
    before = cues_within(cues, np.maximum(tokens.after_previous, ends[next_end - 1] + 1), tokens.first)
    after = cues_within(cues, tokens.first, np.minimum(tokens.next_first, ends[next_end]))
    remark = np.where(after & (cue.EACH | cue.TOTAL), after, before)
    return (remark & cue.EACH > 0) * grammar.SAID_OF_EACH | (remark & cue.TOTAL > 0) * grammar.SAID_OF_ALL


def find_roles(
    spans: AmountSpans, amounts: Amounts, tokens: AmountTokens, sizes: UnitSizes, cues: np.ndarray, cache: Cache
) -> Roles:
    opening = cues[tokens.first] * (spans.kind[amounts.span] == ALTERNATIVE)  # the `or` of `or 2 tsp dried`
    converts = sizes.dimension == np.roll(sizes.dimension, 1)
    facts = {
        grammar.SAME_UNIT: converts & (sizes.size == np.roll(sizes.size, 1)),
        grammar.SMALLER_UNIT: converts & (sizes.size < np.roll(sizes.size, 1)),
        grammar.INNER: amounts.is_inner,
        grammar.ALTERNATIVE: opening & cue.OR > 0,
        grammar.NAME_FOLLOWS: cues_within(cues, tokens.first, tokens.next_first) & cue.NAME > 0,
    }
    bits = cues_within(cues, tokens.after_previous, tokens.first) & _BETWEEN | _remarks(cues, tokens)
    bits |= opening & (cue.PLUS | cue.MINUS)
    for bit, holds in facts.items():
        bits |= holds * bit
    # Of a line's first amount only the unit counts, which leaves far fewer distinct lines.
    bits = np.where(arrays.starts_group(amounts.line), sizes.kind, bits | sizes.kind).astype(np.int32)
    counts = np.diff(amounts.offsets)
    results = cache.of_sequences("find_roles", lambda line: packed(grammar.parse(line)), bits, counts[counts > 0])
    return Roles(*unpacked(*results, width=2)[1:])
