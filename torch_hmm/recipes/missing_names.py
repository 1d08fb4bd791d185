"""Names, and ends of names, that a model took for part of a comment. Few lines have one, so Python reads them."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from torch_hmm.recipes.reading import Reading
from torch_hmm.recipes.span_text import HostSpans
from torch_hmm.recipes.vocabulary import Vocabulary, key

_WORD = re.compile(r"[^\s,;:()]+")
_SUM_WORDS = 4  # as in `minus 1 1/2 tsp`
_LONGEST_MODIFIER = 6  # letters, as in `frozen`


class Missing(NamedTuple):
    spans: HostSpans
    is_whole: np.ndarray  # [spans] bool: it is a name of its own, and not the end of its line's name


def _after_grade(comment: str, words: Vocabulary) -> int | None:
    """Where the food starts in a comment that follows an amount, as in `10-12 count clams`. None for a remark."""
    opening, _, after = comment.partition(" ")
    is_sum = key(opening) in words.sums and after[:1].isnumeric()
    if not is_sum and (key(opening) in words.remark_openings or key(opening) in words.sums):
        return None
    found = list(_WORD.finditer(comment))
    keys = [key(word[0]) for word in found]
    first = 0
    for word in keys:
        in_sum = is_sum and first < _SUM_WORDS and (word in words.sums or (word,) in words.units)
        if not (in_sum or word[:1].isnumeric() or word in words.ranges or word in words.grades):
            break
        first += 1
    rest = keys[first:]
    if not rest or rest[0] in words.remark_openings or rest[-1] in words.not_foods:
        return None
    is_food = rest[-1].isalpha() and not words.is_filler(rest[-1]) and not words.looks_like_no_food(rest[-1])
    return found[first].start() if is_food and rest[-1] not in words.remark_endings else None


def _after_alternative(comment: str, words: Vocabulary) -> int | None:
    """Where the noun starts that `fresh` shares with the comment `or 1 tsp dried thyme`."""
    found = list(_WORD.finditer(comment))
    if not found or key(found[0][0]) not in words.alternatives:
        return None
    for word, following in pairwise(found):
        if key(word[0]) in words.modifiers:
            return following.start()
    return None


def _suspects(reading: Reading) -> np.ndarray:
    """The comments that follow an amount in a line with no name, or else a line's only name, if that is short."""
    spans = reading.spans
    (comments,) = reading.has_label("COMMENT")[1:].nonzero()  # each as the place of the span before it
    if not len(comments):
        return comments
    before = comments[spans.line[comments] == spans.line[comments + 1]]
    label = reading.label[before]
    named = spans.line[reading.has_label("NAME").nonzero()[0]]
    names = np.bincount(named, minlength=reading.size)[spans.line[before]]
    label_id = reading.tools.label_id
    follows_amount = (label == label_id("QTY")) | (label == label_id("UNIT"))
    follows_short_name = (label == label_id("NAME")) & (spans.end[before] - spans.start[before] <= _LONGEST_MODIFIER)
    return before[((names == 0) & follows_amount) | ((names == 1) & follows_short_name)] + 1


def missing_names(reading: Reading) -> Missing:
    chosen = _suspects(reading)
    if not len(chosen):
        return Missing(HostSpans(chosen, chosen, chosen), np.zeros(0, bool))
    spans = reading.spans
    words = reading.tools.words
    joined = reading.text.joined
    is_whole = reading.label[chosen - 1] != reading.tools.label_id("NAME")
    line, start, end = spans.take(chosen)
    earlier = spans.take(chosen - 1)
    offsets = joined.starts[line] + np.stack([earlier.start, earlier.end, start, end])  # [4, chosen]
    found: dict[int, tuple[int, int]] = {}  # by line: a place in `chosen`, and where the words start in that comment
    for place, (name_start, name_end, first, stop) in enumerate(offsets.T.tolist()):
        if is_whole[place]:
            skip = _after_grade(joined.text[first:stop], words)
        elif joined.text[name_start:name_end].lower() in words.modifiers:
            skip = _after_alternative(joined.text[first:stop], words)
        else:
            continue
        if skip is not None:
            found.setdefault(line[place], (place, skip))
    places, skips = np.array(list(found.values()), np.int64).reshape(-1, 2).T
    return Missing(HostSpans(line[places], start[places] + skips, end[places]), is_whole[places])
