"""The tables that ship with the package. Each is read once, when it is first needed."""

import gzip
import itertools
import tomllib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from torch_hmm.core.errors import InputError

TABLES = Path(__file__).parent / "tables"
USDA_FILE = TABLES / "usda.tsv.gz"
ENGLISH = "en"
_NAMES = Path(__file__).parents[1] / "languages"


class UsdaFood(NamedTuple):
    category: str
    is_raw: bool  # fresh produce, meat or fish, which is another food once it is cooked, canned or dried
    grams: dict[str, float]  # by measure


@cache
def table(name: str) -> dict[str, Any]:
    return tomllib.loads((TABLES / f"{name}.toml").read_text("utf-8"))


@cache
def languages() -> list[str]:
    return sorted(file.parent.name for file in _NAMES.glob("*/foods.toml"))


@cache
def language(code: str) -> dict[str, Any]:
    return tomllib.loads((_NAMES / code / "foods.toml").read_text("utf-8"))


@cache
def _usda_rows() -> dict[str, str]:
    lines = gzip.decompress(USDA_FILE.read_bytes()).decode().splitlines()
    return dict(line.split("\t", 1) for line in lines)


def usda_food(food_id: int) -> UsdaFood:
    row = _usda_rows().get(str(food_id))
    if row is None:
        raise InputError(f"{food_id} is not the FoodData Central id of an SR Legacy food")
    category, state, *portions = row.split("\t")
    grams = {measure: float(weight) for measure, weight in (portion.split("=") for portion in portions)}
    return UsdaFood(category, state == "raw", grams)


def spelled_out(pattern: str) -> list[str]:
    """The names that a pattern stands for: `red/green (bell) pepper` is four."""
    if "/" not in pattern and "(" not in pattern:
        return [pattern]
    choices = []
    for index, part in enumerate(pattern.replace(")", "(").split("(")):
        words = [word.split("/") for word in part.split()]
        phrases = [" ".join(phrase) for phrase in itertools.product(*words)]
        is_optional = index % 2 == 1
        choices.append([*phrases, ""] if is_optional else phrases)
    names = (" ".join(filter(None, parts)) for parts in itertools.product(*choices))
    return [name for name in names if name]
