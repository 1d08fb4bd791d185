"""Which sets of labels the recipe fields can be read from."""

from collections.abc import Sequence

# What other corpora call the labels that the recipe fields are read from, in upper case.
_SYNONYMS = {"QTY": ("QUANTITY", "AMOUNT"), "UNIT": ("UNITS", "MEASURE"), "NAME": ("FOOD", "INGREDIENT")}


def is_recipe(labels: Sequence[str]) -> bool:
    return "NAME" in labels and ("QTY" in labels or "UNIT" in labels)


def why_no_quantities(labels: Sequence[str], is_for_recipes: bool) -> str | None:
    """A note for a model that seems meant for recipes, but whose labels give no `quantity`. None for any other."""
    renames = {
        label: ours
        for ours, synonyms in _SYNONYMS.items()
        for label in labels
        if ours not in labels and label.upper() in (ours, *synonyms)
    }
    renamed = {renames.get(label, label) for label in labels}
    if ("QTY" in labels) if is_for_recipes else not (renames and renamed >= _SYNONYMS.keys()):
        return None
    lacking = " or ".join(ours for ours in ("QTY", "NAME") if ours not in labels)
    note = f"this model gives no quantities, since it has no label {lacking}"
    if not renames:
        return note
    table = ", ".join(f'{old} = "{new}"' for old, new in renames.items())
    return f"{note}: train it with rename = {{ {table} }} under [data]"
