"""What a measure of a food weighs. tables/portions.toml has what holds for a food that does not say."""

from collections.abc import Mapping, Sequence

import numpy as np

from torch_hmm.core.errors import InputError
from torch_hmm.recipes.foods import files
from torch_hmm.recipes.languages import language_file

Grams = dict[str, float]  # by measure

CUP = "cup"  # a US cup. It stands for the food's density
EACH = "each"  # one of medium size
_DEFAULTS = files.table("portions")
_US_MILLILITERS: dict[str, float] = language_file("en")["volumes"]
CUP_MILLILITERS = _US_MILLILITERS[CUP]
FORMS: list[str] = list(_DEFAULTS["forms"])  # each is a cup in that form
SIZES: list[str] = list(_DEFAULTS["sizes"])
UNITS: list[str] = list(dict.fromkeys([*_DEFAULTS["whole"], *_DEFAULTS["units"], *_DEFAULTS["alike"], "inch"]))
MEASURES = [CUP, *FORMS, EACH, *SIZES, *UNITS]
COLUMN = {measure: column for column, measure in enumerate(MEASURES)}
FACTORS: dict[str, float] = _DEFAULTS["forms"] | _DEFAULTS["sizes"]  # over the measure that each follows from
_FOLLOWERS = {CUP: FORMS, EACH: SIZES}


def base_of(measure: str) -> str:
    """The measure from which this one follows, for a food that does not list it."""
    return next((base for base, followers in _FOLLOWERS.items() if measure in followers), measure)


def in_cups(grams: Mapping[str, float]) -> Grams:
    """The weights, with that of any other volume as that of a cup."""
    found = {}
    for measure, weight in grams.items():
        if measure in _US_MILLILITERS:
            found[CUP] = weight * CUP_MILLILITERS / _US_MILLILITERS[measure]
        elif measure in COLUMN:
            found[measure] = weight
        else:
            raise InputError(f"{measure!r} is no measure: use a unit of volume, or one of {', '.join(MEASURES)}")
    return found


def over(usda: Grams, written: Grams) -> Grams:
    """USDA's sizes are of the edible part, so they do not mix with a written weight of the whole."""
    if EACH in written:
        usda = {measure: weight for measure, weight in usda.items() if measure not in SIZES}
    return usda | written


def in_place_of(old: Grams, new: Grams) -> Grams:
    """A new weight also replaces those that follow from it."""
    return {measure: weight for measure, weight in old.items() if base_of(measure) not in new} | new


def in_state(state: str, usda: Grams, plain: Grams) -> Grams:
    """The weights of a food in a state. Unless it is dried, it is counted as the plain food is."""
    if state == "dried":
        return usda
    volumes = usda if CUP in usda else plain
    counts = {measure: weight for measure, weight in (usda | plain).items() if base_of(measure) != CUP}
    return counts | {measure: weight for measure, weight in volumes.items() if base_of(measure) == CUP}


def filled(foods: Sequence[Grams], categories: Sequence[str | None]) -> np.ndarray:
    """[foods, measures]: the listed weights and those that follow from them. NaN where there is no fair one."""
    grams = np.full((len(foods), len(MEASURES)), np.nan)
    for row, (listed, category) in enumerate(zip(foods, categories, strict=True)):
        for measure, weight in (_DEFAULTS["categories"].get(category, {}) | listed).items():
            grams[row, COLUMN[measure]] = weight

    def column(measure: str) -> np.ndarray:
        return grams[:, COLUMN[measure]]

    def fill(measure: str, weights: np.ndarray | float) -> None:
        np.copyto(column(measure), weights, where=np.isnan(column(measure)))

    for measure, factor in FACTORS.items():
        fill(measure, column(base_of(measure)) * factor)
    for unit in _DEFAULTS["whole"]:
        fill(unit, column(EACH))
    for unit, weight in _DEFAULTS["units"].items():
        fill(unit, weight)
    for unit, other in _DEFAULTS["alike"].items():
        fill(unit, column(other))
    return grams
