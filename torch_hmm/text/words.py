"""The distinct words of a batch, and the keys that models know them by."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from torch import Tensor

from torch_hmm.core.lazy import cached_property
from torch_hmm.core.tensors import Constant, is_on_host, take
from torch_hmm.text.characters import CAPITAL, LETTER, TRAITS, UNCASED
from torch_hmm.text.hashing import BASE, INVERSE_BASE, constant, signed

WIDTH = 20  # a longer word is known by this many letters, its ending and its length
LONGEST_AFFIX = 5

# Arabic writes "and", "the", "for" and "with" as part of the next word. Each with the least that must remain.
_CLITICS = {"و": 3, "ال": 2, "لل": 2, "وال": 2, "بال": 2, "ولل": 2}


def _power(base: int, exponent: int) -> int:
    return signed(pow(base, exponent, 2**64))


def key_of(letters: str) -> int:
    """The key of a short prefix or word, written in plain lower-case letters."""
    return signed(sum(ord(letter) * _power(BASE, place + 1) for place, letter in enumerate(letters)))


_WEIGHTS = Constant([[_power(BASE, place + 1)] for size in (LONGEST_AFFIX, WIDTH) for place in range(size)])
_CLITIC_TABLE = Constant([[[len(clitic)], [key_of(clitic)], [len(clitic) + rest]] for clitic, rest in _CLITICS.items()])
_CLITIC_ROWS = Constant([len(clitic) - 1 for clitic in _CLITICS])
_UNSHIFT = Constant([_power(INVERSE_BASE, letters) for letters in range(LONGEST_AFFIX)])


@dataclass(frozen=True)
class Words:
    """Every attribute is a tensor [words], worked out on first use."""

    # [LONGEST_AFFIX + WIDTH, words] int32: forms from the last letter back, then from the first letter on.
    # Each part ends in zeros.
    forms: Tensor
    length: Tensor  # [words]
    group: Tensor  # [words] uint8: CASED, DIGIT, UNCASED or SYMBOL

    def __len__(self) -> int:
        return self.length.shape[0]

    def apply(self, move: Callable[[Tensor], Tensor]) -> "Words":
        return Words(move(self.forms), move(self.length), move(self.group))

    @cached_property
    def letters(self) -> Tensor:
        """[WIDTH, words]: from the first letter on, in lower case, with every digit a zero."""
        return self.forms[LONGEST_AFFIX:] & LETTER

    @cached_property
    def _weighted(self) -> Tensor:
        return (self.forms & LETTER).long().mul_(_WEIGHTS.like(self.length))

    @cached_property
    def _affixes(self) -> tuple[Tensor, ...]:
        return self._weighted[: 2 * LONGEST_AFFIX].view(2, LONGEST_AFFIX, len(self)).cumsum(1).unbind()

    @property
    def prefixes(self) -> Tensor:
        """[LONGEST_AFFIX, words]: the keys of the first 1, 2, ... letters."""
        return self._affixes[1]

    @property
    def suffixes(self) -> Tensor:
        """[LONGEST_AFFIX, words]: the keys of the last 1, 2, ... letters."""
        return self._affixes[0]

    @cached_property
    def affixes(self) -> tuple[Tensor, ...]:
        """The rows of `prefixes`, then those of `suffixes`."""
        return self.prefixes.unbind() + self.suffixes.unbind()

    def _whole(self, weighted: Tensor) -> Tensor:
        beyond = (self.length - WIDTH).clamp_(min=0)
        return weighted[LONGEST_AFFIX:].sum(0).addcmul_(beyond, self.affixes[-1], value=constant("overflow"))

    @cached_property
    def word(self) -> Tensor:
        """The word in lower case, with every digit a zero."""
        return self._whole(self._weighted)

    @cached_property
    def form(self) -> Tensor:
        """The word with its capitals and digits."""
        return self._whole(self.forms.long().mul_(_WEIGHTS.like(self.length)))

    @cached_property
    def may_have_clitics(self) -> bool:
        """False if the host can see that no word is in a script without capitals, as Arabic is."""
        return not is_on_host(self.group) or bool((self.group.numpy() == UNCASED).any())

    @cached_property
    def _clitic(self) -> tuple[Tensor, Tensor]:
        size, key, least = _CLITIC_TABLE.like(self.length).unbind(1)
        matches = (take(self.prefixes, _CLITIC_ROWS.like(key)) == key) & (self.length >= least)
        length, which = (matches * size).max(0)
        return length, key.take(which).mul_(length.bool())

    @property
    def clitic_length(self) -> Tensor:
        return self._clitic[0]

    @property
    def clitic(self) -> Tensor:
        """The key of the word's Arabic clitic, or 0."""
        return self._clitic[1]

    @cached_property
    def stem(self) -> Tensor:
        """The `word` key of what follows the clitic."""
        if not self.may_have_clitics:
            return self.word
        return (self.word - self.clitic).mul_(take(_UNSHIFT.like(self.length), self.clitic_length))

    @cached_property
    def shape(self) -> Tensor:
        """The script, the pattern of capitals, and the signs inside the word. A symbol is its own shape."""
        first, rest = self.forms[LONGEST_AFFIX], self.forms[LONGEST_AFFIX + 1 :]
        symbol = (first & LETTER).mul_(self.group >> 3)
        opening = (first & (TRAITS | CAPITAL)).bitwise_or_(symbol).long().mul_(constant("opening"))
        capital, trait = (rest & CAPITAL).amax(0), rest.amax(0).bitwise_and_(TRAITS)
        return opening.add_(capital.bitwise_or_(trait).bitwise_or_(self.group), alpha=constant("rest"))


_AFFIXES = [f"{side}{size + 1}" for side in ("prefix", "suffix") for size in range(LONGEST_AFFIX)]
ATTRIBUTES: dict[str, Callable[[Words], Tensor]] = {
    "word": lambda words: words.word,
    "form": lambda words: words.form,
    "stem": lambda words: words.stem,
    "clitic": lambda words: words.clitic,
    "shape": lambda words: words.shape,
    "length": lambda words: words.length.clamp(max=12) * BASE,
    **{name: partial(lambda place, words: words.affixes[place], place) for place, name in enumerate(_AFFIXES)},
}
