"""Pairs a line's quantities with its units."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from torch_hmm.recipes.amounts.quantities import Quantity, is_number, read_quantities
from torch_hmm.recipes.amounts.units import Unit, read_units
from torch_hmm.recipes.words.vocabulary import Vocabulary, key, pieces

Parts = Sequence[Quantity | Unit]

# The kinds of span.
QUANTITY = "Q"
UNIT = "U"
NAME = "N"
ALTERNATIVE = "A"  # the opening of a comment such as `or 2 tsp dried` or `plus 2 tsp`

# What may lead up to a span.
_PLUS = "plus"
_MINUS = "minus"
_RANGE = "range"
_ARTICLE = "article"
_INCHES = "inches"
APART = "apart"  # the span is a comment, and bears on no amount before it

# `1.500 g` is not a gram and a half, and `1,250 kg` is not a ton.
# By whether the number was read as thousands, and its unit.
_RESCALED = {(False, "gram"): 1000, (False, "milliliter"): 1000, (True, "kilogram"): 0.001, (True, "liter"): 0.001}
_WORD = re.compile(r"[^\W\d_¼-¾⅐-⅞]{2,}")
_MAX_CONTAINERS = 6
_MIN_DEGREES = 20  # nobody writes so many cups as `C`


@dataclass(slots=True)
class Amount:
    quantity: float | None = None
    quantity_max: float | None = None
    separator: str = ""  # as in `Quantity`
    lead: str = ""  # what led up to its first span
    span: int = 0  # that span's index among those that were read together
    later_spans: tuple[int, ...] = ()  # those of its unit, and of the top of its range
    unit: str | None = None
    implied: bool = False  # no number was written for it
    is_inner: bool = False  # it stands between a count and that count's unit: `2 (14 oz) cans`
    is_void: bool = False  # it turned out to be a temperature or a grade


class AmountReader:
    """A unit goes to the latest quantity that has none, which reads `2 (14 oz) cans` from the inside out."""

    def __init__(self, words: Vocabulary) -> None:
        self.words = words
        self._before_unit = words.linking | words.articles | words.sizes | {"-"}

    def parts(self, kind: str, text: str) -> tuple[Parts, list[str]]:
        """The quantities or units in one span, and the keys of the words in it that are neither."""
        words = self.words
        if kind == QUANTITY:
            unread = [word for word in self._content(text) if not (is_number(word, words) or word in words.links)]
            return read_quantities(text, words), unread
        if kind == UNIT:
            units, used = read_units(text, words)
            return units, [word for word in self._content(text) if word not in used]
        if kind == ALTERNATIVE:
            return self._alternative(text), []
        name = pieces(text)
        is_dual = name and name[0] in words.counted_twice  # an Arabic dual counts itself: بيضتين
        return [Quantity(2)] if is_dual else [], []

    def _content(self, text: str) -> list[str]:
        return [word for word in _WORD.findall(key(text)) if not self.words.is_filler(word)]

    def _alternative(self, text: str) -> Parts:
        """The number after the conjunction that `text` starts with, and a listed unit right after that."""
        words = self.words
        _, *rest = pieces(text)
        numeric = 0
        for index, piece in enumerate(map(str.lower, rest)):
            if is_number(piece, words):
                numeric = index + 1
            elif piece not in words.ranges or piece in words.alternatives:
                break
        quantities = read_quantities(" ".join(rest[:numeric]), words)
        following = [piece for piece in rest[numeric:] if piece.lower() not in self._before_unit]
        if following[:1] == ["%"]:
            return []
        units, used = read_units(" ".join(following[:3]), words)
        is_listed = units[0].name is not None and units[0].name in words.unit_names
        if is_listed and following[0].lower() in used:
            return [*quantities, *units[: len(quantities)]]
        return quantities

    def lead(self, kind: str, text: str) -> str:
        """What the few characters before a span say about it."""
        if kind == ALTERNATIVE:
            return APART
        words = self.words
        lead = pieces(text.lower())
        if not lead:
            return ""
        if lead[0] in ('"', "''"):
            return _INCHES
        links = [word for word in lead if word not in words.articles]
        link = links[0] if len(links) == 1 else None
        if link in words.ranges:
            return _RANGE
        if kind == QUANTITY:
            if link in words.minus:
                return _MINUS
            return _PLUS if link in words.plus and link != "+" else ""
        return _ARTICLE if lead[-1] in words.articles else ""

    def __call__(self, spans: Iterable[tuple[str, Parts]]) -> tuple[list[Amount], bool]:
        """From each span's `lead` and `parts`: the amounts, even void ones, and whether more spans may change them."""
        amounts: list[Amount] = []
        alternatives: list[Amount] = []
        is_open = False
        for span, (lead, parts) in enumerate(spans):
            if lead == _INCHES and amounts and amounts[-1].unit is None:
                amounts[-1].unit = "inch"
            own = [] if lead == APART else amounts
            for part in parts:
                if isinstance(part, Quantity):
                    opening = part.link or lead
                    own.append(Amount(part.value, part.most, part.separator, opening, span))
                elif part.name is None:
                    is_open |= not self._qualify(own, part.qualifiers)
                else:
                    self._add_unit(own, part, lead, span)
                lead = ""
            if own is not amounts:
                alternatives += own
        if len(amounts) == 1:
            is_open |= bool(amounts[0].lead) or amounts[0].implied
        elif amounts:
            is_open |= bool(amounts[0].lead) or any(amount.implied for amount in amounts)
            amounts = self._joined(amounts)
        else:
            is_open |= not alternatives
        if alternatives:
            amounts = sorted(amounts + alternatives, key=lambda amount: amount.span)
        return amounts, is_open

    def _add_unit(self, amounts: list[Amount], unit: Unit, lead: str, span: int) -> None:
        for index in reversed(range(len(amounts))):
            amount = amounts[index]
            if amount.unit is None and (unit.takes_any_number or amount.quantity == 2):
                self._give_unit(amount, unit)
                amount.later_spans += (span,)
                for inner in amounts[index + 1 :]:
                    inner.is_inner = True
                return
        if amounts and unit.name in self.words.containers and self._is_count_and_size(amounts[-1]):
            size = amounts[-1]
            amounts.insert(-1, Amount(size.quantity, unit=unit.name, lead=size.lead, span=size.span))
            amounts[-1] = Amount(size.quantity_max, unit=size.unit, span=size.span, is_inner=True)
            return
        quantity = unit.how_many
        if quantity is None and lead == _ARTICLE:
            quantity = 1
        amounts.append(Amount(quantity, unit=unit.name, implied=True, lead=lead, span=span, is_void=unit.is_rate))

    def _is_count_and_size(self, amount: Amount) -> bool:
        """Whether it only looks like a range, since its ends are too far apart: `2-15 oz` cans."""
        count = amount.quantity or 0
        is_count = count in range(1, _MAX_CONTAINERS + 1)
        return is_count and (amount.quantity_max or 0) > 2 * count and amount.unit in self.words.measures

    def _qualify(self, amounts: list[Amount], qualifiers: Sequence[str]) -> bool:
        """Qualify the latest unit, and say if there is one. A spoon's size may stand apart: ملعقة واحدة كبيرة."""
        for amount in reversed(amounts):
            if amount.unit is not None:
                for word in qualifiers:
                    amount.unit = self.words.qualify(amount.unit, word)
                return True
        return False

    @staticmethod
    def _give_unit(amount: Amount, unit: Unit) -> None:
        amount.unit = unit.name
        if not (amount.separator or unit.is_rate or unit.may_be_degrees):
            return
        quantity = amount.quantity or 0
        amount.is_void = unit.is_rate or (unit.may_be_degrees and quantity >= _MIN_DEGREES)
        is_arabic = unit.how_many is not None
        if amount.separator == "/" and is_arabic and quantity:
            amount.quantity = 1 / quantity
        elif amount.separator in (".", ",") and (scale := _RESCALED.get((quantity >= 1000, unit.name or ""))):
            amount.quantity = quantity * scale
            if amount.quantity_max:
                amount.quantity_max *= scale

    @staticmethod
    def _joined(amounts: list[Amount]) -> list[Amount]:
        """Make one amount of the ends of a range, of a whole and its fraction, and of a unit and then its number."""
        joined = amounts[:1]
        for amount in amounts[1:]:
            last = joined[-1]
            same_unit = None in (last.unit, amount.unit) or last.unit == amount.unit
            rises = last.quantity and amount.quantity and amount.quantity > last.quantity
            fraction = amount.quantity if amount.quantity and amount.quantity < 1 else 0
            if amount.lead == _RANGE and same_unit and rises and last.quantity_max is None:
                last.quantity_max = amount.quantity
                last.unit = last.unit or amount.unit
            elif amount.lead in (_PLUS, _MINUS) and same_unit and fraction and (last.quantity or 1) > fraction:
                last.quantity = (last.quantity or 1) + (fraction if amount.lead == _PLUS else -fraction)
                last.unit = last.unit or amount.unit
                last.implied = False
            elif last.implied and amount.unit is None and amount.quantity:  # the number follows its unit: فص ثوم واحد
                last.quantity = amount.quantity
                last.quantity_max = amount.quantity_max
                last.implied = False
            else:
                joined.append(amount)
                continue
            last.later_spans += (amount.span, *amount.later_spans)
        return joined
