"""Splits NAME spans into names: `chicken or vegetable stock` is `chicken stock` and `vegetable stock`.

The rule looks only at the flags of one line's tokens, and has three steps:

1. `_words` drops the conjunctions and commas between names:  chicken, vegetable, stock
2. `_names` groups the words that are left into names:        [chicken], [vegetable stock]
3. `_shared_head` completes a name from a later one:          [chicken + stock], [vegetable stock]

Which last words can be shared is listed under `shared_heads` and `standalone` in languages/en/words.toml.
The functions from `_words` to `_split` are plain loops over integers, which numba compiles if it is there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torch_hmm.columns.arrays import ranges, starts_group
from torch_hmm.core.fast import compiled_if_possible
from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.cache import Cache, packed, unpacked
from torch_hmm.recipes.span_text import TextRanges
from torch_hmm.recipes.words.flags import (
    ATTACHING,
    BRACKET,
    COMMA,
    COMPLETE,
    CONJUNCTION,
    HEAD,
    LINKING,
    MODIFIER,
    NUMBER,
    PREFIXED,
    PUNCTUATION,
    FlagTable,
)

_MAX_SHARING_NAMES = 20  # in a line with more, none shares words, or its record could be the square of its size
_SEPARATORS = CONJUNCTION | COMMA | BRACKET | PUNCTUATION | NUMBER
# The rule sees only the flags that it uses, so that many lines look alike to the cache.
_FLAGS_OUTSIDE_NAMES = _SEPARATORS | LINKING
_FLAGS_IN_NAMES = _FLAGS_OUTSIDE_NAMES | MODIFIER | HEAD | COMPLETE | ATTACHING | PREFIXED
# It also sees these.
_IN_SPAN = 1 << 13  # in a NAME span
_STARTS_SPAN = 1 << 14
_IN_FIXED_NAME = 1 << 15  # the `and` of `half and half`


class Segments(NamedTuple):
    """The ranges of text that names are made of, in order. A name has several if it skips words or shares some."""

    ranges: TextRanges
    starts_name: np.ndarray  # [segments] bool


class _Word(NamedTuple):
    """A token of a name, and how it stands to the word before it."""

    token: int
    flags: int
    is_separated: bool  # by a conjunction, a comma, a bracket, a number or the start of a span
    is_listed: bool  # by a conjunction
    is_bracketed: bool  # by an opening bracket
    follows_punctuation: bool  # by one mark and nothing else, such as a closing bracket
    continues_segment: bool  # nothing lies between the two, or only `of`


def _is_in_fixed_name(tokens: Sequence[int], index: int) -> bool:
    span_goes_on = index + 1 < len(tokens) and tokens[index + 1] & (_IN_SPAN | _STARTS_SPAN) == _IN_SPAN
    return span_goes_on and tokens[index] & (_IN_FIXED_NAME | _STARTS_SPAN) == _IN_FIXED_NAME


def _next_word(tokens: Sequence[int], previous: _Word, index: int) -> _Word:
    flags = tokens[index]
    gap = index - previous.token - 1  # how many tokens lie between the two
    between = 0  # their flags
    for other in range(index - gap, index):
        between |= tokens[other]
    is_apart = between & _SEPARATORS > 0 if gap else flags & _STARTS_SPAN > 0
    is_separated = flags & PREFIXED > 0 or (is_apart and not flags & ATTACHING)
    # In `warm (or hot) water` and in `fresh or 2 tsp dried thyme`, the alternative is over before the noun.
    is_past_brackets = between & BRACKET > 0 and tokens[index - 1] & PUNCTUATION > 0
    is_noun_after_modifier = previous.flags & MODIFIER > 0 and not flags & MODIFIER
    is_past_amount = gap > 2 and tokens[previous.token + 2] & NUMBER > 0 and is_noun_after_modifier
    return _Word(
        token=index,
        flags=flags,
        is_separated=is_separated,
        is_listed=flags & PREFIXED > 0 or (between & CONJUNCTION > 0 and not is_past_brackets and not is_past_amount),
        is_bracketed=between & BRACKET > 0 and not is_past_brackets,
        follows_punctuation=gap == 1 and between & PUNCTUATION > 0,
        continues_segment=not is_separated and (gap == 0 or (gap == 1 and between & LINKING > 0)),
    )


def _words(tokens: Sequence[int]) -> list[_Word]:
    """The tokens in NAME spans, without the conjunctions and commas that separate names."""
    words: list[_Word] = []
    is_attached = False  # `tomatoes with basil and garlic` is one thing
    for index in range(len(tokens)):
        flags = tokens[index]
        is_attached = flags & ATTACHING > 0 or (is_attached and not flags & _STARTS_SPAN)
        if flags & _IN_SPAN and (not flags & (CONJUNCTION | COMMA) or is_attached or _is_in_fixed_name(tokens, index)):
            if len(words) == 0:
                words.append(_Word(index, flags, True, False, False, False, False))
            else:
                words.append(_next_word(tokens, words[-1], index))
    return words


def _first_noun(words: list[_Word]) -> int:
    """The index of the first word that is no modifier, or -1 if they all only describe."""
    for index in range(len(words)):
        if not words[index].flags & MODIFIER:
            return index
    return -1


def _names(words: list[_Word]) -> list[list[_Word]]:
    """`skinless, boneless chicken` is one name, but `red, green or yellow peppers` is three."""
    runs = [index for index in range(len(words) + 1) if index == len(words) or words[index].is_separated]
    starts = runs[:1]
    for run in range(1, len(runs) - 1):
        before, first = words[runs[run - 1] : runs[run]], words[runs[run]]
        is_in_list = first.is_listed or (runs[run + 1] < len(words) and words[runs[run + 1]].is_listed)
        resumes = first.follows_punctuation and before[0].is_bracketed  # the `cream` of `double (heavy) cream`
        if (is_in_list or first.is_bracketed or _first_noun(before) >= 0) and not resumes:
            starts.append(runs[run])
    starts.append(len(words))
    return [words[starts[name] : starts[name + 1]] for name in range(len(starts) - 1) if len(words)]


def _last_segment(words: list[_Word]) -> list[_Word]:
    first = len(words) - 1
    while first > 0 and words[first].continues_segment:
        first -= 1
    return words[first:]


def _is_interjected(name: list[_Word]) -> bool:
    """Whether a name starts in brackets and ends after them, as `heavy cream` does in `double (heavy) cream`."""
    return name[0].is_bracketed and _last_segment(name)[0].follows_punctuation


def _shared_head(names: list[list[_Word]], index: int) -> list[_Word]:
    """The words that the name at `index` takes from the end of the next name of several words. There may be none."""
    name = names[index]
    for later in range(index + 1, len(names)):
        source = names[later]
        if source[0].is_bracketed and not _is_interjected(source):
            break  # a name that is wholly in brackets ends the list
        if len(source) == 1:
            continue
        if later == index + 1 and _is_interjected(source):
            return _last_segment(source)
        if _first_noun(name) < 0 and _first_noun(source) >= 0:
            # In `red or green bell peppers`, `red` stands in for the words that describe, or else for the first word.
            return _last_segment(source[min(max(_first_noun(source), 1), len(name)) :])
        # A name with a noun takes only the last word, if that is listed as shared and follows a noun.
        is_shared = source[-1].flags & HEAD > 0 and not source[-2].flags & MODIFIER
        if _first_noun(name) >= 0 and is_shared and not name[-1].flags & COMPLETE:
            return source[-1:]
        break
    return name[:0]


def _split(tokens: Sequence[int]) -> list[tuple[int, int, bool]]:
    """For each segment of one line's names: its first and last token, and whether it starts a name."""
    names = _names(_words(tokens))
    segments = []
    for index in range(len(names)):
        name = names[index]
        first = 0
        for stop in range(1, len(name) + 1):
            if stop == len(name) or not name[stop].continues_segment:
                segments.append((name[first].token, name[stop - 1].token, first == 0))
                first = stop
        shared = _shared_head(names, index) if len(names) <= _MAX_SHARING_NAMES else name[:0]
        if len(shared):
            segments.append((shared[0].token, shared[-1].token, False))
    return segments


