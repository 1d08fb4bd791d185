"""The numbers in a span: `2 1/2`, `¼–½`, `1,200`, `two dozen`, `ثلاثة أرباع`."""

import re
import unicodedata
from typing import Literal, NamedTuple

from torch_hmm.recipes.words.vocabulary import Vocabulary, lexemes

_MAX_NUMERAL_LENGTH = 40
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?")
_DOTTED_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}((\.[0-9]{3}){2,}|(\.[0-9]{3})+,[0-9]+)")
_EITHER = re.compile(r"[1-9][0-9]?([.,])[0-9]{3}")  # thousands or decimals
_MAY_BE_REVERSED = re.compile(r"3 ?[/\\] ?2|[48] ?[/\\] ?3")
_DENOMINATORS = ("2", "3", "4", "5", "6", "8")


class Quantity(NamedTuple):
    value: float
    maximum: float | None = None  # the top of a range
    link: str = ""  # "plus" or "minus", if it starts with such a word: `a cup and a half`, `كوب إلا ربع`
    separator: str = ""  # of `1,250`, `1.250` or `4/3`, which only the unit can settle


def _fraction(top: str, bottom: str) -> float | None:
    if not int(bottom):
        return None
    # `11/2` is 1 1/2 that lost its space.
    if len(top) == 2 and len(bottom) == 1 and "0" < top[1] < bottom <= "8":
        return int(top[0]) + int(top[1]) / int(bottom)
    if bottom == "1" and top in _DENOMINATORS:  # typed right to left
        return 1 / int(top)
    return int(top) / int(bottom)


def numeral(text: str) -> float | None:
    """The value of a lexeme that is written in figures, and None for any other."""
    if not text[-1].isnumeric() or len(text) > _MAX_NUMERAL_LENGTH or text.isalpha():
        return None
    if len(text) == 1:
        return unicodedata.numeric(text)
    top, slash, bottom = text.replace("\\", "/").replace(" ", "").partition("/")
    if slash:
        return _fraction(top, bottom)
    if _THOUSANDS.fullmatch(text):
        text = text.replace(",", "")
    elif _DOTTED_THOUSANDS.fullmatch(text):
        text = text.replace(".", "")
    try:
        return float(text.replace(",", ".").replace("٫", "."))
    except ValueError:  # such as 1.2.3
        return None


_Link = Literal["", "plus", "minus", "range", "hyphen", "other"]


class _Number(NamedTuple):
    value: float
    text: str
    link: _Link  # what stands before it


def _bare(lexeme: str, words: Vocabulary) -> tuple[bool, str]:
    """Whether a conjunction is attached to a number word, and the word without that and without ال."""
    if lexeme in words.numbers or lexeme in words.multipliers:
        return False, lexeme
    attached, rest = words.detach(lexeme)
    is_definite = rest.startswith("ال") and rest[2:] in words.multipliers
    return attached, rest[2:] if is_definite else rest


def is_number(lexeme: str, words: Vocabulary) -> bool:
    """Whether a lexeme in lower case is a number, in figures or as a word."""
    _, bare = _bare(lexeme, words)
    return bare in words.numbers or bare in words.multipliers or numeral(bare) is not None


def _numbers(text: str, words: Vocabulary) -> list[_Number]:
    """Each lexeme of `text` that is a number by itself."""
    found = []
    link: _Link = ""
    for lexeme in lexemes(text.lower()):
        attached, lexeme = _bare(lexeme, words)
        if attached:
            link = "plus"
        value = words.numbers.get(lexeme) or words.multipliers.get(lexeme) or numeral(lexeme)
        if words.has_decimal_comma and _EITHER.fullmatch(lexeme):
            value = float(lexeme.replace(".", "").replace(",", "."))
        if value is not None:
            found.append(_Number(value, lexeme, link))
            link = ""
        elif lexeme in words.plus:
            link = "plus"
        elif lexeme in words.minus:
            link = "minus"
        elif lexeme == "%":
            # A percentage is no amount, and nor is `70-80%`. In `2 - 85% bars`, the 2 is a count.
            is_range = (
                len(found) > 1 and found[-1].link in ("range", "hyphen") and found[-1].value <= 2 * found[-2].value
            )
            del found[-2 if is_range else -1 :]
        elif lexeme in words.ranges:
            link = "hyphen" if lexeme == "-" and not link else "range"
        elif lexeme in words.articles:
            if not found and not link:
                found.append(_Number(1, lexeme, link))
        elif lexeme not in words.linking and not link:
            link = "other"
    return found


