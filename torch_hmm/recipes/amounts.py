"""Pairs a line's quantities with its units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from torch_hmm.recipes.quantities import Quantity, read_quantities
from torch_hmm.recipes.units import Unit, read_units
from torch_hmm.recipes.vocabulary import Vocabulary, pieces

Parts = Sequence[Quantity | Unit]

QUANTITY, UNIT, NAME = "QUN"
_PLUS, _RANGE, _ARTICLE, _INCHES = "plus", "range", "article", "inches"  # what may lead up to a span
# `1.500 g` is not a gram and a half, and `1,250 kg` is not a ton.
_RESCALED = {(".", "gram"): 1000, (".", "milliliter"): 1000, (",", "kilogram"): 0.001, (",", "liter"): 0.001}


@dataclass(slots=True)
class Amount:
    quantity: float | None = None
    quantity_max: float | None = None
    unit: str | None = None
    implied: bool = False  # no number was written for it
    separator: str = ""
    lead: str = ""


class AmountReader:
    """A unit goes to the latest quantity that has none, which reads `2 (14 oz) cans` from the inside out."""

    def __init__(self, words: Vocabulary) -> None:
        self.words = words

    def parts(self, kind: str, text: str) -> Parts:
        if kind == NAME:
            return [] if self.words.counted_twice.isdisjoint(pieces(text)[:1]) else [Quantity(2)]
        return read_quantities(text, self.words) if kind == QUANTITY else read_units(text, self.words)

    def lead(self, kind: str, text: str) -> str:
        """What the few characters before a span say about it."""
        words, lead = self.words, pieces(text.lower())
        link = [word for word in lead if word not in words.articles]
        if lead and lead[0] in ('"', "''"):
            return _INCHES
        if len(link) == 1 and link[0] in words.ranges:
            return _RANGE
        if kind == QUANTITY:
            return _PLUS if len(link) == 1 and link[0] in words.plus and link[0] != "+" else ""
        return _ARTICLE if lead and lead[-1] in words.articles else ""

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
        is_open = not amounts or bool(amounts[0].lead) or any(amount.implied for amount in amounts)
        return self._with_ranges_joined(amounts) if len(amounts) > 1 else amounts, is_open

    @staticmethod
    def _add_quantity(amounts: list[Amount], quantity: Quantity, lead: str) -> None:
        adds = (quantity.adds or lead == _PLUS) and quantity.value < 1
        if adds and amounts:
            amounts[-1].quantity, amounts[-1].implied = (amounts[-1].quantity or 1) + quantity.value, False
        else:
            amounts.append(
                Amount(quantity.value, quantity.most, None, False, quantity.separator, _PLUS if adds else lead)
            )

    def _add_unit(self, amounts: list[Amount], unit: Unit, lead: str) -> None:
        if unit.name is None:
            for amount in amounts[-1:]:
                for word in unit.qualifiers:
                    amount.unit = self.words.qualified.get((amount.unit or "", word), amount.unit)
            return
        for amount in reversed(amounts):
            if amount.unit is None and (unit.how_many != 2 or amount.quantity == 2):
                amount.unit = unit.name
                if scale := _RESCALED.get((amount.separator, unit.name)):
                    amount.quantity = (amount.quantity or 0) * scale
                    amount.quantity_max = amount.quantity_max and amount.quantity_max * scale
                return
        amounts.append(Amount(unit.how_many or (1 if lead == _ARTICLE else None), None, unit.name, True, "", lead))

    @staticmethod
    def _with_ranges_joined(amounts: list[Amount]) -> list[Amount]:
        joined = amounts[:1]
        for amount in amounts[1:]:
            last = joined[-1]
            same_unit = None in (last.unit, amount.unit) or last.unit == amount.unit
            rises = last.quantity and amount.quantity and amount.quantity > last.quantity
            if amount.lead == _RANGE and same_unit and rises and last.quantity_max is None:
                last.quantity_max, last.unit = amount.quantity, last.unit or amount.unit
            elif last.implied and amount.unit is None:  # the number follows its unit: فص ثوم واحد
                last.quantity, last.quantity_max, last.implied = amount.quantity, amount.quantity_max, False
            else:
                joined.append(amount)
        return joined