def split_names(batch: TaggedBatch, flags: np.ndarray, table: FlagTable, cache: Cache) -> Segments:
    """The segments of the names in each line that has several NAME spans, or a conjunction or comma in one."""
    tokens, spans = batch.tokens, batch.spans
    is_in_name = tokens.label == batch.label_id("NAME")
    (separators,) = (is_in_name & (flags & (CONJUNCTION | COMMA | PREFIXED) > 0)).nonzero()
    is_chosen = batch.line_mask(tokens.line[separators]) | (batch.name_counts > 1)
    chosen_spans = batch.name_spans[is_chosen[spans.line[batch.name_spans]]]

    # The rule sees each line from the first token of its first NAME span to the last token of its last.
    starts_line = starts_group(spans.line[chosen_spans])
    first = spans.first[chosen_spans[starts_line]]  # [chosen lines]
    lengths = spans.last[chosen_spans[np.roll(starts_line, -1)]] - first + 1
    seen = ranges(first, lengths)
    inputs = np.where(is_in_name[seen], flags[seen] & _FLAGS_IN_NAMES | _IN_SPAN, flags[seen] & _FLAGS_OUTSIDE_NAMES)
    inputs[seen.searchsorted(spans.first[chosen_spans])] |= _STARTS_SPAN
    inputs[seen.searchsorted(separators[table.is_in_fixed_name(batch, separators)])] |= _IN_FIXED_NAME

    split = compiled_if_possible(_split)
    results = cache.of_sequences("split_names", lambda line: packed(split(line)), inputs.astype(np.uint16), lengths)
    line, first_token, last_token, starts_name = unpacked(*results, width=3)
    first_token, last_token = first[line] + first_token, first[line] + last_token
    start = tokens.start[first_token] + (flags[first_token] & PREFIXED > 0)  # without the conjunction's one letter
    return Segments(TextRanges(tokens.line[first_token], start, tokens.end[last_token]), starts_name > 0)
