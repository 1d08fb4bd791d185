"""The recipe fields. A module here is imported only when one of its fields is asked for."""

from importlib import import_module

from torch_hmm.recipes.reading import Field

# Each field, and the module that defines it under its name in capitals.
HOMES = {
    "name": "names",
    "quantity": "amounts",
    "quantity_max": "amounts",
    "unit": "amounts",
    "size": "phrases",
    "preparation": "phrases",
    "comment": "phrases",
    "purpose": "phrases",
    "names": "names",
    "amounts": "amounts",
    "amount_roles": "totals",
    "total_quantity": "totals",
    "total_unit": "totals",
    "approximate": "flags",
    "optional": "flags",
    "food": "foods",
    "food_id": "foods",
    "food_category": "foods",
    "grams": "grams",
    "grams_basis": "grams",
}
# The released record, between `text` and `spans`. It never changes.
DEFAULT = ("name", "quantity", "quantity_max", "unit", "size", "preparation", "comment", "purpose", "names", "amounts")


def recipe_field(name: str) -> Field:
    return getattr(import_module(f"{__name__}.{HOMES[name]}"), name.upper())