def _compound(left: _Number, right: _Number, words: Vocabulary) -> float | None:
    """The one number that two neighbours make, if they do."""
    whole = left.value >= 1 and left.value % 1 == 0
    spelled = left.text.isalpha() and right.text.isalpha()
    # `2 dozen`, `three-quarters`
    if right.text in words.multipliers and (not right.link or (spelled and right.link == "hyphen")):
        return left.value * right.value
    # `2 1/2`, `2 and 1/2`, `2-1/2`
    if whole and right.value < 1 and right.link in ("", "plus", "hyphen") and not re.search("[.,]", right.text):
        return left.value + right.value
    # `اثنين إلا ربع`
    if right.link == "minus":
        return left.value - right.value if right.value < min(1, left.value) else None
    # A mixed number that was typed right to left: `2/1 1`, `½1`
    is_fraction = left.value < 1 and (left.text.endswith("/1") or len(left.text) == 1)
    if is_fraction and not right.link and right.value in range(1, 10) and not right.text.isalpha():
        return left.value + right.value
    # `twenty five`, `five and twenty`, and the Arabic teens, which are `five ten`
    if spelled and right.link != "range":
        tens = left.value >= 20 and right.value < left.value
        teens = right.value == 10 and not right.link
        if tens or teens or right.link == "plus":
            return left.value + right.value
    # `1 000`
    if whole and not right.link and re.fullmatch("0[0-9]{2}", right.text):
        return left.value * 1000 + right.value
    return None


def _joined(numbers: list[_Number], words: Vocabulary, only_multipliers: bool) -> list[_Number]:
    """The numbers, with each one joined to the one before it where they make a compound."""
    joined = numbers[:1]
    for number in numbers[1:]:
        may_join = not only_multipliers or (number.text in words.multipliers and number.link != "plus")
        value = _compound(joined[-1], number, words) if may_join else None
        if value is None:
            joined.append(number)
        else:
            is_top = len(joined) > 1 and joined[-1].link in ("range", "hyphen") and joined[-2].value < joined[-1].value
            if only_multipliers and is_top and number.value > 1:  # `2 to 3 dozen`
                joined[-2] = joined[-2]._replace(value=joined[-2].value * number.value)
            joined[-1] = joined[-1]._replace(value=value)
    return joined


def _ends_range(quantity: Quantity, number: _Number) -> bool:
    return number.link in ("range", "hyphen") and quantity.maximum is None and number.value > quantity.value


def _open_separator(number: _Number) -> str:
    if either := _EITHER.fullmatch(number.text):
        return either[1]
    return "/" if _MAY_BE_REVERSED.fullmatch(number.text) else ""


def read_quantities(text: str, words: Vocabulary) -> list[Quantity]:
    """The quantities in a span. A range is one quantity."""
    numbers = _numbers(text, words)
    numbers = _joined(numbers, words, only_multipliers=True)  # these bind first: "one and three quarters"
    numbers = _joined(numbers, words, only_multipliers=False)

    found: list[Quantity] = []
    for number in numbers:
        if found and _ends_range(found[-1], number):
            found[-1] = found[-1]._replace(maximum=number.value)
        else:
            link = number.link if number.link in ("plus", "minus") else ""
            found.append(Quantity(number.value, link=link, separator=_open_separator(number)))
    return found
