"""A language's names of foods, and what each word of a name can be."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np
import pyarrow as pa

from torch_hmm.recipes.foods import files, portions
from torch_hmm.recipes.foods.spelling import Speller, listed, words_of
from torch_hmm.recipes.foods.table import NO_FOOD, FoodTable

# A word of a name is one integer, its code. languages/en/foods.toml has the lists behind these bits of it.
PLAIN = 1 << 0  # it leaves the food what it is, and is never the head: `fresh`, `slices`
KIND = 1 << 1  # it can make another food of a head: the `hemp` of `hemp milk`
ATTACHING = 1 << 2  # the head is before it: `in`
IMITATION = 1 << 3  # `vegan`
NON_FOOD = 1 << 4  # `skewer`
PORTION_SHIFT = 5  # from this bit on: the column of `FoodTable.grams` that it names, as `sprigs` does; or 0
NUMBER_SHIFT = 13  # from this bit on: its number among the words of the listed names, from 1; or 0
NODE_SHIFT = 20  # an edge of the trie is a node at this bit, plus the number of the next word

_MAX_UNLISTED_FOOD_WORDS = 4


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
    """`rows` has the table's row for each listed name, by its words.

    The same names are also a trie, for `matching`. Node 0 is its root, and `edges[i]` leads to node i + 1.
    """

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

        in_names = dict.fromkeys(word for words in self.rows for word in words)
        self._numbers = {word: number for number, word in enumerate(in_names, 1)}
        self.edges, self.row_of_node = self._trie()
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

    def _trie(self) -> tuple[np.ndarray, np.ndarray]:
        """The sorted edges, and the row of the name that ends at each node. Nodes are numbered level by level."""
        numbered = {tuple(map(self._numbers.__getitem__, words)): row for words, row in self.rows.items()}
        prefixes = {name[:length] for name in numbered for length in range(len(name) + 1)}
        nodes = {prefix: node for node, prefix in enumerate(sorted(prefixes, key=lambda each: (len(each), each)))}
        edges = [nodes[prefix[:-1]] << NODE_SHIFT | prefix[-1] for prefix in nodes if prefix]
        return np.array(edges), np.array([numbered.get(prefix, NO_FOOD) for prefix in nodes])

    def exact_rows(self, names: pa.Array) -> np.ndarray:
        """[names]: the row of each name that is listed just so, or NO_FOOD. They are bytes in lower case."""
        return np.fromiter(map(self.as_written.get, names.to_pylist(), repeat(NO_FOOD)), np.int64, len(names))

    def _code(self, word: str) -> int:
        code = self._numbers.get(word, 0) << NUMBER_SHIFT | self._portions.get(word, 0) << PORTION_SHIFT
        code |= KIND * (word in self._kinds) | IMITATION * (word in self._imitations)
        is_plain = word in self._never_heads or (self._is_plain(word) and not code & (KIND | IMITATION))
        return code | PLAIN * is_plain | ATTACHING * (word in self._attaching) | NON_FOOD * (word in self._non_foods)

    def _read(self, word: str) -> list[int]:
        """One typed word as the codes of what it may mean: a compound is two words, and a typing error is mended."""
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

    def codes(self, text: bytes) -> list[int]:
        """The words of a part of a name, without those that bear on nothing."""
        typed = [word for word in words_of(text.decode("utf-8", "replace")) if word not in self._fillers]
        return [code for word in typed for code in self._read(word) if code != PLAIN]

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
        head = last if last in self._numbers else self._speller.known_form(last) or self._speller.singular(last)
        food = " ".join([*words, head])
        return food if food.isascii() and head not in self._plain else None
