"""A database as one JSON object of tables, such as a Mealie backup. Its table of ingredients holds the rows."""

from collections.abc import Iterator
from typing import Any

from torch_hmm.formats.readers import json_cursor, json_rows, line_objects

_TABLES = ("recipes_ingredients", "recipe_ingredients")
_REFERENCES = ("recipe", "food", "ingredient", "unit")  # `food_id` is the id of a row in `foods` or `ingredient_foods`


def is_database(start: dict[str, Any]) -> bool:
    """Whether an object that starts so is one. Mealie's table of ingredients may lie past the sample."""
    first_rows = (row for name in _TABLES if isinstance(start.get(name), list) for row in start[name][:1])
    return {"alembic_version", "ingredient_foods"} <= start.keys() or (
        "recipes" in start and any(isinstance(row, dict) and "recipe_id" in row for row in first_rows)
    )


def ingredient_rows(cursor: json_cursor.Cursor, block_bytes: int) -> Iterator[Any]:
    """Yields each ingredient with the rows that it refers to, and with its text under `line`."""
    tables: dict[str, list[Any]] = {}
    for name in cursor.enter():
        if cursor.peek() == b"[" and name.endswith(tuple(f"{each}s" for each in _REFERENCES)):
            rows = [row for run in cursor.members(lambda: block_bytes) for row in json_rows.python_rows(run)]
            if any(row.error or not isinstance(row.cell, dict) for row in rows):
                raise cursor.broken(f"a row of {name!r} is no whole object")
            tables[name] = [row.cell for row in rows]
        else:
            cursor.skip()
    found = {key: tables.get(f"{key}s") or tables.get(f"ingredient_{key}s", []) for key in _REFERENCES}
    by_id = {key: {str(row.get("id")): row for row in rows} for key, rows in found.items()}
    for row in (row for name in _TABLES for row in tables.get(name, ())):
        row |= {key: by_id[key].get(str(row[f"{key}_id"]), row.get(key)) for key in by_id if f"{key}_id" in row}
        # Mealie keeps a line that it has not parsed as a note, with a quantity of 1 that means nothing.
        is_unparsed = row.get("quantity") == 1 and row.get("food", "") is None and not row.get("unit")
        line = line_objects.line_of({"disable_amount": is_unparsed} | row)
        yield row | {"line": line.text if line else row}
