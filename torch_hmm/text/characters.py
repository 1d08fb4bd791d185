"""Each code point's "kind" and "form".

The kind tells the tokenizer where to split, and the form is the normalised character that models read: `É` has the kind
`CASED`, and the form `e` with the bit `CAPITAL`.
"""

import unicodedata
from functools import cache

import numpy as np
import torch
from torch import Tensor

from torch_hmm.core.fitted import Fitted

# A kind is a set of bits. No bit at all is a space.
# The low four are its group. A token is a run of one group, or one symbol.
CASED = 1
DIGIT = 2
UNCASED = 4
SYMBOL = 8
GROUP = CASED | DIGIT | UNCASED | SYMBOL
# Punctuation that can be part of a token also holds that token's group, shifted left.
JOINS_SHIFT = 4
STARTS_SHIFT = 5
JOINS_CASED = CASED << JOINS_SHIFT  # `all-purpose`
JOINS_DIGITS = DIGIT << JOINS_SHIFT  # `1/2`
STARTS_NUMBER = DIGIT << STARTS_SHIFT  # `.75`
IGNORED = 128  # accents, Arabic vowel marks, tatweel, direction marks and other invisible characters

# A form is a character as models read it. Its bits, from the lowest:
LETTER = (1 << 21) - 1  # the lower-case code point, or that of 0 for any digit
CAPITAL = 1 << 21
_VALUE_SHIFT = 22  # a digit's value
_TRAIT_SHIFT = 26  # which of `_TRAITS` it is, from 1
TRAITS = 0b111 << _TRAIT_SHIFT
_TRAITS = "'-,./½"  # the characters that may stand inside a word or a number

_CODE_POINTS = 0x110000
_ASSIGNED = (range(0x20000), range(0xE0000, 0xE0200))  # the planes between hold ideographs, or nothing
_KANA_AND_IDEOGRAPHS = range(0x3040, 0xA000)
_EMOJI = slice(0x1F000, 0x1FB00)

_MARKS = (range(0x300, 0x370), range(0x600, 0x700), range(0xFE00, 0xFE10), range(0xE0100, 0xE0200))
_SPELLINGS = {
    **dict.fromkeys("ىی", "ي"),
    **{"ٱ": "ا", "ة": "ه", "ک": "ك", "،": ",", "؛": ";", "٫": ".", "٬": ",", "٪": "%", "×": "x"},
    **dict.fromkeys("‐‑‒–—−", "-"),
    **dict.fromkeys("’‘′", "'"),
    **dict.fromkeys("“”″«»", '"'),
    **dict.fromkeys("⁄∕", "/"),
}
_BULLETS = "*_`•‣⁃∙·◦\ufffd"  # with `markup` these count as spaces, as do emoji and box shapes
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_MEANINGFUL_SYMBOLS = "®™©°℃℉"


def _kind(character: str, form: str, markup: bool) -> int:
    """The kind of a character whose plain spelling is `form`."""
    category = unicodedata.category(character)
    if category == "Cf" or character == "ـ":
        return IGNORED
    if category == "Me" or (category == "Mn" and any(ord(character) in marks for marks in _MARKS)):
        return IGNORED
    if category[0] == "Z" or category == "Cc":
        return 0
    if markup and (character in _BULLETS or category in ("So", "Sk", "Co")):
        return SYMBOL if character in _MEANINGFUL_SYMBOLS else 0
    if category in ("Nd", "No"):
        return DIGIT
    if category in ("Lu", "Ll", "Lt"):
        return CASED
    if category[0] in "LM":
        # Chinese and Japanese have no spaces, so each of their characters is a token.
        return SYMBOL if ord(character) in _KANA_AND_IDEOGRAPHS else UNCASED
    if form in "-'" and character not in "–—":
        return SYMBOL | JOINS_CASED
    if form == ".":
        return SYMBOL | JOINS_DIGITS | STARTS_NUMBER
    if form in ",/\\":
        return SYMBOL | JOINS_DIGITS
    return SYMBOL


def _is_ignored(character: str) -> bool:
    return _kind(character, character, markup=False) == IGNORED


