"""Recovers a name, or the end of one, that the model took for part of a remark.

In `1 lb (10-12 count clams)` the model finds no name, and `clams` is recovered.
In `fresh or 1 tsp dried thyme` it finds only `fresh`, and `thyme` is added to that.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from torch_hmm.columns.arrays import starts_group
from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.cache import Cache, packed, unpacked
from torch_hmm.recipes.names.splitting import Segments
from torch_hmm.recipes.span_text import TextRanges
from torch_hmm.recipes.words.vocabulary import Vocabulary, key

_WORD = re.compile(r"[^\s,;:()]+")
_MAX_SUM_WORDS = 4  # as in `minus 1 1/2 tsp`
_MAX_MODIFIER_LENGTH = 6  # letters, as in `frozen`


def _is_food(word: str, words: Vocabulary) -> bool:
    is_other = word in words.not_foods or word in words.remark_endings or word in words.loose_openings
    return word.isalpha() and not (is_other or words.is_filler(word) or words.looks_like_no_food(word))


def _food_in(remark: str, words: Vocabulary) -> tuple[int, int] | None:
    """Where the food is in what follows an amount: `10-12 count clams`, `well whisked curd`. None if there is none."""
    found = list(_WORD.finditer(remark))
    keys = [key(word[0]) for word in found]
    is_sum = len(keys) > 1 and keys[0] in words.sums and keys[1][:1].isnumeric()
    first = 0
    for word in keys:
        in_sum = is_sum and first < _MAX_SUM_WORDS and (word in words.sums or (word,) in words.units)
        leads_up = in_sum or word in words.grades or (first and word in words.ranges)
        leads_up = leads_up or word in words.adverbs
        if not leads_up and (word in words.remark_openings or word in words.sums):
            return None
        if not leads_up and _is_food(word, words):
            break
        first += 1
    stop = first
    while stop < len(keys) and keys[stop] not in words.remark_openings and not words.looks_like_no_food(keys[stop]):
        stop += 1
    if stop == first or keys[-1] in words.remark_endings:
        return None
    return found[first].start(), found[stop - 1].end()


def _shared_noun(comment: str, words: Vocabulary) -> tuple[int, int] | None:
    """Where the noun is that `fresh` shares with the comment `or 1 tsp dried thyme`."""
    found = list(_WORD.finditer(comment))
    if not found or key(found[0][0]) not in words.alternatives:
        return None
    for word, following in pairwise(found):
        if key(word[0]) in words.modifiers:
            return following.start(), len(comment)
    return None


def _remarks_to_search(batch: TaggedBatch) -> np.ndarray:
    """The indices of the COMMENT and PREP spans that may hold a name. Each follows another span of its line."""
    spans = batch.spans
    (remarks,) = (batch.has_label("COMMENT") | batch.has_label("PREP")).nonzero()
    remarks = remarks[(remarks > 0) & (spans.line[remarks - 1] == spans.line[remarks])]
    line, start, end = batch.ranges_of(remarks - 1)  # of the span before each remark
    follows_colon = batch.text.character_at(line, end) == ord(":")
    lacks_name = (batch.name_counts[line] == 0) & (batch.has_amount[line] | follows_colon)
    follows_short_name = batch.has_label("NAME")[remarks - 1] & (end - start <= _MAX_MODIFIER_LENGTH)
    may_lack_noun = (batch.name_counts[line] == 1) & follows_short_name & batch.has_label("COMMENT")[remarks]
    return remarks[lacks_name | may_lack_noun]


def recover_names(batch: TaggedBatch, vocabularies: Sequence[Vocabulary], cache: Cache) -> Segments:
    """At most one segment for each line: a whole name if the line has none, and else the end of its name."""

    def rule(text: str, language: int, name_end: int, remark_start: int) -> bytes:
        """`text` is a remark, or a short name and the remark after it."""
        words = vocabularies[language]
        if not name_end:
            found = _food_in(text, words)
        else:
            found = _shared_noun(text[remark_start:], words) if text[:name_end].lower() in words.modifiers else None
        return packed([found] if found else [])

    remarks = _remarks_to_search(batch)
    line, start, end = batch.ranges_of(remarks)
    before = batch.ranges_of(remarks - 1)
    has_name = batch.name_counts[line] > 0
    text_start = np.where(has_name, before.start, start)
    numbers = batch.language[line], (before.end - before.start) * has_name, start - text_start
    results = cache.of_texts("recover_names", rule, batch.text, TextRanges(line, text_start, end), *numbers)
    remark, first, stop = unpacked(*results, width=2)
    is_first = starts_group(line[remark])
    found = TextRanges(line[remark], start[remark] + first, start[remark] + stop)
    return Segments(found.take(is_first), ~has_name[remark][is_first])
