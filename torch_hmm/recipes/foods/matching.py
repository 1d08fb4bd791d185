"""Finds the listed name of a food inside a name.

A listed name matches if its words stand in the name in their order, and one of them is the name's head. So
`organic low-sodium chicken bone broth` holds `low sodium chicken broth`, and `chicken salad` does not hold `chicken`.

The functions here are plain loops over integers, which numba compiles if it is there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torch_hmm.recipes.foods.food_names import (
    ATTACHING,
    IMITATION,
    KIND,
    NODE_SHIFT,
    NON_FOOD,
    NUMBER_SHIFT,
    PLAIN,
    PORTION_SHIFT,
)
from torch_hmm.recipes.foods.table import NO_FOOD

_MAX_WORDS_READ = 12  # from the end of the name at which its head is
_MAX_WORDS_MATCHED = 6
_MAX_ATTACHED = 3  # words from an `in` on, as in `tuna in olive oil`
_WORD_SCORE = 100
_PLAIN_WORD_SCORE = 30


class Match(NamedTuple):
    """What was found in one name. "Other words" are the unmatched ones, as far as any `in`."""

    row: int  # in the table of foods, or NO_FOOD
    portion: int  # the measure that another word names, as the `sprigs` of `thyme sprigs` does; or 0
    nouns: int  # how many of the matched words are not plain
    other_nouns: int
    has_kind: bool  # another word can make another food of it
    is_imitation: bool
    is_non_food: bool


def _window(codes: Sequence[int], is_head_first: bool) -> tuple[list[int], int]:
    """The words around the head that may be matched, and how many of them come before any `in`."""
    start = 0 if is_head_first else max(len(codes) - _MAX_WORDS_READ, 0)
    stop = main = min(start + _MAX_WORDS_READ, len(codes))
    follows_noun = False  # unlike the `in` of `bone-in chicken`
    for index in range(start, stop):
        follows_noun |= not codes[index] & PLAIN
        if codes[index] & ATTACHING and follows_noun:
            main = index
            break
    if not is_head_first:
        start = max(min(main + _MAX_ATTACHED, stop) - _MAX_WORDS_MATCHED, start)
    window = [codes[index] for index in range(start, min(start + _MAX_WORDS_MATCHED, stop))]
    return window, min(main - start, len(window))


def _head(words: list[int], is_head_first: bool) -> int:
    """The index of the head. A plain word is the head only in a name that has no other."""
    nouns = [index for index in range(len(words)) if not words[index] & PLAIN]
    if len(nouns) == 0:
        return 0 if is_head_first else max(len(words) - 1, 0)
    return nouns[0] if is_head_first else nouns[-1]


def _best(words: list[int], main: int, head: int, edges: np.ndarray, row_of_node: np.ndarray) -> tuple[int, int]:
    """The row of the listed name with the most words, and then the nearest to the head; and its words, as bits."""
    paths = [(0, 0, 0)]  # through the trie. Each is its score, its words as bits, and the node that it has reached
    for index in range(len(words)):
        worth = (_PLAIN_WORD_SCORE if words[index] & PLAIN else _WORD_SCORE) - abs(index - head)
        longer = paths[:0]
        for score, chosen, node in paths:
            edge = node << NODE_SHIFT | words[index] >> NUMBER_SHIFT
            found = int(np.searchsorted(edges, edge))
            may_take = index <= main or chosen >> main & 1 > 0  # what follows an `in` counts only with that word
            if may_take and found < len(edges) and edges[found] == edge:
                longer.append((score + worth, chosen | 1 << index, found + 1))
        paths = longer if index == head else paths + longer
    best = (0, 0, 0)
    for path in paths:
        if row_of_node[path[2]] != NO_FOOD and path > best:
            best = path
    return int(row_of_node[best[2]]), best[1]


def match(codes: Sequence[int], is_head_first: bool, edges: np.ndarray, row_of_node: np.ndarray) -> Match:
    """`codes` are the words of one name. The other arguments are members of `FoodNames`."""
    words, main = _window(codes, is_head_first)
    head = _head(words[:main], is_head_first)
    row, chosen = _best(words, main, head, edges, row_of_node)
    portion = nouns = other_nouns = others = 0
    for index in range(len(words)):
        if chosen >> index & 1:
            nouns += not words[index] & PLAIN
        elif index < main:
            other_nouns += not words[index] & PLAIN
            others |= words[index]
            portion = max(portion, words[index] % (1 << NUMBER_SHIFT) >> PORTION_SHIFT)
    is_non_food = row == NO_FOOD and head < main and words[head] & NON_FOOD > 0
    return Match(row, portion, nouns, other_nouns, others & KIND > 0, others & IMITATION > 0, is_non_food)
