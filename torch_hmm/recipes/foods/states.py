"""Each line's food, in the state in which it goes into the recipe."""

from typing import NamedTuple

import numpy as np

from torch_hmm.recipes.amounts.grammar import Role
from torch_hmm.recipes.amounts.phrases import Amounts
from torch_hmm.recipes.amounts.roles import Roles
from torch_hmm.recipes.foods.linking import Links
from torch_hmm.recipes.foods.remarks import BIT, STATES, bits_of
from torch_hmm.recipes.foods.table import FoodTable

# What an amount's unit says of its food. Herbs come by the sprig when fresh, and by the teaspoon when dried.
_OF_UNIT = {
    "can": "canned",
    "tablespoon": "tablespooned",
    **dict.fromkeys(("sprig", "bunch", "handful", "leaf", "stalk", "branch", "knob", "inch", "centimeter"), "cut"),
    **dict.fromkeys(("teaspoon", "pinch", "dash"), "spooned"),
}
_PRESERVED = bits_of(("canned", "dried", "frozen", "ground"))
_GUESSED = bits_of(("cut", "spooned", "tablespooned", "counted"))
_ALL_STATES = bits_of(STATES)


class LineFoods(NamedTuple):
    """Each member is [lines]."""

    row: np.ndarray  # in the table of foods
    is_sure: np.ndarray  # as in `Links`


def _states(remarks: np.ndarray, amounts: Amounts, roles: Roles) -> np.ndarray:
    """[lines]: the states that each line says or that its units suggest, as bits. What is said outranks the rest."""
    of_unit = [BIT[_OF_UNIT[unit]] if unit in _OF_UNIT else 0 for unit in amounts.unit_names]
    suggested = np.array([*of_unit, BIT["counted"]])[amounts.unit]  # the last is for the unit -1
    suggested[roles.role != Role.MAIN] &= BIT["canned"]  # `400 g (1 can)`
    suggested[roles.role >= Role.OR] = 0
    states = remarks & _ALL_STATES
    np.bitwise_or.at(states, amounts.line, suggested)
    states[states & BIT["fresh"] > 0] &= ~bits_of(("dried", "frozen", "spooned"))
    states[states & _PRESERVED > 0] &= ~_GUESSED
    states[states & BIT["cut"] > 0] &= ~BIT["spooned"]
    return states


def foods_in_states(links: Links, remarks: np.ndarray, amounts: Amounts, roles: Roles, table: FoodTable) -> LineFoods:
    states = _states(remarks, amounts, roles)
    listed = states & table.states[links.row]
    (changed,) = listed.nonzero()
    first_state = np.log2(listed[changed] & -listed[changed]).astype(np.int64)

    row = links.row.copy()
    row[changed] = table.in_state[row[changed], first_state]
    is_still_raw = (listed == 0) & (states & table.changes_with[row] > 0)
    return LineFoods(row, links.is_sure & ~is_still_raw)
