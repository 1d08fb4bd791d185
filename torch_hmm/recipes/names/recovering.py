"""Names, and ends of names, that a model took for part of a remark. Few lines have one, so Python reads them."""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from torch_hmm.recipes.reading import Reading, Toolbox
from torch_hmm.recipes.span_text import HostSpans
from torch_hmm.recipes.words.vocabulary import Vocabulary, key

_WORD = re.compile(r"[^\s,;:()]+")
_MAX_REMEMBERED = 10_000  # remarks
_SUM_WORDS = 4  # as in `minus 1 1/2 tsp`
_MAX_MODIFIER_LENGTH = 6  # letters, as in `frozen`


class Missing(NamedTuple):
    spans: HostSpans
    is_whole: np.ndarray  # [spans] bool: it is a name of its own, and not the end of its line's name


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
        in_sum = is_sum and first < _SUM_WORDS and (word in words.sums or (word,) in words.units)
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


def _food_finders(tools: Toolbox) -> list[Callable[[str], tuple[int, int] | None]]:
    return [lru_cache(_MAX_REMEMBERED)(partial(_food_in, words=words)) for words in tools.vocabularies]


def _shared_noun(comment: str, words: Vocabulary) -> tuple[int, int] | None:
    """Where the noun is that `fresh` shares with the comment `or 1 tsp dried thyme`."""
    found = list(_WORD.finditer(comment))
    if not found or key(found[0][0]) not in words.alternatives:
        return None
    for word, following in pairwise(found):
        if key(word[0]) in words.modifiers:
            return following.start(), len(comment)
    return None


def _suspects(reading: Reading) -> np.ndarray:
    """The remarks of a line with no name, if it has an amount or they follow a colon. And one after a short name."""
    spans = reading.spans
    is_remark = reading.has_label("COMMENT") | reading.has_label("PREP")
    (remarks,) = is_remark[1:].nonzero()  # each as the index of the span before it
    if not len(remarks):
        return remarks
    before = remarks[spans.line[remarks] == spans.line[remarks + 1]]
    label = reading.label[before]
    named = spans.line[reading.has_label("NAME").nonzero()[0]]
    names = np.bincount(named, minlength=reading.size)[spans.line[before]]
    label_id = reading.tools.label_id
    is_amount = reading.has_label("QTY") | reading.has_label("UNIT")
    has_amount = np.bincount(spans.line[is_amount.nonzero()[0]], minlength=reading.size)[spans.line[before]] > 0
    joined = reading.text.joined
    follows_colon = joined.codes[joined.starts[spans.line[before]] + spans.end[before]] == ord(":")
    follows_short_name = (label == label_id("NAME")) & (spans.end[before] - spans.start[before] <= _MAX_MODIFIER_LENGTH)
    follows_short_name &= reading.label[before + 1] == label_id("COMMENT")
    return before[((names == 0) & (has_amount | follows_colon)) | ((names == 1) & follows_short_name)] + 1


def missing_names(reading: Reading) -> Missing:
    chosen = _suspects(reading)
    if not len(chosen):
        return Missing(HostSpans(chosen, chosen, chosen), np.zeros(0, bool))
    spans = reading.spans
    food_finders = reading.tools.get(_food_finders)
    joined = reading.text.joined
    is_whole = reading.label[chosen - 1] != reading.tools.label_id("NAME")
    line, start, end = spans.take(chosen)
    earlier = spans.take(chosen - 1)
    offsets = joined.starts[line] + np.stack([earlier.start, earlier.end, start, end])  # [4, chosen]
    found: dict[
        int, tuple[int, int, int]
    ] = {}  # by line: an index into `chosen`, and where the words are in that remark
    languages = reading.line_languages[line].tolist()
    for index, (name_start, name_end, first, stop) in enumerate(offsets.T.tolist()):
        words = reading.tools.vocabularies[languages[index]]
        if is_whole[index]:
            inside = food_finders[languages[index]](joined.text[first:stop])
        elif joined.text[name_start:name_end].lower() in words.modifiers:
            inside = _shared_noun(joined.text[first:stop], words)
        else:
            continue
        if inside is not None:
            found.setdefault(line[index], (index, inside[0], inside[1]))
    indices, first, stop = np.array(list(found.values()), np.int64).reshape(-1, 3).T
    return Missing(HostSpans(line[indices], start[indices] + first, start[indices] + stop), is_whole[indices])
