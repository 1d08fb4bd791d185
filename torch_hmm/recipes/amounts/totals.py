"""`amount_roles`, and `total_quantity` and `total_unit`, which follow from the roles."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import choice_column, list_column, real_column, starts_group, string_column
from torch_hmm.columns.hints import Hint
from torch_hmm.recipes.amounts import grammar
from torch_hmm.recipes.amounts.grammar import Role
from torch_hmm.recipes.amounts.phrases import line_amounts
from torch_hmm.recipes.amounts.roles import line_roles, unit_sizes
from torch_hmm.recipes.reading import Field, Reading

_DECIMALS = 6


class _Totals(NamedTuple):
    quantity: np.ndarray  # [lines]; NaN for none
    unit: np.ndarray  # an index into `Amounts.unit_names`, or -1


def _roles(reading: Reading) -> pa.Array:
    names = string_column([role.name.lower() for role in Role])
    roles = choice_column(names, reading.shared(line_roles).role)
    return list_column(roles, reading.shared(line_amounts).offsets)


def _with_sums(reading: Reading) -> np.ndarray:
    """[amounts]: each quantity with those that are added to it or taken from it. NaN if one does not convert."""
    amounts = reading.shared(line_amounts)
    role, head = reading.shared(line_roles)
    _, dimension, size = reading.shared(unit_sizes)
    quantity = amounts.distinct.quantity[amounts.chosen]
    for kind in (Role.MAIN, Role.EACH):
        (terms,) = ((head == kind) & (role != kind)).nonzero()
        (heads,) = (role == kind).nonzero()
        owner = heads[heads.searchsorted(terms) - 1]
        scale = np.where(dimension[terms] == dimension[owner], size[terms] / size[owner], np.nan)
        np.add.at(quantity, owner, np.where(role[terms] == Role.MINUS, -scale, scale) * quantity[terms])
    return quantity


def _totals(reading: Reading) -> _Totals:
    amounts = reading.shared(line_amounts)
    role = reading.shared(line_roles).role
    line = amounts.lines()
    quantity = _with_sums(reading)
    unit = amounts.distinct.unit[amounts.chosen]
    totals = _Totals(np.full(reading.size, np.nan), np.full(reading.size, -1))
    (main,) = (role == Role.MAIN).nonzero()
    totals.quantity[line[main]] = quantity[main]
    totals.unit[line[main]] = unit[main]

    # A length is no amount of food: two 9-inch crusts are not 18 inches.
    is_measure = reading.shared(unit_sizes).kind == grammar.MEASURE
    (each,) = ((role == Role.EACH) & is_measure & ~np.isnan(quantity)).nonzero()
    each = each[starts_group(line[each]) & ~is_measure[amounts.offsets[line[each]]]]
    totals.quantity[line[each]] = np.nan_to_num(totals.quantity[line[each]], nan=1) * quantity[each]
    totals.unit[line[each]] = unit[each]
    return totals


def _total_quantity(reading: Reading) -> pa.Array:
    return real_column(reading.shared(_totals).quantity.round(_DECIMALS))


def _total_unit(reading: Reading) -> pa.Array:
    return choice_column(reading.shared(line_amounts).distinct.unit_names, reading.shared(_totals).unit)


AMOUNT_ROLES = Field("amount_roles", pa.list_(pa.string()), _roles)
TOTAL_QUANTITY = Field("total_quantity", pa.float64(), _total_quantity, Hint.WHOLE)
TOTAL_UNIT = Field("total_unit", pa.string(), _total_unit)
