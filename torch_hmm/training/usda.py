"""From USDA's SR Legacy files to the table that ships: each food's category, and the grams of its measures."""

import csv
import gzip
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

from torch_hmm.recipes.foods import portions
from torch_hmm.recipes.foods.portions import CUP, EACH, Grams

_CUPS = {"cup": 1, "cups": 1, "fl": 1 / 8, "tbsp": 1 / 16, "tablespoon": 1 / 16, "tsp": 1 / 48, "teaspoon": 1 / 48}
_FORMS = {
    "mashed": "mashed|pureed",
    "sifted": r"\bsifted",
    "grated": "grated|shredded",
    "packed": "(?<!un)(?<!not )packed",
    "chopped": "chopped|diced|cubes|pieces|chunks",
    "sliced": "slice",
}
_OTHER_FOOD = re.compile("whipped|in shell|with hulls|melted|ground")
_SIZES = {"small": "small", "medium": EACH, "large": "large"}
_WHOLE_THINGS = ("fruit", "pepper", "link", "root", "cookie", "cracker", "roll", "egg", "potato", "tortilla", EACH)
_NOT_AS_BOUGHT = ("fillet", "piece", "package", "container", "bag", "box", "packet", "jar", "bar", "scoop")
_FRESH_CATEGORIES = re.compile("Vegetables|Fruits|Beef|Pork|Poultry|Lamb|Finfish")
_RAW = re.compile(r"\braw\b")
_NOT_PRODUCE = re.compile("juice|peel, raw")


def _rows(path: Path) -> Iterator[dict[str, str]]:
    with gzip.open(path, "rt", encoding="utf-8", newline="") as file:
        yield from csv.DictReader(file)


def _grams(listed: list[dict[str, str]], edible_share: float) -> Grams:
    """One food's grams for each measure, from its USDA portions.

    Where a measure is listed twice, the first wins. A counted food is weighed as bought, with its peel or bones, as the
    authors of recipes weigh it.
    """
    grams: Grams = {}
    plain_cups: dict[float, float] = {}  # by the size of the measure, of which the largest is the least rounded
    for portion in listed:
        text = portion["measure"].lower()
        word = re.split("[ ,(]", text)[0]
        weight = float(portion["grams"]) / float(portion["amount"])
        if word in _CUPS and not _OTHER_FOOD.search(text):
            form = next((form for form, words in _FORMS.items() if re.search(words, text)), None)
            if form is None:
                plain_cups.setdefault(_CUPS[word], weight / _CUPS[word])
            else:
                grams.setdefault(form, weight / _CUPS[word])
        elif word in _SIZES or word in _WHOLE_THINGS:
            grams.setdefault(_SIZES.get(word, EACH), weight / edible_share)
        elif word in portions.UNITS and word not in _NOT_AS_BOUGHT:
            grams.setdefault(word, weight)
    in_forms = [grams[form] for form in reversed(portions.FORMS) if form in grams]
    if plain_cups or in_forms:
        grams[CUP] = plain_cups[max(plain_cups)] if plain_cups else in_forms[0]
    return grams


def _line(food: Mapping[str, str], listed: list[dict[str, str]]) -> str:
    """One food's line of the table: id, category, state and weights, with tabs between them."""
    description = food["description"].lower()
    is_raw = _FRESH_CATEGORIES.match(food["category"]) and _RAW.search(description)
    state = "raw" if is_raw and not _NOT_PRODUCE.search(description) else ""
    grams = _grams(listed, edible_share=1 - float(food["refuse_percent"] or 0) / 100)
    weights = (f"{measure}={weight:.4g}" for measure, weight in grams.items())
    return "\t".join([food["fdc_id"], food["category"], state, *weights]) + "\n"


def usda_table(folder: Path) -> bytes:
    """The file's bytes, from `foods.csv.gz` and `portions.csv.gz`."""
    listed = defaultdict(list)
    for portion in _rows(folder / "portions.csv.gz"):
        if float(portion["amount"]) > 0 and float(portion["grams"]) > 0:
            listed[portion["fdc_id"]].append(portion)
    lines = (_line(food, listed[food["fdc_id"]]) for food in _rows(folder / "foods.csv.gz"))
    return gzip.compress("".join(lines).encode(), mtime=0)
