"""From a word as it is typed to the words of a language's names: past plurals, clitics, compounds and typos."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from torch_hmm.core.lazy import cached_property
from torch_hmm.text.characters import fold

_WORD = re.compile(r"[^\W_]+")
_UNSPOKEN = re.compile("['’](?=s\\b)|[\u0300-\u036f\u064b-\u0652\u0640]")  # as in `goat's`; accents; Arabic vowels
_MIN_MISTYPED_LENGTH = 6  # letters. A shorter word with one typo is too often another word
_MAX_MISTYPED_LENGTH = 30
_MIN_PART_LENGTH = 3  # of a compound
_MIN_OTHER_PART_LENGTH = 5  # if it is none of the language's own words for foods


def words_of(text: str) -> list[str]:
    """In plain lower-case letters."""
    if text.isascii() and text.replace(" ", "").isalnum():
        return text.lower().split()
    return _WORD.findall(fold(_UNSPOKEN.sub("", text)).casefold())


def listed(language: Mapping[str, Any], key: str) -> frozenset[str]:
    return frozenset(words_of(" ".join(language.get(key, ()))))


def _less_one_letter(word: str) -> Iterator[str]:
    """The word, and the word without each letter but its first, which is seldom the typo."""
    yield word
    for index in range(1, len(word)):
        yield word[:index] + word[index + 1 :]


class Speller:
    """languages/en/foods.toml explains the keys of `language`. `known` has all the words that it may give."""

    def __init__(self, language: Mapping[str, Any], known: Collection[str], foods: Collection[str]) -> None:
        self._known = set(known)
        self._foods = foods  # the known words that a typo may have meant
        self._same: Mapping[str, str] = language.get("same", {})
        self._beginnings = ["", *language.get("beginnings", ())]
        self._endings = [("", ""), *((fold(old), fold(new)) for old, new in language["endings"])]
        self._has_compounds = language.get("compounds", False)

    def borrow(self, words: Iterable[str]) -> list[str]:
        """Know those of another language's `words` that are no form of another word, and return them."""
        borrowed = [word for word in words if self.known_form(word) in (None, word)]
        self._known.update(borrowed)
        return borrowed

    def singular(self, word: str) -> str:
        """The likeliest singular of a word that may be unknown."""
        for old, new in self._endings[1:]:
            if word.endswith(old) and len(word) > len(old) + 1:
                return word.removesuffix(old) + new
        return word

    def known_form(self, word: str) -> str | None:
        for beginning in self._beginnings:
            if word.startswith(beginning):
                stem = word.removeprefix(beginning)
                for old, new in self._endings:
                    if stem.endswith(old):
                        form = stem.removesuffix(old) + new
                        form = self._same.get(form, form)
                        if form in self._known:
                            return form
        return None

    def parts(self, word: str) -> tuple[str, str] | None:
        """The two parts of a compound, of which the second is known and as long as can be."""
        if self._has_compounds and len(word) <= _MAX_MISTYPED_LENGTH:
            for cut in range(_MIN_PART_LENGTH, len(word) - _MIN_PART_LENGTH + 1):
                last = self.known_form(word[cut:])
                shortest = _MIN_PART_LENGTH if last in self._foods else _MIN_OTHER_PART_LENGTH
                if last is not None and len(last) >= shortest:
                    return word[:cut], last
        return None

    @cached_property
    def _by_typo(self) -> dict[str, str]:
        """Two words are one typo apart if they are alike once each has lost at most a letter."""
        long_enough = sorted(word for word in self._foods if len(word) >= _MIN_MISTYPED_LENGTH - 1)
        return {form: word for word in long_enough for form in _less_one_letter(word)}

    def meant(self, word: str) -> str | None:
        """The known word that an unknown one is one typo away from."""
        if not _MIN_MISTYPED_LENGTH <= len(word) <= _MAX_MISTYPED_LENGTH or not word.isalpha():
            return None
        forms = (form for typed in (word, self.singular(word)) for form in _less_one_letter(typed))
        return next((self._by_typo[form] for form in forms if form in self._by_typo), None)