def _form(character: str) -> str:
    """The plain character: no accent or hamza, an ASCII digit, one spelling of dashes and quotes."""
    category = unicodedata.category(character)
    if category in ("Nd", "No"):
        digit = unicodedata.digit(character, None)
        return "½" if digit is None else str(digit)
    if character not in _SPELLINGS and category[0] in "LP":
        base, *rest = list(unicodedata.normalize("NFKD", character))
        if all(map(_is_ignored, rest)) and not base.isspace():
            character = base
    return _SPELLINGS.get(character, character)


def _bits(form: str) -> int:
    """Pack a plain character into the bits of a form."""
    if "0" <= form <= "9":
        return ord("0") | (int(form) << _VALUE_SHIFT)
    letter = ord(form.lower()[0])
    capital = CAPITAL if form.isupper() else 0
    trait = _TRAITS.find(form) + 1  # 0 for none
    return letter | capital | (trait << _TRAIT_SHIFT)


def _folded(character: str) -> str:
    if _is_ignored(character):
        return ""
    form = _form(character)
    if form == "½" or character == "٫":  # their forms would lose a number's value
        return character
    return form


class _Folding(dict[int, str]):
    """A table for `str.translate` that fills itself as characters turn up."""

    def __missing__(self, code: int) -> str:
        self[code] = _folded(chr(code))
        return self[code]


_FOLDING = _Folding()


def fold(text: str) -> str:
    """A string in plain characters, as the tokenizer reads it. Capitals and the values of numbers stay."""
    return text if text.isascii() else text.translate(_FOLDING)


@cache
def _unicode_tables(markup: bool) -> tuple[np.ndarray, np.ndarray]:
    """The kind and the form of every code point, by this Python's version of Unicode."""
    kinds = np.full(_CODE_POINTS, SYMBOL, np.uint8)
    forms = np.arange(_CODE_POINTS, dtype=np.int32)
    for plane in _ASSIGNED:
        for code in plane:
            character = chr(code)
            if unicodedata.category(character) != "Cn":
                form = _form(character)
                kinds[code] = _kind(character, form, markup)
                forms[code] = _bits(form)
    if markup:
        kinds[_EMOJI] = 0  # also those newer than this Python
    return kinds, forms


class Characters(Fitted):
    """Every code point's kind and form. A model saves them, so that it reads alike under any version of Unicode."""

    runs: Tensor  # [2, runs] int32: a kind, and how many code points in a row have it
    changes: Tensor  # [2, changed] int32: a code point, and its form
    kinds: Tensor  # [code points] uint8
    forms: Tensor  # [code points] int32

    def __init__(self) -> None:
        super().__init__()
        self.declare("runs", "changes")
        self.declare("kinds", "forms", saved=False)

    def fit(self, markup: bool, superscripts: bool, apostrophes: bool) -> None:
        """Build the tables from this Python's Unicode data, for the `TextSettings` of the same names."""
        kinds, forms = map(torch.from_numpy, _unicode_tables(markup))
        if superscripts:
            forms = forms.index_fill(0, torch.tensor(list(map(ord, _SUPERSCRIPTS))), ord("²"))
        if apostrophes:
            kinds = torch.where(forms & LETTER == ord("'"), kinds & ~JOINS_CASED, kinds)
        run_kinds, run_lengths = torch.unique_consecutive(kinds, return_counts=True)
        self.runs = torch.stack([run_kinds.int(), run_lengths.int()])
        changed = (forms != torch.arange(_CODE_POINTS)).nonzero().squeeze(1)
        self.changes = torch.stack([changed.int(), forms[changed]])
        self.derive()

    def derive(self) -> None:
        kinds, counts = self.runs.cpu().numpy()
        self.host_kinds = np.repeat(kinds.astype(np.uint8), counts)  # for the work that is done on strings
        self.kinds = torch.from_numpy(self.host_kinds).to(self.runs.device)
        self.forms = torch.arange(_CODE_POINTS, dtype=torch.int32, device=self.runs.device)
        changed, forms = self.changes
        self.forms[changed] = forms
