"""Lines that lie in several columns: an amount beside its food, or `strMeasure1`, `strIngredient1` and so on."""

import re
from collections.abc import Sequence
from dataclasses import replace

from torch_hmm.columns.python import python_values
from torch_hmm.formats.readers import base, cells, list_text, splitting
from torch_hmm.formats.readers.column_names import plain_name
from torch_hmm.formats.readers.line_objects import part_text


def numbered(names: Sequence[str], options: base.ReadOptions) -> list[tuple[str, ...]]:
    """For each number, the columns of its quantity, unit and food. `--column` may name the food's, less the number."""
    groups: dict[int, dict[str | None, str]] = {}
    for name in names:
        if parts := re.fullmatch(r"(\D+)(\d{1,3})(\D*)", name):
            role = options.foods.column_role(stem := parts[1] + parts[3])
            is_food = plain_name(stem) == plain_name(options.column) if options.column else role == "ingredient"
            groups.setdefault(int(parts[2]), {}).setdefault("food" if is_food else role, name)
    with_food = [group for _, group in sorted(groups.items()) if "food" in group]
    parts_of = ((group.get("quantity") or group.get("weight"), group.get("unit"), group["food"]) for group in with_food)
    return [tuple(filter(None, each)) for each in parts_of]


def with_joined_lines(block: base.Block, options: base.ReadOptions) -> base.Block:
    """The block with each row's lines as its cell, and without the kept columns that only carried their parts."""
    if not (paths := block.paths) or not paths.lines:
        return block
    columns = dict(zip(paths.columns[1:], map(python_values, block.kept), strict=True))
    texts = columns[paths.text[0]] = block.cells if isinstance(block.cells, list) else python_values(block.cells)
    readers = {name: cells.CellReader(list_text.column_style(each, options.foods)) for name, each in columns.items()}

    def parts(name: str, row: int) -> list[str]:
        cell = columns[name][row]
        found = [line.text for line in readers[name].lines(part_text(cell) if isinstance(cell, float) else cell)]
        if options.split:
            found = [part for line in found for part in splitting.split_line(line, options.split, options.foods)]
        found = ["" if part in list_text.NULLS else part_text(part) for part in found]
        unit = options.foods.unit_of_column(name)
        return [f"{part} {unit}" if unit and part[-1:].isdigit() else part for part in found]

    joined, errors = list(texts), dict(block.errors)
    for row in set(range(len(texts))) - set(errors):
        try:
            groups = [[parts(name, row) for name in names] for names in paths.lines]
            if any(any(amounts) and len(amounts) != len(group[-1]) for group in groups for amounts in group):
                raise ValueError("the row does not have as many amounts as lines, so they cannot be paired")
            lines = (line for group in groups for line in zip(*filter(any, group), strict=True))
            joined[row] = [" ".join(filter(None, line)) for line in lines if any(line)]
        except ValueError as problem:
            joined[row], errors[row] = str(texts[row]), str(problem)
    kept = block.kept[: len(paths.kept)]
    return replace(block, cells=joined, kept=kept, errors=errors, paths=paths._replace(lines=()).inside)
