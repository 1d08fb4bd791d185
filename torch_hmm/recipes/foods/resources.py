"""The tables that the rules for foods share from batch to batch."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import string_column
from torch_hmm.core.lazy import cached_property
from torch_hmm.recipes.foods import files
from torch_hmm.recipes.foods.food_names import FoodNames
from torch_hmm.recipes.foods.remarks import remark_table
from torch_hmm.recipes.foods.table import FoodTable
from torch_hmm.recipes.words.phrase_table import PhraseTable

if TYPE_CHECKING:
    from torch_hmm.recipes.resources import Resources


def _encoded(values: Sequence[str | None]) -> tuple[pa.Array, np.ndarray]:
    """The distinct strings among `values`, and the index of each value among them, or -1 for none."""
    indices = {value: index for index, value in enumerate(dict.fromkeys(filter(None, values)))}
    return string_column(list(indices)), np.array([indices.get(value or "", -1) for value in values])


class FoodResources:
    def __init__(self, resources: "Resources") -> None:
        self.languages = resources.languages
        self.table = FoodTable(resources.custom.foods, files.table("learned"))
        self._tokenizer = resources.tokenizer
        self._names: dict[str, FoodNames] = {}

    def names_in(self, code: str) -> FoodNames:
        if code not in self._names:
            self._names[code] = FoodNames(code, self.table)
        return self._names[code]

    @cached_property
    def remark_tables(self) -> tuple[PhraseTable, PhraseTable]:
        """The words that say something of a food, and the words after which they do not."""
        return remark_table("remarks", self.languages, self._tokenizer), remark_table(
            "not_after", self.languages, self._tokenizer
        )

    @cached_property
    def food_names(self) -> tuple[pa.Array, np.ndarray]:
        return _encoded([food.food for food in self.table.foods])

    @cached_property
    def categories(self) -> tuple[pa.Array, np.ndarray]:
        return _encoded([food.category for food in self.table.foods])
