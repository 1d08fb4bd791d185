"""Builds a line from an object: `{"quantity": "200 g", "ingredient": "barley"}` gives `200 g barley`."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from torch_hmm.formats.readers.column_names import matching, plain_name
from torch_hmm.formats.readers.splitting import FoodKnowledge

# The usual keys for each role, as plain names and best first.
_USUAL_KEYS = {
    "whole": "original originalstring originaltext originalline raw rawtext rawline fulltext display",
    "text": "text line ingredienttext ingredientline sentence input",
    "name": "ingredient ingredientname food foodname name item product description المكون الاسم",
    "quantity": "quantity qty amount amounts requiredquantity count الكمية المقدار",
    "unit": "unit units unitname unittext uom measure measurement الوحدة",
    "note": "preparation prep note notes comment comments",
    "lists": "items list itemlistelement children entries",
    "no_amount": "disableamount",  # Mealie's flag that its quantity is only a placeholder
}
_NUMBER = re.compile(r"\s*[\d¼-¾⅐-⅞]")


@lru_cache(1024)
def _roles(keys: tuple[str, ...]) -> dict[str, list[str]]:
    """Which of an object's keys play each role of `_USUAL_KEYS`: `Qty` plays `quantity`, for example."""
    spelled = {plain_name(key): key for key in reversed(keys)}
    roles = {role: [spelled[name] for name in usual.split() if name in spelled] for role, usual in _USUAL_KEYS.items()}
    text_columns = [keys[index] for index in matching(keys, None)]
    roles["text"] += [key for key in text_columns if key not in roles["name"]]
    roles["lists"] = text_columns + roles["lists"]
    return roles


def scalar_text(value: Any) -> str:
    """The text of anything but a list or an object. A null or a NaN has none."""
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return "" if value is None or value != value else str(value)


def is_amount_key(key: str) -> bool:
    """Whether a column of this name holds the quantities or units of the column beside it."""
    roles = _roles((key,))
    return bool(roles["quantity"] or roles["unit"]) or plain_name(key).endswith(("quantities", "amounts", "measures"))


def _part(value: Any) -> str:
    """The text of a quantity, a unit or a name, which may itself be an object such as `{"name": "cup"}`."""
    if isinstance(value, list | tuple):
        return " / ".join(filter(None, map(_part, value)))
    if isinstance(value, dict):
        found = line_of({"amount" if key == "value" else str(key): each for key, each in value.items()}, is_part=True)
        return (found and found.text) or _part([member for member in value.values() if isinstance(member, dict)])
    if isinstance(value, int | float):
        return "" if isinstance(value, bool) or not value or value != value else f"{value:.15g}"
    return scalar_text(value).strip()


def _first(value: dict[str, Any], keys: list[str]) -> tuple[str | None, str]:
    """The first of `keys` that has any text, and that text."""
    for key in keys:
        if text := _part(value[key]):
            return key, text
    return None, ""


class ObjectLine(NamedTuple):
    text: str
    keys: list[str]  # that it was made from
    is_whole: bool  # the object gave the line as it was written, so its other keys only repeat it


def lists_in(value: dict[str, Any]) -> list[str]:
    """The keys under which a group, such as `{"title": "Sauce", "ingredients": [...]}`, has its lines."""
    roles = _roles(tuple(value))
    named = [key for key in roles["lists"] if isinstance(value[key], list | tuple)]
    if named:
        return named[:1]
    # Lists under their headings: `{"Sauce": [...], "Dough": [...]}`.
    has_only_lists = all(isinstance(member, list | tuple) for member in value.values())
    return list(value) if has_only_lists and not any(roles.values()) else []


def line_of(value: dict[str, Any], is_part: bool = False) -> ObjectLine | None:
    """The line that an object stands for, or None if it has no usual key for a food.

    A key with the original text wins. Otherwise the line is the quantity, unit, name and note. An object that `is_part`
    of a line, such as a unit, needs no key for a food.
    """
    roles = _roles(tuple(value))
    for key in roles["whole"]:
        if isinstance(value[key], str) and value[key].strip():
            return ObjectLine(value[key], [key], is_whole=True)

    text_key, text = _first(value, roles["text"])
    name_key, name = (text_key, text) if text_key else _first(value, roles["name"])
    note_key, note = _first(value, roles["note"])
    parts = [_first(value, roles["quantity"]), _first(value, roles["unit"])]
    amount = " ".join(part for _, part in parts if part)
    is_disabled = any(value[key] is True for key in roles["no_amount"])
    starts_with_amount = bool(text_key and _NUMBER.match(name)) or f"{name or note} ".startswith(f"{amount} ")
    if text_key and isinstance(value[text_key], str) and (starts_with_amount or not (amount or note)):
        return ObjectLine(value[text_key], [text_key], is_whole=True)
    if is_disabled or starts_with_amount:
        parts = []

    line = " ".join(part for _, part in (*parts, (name_key, name)) if part)
    if note and note not in line:
        line = f"{line}, {note}" if name else f"{line} {note}".strip()
    used = [key for key, _ in (*parts, (name_key, name), (note_key, note)) if key]
    has_food_key = roles["whole"] or roles["text"] or roles["name"] or roles["note"]
    return ObjectLine(line, used, is_whole=False) if has_food_key or is_part else None


def has_amount_values(value: dict[str, Any], foods: FoodKnowledge) -> bool:
    """Whether an object maps each food to its amount: `{"flour": "2 cups", "salt": "a pinch"}`."""
    texts = [scalar_text(member) for member in value.values() if isinstance(member, str | int | float | None)]
    is_record = any(plain_name(key) == "id" for key in value)
    amounts = [text for text in texts if foods.is_only_an_amount(text)]
    return len(texts) == len(value) > 1 and not is_record and 2 * len(amounts) > len(texts)
