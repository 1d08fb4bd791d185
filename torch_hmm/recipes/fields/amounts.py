"""`amounts`, and `quantity`, `quantity_max` and `unit`, which repeat the first of them."""

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import list_column, struct_column, take
from torch_hmm.columns.hints import Hint
from torch_hmm.recipes.line_amounts import line_amounts
from torch_hmm.recipes.reading import Field, Reading

_MEMBERS = {"quantity": pa.float64(), "quantity_max": pa.float64(), "unit": pa.string()}


def _first_amounts(reading: Reading) -> np.ndarray:
    """[lines]: each line's first amount among the distinct ones, or -1."""
    _, index, bounds = reading.shared(line_amounts)
    return np.where(bounds[1:] > bounds[:-1], np.append(index, -1)[bounds[:-1]], -1)


def _of_first_amount(name: str) -> Field:
    def make(reading: Reading) -> pa.Array:
        return take(reading.shared(line_amounts).distinct[name], reading.shared(_first_amounts))

    return Field(name, _MEMBERS[name], make, Hint.WHOLE)


def _amounts(reading: Reading) -> pa.Array:
    distinct, index, bounds = reading.shared(line_amounts)
    return list_column(take(struct_column({name: distinct[name] for name in _MEMBERS}), index), bounds)


QUANTITY = _of_first_amount("quantity")
QUANTITY_MAX = _of_first_amount("quantity_max")
UNIT = _of_first_amount("unit")
AMOUNTS = Field("amounts", pa.list_(pa.struct(_MEMBERS)), _amounts, Hint.WHOLE)
