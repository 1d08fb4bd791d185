"""Links each line's first name to a row of the table of foods."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.cache import Cache, packed, unpacked
from torch_hmm.recipes.foods import files
from torch_hmm.recipes.foods.matching import Match, match
from torch_hmm.recipes.foods.resources import FoodResources
from torch_hmm.recipes.foods.table import NO_FOOD, Food

_ARABIC = "ar"
_ARABIC_LEAD_BYTES = (0xD8, 0xD9)  # the first bytes of its letters in UTF-8


class Links(NamedTuple):
    """Each array is [lines]."""

    row: np.ndarray  # in the table of foods
    is_sure: np.ndarray  # if not, the row is only something like the food: good for a weight, and not for an id
    portion: np.ndarray  # the measure that an unmatched word names, as the `sprigs` of `thyme sprigs` does; or 0
    unlisted: np.ndarray  # for a food that the table lacks, an index into `unlisted_foods`; or -1
    unlisted_foods: list[str]
    language: np.ndarray  # an index into `files.languages()`


def _is_sure(found: Match, food: Food) -> bool:
    """Whether the unmatched words leave the food what it is. `hemp milk` is no milk, and `vegan cheese` no cheese."""
    if not found.unmatched or found.row == NO_FOOD:
        return found.row != NO_FOOD
    english = files.language(files.ENGLISH)
    if any(word.is_imitation for word in found.unmatched) and food.category in (None, *english["imitated"]):
        return False
    # A row with no id, such as `sauce`, says less than any fuller name.
    says_more = any(word.is_kind if food.id else not word.is_plain for word in found.unmatched)
    is_one_word = sum(not word.is_plain for word in found.matched) <= 1
    return not (says_more and is_one_word and food.key in english["have_kinds"])


def _link(name: bytes, code: str, foods: FoodResources, cache: Cache) -> tuple[int, bool, int, int]:
    """The first four members of `Links` for one name, with the cache's id in place of an index."""
    names = foods.names_in(code)
    lower = name.lower()
    if lower in names.as_written:
        return names.as_written[lower], True, 0, -1
    found = match([word for part in name.split(b" ") for word in cache.get(code, names.words, part)], names)
    is_sure = _is_sure(found, foods.table.foods[found.row])
    unlisted = None
    if not is_sure and code != files.ENGLISH:  # a short line may have been taken for another language's
        for other in (files.ENGLISH, *(each for each in files.languages() if each in foods.languages)):
            if row := foods.names_in(other).as_written.get(lower):
                return row, True, 0, -1
    elif not is_sure and not found.is_non_food:
        unlisted = names.unlisted_food(lower.decode("utf-8", "replace"))
    portion = max([0, *(word.portion for word in found.unmatched)])
    return found.row, is_sure, portion, cache.id_of(unlisted) if unlisted else -1


def _line_languages(batch: TaggedBatch, names: pa.Array, foods: FoodResources) -> np.ndarray:
    """[lines]: indices into `files.languages()`. A language with no names of foods gets the English ones."""
    codes, language = foods.languages, batch.language
    if not codes:  # such a model reads English and Arabic, which their letters tell apart
        data, offsets = arrays.bytes_of(names)
        (arabic_letters,) = ((data >= _ARABIC_LEAD_BYTES[0]) & (data <= _ARABIC_LEAD_BYTES[1])).nonzero()
        codes, language = (files.ENGLISH, _ARABIC), batch.line_mask(arrays.owners(arabic_letters, offsets)).astype(int)
    known = files.languages()
    return np.array([known.index(code if code in known else files.ENGLISH) for code in codes])[language]


def link_names(batch: TaggedBatch, names: pa.Array, foods: FoodResources, cache: Cache) -> Links:
    """`names` [lines] has each line's first name, or null."""

    def rule(code: str, name: bytes) -> bytes:
        return packed([_link(name, code, foods, cache)])

    names = names.view(pa.binary())
    language = _line_languages(batch, names, foods)
    has_name = ~arrays.is_null(names)
    row, is_sure, portion, unlisted = links = np.tile([[NO_FOOD], [False], [0], [-1]], len(batch))
    for index in np.bincount(language[has_name]).nonzero()[0]:
        (lines,) = (has_name & (language == index)).nonzero()
        code = files.languages()[index]
        results = cache.of_bytes(f"link_names {code}", partial(rule, code), arrays.take(names, lines))
        links[:, lines] = unpacked(*results, width=4)[1:]
    (lines,) = (unlisted >= 0).nonzero()
    unlisted_foods = [cache.values[each] for each in unlisted[lines].tolist()]
    unlisted[lines] = np.arange(len(lines))
    return Links(row, is_sure > 0, portion, unlisted, unlisted_foods, language)
