"""The link of each distinct name, which is worked out once and remembered."""

import threading
from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.recipes.foods import files
from torch_hmm.recipes.foods.food_names import Lexicon
from torch_hmm.recipes.foods.matching import Matcher, Matches
from torch_hmm.recipes.foods.table import NO_FOOD, food_table
from torch_hmm.recipes.names.joining import first_name
from torch_hmm.recipes.reading import Reading, Toolbox

_MAX_REMEMBERED_BYTES = 30_000_000
_BYTES_OF_AN_ENTRY = 120  # beside those of its name
_ARABIC = "ar"
_ARABIC_LEADS = (0xD8, 0xD9)  # the first bytes of its letters in UTF-8


class Links(NamedTuple):
    """Each member has a place for each name, or for each line."""

    row: np.ndarray  # in the table of foods
    is_sure: np.ndarray  # if not, the row is only something like the food: good for a weight, and not for an id
    portion: np.ndarray  # as in `Matches`
    own: np.ndarray  # the food's name where the table has none: an index into `own_foods`, or -1 for the row's


class LineLinks(NamedTuple):
    links: Links
    own_foods: list[str]
    language: np.ndarray  # [lines]: an index into `files.languages()`


# A link is remembered as one number, with its members at these bits.
_SURE_SHIFT = 24
_PORTION_SHIFT = 25
_OWN_SHIFT = 33  # an index into `_Linker._own_foods`, from 1 up


class _Linker:
    def __init__(self, tools: Toolbox) -> None:
        self.lock = threading.Lock()
        self._table = tools.get(food_table)
        self._device = tools.tokenizer.characters.kinds.device
        self._codes = [code for code in files.languages() if code in tools.languages]
        self._matchers: dict[str, Matcher] = {}
        english = files.language(files.ENGLISH)
        self._has_kinds = np.array([food.key in english["have_kinds"] for food in self._table.foods])
        self._is_imitated = np.array([food.category in (None, *english["imitated"]) for food in self._table.foods])
        self._forget()

    def _forget(self) -> None:
        self._bytes = 0
        self._known: dict[str, dict[bytes, int]] = {code: {} for code in files.languages()}
        self._own_foods = [""]

    def make_room(self) -> None:
        if self._bytes > _MAX_REMEMBERED_BYTES:
            self._forget()

    def _matcher(self, code: str) -> Matcher:
        if code not in self._matchers:
            self._matchers[code] = Matcher(Lexicon(code, self._table), self._device)
        return self._matchers[code]

    def _listed_rows(self, code: str, names: Sequence[bytes]) -> np.ndarray:
        """[names]: the row of each that the language lists just so. They are in lower case."""
        listed = self._matcher(code).lexicon.as_written
        return np.fromiter(map(listed.get, names, repeat(NO_FOOD)), np.int64, len(names))

    def _is_sure(self, found: Matches) -> np.ndarray:
        # A row with no id, as `sauce`, says less than any fuller name.
        says_more = np.where(self._table.ids[found.row] > 0, found.has_kind, found.has_more)
        is_other_kind = self._has_kinds[found.row] & found.is_one_word & says_more
        is_imitation = self._is_imitated[found.row] & found.is_imitation
        return (found.row != NO_FOOD) & ~is_other_kind & ~is_imitation

    def _link(self, code: str, names: pa.Array, written: Sequence[bytes]) -> np.ndarray:
        """[names]: their links as numbers. `written` has the same names."""
        matcher = self._matcher(code)
        found = matcher(names)
        is_sure = self._is_sure(found)
        links = found.row | is_sure << _SURE_SHIFT | found.portion << _PORTION_SHIFT

        lower = [name.lower() for name in written]
        listed = self._listed_rows(code, lower)
        if code == files.ENGLISH:
            for index in ((listed == NO_FOOD) & ~is_sure & ~found.is_no_food).nonzero()[0].tolist():
                if own := matcher.lexicon.own_food(lower[index].decode("utf-8", "replace")):
                    links[index] |= len(self._own_foods) << _OWN_SHIFT
                    self._own_foods.append(own)
        else:
            for other in (files.ENGLISH, *self._codes):  # a short line may have been taken for another language's
                (left,) = ((listed == NO_FOOD) & ~is_sure).nonzero()
                if len(left):
                    listed[left] = self._listed_rows(other, [lower[index] for index in left.tolist()])
        return np.where(listed == NO_FOOD, links, listed | 1 << _SURE_SHIFT)

    def numbers(self, code: str, names: pa.Array) -> np.ndarray:
        """[names]: their links as numbers. They are distinct, and a column of bytes."""
        known = self._known[code]
        written = names.to_pylist()
        links = np.fromiter(map(known.get, written, repeat(-1)), np.int64, len(written))
        (new,) = (links < 0).nonzero()
        if len(new):
            unseen = arrays.take(names, new)
            written = list(map(written.__getitem__, new.tolist()))
            self._bytes += unseen.nbytes + len(new) * _BYTES_OF_AN_ENTRY
            links[new] = self._link(code, unseen, written)
            known.update(zip(written, links[new].tolist(), strict=True))
        return links

    def links(self, numbers: np.ndarray) -> tuple[Links, list[str]]:
        """The links that `numbers` [lines] stand for, and the own foods that they count through."""
        (has_own,) = (numbers >> _OWN_SHIFT).nonzero()
        own = np.full(len(numbers), -1)
        own[has_own] = np.arange(len(has_own))
        links = Links(
            row=numbers % (1 << _SURE_SHIFT),
            is_sure=numbers >> _SURE_SHIFT & 1 > 0,
            portion=numbers % (1 << _OWN_SHIFT) >> _PORTION_SHIFT,
            own=own,
        )
        return links, list(map(self._own_foods.__getitem__, (numbers[has_own] >> _OWN_SHIFT).tolist()))


def _language_of(codes: Sequence[str]) -> np.ndarray:
    """Places in `files.languages()`. A language with no names of foods gets the English ones."""
    return np.array([files.languages().index(code if code in files.languages() else files.ENGLISH) for code in codes])


def _line_languages(reading: Reading, names: pa.Array) -> np.ndarray:
    """[lines]. A model that tells no languages apart reads English and Arabic, which their letters tell apart."""
    if reading.tools.languages:
        return _language_of(reading.tools.languages)[reading.line_languages]
    data, offsets = arrays.bytes_of(names)
    is_arabic = np.zeros(reading.size, np.int64)
    (beyond_ascii,) = (data >= _ARABIC_LEADS[0]).nonzero()
    is_arabic[arrays.owners(beyond_ascii[data[beyond_ascii] <= _ARABIC_LEADS[1]], offsets)] = 1
    return _language_of([files.ENGLISH, _ARABIC])[is_arabic]


def line_links(reading: Reading) -> LineLinks:
    names = reading.shared(first_name).view(pa.binary())
    language = _line_languages(reading, names)
    has_name = ~arrays.is_null(names)
    linker = reading.tools.get(_Linker)
    numbers = np.full(reading.size, NO_FOOD)
    with linker.lock:
        linker.make_room()
        for code in np.bincount(language[has_name]).nonzero()[0]:
            (lines,) = (has_name & (language == code)).nonzero()
            distinct = arrays.take(names, lines).dictionary_encode()
            found = linker.numbers(files.languages()[code], distinct.dictionary)
            numbers[lines] = found[arrays.numbers_of(distinct.indices, np.int32)]
        return LineLinks(*linker.links(numbers), language)
