"""Builds a line from an object: `{"quantity": "200 g", "ingredient": "barley"}` gives `200 g barley`."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from torch_hmm.formats.readers.column_names import matching, plain_name
from torch_hmm.formats.readers.splitting import FoodKnowledge

# The usual keys for each role, as plain names and best first.
_USUAL_KEYS = {
    "whole": "original originalstring originaltext originalline raw rawtext rawline fulltext display",
    "text": "text line ingredienttext ingredientline sentence input li",
    "name": "ingredient ingredientname food foodname fooditem name item product description المكون الاسم",
    "quantity": "quantity qty amount amounts amt requiredquantity count الكمية المقدار",
    "unit": "unit units unitname unittext uom measure measurement الوحدة",
    "note": "preparation prep iprp processing note notes comment comments",
    "weight": "weight",  # never put in a line unasked, since it is often worked out from the quantity
    "alternative": "alting",
    "lists": "items list itemlistelement children entries li",
    "no_amount": "disableamount",  # Mealie's flag that its quantity is only a placeholder
}
_AMOUNT_ENDINGS = ("quantities", "amounts", "measures")
_NUMBER = re.compile(r"\s*[\d¼-¾⅐-⅞]")


@lru_cache(1024)
def _roles(keys: tuple[str, ...], foods: FoodKnowledge | None = None) -> dict[str, list[str]]:
    """Which of an object's keys play each role of `_USUAL_KEYS`: `Qty` plays `quantity`, for example."""
    spelled = {plain_name(key): key for key in reversed(keys)}
    roles = {role: [spelled[name] for name in usual.split() if name in spelled] for role, usual in _USUAL_KEYS.items()}
    text_columns = [keys[index] for index in matching(keys, None)]
    roles["text"] += [key for key in text_columns if key not in roles["name"]]
    roles["lists"] = text_columns + roles["lists"]
    for key in keys:
        if foods and (role := foods.column_role(key)):
            for each in ("name", "lists") if role == "ingredient" else (role,):
                roles[each].append(key)
    return roles


def scalar_text(value: Any) -> str:
    """The text of anything but a list or an object. A null or a NaN has none."""
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return "" if value is None or value != value else str(value)


def is_amount_key(key: str, foods: FoodKnowledge | None = None) -> bool:
    """Whether a column of this name holds the quantities or units of the column beside it."""
    roles = _roles((key,), foods)
    return any(roles[role] for role in ("quantity", "unit", "weight")) or plain_name(key).endswith(_AMOUNT_ENDINGS)


def part_text(value: Any) -> str:
    """The text of a quantity, a unit or a name, which may itself be an object such as `{"name": "cup"}`."""
    if isinstance(value, list | tuple):
        return " / ".join(filter(None, map(part_text, value)))
    if isinstance(value, dict):
        found = line_of({"amount" if key == "value" else str(key): each for key, each in value.items()}, is_part=True)
        return (found and found.text) or part_text([each for each in value.values() if isinstance(each, dict)])
    if isinstance(value, int | float):
        return "" if isinstance(value, bool) or not value or value != value else f"{value:.15g}"
    return "" if value in ("0", "0.0") else scalar_text(value).strip()


def _first(value: dict[str, Any], keys: list[str]) -> tuple[str | None, str]:
    """The first of `keys` that has any text, and that text."""
    for key in keys:
        if text := part_text(value[key]):
            return key, text
    return None, ""


class ObjectLine(NamedTuple):
    text: str
    keys: list[str]  # that it was made from
    is_whole: bool  # the object gave the line as it was written, so its other keys only repeat it


def lists_in(value: dict[str, Any], foods: FoodKnowledge) -> list[str]:
    """The keys under which a group, such as `{"title": "Sauce", "ingredients": [...]}`, has its lines."""
    roles = _roles(tuple(value), foods)
    named = [key for key in roles["lists"] if isinstance(value[key], list | tuple)]
    if named:
        return named[:1]
    # Lists under their headings: `{"Sauce": [...], "Dough": [...]}`.
    has_only_lists = all(isinstance(member, list | tuple) for member in value.values())
    return list(value) if has_only_lists and not any(roles.values()) else []


def line_of(value: dict[str, Any], foods: FoodKnowledge | None = None, is_part: bool = False) -> ObjectLine | None:
    """The line that an object stands for, or None if it has no usual key for a food.

    A key with the original text wins. Otherwise the line is the quantity, unit, name and note. An object that `is_part`
    of a line, such as a unit, needs no key for a food.
    """
    roles = _roles(tuple(value), foods)
    for key in roles["whole"]:
        if isinstance(value[key], str) and value[key].strip():
            return ObjectLine(value[key], [key], is_whole=True)

    text_key, text = _first(value, roles["text"])
    name_key, name = (text_key, text) if text_key else _first(value, roles["name"])
    note_key, note = _first(value, roles["note"])
    parts = [_first(value, roles["quantity"]), _first(value, roles["unit"])]
    if all(key and isinstance(value[key], list) and value[key][1:] for key in (name_key, parts[0][0])):
        return None  # several foods and several quantities are no one line
    amount = " ".join(part for _, part in parts if part)
    is_disabled = any(value[key] in (True, "true") for key in roles["no_amount"])
    starts_with_amount = bool(text_key and _NUMBER.match(name)) or f"{name or note} ".startswith(f"{amount} ")
    if text_key and isinstance(value[text_key], str) and (starts_with_amount or not (amount or note)):
        return ObjectLine(value[text_key], [text_key], is_whole=True)
    if is_disabled or starts_with_amount:
        parts = []

    line = " ".join(part for _, part in (*parts, (name_key, name)) if part)
    if note and note not in line:
        line = f"{line}, {note}" if name else f"{line} {note}".strip()
    other_key, other = _first(value, roles["alternative"])
    line += f" or {other}" if other else ""
    used = [key for key, _ in (*parts, (name_key, name), (note_key, note), (other_key, other)) if key]
    has_food_key = roles["whole"] or roles["text"] or roles["name"] or roles["note"]
    return ObjectLine(line, used, is_whole=False) if has_food_key or is_part else None


def by_food(value: dict[str, Any], foods: FoodKnowledge) -> list[Any]:
    """The lines or objects of a map from foods to amounts, such as `{"flour": "2 cups"}` or `{"oil": {"qty": 1}}`."""
    if not all(isinstance(each, dict) for each in value.values()):
        is_flat = all(isinstance(each, str | int | float | None) for each in value.values())
        return foods.lines_of_map({food: scalar_text(each) for food, each in value.items()}) if is_flat else []
    if all(any(is_amount_key(str(key), foods) for key in each) for each in value.values()):
        return [each if _roles(tuple(each), foods)["name"] else {"name": food} | each for food, each in value.items()]
    return list(value.values()) if all(by_food(each, foods) for each in value.values()) else []  # under headings
