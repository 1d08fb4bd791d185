"""The distinct words of a batch, and the keys that models know them by."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.core.lazy import cached_property
from torch_hmm.core.tensors import Constant, is_on_host, take, zero_unless_
from torch_hmm.text.characters import CAPITAL, LETTER, SYMBOL, TRAITS, UNCASED
from torch_hmm.text.hashing import BASE, INVERSE_BASE, constant, signed

WIDTH = 20  # a longer word is known by this many letters, its ending and its length
MAX_AFFIX_LENGTH = 5
# For each row of `Words.forms`, how far its letter is from the word's end, and then from its start.
FORM_POSITIONS = (*range(MAX_AFFIX_LENGTH), *range(WIDTH))

# Arabic writes "and", "the", "for" and "with" as part of the next word. Each maps to the minimum length of the stem.
_CLITICS = {"و": 3, "ال": 2, "لل": 2, "وال": 2, "بال": 2, "ولل": 2}


def _power(base: int, exponent: int) -> int:
    return signed(pow(base, exponent, 2**64))


def key_of(letters: str) -> int:
    """The key of a short prefix or word, written in plain lower-case letters."""
    return signed(sum(ord(letter) * _power(BASE, index + 1) for index, letter in enumerate(letters)))


_WEIGHTS = Constant([[_power(BASE, index + 1)] for index in FORM_POSITIONS])
_UNSHIFT = Constant([_power(INVERSE_BASE, letters) for letters in range(WIDTH)])

# Each is [clitics, 1], to be compared with every word.
_CLITIC_LENGTHS = Constant([[len(clitic)] for clitic in _CLITICS])
_CLITIC_KEYS = Constant([[key_of(clitic)] for clitic in _CLITICS])
_MIN_WITH_CLITIC_LENGTH = Constant([[len(clitic) + rest] for clitic, rest in _CLITICS.items()])
_CLITIC_ROWS = Constant([len(clitic) - 1 for clitic in _CLITICS])  # [clitics]: rows of `Words.prefixes`


class _Clitic(NamedTuple):
    length: Tensor
    key: Tensor


@dataclass(frozen=True)
class Words:
    """The distinct words of a batch. An attribute is a tensor [words] unless it says so, worked out on first use."""

    # [MAX_AFFIX_LENGTH + WIDTH, words] int32: forms from the last letter back, then from the first letter on.
    # Each part ends in zeros.
    forms: Tensor
    length: Tensor  # [words]
    group: Tensor  # [words] uint8: CASED, DIGIT, UNCASED or SYMBOL
    highest: Tensor | None = None  # [words]: the highest code point as it was written, if the tokenizer keeps accents

    def __len__(self) -> int:
        return self.length.shape[0]

    def apply(self, move: Callable[[Tensor], Tensor]) -> "Words":
        """The same words with `move` applied to each tensor, as for another device."""
        highest = None if self.highest is None else move(self.highest)
        return Words(move(self.forms), move(self.length), move(self.group), highest)

    def extended(self, more: "Words") -> "Words":
        forms = torch.cat([self.forms, more.forms], 1)
        highest = None if self.highest is None or more.highest is None else torch.cat([self.highest, more.highest])
        return Words(forms, torch.cat([self.length, more.length]), torch.cat([self.group, more.group]), highest)

    @cached_property
    def letters(self) -> Tensor:
        """[WIDTH, words]: from the first letter on, in lower case, with every digit a zero."""
        return self.forms[MAX_AFFIX_LENGTH:] & LETTER

    @cached_property
    def _weighted(self) -> Tensor:
        """[MAX_AFFIX_LENGTH + WIDTH, words]: each letter times the weight of its index. A key is a sum of these."""
        return (self.forms & LETTER).long().mul_(_WEIGHTS.like(self.length))

    @cached_property
    def _affixes(self) -> tuple[Tensor, ...]:
        """The suffixes and the prefixes, from one cumulative sum."""
        return self._weighted[: 2 * MAX_AFFIX_LENGTH].view(2, MAX_AFFIX_LENGTH, len(self)).cumsum(1).unbind()

    @property
    def prefixes(self) -> Tensor:
        """[MAX_AFFIX_LENGTH, words]: the keys of the first 1, 2, ... letters."""
        return self._affixes[1]

    @property
    def suffixes(self) -> Tensor:
        """[MAX_AFFIX_LENGTH, words]: the keys of the last 1, 2, ... letters."""
        return self._affixes[0]

    @cached_property
    def affixes(self) -> tuple[Tensor, ...]:
        """The rows of `prefixes`, then those of `suffixes`."""
        return self.prefixes.unbind() + self.suffixes.unbind()

    def _whole(self, weighted: Tensor) -> Tensor:
        """The key of each whole word. Beyond WIDTH letters, its ending and its length stand for the rest."""
        key = weighted[MAX_AFFIX_LENGTH:].sum(0)
        beyond = (self.length - WIDTH).clamp_(min=0)
        longest_suffix = self.affixes[-1]
        return key.addcmul_(beyond, longest_suffix, value=constant("overflow"))

    @cached_property
    def word(self) -> Tensor:
        """The word in lower case, with every digit a zero."""
        return self._whole(self._weighted)

    @cached_property
    def form(self) -> Tensor:
        """The word with its capitals and digits."""
        return self._whole(self.forms.long().mul_(_WEIGHTS.like(self.length)))

    def halves(self, chosen: Tensor, max_head: int) -> tuple[Tensor, Tensor]:
        """Split the `chosen` words after 1, 2, ... letters. Return both halves' `word` keys [max_head, chosen]."""
        heads = self._weighted[MAX_AFFIX_LENGTH : MAX_AFFIX_LENGTH + max_head].index_select(1, chosen).cumsum(0)
        unshift = _UNSHIFT.like(heads)[1 : max_head + 1, None]
        return heads, (take(self.word, chosen) - heads).mul_(unshift)

    @cached_property
    def may_have_clitics(self) -> bool:
        """False if the host can see that no word is in a script without capitals, as Arabic is."""
        return not is_on_host(self.group) or bool((self.group.numpy() == UNCASED).any())

    @cached_property
    def _clitic(self) -> _Clitic:
        """The longest clitic that each word starts with."""
        keys = _CLITIC_KEYS.like(self.length)
        starts_with = take(self.prefixes, _CLITIC_ROWS.like(keys)) == keys  # [clitics, words]
        long_enough = self.length >= _MIN_WITH_CLITIC_LENGTH.like(keys)
        length, which = torch.where(starts_with & long_enough, _CLITIC_LENGTHS.like(keys), 0).max(0)
        return _Clitic(length, zero_unless_(keys.take(which), length.bool()))

    @property
    def clitic_length(self) -> Tensor:
        """How many letters the word's Arabic clitic has, or 0."""
        return self._clitic.length

    @property
    def clitic(self) -> Tensor:
        """The key of the word's Arabic clitic, or 0."""
        return self._clitic.key

    @cached_property
    def stem(self) -> Tensor:
        """The `word` key of what follows the clitic."""
        if not self.may_have_clitics:
            return self.word
        # Without the clitic's letters, each of the others moves that many indices to the front.
        unshift = take(_UNSHIFT.like(self.length), self.clitic_length)
        return (self.word - self.clitic).mul_(unshift)

    @cached_property
    def shape(self) -> Tensor:
        """The script, the pattern of capitals, and the punctuation inside the word. Symbols all differ in shape."""
        first = self.forms[MAX_AFFIX_LENGTH]
        symbol = zero_unless_(first & LETTER, (self.group & SYMBOL).bool())
        initial = (first & (TRAITS | CAPITAL)).bitwise_or_(symbol)

        later = self.forms[MAX_AFFIX_LENGTH + 1 :]  # [WIDTH - 1, words]
        capital = (later & CAPITAL).amax(0)
        trait = later.amax(0).bitwise_and_(TRAITS)  # traits are the highest bits, so the largest form has one
        rest = capital.bitwise_or_(trait).bitwise_or_(self.group)
        return initial.long().mul_(constant("opening")).add_(rest, alpha=constant("rest"))


def _affix(index: int) -> Callable[[Words], Tensor]:
    return lambda words: words.affixes[index]


ATTRIBUTES: dict[str, Callable[[Words], Tensor]] = {
    "word": lambda words: words.word,
    "form": lambda words: words.form,
    "stem": lambda words: words.stem,
    "clitic": lambda words: words.clitic,
    "shape": lambda words: words.shape,
    "length": lambda words: words.length.clamp(max=12) * BASE,
    **{f"prefix{index + 1}": _affix(index) for index in range(MAX_AFFIX_LENGTH)},
    **{f"suffix{index + 1}": _affix(MAX_AFFIX_LENGTH + index) for index in range(MAX_AFFIX_LENGTH)},
}
