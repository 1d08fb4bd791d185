"""Finds the listed name of a food inside a name.

A listed name matches if its words stand in the name in their order, and one of them is the name's head. So
`organic low-sodium chicken bone broth` holds `low sodium chicken broth`, and `chicken salad` does not hold `chicken`.
"""

from collections.abc import Sequence
from typing import NamedTuple

from torch_hmm.recipes.foods.food_names import FoodNames, Word
from torch_hmm.recipes.foods.table import NO_FOOD

_MAX_WORDS_READ = 12  # from the end of the name at which its head is
_MAX_WORDS_MATCHED = 6
_MAX_ATTACHED = 3  # words from an `in` on, as in `tuna in olive oil`
_WORD_SCORE = 100
_PLAIN_WORD_SCORE = 30


class Match(NamedTuple):
    row: int  # in the table of foods, or NO_FOOD
    matched: list[Word]
    unmatched: list[Word]  # the other words, as far as any `in`
    is_non_food: bool  # as in `wooden skewers`


def _window(words: Sequence[Word], is_head_first: bool) -> tuple[Sequence[Word], int]:
    """The words around the head that may be matched, and how many of them come before any `in`."""
    words = words[:_MAX_WORDS_READ] if is_head_first else words[-_MAX_WORDS_READ:]
    main = len(words)
    follows_noun = False  # unlike the `in` of `bone-in chicken`
    for index, word in enumerate(words):
        follows_noun |= not word.is_plain
        if word.is_attaching and follows_noun:
            main = index
            break
    first = 0 if is_head_first else max(min(main + _MAX_ATTACHED, len(words)) - _MAX_WORDS_MATCHED, 0)
    return words[first : first + _MAX_WORDS_MATCHED], main - first


def _head(words: Sequence[Word], is_head_first: bool) -> int:
    """The index of the head. A plain word is the head only in a name that has no other."""
    order = range(len(words)) if is_head_first else range(len(words) - 1, -1, -1)
    return next((index for index in order if not words[index].is_plain), order[0])


def match(words: Sequence[Word], names: FoodNames) -> Match:
    """The listed name with the most words, and then with those nearest to the head."""
    if not words:
        return Match(NO_FOOD, [], [], False)
    words, main = _window(words, names.is_head_first)
    head = _head(words[:main] or words[:1], names.is_head_first)

    # Each candidate is the start of a listed name: its words, their score, and their indices as bits.
    candidates: list[tuple[tuple[str, ...], int, int]] = [((), 0, 0)]
    for index, word in enumerate(words):
        score = (_PLAIN_WORD_SCORE if word.is_plain else _WORD_SCORE) - abs(index - head)
        longer = [
            (start, total + score, bits | 1 << index)
            for before, total, bits in candidates
            if (start := (*before, word.text)) in names.starts and (index <= main or bits >> main & 1)
        ]
        candidates = longer if index == head else candidates + longer
    _, chosen, row = max(
        ((total, bits, names.rows[start]) for start, total, bits in candidates if start in names.rows),
        default=(0, 0, NO_FOOD),
    )
    return Match(
        row=row,
        matched=[word for index, word in enumerate(words) if chosen >> index & 1],
        unmatched=[word for index, word in enumerate(words[:main]) if not chosen >> index & 1],
        is_non_food=row == NO_FOOD and head < main and words[head].is_non_food,
    )
