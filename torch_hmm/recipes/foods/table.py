"""The foods that a name can be linked to: those that ship, and a user's own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from torch_hmm.core.errors import InputError
from torch_hmm.recipes.custom_foods import CustomFood
from torch_hmm.recipes.foods import files, portions
from torch_hmm.recipes.foods.portions import Grams
from torch_hmm.recipes.foods.remarks import CHANGING_STATES, STATES

NO_FOOD = 0  # the row of a name that is linked to nothing
_LACKED = 0  # the id of a food that USDA lacks


@dataclass(frozen=True)
class Food:
    """One row. Several may share their `food`, as table salt and kosher salt do."""

    key: str
    food: str
    id: int = _LACKED
    grams: Grams = field(default_factory=dict)
    states: Mapping[str, str] = field(default_factory=dict)  # the key of the row for each state
    category: str | None = None
    is_raw: bool = False


def _with_id(food: Food, food_id: int) -> Food:
    if food_id == _LACKED:
        return replace(food, id=_LACKED, category=None, is_raw=False)
    usda = files.usda_food(food_id)
    grams = portions.over(usda.grams, food.grams)
    return Food(food.key, food.food, food_id, grams, food.states, usda.category, usda.is_raw)


def _shipped() -> Iterator[Food]:
    for key, row in files.table("foods").items():
        states = row.get("states", {})
        keys = {state: named if isinstance(named, str) else f"{state} {key}" for state, named in states.items()}
        food = Food(key, row.get("food", key), grams=portions.in_cups(row.get("grams", {})), states=keys)
        plain = _with_id(food, row.get("id", _LACKED))
        yield plain
        for state, food_id in states.items():
            if not isinstance(food_id, str):
                changed = _with_id(Food(keys[state], food.food), food_id)
                yield replace(changed, grams=portions.in_state(state, changed.grams, plain.grams))


def _changed(food: Food, custom: CustomFood) -> Food:
    food = replace(food, food=custom.food or food.food)
    if custom.id is not None:
        food = _with_id(replace(food, states={}), custom.id)
    return replace(food, grams=portions.in_place_of(food.grams, portions.in_cups(custom.grams)))


class FoodTable:
    """`foods` has a row for each food, and each array has one entry for each row."""

    def __init__(self, custom: Mapping[str, CustomFood], learned: Mapping[str, Grams]) -> None:
        self.foods = [Food("", "")]
        self.foods += (replace(food, grams=food.grams | learned.get(food.key, {})) for food in _shipped())
        self.row_of_key = {food.key: row for row, food in enumerate(self.foods) if row != NO_FOOD}

        self.english_names = dict(self.row_of_key)
        for key, listed in files.table("foods").items():
            for pattern in listed.get("names", ()):
                for name in files.spelled_out(pattern):
                    self.english_names.setdefault(name, self.row_of_key[key])
        self.custom_names: dict[str, int] = {}  # they hold in every language
        for name, food in custom.items():
            self._add(name, food)

        categories = [food.category for food in self.foods]
        self.ids = np.array([food.id for food in self.foods])
        self.grams = portions.filled([food.grams for food in self.foods], categories)  # [rows, measures]
        english = files.language(files.ENGLISH)  # which explains these two
        self.has_kinds = np.array([food.key in english["have_kinds"] for food in self.foods])
        self.is_imitated = np.array([category in (None, *english["imitated"]) for category in categories])
        self.in_state = self._rows_in_states()  # [rows, states]
        # These two are bits: the states that have a row, and those in which the row's id is wrong.
        self.states = (self.in_state != NO_FOOD) @ (1 << np.arange(len(STATES)))
        self.changes_with = np.array([CHANGING_STATES if food.is_raw else 0 for food in self.foods])

    def _add(self, name: str, custom: CustomFood) -> None:
        """A row's key changes that row. Any other name gets a new one, which starts as what the name meant before."""
        key = name.lower()
        row = self.english_names.get(key)
        try:
            food = _changed(Food(key, key) if row is None else self.foods[row], custom)
        except InputError as error:
            raise InputError(f"the food {name!r}: {error}") from None
        if key not in self.row_of_key:
            self.row_of_key[key] = len(self.foods)
            self.foods.append(food)
        self.foods[self.row_of_key[key]] = replace(food, key=key)
        self.custom_names |= dict.fromkeys([name, *custom.names], self.row_of_key[key])

    def _rows_in_states(self) -> np.ndarray:
        """The row of each food in each state, or NO_FOOD.

        A raw kind, as `red onion`, also has the states of the first row with its id, and of the row of its food.
        """
        first_with_id = {food.id: food for food in reversed(self.foods)}
        rows = np.full((len(self.foods), len(STATES)), NO_FOOD)
        for row, food in enumerate(self.foods):
            kin = [food]
            if food.is_raw:
                kin += first_with_id[food.id], self.foods[self.row_of_key.get(food.food, row)]
            for state, key in (item for each in reversed(kin) for item in each.states.items()):
                rows[row, STATES.index(state)] = self.row_of_key[key]
        return rows
