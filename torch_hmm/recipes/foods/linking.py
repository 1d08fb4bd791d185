"""Links each line's first name to a row of the table of foods."""

from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torch_hmm.columns import arrays
from torch_hmm.core.fast import compiled_if_possible
from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.cache import Cache, packed, unpacked
from torch_hmm.recipes.foods import files
from torch_hmm.recipes.foods.matching import Match, match
from torch_hmm.recipes.foods.resources import FoodResources
from torch_hmm.recipes.foods.table import NO_FOOD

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


def _matches(names: pa.Array, code: str, foods: FoodResources, cache: Cache) -> Match:
    """A `Match` whose members are arrays [names]."""
    listed = foods.names_in(code)
    parts, offsets = arrays.items_of(pc.split_pattern(names, " "))
    part, codes = unpacked(*cache.of_bytes(f"food words {code}", lambda text: packed([listed.codes(text)]), parts), 1)
    rule = compiled_if_possible(match)

    def packed_match(name: Sequence[int]) -> bytes:
        return array("i", rule(name, listed.is_head_first, listed.edges, listed.row_of_node)).tobytes()

    results = cache.of_sequences(f"match {code}", packed_match, codes, np.diff(part.searchsorted(offsets)))
    return Match._make(unpacked(*results, width=len(Match._fields))[1:])


def _is_sure(found: Match, foods: FoodResources) -> np.ndarray:
    """Whether the other words leave each food what it is. `hemp milk` is no milk, and `vegan cheese` is no cheese."""
    # A row with no id, such as `sauce`, says less than any fuller name.
    says_more = np.where(foods.table.ids[found.row] > 0, found.has_kind, found.other_nouns) > 0
    is_other_kind = foods.table.has_kinds[found.row] & (found.nouns <= 1) & says_more
    is_imitation = foods.table.is_imitated[found.row] & (found.is_imitation > 0)
    return (found.row != NO_FOOD) & ~is_other_kind & ~is_imitation


def _link(names: pa.Array, code: str, foods: FoodResources, cache: Cache) -> np.ndarray:
    """[4, names]: the first members of `Links` for distinct names of one language, with the cache's ids for foods."""
    found = _matches(names, code, foods, cache)
    is_sure = _is_sure(found, foods)
    lower = pc.ascii_lower(names.view(pa.string())).view(pa.binary())
    exact = foods.names_in(code).exact_rows(lower)
    unlisted = np.full(len(names), -1)

    if code == files.ENGLISH:

        def unlisted_id(name: bytes) -> int:
            food = foods.names_in(code).unlisted_food(name.decode("utf-8", "replace"))
            return cache.id_of(food) if food else -1

        (lacking,) = ((exact == NO_FOOD) & ~is_sure & (found.is_non_food == 0)).nonzero()
        ids, index = cache.of_bytes("unlisted foods", unlisted_id, arrays.take(lower, lacking))
        unlisted[lacking] = np.array(ids)[index]
    else:  # a short line may have been taken for another language's
        for other in (files.ENGLISH, *(each for each in files.languages() if each in foods.languages)):
            if len(lacking := ((exact == NO_FOOD) & ~is_sure).nonzero()[0]):
                exact[lacking] = foods.names_in(other).exact_rows(arrays.take(lower, lacking))
    is_exact = exact != NO_FOOD
    return np.stack([np.where(is_exact, exact, found.row), is_sure | is_exact, found.portion * ~is_exact, unlisted])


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
    names = names.view(pa.binary())
    language = _line_languages(batch, names, foods)
    has_name = ~arrays.is_null(names)
    row, is_sure, portion, unlisted = links = np.tile([[NO_FOOD], [False], [0], [-1]], len(batch))
    for index in np.bincount(language[has_name]).nonzero()[0]:
        (lines,) = (has_name & (language == index)).nonzero()
        distinct = arrays.take(names, lines).dictionary_encode()
        found = _link(distinct.dictionary, files.languages()[index], foods, cache)
        links[:, lines] = found.take(arrays.numbers_of(distinct.indices, np.int32), 1)
    (lines,) = (unlisted >= 0).nonzero()
    unlisted_foods = [cache.values[each] for each in unlisted[lines].tolist()]
    unlisted[lines] = np.arange(len(lines))
    return Links(row, is_sure > 0, portion, unlisted, unlisted_foods, language)
