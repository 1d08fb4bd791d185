"""`food`, `food_id` and `food_category`."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.recipes.foods.linking import line_links
from torch_hmm.recipes.foods.states import line_foods
from torch_hmm.recipes.foods.table import food_table
from torch_hmm.recipes.reading import Field, Reading, Toolbox


class _Choices(NamedTuple):
    """A string for each row of the table of foods."""

    strings: pa.Array  # the distinct ones
    of_row: np.ndarray  # an index into `strings`, or -1


def _choices(values: list[str | None]) -> _Choices:
    indices = {value: index for index, value in enumerate(dict.fromkeys(filter(None, values)))}
    return _Choices(arrays.string_column(list(indices)), np.array([indices.get(value or "", -1) for value in values]))


def _food_names(tools: Toolbox) -> _Choices:
    return _choices([food.food for food in tools.get(food_table).foods])


def _categories(tools: Toolbox) -> _Choices:
    return _choices([food.category for food in tools.get(food_table).foods])


def _food(reading: Reading) -> pa.Array:
    names = reading.tools.get(_food_names)
    links, own_foods, _ = reading.shared(line_links)
    every = pa.concat_arrays([names.strings, arrays.string_column(own_foods)])
    listed = names.of_row[reading.shared(line_foods).row]
    return arrays.take(every, np.where(links.own >= 0, len(names.strings) + links.own, listed))


def _food_id(reading: Reading) -> pa.Array:
    row, is_sure = reading.shared(line_foods)
    ids = reading.tools.get(food_table).ids[row]
    return arrays.number_column(ids, is_sure & (ids > 0))


def _food_category(reading: Reading) -> pa.Array:
    categories = reading.tools.get(_categories)
    row, is_sure = reading.shared(line_foods)
    return arrays.choice_column(categories.strings, np.where(is_sure, categories.of_row[row], -1))


FOOD = Field("food", pa.string(), _food)
FOOD_ID = Field("food_id", pa.int64(), _food_id)
FOOD_CATEGORY = Field("food_category", pa.string(), _food_category)
