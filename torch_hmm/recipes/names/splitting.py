"""Splits NAME spans into names: `chicken or vegetable stock` is `chicken stock` and `vegetable stock`.

The rule looks only at the flags of one line's tokens, and has three steps:

1. `_words` drops the conjunctions and commas between names:  chicken, vegetable, stock
2. `_names` groups the words that are left into names:        [chicken], [vegetable stock]
3. `_shared_head` completes a name from a later one:          [chicken + stock], [vegetable stock]
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from torch_hmm.columns.arrays import ranges, starts_group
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

_SEPARATORS = CONJUNCTION | COMMA | BRACKET | PUNCTUATION | NUMBER
# The rule sees only the flags that it uses, so that many lines look alike to the cache.
_FLAGS_OUTSIDE_NAMES = _SEPARATORS | LINKING
_FLAGS_IN_NAMES = _FLAGS_OUTSIDE_NAMES | MODIFIER | HEAD | COMPLETE | ATTACHING | PREFIXED
# It also sees these, in the place of flags that it does not use.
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
    is_separated: bool = True  # by a conjunction, a comma, a bracket, a number or the start of a span
    is_listed: bool = False  # by a conjunction
    is_bracketed: bool = False  # by an opening bracket
    follows_punctuation: bool = False  # by one mark and nothing else, such as a closing bracket
    continues_segment: bool = False  # nothing lies between the two, or only `of`


def _kept_tokens(tokens: Sequence[int]) -> Iterator[int]:
    """The indices of the tokens in NAME spans, without the conjunctions and commas that separate names."""
    is_attached = False  # `tomatoes with basil and garlic` is one thing
    for index, flags in enumerate(tokens):
        is_attached = bool(flags & ATTACHING) or (is_attached and not flags & _STARTS_SPAN)
        span_goes_on = index + 1 < len(tokens) and tokens[index + 1] & (_IN_SPAN | _STARTS_SPAN) == _IN_SPAN
        is_fixed = flags & _IN_FIXED_NAME and not flags & _STARTS_SPAN and span_goes_on
        if flags & _IN_SPAN and (not flags & (CONJUNCTION | COMMA) or is_attached or is_fixed):
            yield index


def _next_word(tokens: Sequence[int], previous: _Word, index: int) -> _Word:
    flags = tokens[index]
    gap = tokens[previous.token + 1 : index]
    between = reduce(or_, gap, 0) if gap else 0
    is_apart = between & _SEPARATORS if gap else flags & _STARTS_SPAN
    is_separated = bool(flags & PREFIXED or (is_apart and not flags & ATTACHING))
    # In `warm (or hot) water` and in `fresh or 2 tsp dried thyme`, the alternative is over before the noun.
    is_past_brackets = between & BRACKET and gap[-1] & PUNCTUATION
    is_past_amount = len(gap) > 2 and gap[1] & NUMBER and previous.flags & MODIFIER and not flags & MODIFIER
    return _Word(
        token=index,
        flags=flags,
        is_separated=is_separated,
        is_listed=bool(flags & PREFIXED or (between & CONJUNCTION and not is_past_brackets and not is_past_amount)),
        is_bracketed=bool(between & BRACKET and not is_past_brackets),
        follows_punctuation=len(gap) == 1 and bool(between & PUNCTUATION),
        continues_segment=not is_separated and (not gap or (len(gap) == 1 and bool(between & LINKING))),
    )


def _words(tokens: Sequence[int]) -> list[_Word]:
    words: list[_Word] = []
    for index in _kept_tokens(tokens):
        words.append(_next_word(tokens, words[-1], index) if words else _Word(index, tokens[index]))
    return words


def _groups(words: Sequence[_Word], is_start: Sequence[bool]) -> list[list[_Word]]:
    groups: list[list[_Word]] = []
    for word, starts in zip(words, is_start, strict=True):
        if starts or not groups:
            groups.append([])
        groups[-1].append(word)
    return groups


def _segments(words: Sequence[_Word]) -> list[list[_Word]]:
    return _groups(words, [not word.continues_segment for word in words])


def _only_describes(words: Sequence[_Word]) -> bool:
    return all(word.flags & MODIFIER for word in words)


def _names(words: Sequence[_Word]) -> list[list[_Word]]:
    """`skinless, boneless chicken` is one name, but `red, green or yellow peppers` is three."""
    runs = _groups(words, [word.is_separated for word in words])
    names = [list(run) for run in runs[:1]]
    for index in range(1, len(runs)):
        before, first = runs[index - 1], runs[index][0]
        is_in_list = first.is_listed or (index + 1 < len(runs) and runs[index + 1][0].is_listed)
        resumes = first.follows_punctuation and before[0].is_bracketed  # the `cream` of `double (heavy) cream`
        if (is_in_list or first.is_bracketed or not _only_describes(before)) and not resumes:
            names.append([])
        names[-1] += runs[index]
    return names


def _is_interjected(name: Sequence[_Word]) -> bool:
    """Whether a name starts in brackets and ends after them, as `heavy cream` does in `double (heavy) cream`."""
    return name[0].is_bracketed and _segments(name)[-1][0].follows_punctuation


def _shared_head(name: Sequence[_Word], later: Sequence[Sequence[_Word]]) -> Sequence[_Word]:
    """The words that `name` takes from the end of one of the `later` names of its line. There may be none."""
    # They come from the next name of several words. A name that is wholly in brackets ends the list.
    for source in later:
        if source[0].is_bracketed and not _is_interjected(source):
            return []
        if len(source) > 1:
            break
    else:
        return []

    if source is later[0] and _is_interjected(source):
        shared = source
    elif _only_describes(name):
        # In `red or green bell peppers`, `red` stands in for the words that describe, or else for the first word.
        nouns = [index for index, word in enumerate(source) if not word.flags & MODIFIER]
        shared = source[min(max(nouns[0], 1), len(name)) :] if nouns else []
    else:
        # Any other name takes only the last word, if that is listed as shared and follows a noun.
        is_shared = source[-1].flags & HEAD and not name[-1].flags & COMPLETE and not source[-2].flags & MODIFIER
        shared = source[-1:] if is_shared else []
    return _segments(shared)[-1] if shared else []


def _split(tokens: Sequence[int]) -> Iterator[tuple[int, int, bool]]:
    """For each segment of one line's names: its first and last token, and whether it starts a name."""
    names = _names(_words(tokens))
    for index, name in enumerate(names):
        for segment in _segments(name):
            yield segment[0].token, segment[-1].token, segment[0] is name[0]
        if shared := _shared_head(name, names[index + 1 :]):
            yield shared[0].token, shared[-1].token, False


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

    results = cache.of_sequences("split_names", lambda line: packed(_split(line)), inputs.astype(np.uint16), lengths)
    line, first_token, last_token, starts_name = unpacked(*results, width=3)
    first_token, last_token = first[line] + first_token, first[line] + last_token
    start = tokens.start[first_token] + (flags[first_token] & PREFIXED > 0)  # without the conjunction's one letter
    return Segments(TextRanges(tokens.line[first_token], start, tokens.end[last_token]), starts_name > 0)
