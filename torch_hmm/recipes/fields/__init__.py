"""The recipe fields. A module here is imported only when one of its fields is asked for."""

from importlib import import_module

from torch_hmm.recipes.reading import Field

# Each field, and the module that defines it under its name in capitals.
HOMES = {
    "name": "names.joining",
    "quantity": "fields.amounts",
    "quantity_max": "fields.amounts",
    "unit": "fields.amounts",
    "size": "comments",
    "preparation": "comments",
    "comment": "comments",
    "purpose": "comments",
    "names": "names.joining",
    "amounts": "fields.amounts",
    "amount_roles": "amounts.totals",
    "total_quantity": "amounts.totals",
    "total_unit": "amounts.totals",
    "approximate": "amounts.hedges",
    "optional": "amounts.hedges",
    "food": "fields.foods",
    "food_id": "fields.foods",
    "food_category": "fields.foods",
    "grams": "fields.grams",
    "grams_basis": "fields.grams",
}
# The released record, between `text` and `spans`. It never changes.
DEFAULT = ("name", "quantity", "quantity_max", "unit", "size", "preparation", "comment", "purpose", "names", "amounts")


def recipe_field(name: str) -> Field:
    return getattr(import_module(f"torch_hmm.recipes.{HOMES[name]}"), name.upper())
