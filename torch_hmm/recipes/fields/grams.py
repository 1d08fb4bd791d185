"""`grams` and `grams_basis`."""

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import choice_column, real_column, string_column
from torch_hmm.columns.hints import Hint
from torch_hmm.recipes.foods.weighing import Basis, line_weights
from torch_hmm.recipes.reading import Field, Reading

_DECIMALS = 2
_DECIMALS_BELOW_A_GRAM = 4


def _grams(reading: Reading) -> pa.Array:
    grams = reading.shared(line_weights).grams
    return real_column(np.where(grams < 1, grams.round(_DECIMALS_BELOW_A_GRAM), grams.round(_DECIMALS)))


def _grams_basis(reading: Reading) -> pa.Array:
    return choice_column(string_column([basis.name.lower() for basis in Basis]), reading.shared(line_weights).basis)


GRAMS = Field("grams", pa.float64(), _grams, Hint.WHOLE)
GRAMS_BASIS = Field("grams_basis", pa.string(), _grams_basis)
