"""Pairs a line's quantities with its units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from torch_hmm.recipes.quantities import Quantity, read_quantities
from torch_hmm.recipes.units import Unit, read_units
from torch_hmm.recipes.vocabulary import Vocabulary, pieces

Parts = Sequence[Quantity | Unit]

# The kinds of span.
QUANTITY = "Q"
UNIT = "U"
NAME = "N"

# What may lead up to a span.
_PLUS = "plus"
_RANGE = "range"
_ARTICLE = "article"
_INCHES = "inches"

# `1.500 g` is not a gram and a half, and `1,250 kg` is not a ton.
_RESCALED = {(".", "gram"): 1000, (".", "milliliter"): 1000, (",", "kilogram"): 0.001, (",", "liter"): 0.001}


@dataclass(slots=True)
class Amount:
    quantity: float | None = None
    quantity_max: float | None = None
    unit: str | None = None
    implied: bool = False  # no number was written for it
    separator: str = ""  # as in `Quantity`
    lead: str = ""  # what led up to its first span


class AmountReader:
    """A unit goes to the latest quantity that has none, which reads `2 (14 oz) cans` from the inside out."""

    def __init__(self, words: Vocabulary) -> None:
        self.words = words

    def parts(self, kind: str, text: str) -> Parts:
        """The quantities or units in one span."""
        if kind == QUANTITY:
            return read_quantities(text, self.words)
        if kind == UNIT:
            return read_units(text, self.words)
        name = pieces(text)
        if name and name[0] in self.words.counted_twice:  # an Arabic dual counts itself: بيضتين
            return [Quantity(2)]
        return []

    def lead(self, kind: str, text: str) -> str:
        """What the few characters before a span say about it."""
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
            return _PLUS if link in words.plus and link != "+" else ""
        return _ARTICLE if lead[-1] in words.articles else ""

    def __call__(self, spans: Iterable[tuple[str, Parts]]) -> tuple[list[Amount], bool]:
        """From each span's `lead` and `parts`: the amounts, and whether other spans could change them."""
        amounts: list[Amount] = []
        for lead, parts in spans:
            if lead == _INCHES and amounts and amounts[-1].unit is None:
                amounts[-1].unit = "inch"
            for part in parts:
                if isinstance(part, Quantity):
                    self._add_quantity(amounts, part, lead)
                else:
                    self._add_unit(amounts, part, lead)
                lead = ""
        if len(amounts) == 1:
            return amounts, bool(amounts[0].lead) or amounts[0].implied
        is_open = not amounts or bool(amounts[0].lead) or any(amount.implied for amount in amounts)
        return self._with_ranges_joined(amounts), is_open

    @staticmethod
    def _add_quantity(amounts: list[Amount], quantity: Quantity, lead: str) -> None:
        adds = (quantity.adds or lead == _PLUS) and quantity.value < 1
        if adds and amounts:  # `a cup and a half`
            last = amounts[-1]
            last.quantity = (last.quantity or 1) + quantity.value
            last.implied = False
        else:
            lead = _PLUS if adds else lead
            amounts.append(Amount(quantity.value, quantity.most, separator=quantity.separator, lead=lead))

    def _add_unit(self, amounts: list[Amount], unit: Unit, lead: str) -> None:
        if unit.name is None:
            if amounts:
                last = amounts[-1]
                for word in unit.qualifiers:
                    last.unit = self.words.qualified.get((last.unit or "", word), last.unit)
            return
        for amount in reversed(amounts):
            if amount.unit is None and (unit.how_many != 2 or amount.quantity == 2):
                amount.unit = unit.name
                if scale := _RESCALED.get((amount.separator, unit.name)):
                    amount.quantity = (amount.quantity or 0) * scale
                    if amount.quantity_max:
                        amount.quantity_max *= scale
                return
        quantity = unit.how_many
        if quantity is None and lead == _ARTICLE:
            quantity = 1
        amounts.append(Amount(quantity, unit=unit.name, implied=True, lead=lead))

    @staticmethod
    def _with_ranges_joined(amounts: list[Amount]) -> list[Amount]:
        """Make one amount of two that are the ends of a range, or that are a unit and then its number."""
        joined = amounts[:1]
        for amount in amounts[1:]:
            last = joined[-1]
            same_unit = None in (last.unit, amount.unit) or last.unit == amount.unit
            rises = last.quantity and amount.quantity and amount.quantity > last.quantity
            if amount.lead == _RANGE and same_unit and rises and last.quantity_max is None:
                last.quantity_max = amount.quantity
                last.unit = last.unit or amount.unit
            elif last.implied and amount.unit is None:  # the number follows its unit: فص ثوم واحد
                last.quantity = amount.quantity
                last.quantity_max = amount.quantity_max
                last.implied = False
            else:
                joined.append(amount)
        return joined
