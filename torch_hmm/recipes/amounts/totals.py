"""How much of its ingredient a line has in all: `2 (14 oz) cans` is 28 ounces, and `1 lb 4 oz` is 1.25 pounds."""

from typing import NamedTuple

import numpy as np

from torch_hmm.columns.arrays import starts_group
from torch_hmm.recipes.amounts import grammar
from torch_hmm.recipes.amounts.grammar import Role
from torch_hmm.recipes.amounts.phrases import Amounts
from torch_hmm.recipes.amounts.roles import Roles, UnitSizes

_DECIMALS = 6


class Totals(NamedTuple):
    quantity: np.ndarray  # [lines]; NaN for none
    unit: np.ndarray  # [lines]: an index into `Amounts.unit_names`, or -1


def _with_sums(amounts: Amounts, roles: Roles, sizes: UnitSizes) -> np.ndarray:
    """[amounts]: each quantity with those that are added to it or taken from it. NaN if one does not convert."""
    quantity = amounts.quantity.copy()
    for kind in (Role.MAIN, Role.EACH):
        (terms,) = ((roles.head == kind) & (roles.role != kind)).nonzero()
        (heads,) = (roles.role == kind).nonzero()
        head = heads[heads.searchsorted(terms) - 1]
        scale = np.where(sizes.dimension[terms] == sizes.dimension[head], sizes.size[terms] / sizes.size[head], np.nan)
        np.add.at(quantity, head, np.where(roles.role[terms] == Role.MINUS, -scale, scale) * quantity[terms])
    return quantity


def find_totals(amounts: Amounts, roles: Roles, sizes: UnitSizes) -> Totals:
    line = amounts.line
    quantity = _with_sums(amounts, roles, sizes)
    total, unit = np.full(len(amounts.offsets) - 1, np.nan), np.full(len(amounts.offsets) - 1, -1)
    (main,) = (roles.role == Role.MAIN).nonzero()
    total[line[main]] = quantity[main]
    unit[line[main]] = amounts.unit[main]

    # A count is multiplied by the weight or volume of each thing. Two 9-inch crusts are not 18 inches.
    converts = sizes.kind == grammar.CONVERTIBLE
    (each,) = ((roles.role == Role.EACH) & converts & ~np.isnan(quantity)).nonzero()
    each = each[starts_group(line[each]) & ~converts[amounts.offsets[line[each]]]]
    total[line[each]] = np.nan_to_num(total[line[each]], nan=1) * quantity[each]
    unit[line[each]] = amounts.unit[each]
    return Totals(total.round(_DECIMALS), unit)
