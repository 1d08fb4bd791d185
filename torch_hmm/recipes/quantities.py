"""The numbers in a span: `2 1/2`, `¼–½`, `1,200`, `two dozen`, `ثلاثة أرباع`."""

import re
import unicodedata
from typing import NamedTuple

from torch_hmm.recipes.vocabulary import Vocabulary, pieces

_LONGEST_NUMERAL = 40
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?")
_DOTTED_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}((\.[0-9]{3}){2,}|(\.[0-9]{3})+,[0-9]+)")
_EITHER = re.compile(r"[1-9][0-9]?([.,])[0-9]{3}")


class Quantity(NamedTuple):
    value: float
    most: float | None = None  # the top of a range
    adds: bool = False  # it opens with "and", as in "a cup and a half"
    separator: str = ""  # of `1,250` or `1.250`, which only the unit can settle


def numeral(text: str) -> float | None:
    if not text[-1].isnumeric() or len(text) > _LONGEST_NUMERAL or text.isalpha():
        return None
    if len(text) == 1:
        return unicodedata.numeric(text)
    top, slash, bottom = text.replace("\\", "/").replace(" ", "").partition("/")
    if slash:
        if not int(bottom):
            return None
        if len(top) == 2 and "0" < top[1] < bottom <= "8" and len(bottom) == 1:
            return int(top[0]) + int(top[1]) / int(bottom)  # `11/2` is 1 1/2 that lost its space
        return int(top) / int(bottom)
    if _THOUSANDS.fullmatch(text):
        text = text.replace(",", "")
    elif _DOTTED_THOUSANDS.fullmatch(text):
        text = text.replace(".", "")
    try:
        return float(text.replace(",", ".").replace("٫", "."))
    except ValueError:  # such as 1.2.3
        return None


class _Number(NamedTuple):
    value: float
    text: str
    link: str  # what stands before it: "", "plus", "range", "hyphen" or "other"


def _numbers(text: str, words: Vocabulary) -> list[_Number]:
    found, link = [], ""
    for piece in pieces(text.lower()):
        if piece not in words.numbers and piece not in words.multipliers:
            attached, piece = words.detach(piece)
            link = "plus" if attached else link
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
    whole, spelled = left.value >= 1 and left.value % 1 == 0, left.text.isalpha() and right.text.isalpha()
    if right.text in words.multipliers and (not right.link or (spelled and right.link == "hyphen")):
        return left.value * right.value
    if whole and right.value < 1 and right.link in ("", "plus", "hyphen") and not re.search("[.,]", right.text):
        return left.value + right.value
    if spelled and right.link != "range":
        tens = left.value >= 20 and right.value < left.value
        if tens or right.link == "plus" or (right.value == 10 and not right.link):
            return left.value + right.value
    if whole and not right.link and re.fullmatch("0[0-9]{2}", right.text):
        return left.value * 1000 + right.value
    return None


def read_quantities(text: str, words: Vocabulary) -> list[Quantity]:
    numbers: list[_Number] = []
    # Multipliers bind first: "one and three quarters".
    for binds_first in (True, False):
        pending, numbers = numbers or _numbers(text, words), []
        for number in pending:
            eligible = numbers and (not binds_first or (number.text in words.multipliers and number.link != "plus"))
            value = _compound(numbers[-1], number, words) if eligible else None
            if value is None:
                numbers.append(number)
            else:
                numbers[-1] = numbers[-1]._replace(value=value)

    found: list[Quantity] = []
    for number in numbers:
        if found and number.link in ("range", "hyphen") and found[-1].most is None and number.value > found[-1].value:
            found[-1] = found[-1]._replace(most=number.value)
        else:
            either = _EITHER.fullmatch(number.text)
            found.append(Quantity(number.value, None, number.link == "plus", either[1] if either else ""))
    return found
