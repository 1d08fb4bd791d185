"""The link of each distinct name, which is worked out once and remembered."""

import threading
from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.recipes.fields.names import first_name
from torch_hmm.recipes.foods import files
from torch_hmm.recipes.foods.lexicon import Lexicon
from torch_hmm.recipes.foods.matching import Matcher
from torch_hmm.recipes.foods.table import NO_FOOD, food_table
from torch_hmm.recipes.reading import Reading, Toolbox

_MOST_REMEMBERED_BYTES = 30_000_000
_BYTES_OF_AN_ENTRY = 120  # beside those of its name
_ARABIC = "ar"
_ARABIC_LEADS = (0xD8, 0xD9)  # the first bytes of its letters in UTF-8


class Links(NamedTuple):
    """Each member has a place for each name, or for each line."""

    row: np.ndarray  # in the table of foods
    is_sure: np.ndarray  # if not, the row is only something like the food: good for a weight, and not for an id
    portion: np.ndarray  # as in `Matches`
    own: np.ndarray  # the food's name where the table has none: a place in `own_foods`, or -1 for the row's


class LineLinks(NamedTuple):
    links: Links
    own_foods: list[str]
    language: np.ndarray  # [lines]: a place in `files.languages()`


class _Link(NamedTuple):
    row: int
    is_sure: bool
    portion: int
    own: str | None = None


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
        self._known: dict[str, dict[bytes, int]] = {code: {} for code in files.languages()}  # places in `_links`
        self._place_of_link: dict[_Link, int] = {}
        self._links: list[_Link] = []

    def make_room(self) -> None:
        if self._bytes > _MOST_REMEMBERED_BYTES:
            self._forget()

    def _matcher(self, code: str) -> Matcher:
        if code not in self._matchers:
            self._matchers[code] = Matcher(Lexicon(code, self._table), self._device)
        return self._matchers[code]

    def _in_any_language(self, name: str) -> int:
        """A short line may have been taken for another language's."""
        rows = (self._matcher(code).lexicon.as_written.get(name) for code in [files.ENGLISH, *self._codes])
        return next(filter(None, rows), NO_FOOD)

    def _link(self, code: str, names: pa.Array) -> list[_Link]:
        matcher = self._matcher(code)
        found = matcher(names)
        # A row with no id, as `sauce`, says less than any fuller name.
        says_more = np.where(self._table.ids[found.row] > 0, found.has_kind, found.has_more)
        is_other_kind = self._has_kinds[found.row] & found.is_one_word & says_more
        is_imitation = self._is_imitated[found.row] & found.is_imitation
        is_sure = (found.row != NO_FOOD) & ~is_other_kind & ~is_imitation

        links = []
        columns = (column.tolist() for column in (found.row, is_sure, found.portion, found.is_no_food))
        for written, row, sure, portion, is_no_food in zip(names.to_pylist(), *columns, strict=True):
            name = written.decode("utf-8", "replace").lower()
            listed = matcher.lexicon.as_written.get(name)
            if not listed and not sure and code != files.ENGLISH:
                listed = self._in_any_language(name)
            if listed:
                links.append(_Link(listed, True, 0))
            elif sure or is_no_food or code != files.ENGLISH:
                links.append(_Link(row, sure, portion))
            else:
                links.append(_Link(row, False, portion, matcher.lexicon.own_food(name)))
        return links

    def places(self, code: str, names: pa.Array) -> np.ndarray:
        """[names]: the place of each one's link. They are distinct, and a column of bytes."""
        known = self._known[code]
        written = names.to_pylist()
        places = np.fromiter(map(known.get, written, repeat(-1)), np.int64, len(written))
        (new,) = (places < 0).nonzero()
        if len(new):
            unseen = arrays.take(names, new)
            self._bytes += unseen.nbytes + len(new) * _BYTES_OF_AN_ENTRY
            places[new] = found = list(map(self._place, self._link(code, unseen)))
            known.update(zip(map(written.__getitem__, new.tolist()), found, strict=True))
        return places

    def _place(self, link: _Link) -> int:
        place = self._place_of_link.setdefault(link, len(self._links))
        if place == len(self._links):
            self._links.append(link)
        return place

    def links(self, places: np.ndarray) -> tuple[Links, list[str]]:
        """The links at `places` [lines], where -1 is none; and the own foods that they count through."""
        distinct, like = np.unique(places, return_inverse=True)
        chosen = [self._links[place] if place >= 0 else _Link(NO_FOOD, False, 0) for place in distinct.tolist()]
        rows, is_sure, portions, own_foods = zip(*chosen, strict=True) if chosen else ((), (), (), ())
        has_own = np.array([food is not None for food in own_foods], bool)
        own = np.where(has_own, has_own.cumsum() - 1, -1)
        columns = (np.array(rows, np.int64), np.array(is_sure, bool), np.array(portions, np.int64), own)
        return Links(*(column[like] for column in columns)), [food for food in own_foods if food is not None]


def _language_of(codes: Sequence[str]) -> np.ndarray:
    """Places in `files.languages()`. A language with no names of foods gets the English ones."""
    return np.array([files.languages().index(code if code in files.languages() else files.ENGLISH) for code in codes])


def _line_languages(reading: Reading, names: pa.Array) -> np.ndarray:
    """[lines]. A model that tells no languages apart reads English and Arabic, which their letters tell apart."""
    if reading.tools.languages:
        return _language_of(reading.tools.languages)[reading.line_languages]
    data, bounds = arrays.bytes_of(names)
    is_arabic = np.zeros(reading.size, np.int64)
    (beyond_ascii,) = (data >= _ARABIC_LEADS[0]).nonzero()
    is_arabic[arrays.owners(beyond_ascii[data[beyond_ascii] <= _ARABIC_LEADS[1]], bounds)] = 1
    return _language_of([files.ENGLISH, _ARABIC])[is_arabic]


def line_links(reading: Reading) -> LineLinks:
    names = reading.shared(first_name).view(pa.binary())
    language = _line_languages(reading, names)
    has_name = ~arrays.is_null(names)
    linker = reading.tools.get(_Linker)
    places = np.full(reading.size, -1)
    with linker.lock:
        linker.make_room()
        for number in np.bincount(language[has_name]).nonzero()[0]:
            (lines,) = (has_name & (language == number)).nonzero()
            distinct = arrays.take(names, lines).dictionary_encode()
            found = linker.places(files.languages()[number], distinct.dictionary)
            places[lines] = found[arrays.numbers_of(distinct.indices, np.int32)]
        return LineLinks(*linker.links(places), language)
