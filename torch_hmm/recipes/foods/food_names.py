"""A language's names of foods, and the number and the kinds of each of their words."""

from collections.abc import Iterator

from torch_hmm.recipes.foods import files, portions
from torch_hmm.recipes.foods.spelling import Speller, listed, words_of
from torch_hmm.recipes.foods.table import FoodTable

# A word's code holds what it can be as these bits, then its portion, then its number. names/en.toml has the lists.
PLAIN = 1 << 0  # it leaves the food what it is, and is never the head: `fresh`, `slices`
KIND = 1 << 1  # it can make another food of a head: the `hemp` of `hemp milk`
ATTACHING = 1 << 2  # the head is before it: `in`
IMITATION = 1 << 3  # `vegan`
NO_FOOD_WORD = 1 << 4  # `skewer`
PORTION_SHIFT = 5  # a column of `FoodTable.grams`, or 0
NUMBER_SHIFT = 13  # from 1 up, or 0 if no name has the word
_MAX_REMEMBERED = 200_000  # pieces
_MAX_REMEMBERED_LENGTH = 60  # bytes
_MAX_OWN_FOOD_LENGTH = 4  # words


def _names(code: str, table: FoodTable) -> Iterator[tuple[str, int]]:
    """Each name and its row. Of two that read alike, the first counts."""
    yield from table.own_names.items()
    if code == files.ENGLISH:
        yield from table.english_names.items()
        return
    for key, patterns in files.language(code)["names"].items():
        for pattern in patterns:
            yield from ((name, table.row_of_key[key]) for name in files.spelled_out(pattern))


class Lexicon:
    def __init__(self, code: str, table: FoodTable) -> None:
        language = files.language(code)
        self.is_head_first: bool = language["head"] == "first"
        self._fillers = listed(language, "fillers")
        self._empty = listed(language, "plain")
        self._plain = self._empty | listed(language, "describing")
        self._plain_endings = tuple(language.get("plain_endings", ()))
        of_unit = language["portions"]
        self._portions = {word: portions.COLUMN[unit] for unit in of_unit for word in listed(of_unit, unit)}
        attaching = listed(language, "attaching")
        self._marked = {
            PLAIN: self._plain | self._portions.keys() | attaching,
            ATTACHING: attaching,
            IMITATION: listed(language, "imitations"),
            NO_FOOD_WORD: listed(language, "not_foods"),
        }

        same = language.get("same", {})
        self.as_written: dict[bytes, int] = {}  # whole names in lower case, which keep their plurals
        self.names: dict[tuple[str, ...], int] = {}
        for name, row in _names(code, table):
            self.as_written.setdefault(name.lower().encode(), row)
            words = tuple(same.get(word, word) for word in words_of(name) if word not in self._fillers)
            self.names.setdefault(words or tuple(words_of(name)), row)
        self._join_plurals()

        own_words = {word for words in self.names for word in words}
        self._speller = Speller(language, own_words.union(*self._marked.values()), own_words - self._plain)
        if code != files.ENGLISH:  # words such as `mozzarella` and `tofu` are at home everywhere
            for word in self._speller.borrow(filter(str.isalpha, table.english_names)):
                if word not in self._marked[PLAIN]:
                    self.names.setdefault((word,), table.english_names[word])

        in_names = dict.fromkeys(word for words in self.names for word in words)
        self.numbers = {word: number for number, word in enumerate(in_names, 1)}
        self._kinds = {words[0] for words in self.names if len(words) == 1} - self._marked[PLAIN]
        self._codes: dict[bytes, tuple[int, ...]] = {}

    def _join_plurals(self) -> None:
        """Make one word of `pepper` and `peppers`. A name in the singular keeps its row."""
        every = {word for words in self.names for word in words}
        singular = {word: word[:-1] for word in every if word.endswith("s") and word[:-1] in every}
        for words in [words for words in self.names if not singular.keys().isdisjoint(words)]:
            self.names.setdefault(tuple(singular.get(word, word) for word in words), self.names.pop(words))

    def _is_plain(self, word: str) -> bool:
        """By its looks alone: a number, a letter, a participle or an adverb."""
        return not word.isalpha() or len(word) == 1 or word.endswith(self._plain_endings)

    def _code(self, word: str) -> int:
        code = self.numbers.get(word, 0) << NUMBER_SHIFT | self._portions.get(word, 0) << PORTION_SHIFT
        code |= sum(bit for bit, words in self._marked.items() if word in words)
        if word in self._kinds:
            return code | KIND
        return code | PLAIN if self._is_plain(word) and not code & IMITATION else code

    def _read(self, word: str) -> list[int]:
        if known := self._speller.known_form(word):
            return [self._code(known)]
        if self._is_plain(word):
            return []
        if parts := self._speller.parts(word):
            first, last = parts
            known = self._speller.known_form(first)
            return [self._code(known) if known else KIND, self._code(last)]
        meant = self._speller.meant(word)
        return [self._code(meant) if meant else 0]

    def codes(self, piece: bytes) -> tuple[int, ...]:
        """The words of a piece of a name that has no space, less those that bear on nothing."""
        codes = self._codes.get(piece)
        if codes is None:
            words = [word for word in words_of(piece.decode("utf-8", "replace")) if word not in self._fillers]
            codes = tuple(code for word in words for code in self._read(word) if code != PLAIN)
            if len(self._codes) >= _MAX_REMEMBERED:
                self._codes.clear()
            if len(piece) <= _MAX_REMEMBERED_LENGTH:
                self._codes[piece] = codes
        return codes

    def own_food(self, name: str) -> str | None:
        """A short singular name for a food that is in no table."""
        words: list[str] = []
        for word in words_of(name):
            if not words and word in self._fillers:
                continue
            if words and word in self._marked[ATTACHING]:
                break
            if word not in self._empty and word.isalpha():
                words.append(word)
        if not 0 < len(words) <= _MAX_OWN_FOOD_LENGTH:
            return None
        last = words.pop()
        head = last if last in self.numbers else self._speller.known_form(last) or self._speller.singular(last)
        food = " ".join([*words, head])
        return food if food.isascii() and head not in self._plain else None
