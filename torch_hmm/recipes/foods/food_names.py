"""A language's names of foods, and what each word of a name can be."""

from collections.abc import Iterator
from typing import NamedTuple

from torch_hmm.recipes.foods import files, portions
from torch_hmm.recipes.foods.spelling import Speller, listed, words_of
from torch_hmm.recipes.foods.table import FoodTable

_MAX_UNLISTED_FOOD_WORDS = 4


class Word(NamedTuple):
    """A word of a name. languages/en/foods.toml has the lists behind its members."""

    text: str = ""  # as the listed names have it, or empty if none of them does
    portion: int = 0  # the column of `FoodTable.grams` that it names, as `sprigs` does; or 0
    is_plain: bool = False  # it leaves the food what it is, and is never the head: `fresh`, `slices`
    is_kind: bool = False  # it can make another food of a head: the `hemp` of `hemp milk`
    is_attaching: bool = False  # the head is before it: `in`
    is_imitation: bool = False  # `vegan`
    is_non_food: bool = False  # `skewer`


def _names(code: str, table: FoodTable) -> Iterator[tuple[str, int]]:
    """Each name and its row. Of two that read alike, the first counts."""
    yield from table.custom_names.items()
    if code == files.ENGLISH:
        yield from table.english_names.items()
        return
    for key, patterns in files.language(code)["names"].items():
        for pattern in patterns:
            yield from ((name, table.row_of_key[key]) for name in files.spelled_out(pattern))


class FoodNames:
    """`rows` has the table's row for each listed name, by its words, and `starts` has every start of such a name."""

    def __init__(self, code: str, table: FoodTable) -> None:
        language = files.language(code)
        self.is_head_first: bool = language["head"] == "first"
        self._fillers = listed(language, "fillers")
        self._empty = listed(language, "plain")
        self._plain = self._empty | listed(language, "describing")
        self._plain_endings = tuple(language.get("plain_endings", ()))
        of_unit = language["portions"]
        self._portions = {word: portions.COLUMN[unit] for unit in of_unit for word in listed(of_unit, unit)}
        self._attaching = listed(language, "attaching")
        self._never_heads = self._plain | self._portions.keys() | self._attaching
        self._imitations = listed(language, "imitations")
        self._non_foods = listed(language, "not_foods")

        same = language.get("same", {})
        self.as_written: dict[bytes, int] = {}  # whole names in lower case, which keep their plurals
        self.rows: dict[tuple[str, ...], int] = {}
        for name, row in _names(code, table):
            self.as_written.setdefault(name.lower().encode(), row)
            words = tuple(same.get(word, word) for word in words_of(name) if word not in self._fillers)
            self.rows.setdefault(words or tuple(words_of(name)), row)
        self._join_plurals()

        native = {word for words in self.rows for word in words}
        self._speller = Speller(
            language, native | self._never_heads | self._imitations | self._non_foods, native - self._plain
        )
        if code != files.ENGLISH:  # words such as `mozzarella` and `tofu` are at home everywhere
            for word in self._speller.borrow(filter(str.isalpha, table.english_names)):
                if word not in self._never_heads:
                    self.rows.setdefault((word,), table.english_names[word])

        self.starts = {words[:length] for words in self.rows for length in range(1, len(words) + 1)}
        self._in_names = {word for words in self.rows for word in words}
        self._kinds = {words[0] for words in self.rows if len(words) == 1} - self._never_heads

    def _join_plurals(self) -> None:
        """Make one word of `pepper` and `peppers`. A name in the singular keeps its row."""
        every = {word for words in self.rows for word in words}
        singular = {word: word[:-1] for word in every if word.endswith("s") and word[:-1] in every}
        for words in [words for words in self.rows if not singular.keys().isdisjoint(words)]:
            self.rows.setdefault(tuple(singular.get(word, word) for word in words), self.rows.pop(words))

    def _is_plain(self, word: str) -> bool:
        """By its looks alone: a number, a letter, a participle or an adverb."""
        return not word.isalpha() or len(word) == 1 or word.endswith(self._plain_endings)

    def _word(self, text: str) -> Word:
        is_kind = text in self._kinds
        is_imitation = text in self._imitations
        return Word(
            text=text if text in self._in_names else "",
            portion=self._portions.get(text, 0),
            is_plain=text in self._never_heads or (self._is_plain(text) and not is_kind and not is_imitation),
            is_kind=is_kind,
            is_attaching=text in self._attaching,
            is_imitation=is_imitation,
            is_non_food=text in self._non_foods,
        )

    def _read(self, text: str) -> list[Word]:
        """One typed word as the words that it may mean: a compound is two, and a slip of the pen is mended."""
        if known := self._speller.known_form(text):
            return [self._word(known)]
        if self._is_plain(text):
            return []
        if parts := self._speller.parts(text):
            first, last = parts
            known = self._speller.known_form(first)
            return [self._word(known) if known else Word(is_kind=True), self._word(last)]
        meant = self._speller.meant(text)
        return [self._word(meant) if meant else Word()]

    def words(self, text: bytes) -> list[Word]:
        """The words of a part of a name, without those that bear on nothing."""
        typed = [word for word in words_of(text.decode("utf-8", "replace")) if word not in self._fillers]
        return [word for each in typed for word in self._read(each) if word != Word(is_plain=True)]

    def unlisted_food(self, name: str) -> str | None:
        """A short singular name for a food that is in no table."""
        words: list[str] = []
        for word in words_of(name):
            if not words and word in self._fillers:
                continue
            if words and word in self._attaching:
                break
            if word not in self._empty and word.isalpha():
                words.append(word)
        if not 0 < len(words) <= _MAX_UNLISTED_FOOD_WORDS:
            return None
        last = words.pop()
        head = last if last in self._in_names else self._speller.known_form(last) or self._speller.singular(last)
        food = " ".join([*words, head])
        return food if food.isascii() and head not in self._plain else None
