"""The grams of each line's first ingredient."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from torch_hmm.columns.arrays import starts_group
from torch_hmm.recipes.amounts.grammar import Role
from torch_hmm.recipes.amounts.phrases import Amounts
from torch_hmm.recipes.amounts.roles import Roles
from torch_hmm.recipes.countries import COUNTRY_VOLUMES
from torch_hmm.recipes.foods import files, portions
from torch_hmm.recipes.foods.linking import Links
from torch_hmm.recipes.foods.portions import COLUMN, CUP, EACH
from torch_hmm.recipes.foods.remarks import BIT
from torch_hmm.recipes.foods.states import LineFoods
from torch_hmm.recipes.foods.table import FoodTable
from torch_hmm.recipes.resources import Resources

_DEFAULTS = files.table("portions")
_INCHES = {"inch": 1, "centimeter": 1 / 2.54, "millimeter": 1 / 25.4}
_LARGEST_SPOON = 30  # milliliters


class Basis(IntEnum):
    """From the best to the worst."""

    STATED = 0
    VOLUME = 1
    COUNT = 2


class Weights(NamedTuple):
    """Each member is [lines]."""

    grams: np.ndarray  # NaN for none
    basis: np.ndarray  # -1 for none


class Measured(NamedTuple):
    """Each member is [amounts]."""

    basis: np.ndarray
    measure: np.ndarray  # a column of `FoodTable.grams`
    times: np.ndarray  # how many of that measure, or how many grams if they are stated


class _Unit(NamedTuple):
    basis: int
    size: float  # in grams, in US cups, or in `measure`. NaN for a unit that says nothing of weight
    measure: int


def _unit(name: str | None, code: str, resources: Resources) -> _Unit:
    language = files.language(code)
    country = resources.custom.country or language["measures"]
    weights = resources.words.weights | language.get("weights", {})
    volumes = _DEFAULTS["volumes"] | resources.words.volumes | COUNTRY_VOLUMES[country]
    name = EACH if name is None else name.lower()
    if name in weights:
        return _Unit(Basis.STATED, weights[name], 0)
    if name in volumes:
        return _Unit(Basis.VOLUME, volumes[name] / portions.CUP_MILLILITERS, COLUMN[CUP])
    if name in _INCHES:
        return _Unit(Basis.COUNT, _INCHES[name], COLUMN["inch"])
    return _Unit(Basis.COUNT, 1 if name == EACH or name in portions.UNITS else np.nan, COLUMN.get(name, 0))


def _units(amounts: Amounts, links: Links, resources: Resources) -> tuple[np.ndarray, ...]:
    """The members of `_Unit`, each [amounts]."""
    names = [None, *amounts.unit_names]
    pairs = (amounts.unit + 1) * len(files.languages()) + links.language[amounts.line]
    units = np.zeros((len(names) * len(files.languages()), len(_Unit._fields)))
    for pair in np.bincount(pairs).nonzero()[0].tolist():
        name, code = divmod(pair, len(files.languages()))
        units[pair] = _unit(names[name], files.languages()[code], resources)
    basis, size, measure = units.T
    return basis.astype(np.int64)[pairs], size[pairs], measure.astype(np.int64)[pairs]


def _first_said(remarks: np.ndarray, values: dict[str, float], otherwise: float) -> np.ndarray:
    """For each of `remarks`, the value of the first of `values` that it has."""
    return np.select([remarks & BIT[name] > 0 for name in values], list(values.values()), otherwise)


def measure_amounts(amounts: Amounts, links: Links, line_remarks: np.ndarray, resources: Resources) -> Measured:
    """Each amount as so many of a measure, with its form, its fill and its size."""
    remarks = line_remarks[amounts.line]
    basis, size, measure = _units(amounts, links, resources)
    portion = links.portion[amounts.line]
    is_unspecific = (measure == COLUMN[EACH]) | (measure == COLUMN["piece"])
    measure = np.where(is_unspecific & (portion > 0), portion, measure)

    (volumes,) = (basis == Basis.VOLUME).nonzero()
    said = remarks[volumes]
    is_spoon = size[volumes] * portions.CUP_MILLILITERS <= _LARGEST_SPOON
    for fill, factors in _DEFAULTS["fills"].items():
        (filled,) = (said & BIT[fill]).nonzero()
        size[volumes[filled]] *= np.where(is_spoon[filled], factors["spoon"], factors["cup"])
    measure[volumes] = _first_said(said, {form: COLUMN[form] for form in portions.FORMS}, COLUMN[CUP])

    (counts,) = (basis == Basis.COUNT).nonzero()
    said = remarks[counts]
    is_each = measure[counts] == COLUMN[EACH]
    by_size = _first_said(said, {name: COLUMN[name] for name in portions.SIZES}, COLUMN[EACH])
    measure[counts] = np.where(is_each, by_size, measure[counts])
    size[counts] *= np.where(is_each, 1, _first_said(said, _DEFAULTS["sizes"], 1))
    return Measured(basis, measure, _quantities(amounts) * size)


def _quantities(amounts: Amounts) -> np.ndarray:
    """[amounts]: a range counts as its middle, and a unit alone as one."""
    low = np.nan_to_num(amounts.quantity, nan=1)
    return (low + np.fmax(low, amounts.quantity_max)) / 2


def weigh(amounts: Amounts, roles: Roles, measured: Measured, foods: LineFoods, table: FoodTable) -> Weights:
    """Of the amounts that tell the first ingredient's weight, each with its sums, take the one with the best basis."""
    line, role = amounts.line, roles.role
    basis, measure, times = measured
    of_measure = table.grams[foods.row[line], measure]
    grams = times * np.where(basis == Basis.STATED, 1, of_measure)
    basis = basis.copy()

    is_term = (role == Role.PLUS) | (role == Role.MINUS)
    (terms,) = is_term.nonzero()
    (heads,) = (~is_term).nonzero()
    owner = heads[heads.searchsorted(terms) - 1]
    np.add.at(grams, owner, np.where(role[terms] == Role.MINUS, -grams[terms], grams[terms]))
    np.maximum.at(basis, owner, basis[terms])

    (each,) = (role == Role.EACH).nonzero()
    main = amounts.offsets[line[each]]
    grams[each] *= np.where(basis[main] == Basis.COUNT, _quantities(amounts)[main], np.nan)

    # Of equal bases the first counts, but `a 2-inch piece` says more than `a piece`.
    (able,) = ((role <= Role.EACH) & ~is_term & (grams > 0) & np.isfinite(grams)).nonzero()
    able = able[(line[able] * 2 * len(Basis) + 2 * basis[able] + (role[able] != Role.EACH)).argsort(kind="stable")]
    best = able[starts_group(line[able])]
    weights = Weights(np.full(len(foods.row), np.nan), np.full(len(foods.row), -1))
    weights.grams[line[best]] = grams[best]
    weights.basis[line[best]] = basis[best]
    return weights
