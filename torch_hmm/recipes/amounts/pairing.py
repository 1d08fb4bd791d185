"""Pairs quantities with units. A unit goes to the latest quantity that has none.

That reads `2 (14 oz) cans` from the inside out: `oz` goes to 14, and then `cans` goes to 2.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from torch_hmm.recipes.amounts.parts import APART, ARTICLE, INCHES, MINUS, PLUS, RANGE, SpanMeaning
from torch_hmm.recipes.amounts.quantities import Quantity
from torch_hmm.recipes.amounts.units import Unit
from torch_hmm.recipes.words.vocabulary import Vocabulary

# `1.500 g` is not a gram and a half, and `1,250 kg` is not a ton.
# The key is whether the number was read as thousands, and its unit.
_RESCALED = {(False, "gram"): 1000, (False, "milliliter"): 1000, (True, "kilogram"): 0.001, (True, "liter"): 0.001}
_MAX_CONTAINERS = 6
_MIN_DEGREES = 20  # nobody writes so many cups as `C`


@dataclass(slots=True)
class Amount:
    quantity: float | None = None
    quantity_max: float | None = None
    separator: str = ""  # as in `Quantity`
    lead: str = ""  # what led up to its first span
    span: int = 0  # the index of that span among those that were read together
    later_spans: tuple[int, ...] = ()  # those of its unit, and of the top of its range
    unit: str | None = None
    implied: bool = False  # no number was written for it
    is_inner: bool = False  # it stands between a count and that count's unit: `2 (14 oz) cans`
    is_void: bool = False  # it turned out to be a temperature or a rate


def _give_unit(amount: Amount, unit: Unit) -> None:
    """Set an amount's unit, and settle what only the unit can: `1.500 g`, `30 C`, and the Arabic `4/3`."""
    amount.unit = unit.name
    quantity = amount.quantity or 0
    amount.is_void = unit.is_rate or (unit.may_be_degrees and quantity >= _MIN_DEGREES)
    is_arabic = unit.how_many is not None
    if amount.separator == "/" and is_arabic and quantity:
        amount.quantity = 1 / quantity
    elif amount.separator in (".", ",") and (scale := _RESCALED.get((quantity >= 1000, unit.name or ""))):
        amount.quantity = quantity * scale
        if amount.quantity_max:
            amount.quantity_max *= scale


def _is_count_and_size(amount: Amount, words: Vocabulary) -> bool:
    """Whether an amount only looks like a range, since its ends are too far apart: `2-15 oz` cans."""
    count = amount.quantity or 0
    is_count = count in range(1, _MAX_CONTAINERS + 1)
    return is_count and (amount.quantity_max or 0) > 2 * count and amount.unit in words.standard_units


def _add_unit(amounts: list[Amount], unit: Unit, lead: str, span: int, words: Vocabulary) -> None:
    """Give a unit to the latest of `amounts` that has none. If all have one, it is an amount of its own: `a pinch`."""
    for index in reversed(range(len(amounts))):
        amount = amounts[index]
        if amount.unit is None and (unit.takes_any_number or amount.quantity == 2):
            _give_unit(amount, unit)
            amount.later_spans += (span,)
            for inner in amounts[index + 1 :]:
                inner.is_inner = True
            return
    if amounts and unit.name in words.containers and _is_count_and_size(amounts[-1], words):
        size = amounts[-1]
        amounts.insert(-1, Amount(size.quantity, unit=unit.name, lead=size.lead, span=size.span))
        amounts[-1] = Amount(size.quantity_max, unit=size.unit, span=size.span, is_inner=True)
        return
    quantity = unit.how_many
    if quantity is None and lead == ARTICLE:
        quantity = 1
    amounts.append(Amount(quantity, unit=unit.name, implied=True, lead=lead, span=span, is_void=unit.is_rate))


def _qualify(amounts: list[Amount], qualifiers: Sequence[str], words: Vocabulary) -> bool:
    """Qualify the latest unit, and say if there is one. A spoon's size may stand apart: ملعقة واحدة كبيرة."""
    for amount in reversed(amounts):
        if amount.unit is not None:
            for word in qualifiers:
                amount.unit = words.qualify(amount.unit, word)
            return True
    return False


def _joined(amounts: list[Amount]) -> list[Amount]:
    """Make one amount of the ends of a range, of a whole and its fraction, and of a unit and then its number."""
    joined = amounts[:1]
    for amount in amounts[1:]:
        last = joined[-1]
        same_unit = None in (last.unit, amount.unit) or last.unit == amount.unit
        rises = last.quantity and amount.quantity and amount.quantity > last.quantity
        fraction = amount.quantity if amount.quantity and amount.quantity < 1 else 0
        if amount.lead == RANGE and same_unit and rises and last.quantity_max is None:
            last.quantity_max = amount.quantity
            last.unit = last.unit or amount.unit
        elif amount.lead in (PLUS, MINUS) and same_unit and fraction and (last.quantity or 1) > fraction:
            last.quantity = (last.quantity or 1) + (fraction if amount.lead == PLUS else -fraction)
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


def pair(spans: Iterable[SpanMeaning], words: Vocabulary) -> tuple[list[Amount], bool]:
    """The amounts of consecutive spans, even the void ones; and whether the spans around them could change them."""
    amounts: list[Amount] = []
    alternatives: list[Amount] = []
    is_open = False
    for span, (_, lead, parts) in enumerate(spans):
        if lead == INCHES and amounts and amounts[-1].unit is None:
            amounts[-1].unit = "inch"
        target = [] if lead == APART else amounts
        for part in parts:
            if isinstance(part, Quantity):
                target.append(Amount(part.value, part.maximum, part.separator, part.link or lead, span))
            elif part.name is None:
                is_open |= not _qualify(target, part.qualifiers, words)
            else:
                _add_unit(target, part, lead, span, words)
            lead = ""
        if target is not amounts:
            alternatives += target
    is_open |= bool(amounts[0].lead) or any(amount.implied for amount in amounts) if amounts else not alternatives
    amounts = _joined(amounts)
    return sorted(amounts + alternatives, key=lambda amount: amount.span) if alternatives else amounts, is_open
