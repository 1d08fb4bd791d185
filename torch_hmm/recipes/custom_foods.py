"""A user's own foods, checked for their form alone, which needs none of the tables."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torch_hmm.core import settings
from torch_hmm.core.errors import InputError

Foods = Mapping[str, Mapping[str, Any]] | str | os.PathLike[str]  # a table of foods, or its TOML file


@dataclass(frozen=True)
class CustomFood:
    food: str | None = None
    id: int | None = None  # 0 for none
    names: tuple[str, ...] = ()
    grams: dict[str, float] = field(default_factory=dict)


def _table(foods: Foods) -> Mapping[str, Any]:
    if isinstance(foods, Mapping):
        return foods
    if not isinstance(foods, str | os.PathLike):
        raise InputError(f"foods must be a mapping or a TOML file, not a {type(foods).__name__}")
    try:
        return tomllib.loads(Path(foods).read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {os.fspath(foods)} as TOML: {error}") from None


def custom_foods(foods: Foods) -> dict[str, CustomFood]:
    checked = {}
    for name, table in _table(foods).items():
        food = settings.read(CustomFood, table, f"{name}.")
        if not all(isinstance(each, str) and any(map(str.isalnum, each)) for each in (name, *food.names)):
            raise InputError(f"each name of the food {name!r} must have a letter or a digit")
        for measure, weight in food.grams.items():
            if weight <= 0:
                raise InputError(f"'{name}.grams.{measure}' must be above 0, not {weight:g}")
        checked[name] = food
    return checked
