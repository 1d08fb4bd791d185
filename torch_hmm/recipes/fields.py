"""The recipe fields, each as an Arrow column made from steps of the pipeline. docs/tagging.md describes them."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.fields import Field
from torch_hmm.columns.hints import Hint
from torch_hmm.columns.slices import Choice
from torch_hmm.recipes.amounts.grammar import Role
from torch_hmm.recipes.pipeline import Pipeline
from torch_hmm.recipes.span_text import TextRanges

# The released record, between `text` and `spans`. It never changes.
DEFAULT = ("name", "quantity", "quantity_max", "unit", "size", "preparation", "comment", "purpose", "names", "amounts")
_AMOUNT = pa.struct({"quantity": pa.float64(), "quantity_max": pa.float64(), "unit": pa.string()})
_GRAM_DECIMALS = 2
_DECIMALS_BELOW_A_GRAM = 4


def _joined(steps: Pipeline, ranges: TextRanges) -> pa.Array:
    """[lines]: the text of each line's `ranges` with commas between them, or null if it has none."""
    text = steps.batch.text
    commas = Choice((b", ", b""), arrays.starts_group(ranges.line))
    joined = text.pool.join([commas, text.plain(ranges)], len(ranges.line))
    offsets = arrays.group_offsets(ranges.line, len(steps.batch))
    return text.pool.column(joined.grouped(offsets), present=offsets[1:] > offsets[:-1])


def _labelled(steps: Pipeline, label: str) -> pa.Array:
    return _joined(steps, steps.batch.ranges_of(steps.batch.spans_with(label)))


def _of_first_amount(steps: Pipeline, values: np.ndarray, missing: float = np.nan) -> np.ndarray:
    """[lines]: from `values` [amounts], that of each line's first amount."""
    offsets = steps.amounts.offsets
    return np.append(values, missing)[np.where(offsets[1:] > offsets[:-1], offsets[:-1], -1)]


def _units(steps: Pipeline, unit: np.ndarray) -> pa.Array:
    return arrays.choice_column(arrays.string_column(steps.amounts.unit_names), unit)


def _amounts(steps: Pipeline) -> pa.Array:
    amounts = steps.amounts
    members = {
        "quantity": arrays.real_column(amounts.quantity),
        "quantity_max": arrays.real_column(amounts.quantity_max),
        "unit": _units(steps, amounts.unit),
    }
    return arrays.list_column(arrays.struct_column(members), amounts.offsets)


def _amount_roles(steps: Pipeline) -> pa.Array:
    names = arrays.string_column([role.name.lower() for role in Role])
    return arrays.list_column(arrays.choice_column(names, steps.roles.role), steps.amounts.offsets)


def _food(steps: Pipeline) -> pa.Array:
    listed, of_row = steps.resources.foods.food_names
    links = steps.links
    every = pa.concat_arrays([listed, arrays.string_column(links.unlisted_foods)])
    return arrays.take(every, np.where(links.unlisted >= 0, len(listed) + links.unlisted, of_row[steps.foods.row]))


def _food_id(steps: Pipeline) -> pa.Array:
    ids = steps.resources.foods.table.ids[steps.foods.row]
    return arrays.number_column(ids, steps.foods.is_sure & (ids > 0))


def _food_category(steps: Pipeline) -> pa.Array:
    categories, of_row = steps.resources.foods.categories
    return arrays.choice_column(categories, np.where(steps.foods.is_sure, of_row[steps.foods.row], -1))


def _grams(steps: Pipeline) -> pa.Array:
    grams = steps.weights.grams
    return arrays.real_column(np.where(grams < 1, grams.round(_DECIMALS_BELOW_A_GRAM), grams.round(_GRAM_DECIMALS)))


def _grams_basis(steps: Pipeline) -> pa.Array:
    from torch_hmm.recipes.foods.weighing import Basis

    return arrays.choice_column(arrays.string_column([basis.name.lower() for basis in Basis]), steps.weights.basis)


def _number(name: str, values: Callable[[Pipeline], np.ndarray]) -> Field[Pipeline]:
    return Field(name, pa.float64(), lambda steps: arrays.real_column(values(steps)), Hint.WHOLE)


# In the order of the group `all`.
_FIELDS: list[Field[Pipeline]] = [
    Field("name", pa.string(), lambda steps: steps.names.first()),
    _number("quantity", lambda steps: _of_first_amount(steps, steps.amounts.quantity)),
    _number("quantity_max", lambda steps: _of_first_amount(steps, steps.amounts.quantity_max)),
    Field(
        "unit", pa.string(), lambda steps: _units(steps, _of_first_amount(steps, steps.amounts.unit, -1)), Hint.WHOLE
    ),
    Field("size", pa.string(), lambda steps: _joined(steps, steps.sizes)),
    Field("preparation", pa.string(), lambda steps: _labelled(steps, "PREP")),
    Field("comment", pa.string(), lambda steps: _joined(steps, steps.comments)),
    Field("purpose", pa.string(), lambda steps: _labelled(steps, "PURPOSE")),
    Field("names", pa.list_(pa.string()), lambda steps: steps.names.every()),
    Field("amounts", pa.list_(_AMOUNT), _amounts, Hint.WHOLE),
    Field("amount_roles", pa.list_(pa.string()), _amount_roles),
    _number("total_quantity", lambda steps: steps.totals.quantity),
    Field("total_unit", pa.string(), lambda steps: _units(steps, steps.totals.unit)),
    Field("approximate", pa.bool_(), lambda steps: arrays.flag_column(steps.is_approximate)),
    Field("optional", pa.bool_(), lambda steps: arrays.flag_column(steps.is_optional)),
    Field("food", pa.string(), _food),
    Field("food_id", pa.int64(), _food_id),
    Field("food_category", pa.string(), _food_category),
    Field("grams", pa.float64(), _grams, Hint.WHOLE),
    Field("grams_basis", pa.string(), _grams_basis),
]
FIELDS = {field.name: field for field in _FIELDS}
