"""The numbers in a span: `2 1/2`, `¼–½`, `1,200`, `two dozen`, `ثلاثة أرباع`."""

import re
import unicodedata
from typing import Literal, NamedTuple

from torch_hmm.recipes.vocabulary import Vocabulary, pieces

_LONGEST_NUMERAL = 40
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?")
_DOTTED_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}((\.[0-9]{3}){2,}|(\.[0-9]{3})+,[0-9]+)")
_EITHER = re.compile(r"[1-9][0-9]?(?P<separator>[.,])[0-9]{3}")  # thousands or decimals


class Quantity(NamedTuple):
    value: float
    most: float | None = None  # the top of a range
    adds: bool = False  # it opens with "and", as in "a cup and a half"
    separator: str = ""  # of `1,250` or `1.250`, which only the unit can settle


def _fraction(top: str, bottom: str) -> float | None:
    if not int(bottom):
        return None
    # `11/2` is 1 1/2 that lost its space.
    if len(top) == 2 and len(bottom) == 1 and "0" < top[1] < bottom <= "8":
        return int(top[0]) + int(top[1]) / int(bottom)
    return int(top) / int(bottom)


def numeral(text: str) -> float | None:
    """The value of a piece that is written in figures, and None for any other."""
    if not text[-1].isnumeric() or len(text) > _LONGEST_NUMERAL or text.isalpha():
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


_Link = Literal["", "plus", "range", "hyphen", "other"]


class _Number(NamedTuple):
    value: float
    text: str
    link: _Link  # what stands before it


def _numbers(text: str, words: Vocabulary) -> list[_Number]:
    """Each piece of `text` that is a number by itself."""
    found = []
    link: _Link = ""
    for piece in pieces(text.lower()):
        if piece not in words.numbers and piece not in words.multipliers:
            attached, piece = words.detach(piece)
            if attached:
                link = "plus"
        value = words.numbers.get(piece) or words.multipliers.get(piece) or numeral(piece)
        if value is not None:
            found.append(_Number(value, piece, link))
            link = ""
        elif piece in words.plus:
            link = "plus"
        elif piece in words.ranges:
            link = "hyphen" if piece == "-" and not link else "range"
        elif piece in words.articles:
            if not found and not link:
                found.append(_Number(1, piece, link))
        elif piece not in words.linking and not link:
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
            joined[-1] = joined[-1]._replace(value=value)
    return joined


def _ends_range(quantity: Quantity, number: _Number) -> bool:
    return number.link in ("range", "hyphen") and quantity.most is None and number.value > quantity.value


def read_quantities(text: str, words: Vocabulary) -> list[Quantity]:
    """The quantities in a span. A range is one quantity."""
    numbers = _numbers(text, words)
    numbers = _joined(numbers, words, only_multipliers=True)  # these bind first: "one and three quarters"
    numbers = _joined(numbers, words, only_multipliers=False)

    found: list[Quantity] = []
    for number in numbers:
        if found and _ends_range(found[-1], number):
            found[-1] = found[-1]._replace(most=number.value)
        else:
            either = _EITHER.fullmatch(number.text)
            separator = either["separator"] if either else ""
            found.append(Quantity(number.value, adds=number.link == "plus", separator=separator))
    return found
