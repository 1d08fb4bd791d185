"""The distinct words of a batch, and the keys that models know them by."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from torch_hmm.lazy import cached_property

from torch_hmm.tensors import take
from torch_hmm.text.characters import CAPITAL, DIGIT
from torch_hmm.text.hashing import BASE, INVERSE_BASE, constant, powers, signed

WIDTH = 20  # a longer word is known by this many letters, its ending and its length
LONGEST_AFFIX = 5

# Arabic writes "and", "the", "for" and "with" as part of the next word. Each with the least that must remain.
_CLITICS = {"و": 3, "ال": 2, "لل": 2, "وال": 2, "بال": 2, "ولل": 2}


def key_of(letters: str) -> int:
    """The key of a short prefix or word, written in plain lower-case letters."""
    return signed(sum(ord(letter) * pow(BASE, place + 1, 2**64) for place, letter in enumerate(letters)))


def _lower(forms: Tensor) -> Tensor:
    """Lower case, and every digit a zero."""
    lower = forms & (CAPITAL - 1)
    value = lower - ord("0")
    return lower - value * ((value >= 0) & (value <= 9))


@dataclass(frozen=True)
class Words:
    """Every attribute is a tensor [words], worked out on first use."""

    head: Tensor  # [WIDTH, words] int32: forms from the first letter on, then zeros
    tail: Tensor  # [LONGEST_AFFIX, words] int32: forms from the last letter back, then zeros
    length: Tensor  # [words]
    group: Tensor  # [words] uint8: CASED, DIGIT, UNCASED or SYMBOL

    def __len__(self) -> int:
        return self.length.shape[0]

    def apply(self, move: Callable[[Tensor], Tensor]) -> "Words":
        return Words(move(self.head), move(self.tail), move(self.length), move(self.group))

    @staticmethod
    def _weighted(letters: Tensor) -> Tensor:
        return letters.long().mul_(powers(BASE, letters.shape[0], letters)[:, None])

    @cached_property
    def letters(self) -> Tensor:
        """[WIDTH, words]: `head` in lower case, with every digit a zero."""
        return _lower(self.head)

    @cached_property
    def prefixes(self) -> Tensor:
        """[LONGEST_AFFIX, words]: the keys of the first 1, 2, ... letters."""
        return self._weighted(self.letters[:LONGEST_AFFIX]).cumsum(0)

    @cached_property
    def suffixes(self) -> Tensor:
        """[LONGEST_AFFIX, words]: the keys of the last 1, 2, ... letters."""
        return self._weighted(_lower(self.tail)).cumsum(0)

    @cached_property
    def _overflow(self) -> Tensor:
        return (self.suffixes[-1] + self.length) * (self.length > WIDTH) * constant("overflow")

    @cached_property
    def word(self) -> Tensor:
        """The word in lower case, with every digit a zero."""
        return self._weighted(self.letters).sum(0) + self._overflow

    @cached_property
    def form(self) -> Tensor:
        """The word with its capitals and digits."""
        return self._weighted(self.head).sum(0) + self._overflow

    @cached_property
    def clitic_length(self) -> Tensor:
        found = torch.zeros_like(self.length)
        for clitic, rest in _CLITICS.items():
            match = (self.prefixes[len(clitic) - 1] == key_of(clitic)) & (self.length >= len(clitic) + rest)
            found = torch.maximum(found, match * len(clitic))
        return found

    @cached_property
    def clitic(self) -> Tensor:
        """The key of the word's Arabic clitic, or 0."""
        length = self.clitic_length
        return self.prefixes.gather(0, (length - 1).clamp_(min=0)[None])[0] * length.bool()

    @cached_property
    def stem(self) -> Tensor:
        """The `word` key of what follows the clitic."""
        shift = take(powers(INVERSE_BASE, LONGEST_AFFIX, self.length), self.clitic_length) * BASE
        return (self.word - self.clitic) * shift

    @cached_property
    def shape(self) -> Tensor:
        """The script, the pattern of capitals, and the signs inside the word. A symbol is its own shape."""
        capitals = (self.head >= CAPITAL).sum(0)
        capitals = (self.head[0] >= CAPITAL) + 2 * (capitals > 1) + 4 * (capitals == self.length)
        signs = (self.letters * (self.letters < ord("0"))).amax(0)
        fraction = (self.group == DIGIT) & (self.tail[0] == ord("½"))
        symbol = self.letters[0] * (self.group >> 3)
        return (((symbol.long() * 64 + signs) * 2 + fraction) * 8 + capitals) * 16 + self.group


ATTRIBUTES: dict[str, Callable[[Words], Tensor]] = {
    "word": lambda words: words.word,
    "form": lambda words: words.form,
    "stem": lambda words: words.stem,
    "clitic": lambda words: words.clitic,
    "shape": lambda words: words.shape * BASE,
    "length": lambda words: words.length.clamp(max=12) * BASE,
    **{f"prefix{n + 1}": partial(lambda n, words: words.prefixes[n], n) for n in range(LONGEST_AFFIX)},
    **{f"suffix{n + 1}": partial(lambda n, words: words.suffixes[n], n) for n in range(LONGEST_AFFIX)},
}
