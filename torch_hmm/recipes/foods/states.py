"""Each line's food, in the state in which it goes into the recipe."""

from typing import NamedTuple

import numpy as np

from torch_hmm.recipes.amounts.grammar import Role
from torch_hmm.recipes.amounts.phrases import line_amounts
from torch_hmm.recipes.amounts.roles import line_roles
from torch_hmm.recipes.foods.linking import line_links
from torch_hmm.recipes.foods.remarks import BIT, STATES, bits_of, line_remarks
from torch_hmm.recipes.foods.table import food_table
from torch_hmm.recipes.reading import Reading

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


def _said_by_amounts(reading: Reading) -> np.ndarray:
    """[lines], as bits."""
    amounts = reading.shared(line_amounts)
    role = reading.shared(line_roles).role
    units = amounts.distinct.unit_names.to_pylist()
    of_unit = [BIT[_OF_UNIT[unit]] if unit in _OF_UNIT else 0 for unit in units]
    of_unit.append(BIT["counted"])  # for the unit -1
    bits = np.array(of_unit)[amounts.distinct.unit[amounts.chosen]]
    bits[role != Role.MAIN] &= BIT["canned"]  # `400 g (1 can)`
    bits[role >= Role.OR] = 0
    said = np.zeros(reading.size, np.int64)
    np.bitwise_or.at(said, amounts.lines(), bits)
    return said


def _states(reading: Reading) -> np.ndarray:
    """[lines], as bits. What a line says outranks what is only guessed from it."""
    states = (reading.shared(line_remarks) | _said_by_amounts(reading)) & _ALL_STATES
    states[states & BIT["fresh"] > 0] &= ~bits_of(("dried", "frozen", "spooned"))
    states[states & _PRESERVED > 0] &= ~_GUESSED
    states[states & BIT["cut"] > 0] &= ~BIT["spooned"]
    return states


def line_foods(reading: Reading) -> LineFoods:
    table = reading.tools.get(food_table)
    links = reading.shared(line_links).links
    states = _states(reading)
    listed = states & table.states[links.row]
    (changed,) = listed.nonzero()
    first_state = np.log2(listed[changed] & -listed[changed]).astype(np.int64)

    row = links.row.copy()
    row[changed] = table.in_state[row[changed], first_state]
    is_still_raw = (listed == 0) & (states & table.changes_with[row] > 0)
    return LineFoods(row, links.is_sure & ~is_still_raw)
