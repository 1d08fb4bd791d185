"""`amounts`, and `quantity`, `quantity_max` and `unit`, which repeat the first of them."""

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import choice_column, list_column, real_column, struct_column
from torch_hmm.columns.hints import Hint
from torch_hmm.recipes.amounts.phrases import Amounts, line_amounts
from torch_hmm.recipes.reading import Field, Reading

_MEMBERS = {"quantity": pa.float64(), "quantity_max": pa.float64(), "unit": pa.string()}


def _member(amounts: Amounts, name: str, chosen: np.ndarray) -> pa.Array:
    values = getattr(amounts, name)[chosen]
    return choice_column(amounts.unit_names, values) if name == "unit" else real_column(values)


def _first_amounts(reading: Reading) -> np.ndarray:
    """[lines]: each line's first amount among the distinct ones, or -1."""
    found = reading.shared(line_amounts)
    offsets = found.offsets
    first = np.full(reading.size, -1)
    has_amount = offsets[1:] > offsets[:-1]
    first[has_amount] = found.chosen[offsets[:-1][has_amount]]
    return first


def _of_first_amount(name: str) -> Field:
    def make(reading: Reading) -> pa.Array:
        return _member(reading.shared(line_amounts).distinct, name, reading.shared(_first_amounts))

    return Field(name, _MEMBERS[name], make, Hint.WHOLE)


def _amounts(reading: Reading) -> pa.Array:
    found = reading.shared(line_amounts)
    members = {name: _member(found.distinct, name, found.chosen) for name in _MEMBERS}
    return list_column(struct_column(members), found.offsets)


QUANTITY = _of_first_amount("quantity")
QUANTITY_MAX = _of_first_amount("quantity_max")
UNIT = _of_first_amount("unit")
AMOUNTS = Field("amounts", pa.list_(pa.struct(_MEMBERS)), _amounts, Hint.WHOLE)
