"""From cells that hold lists to one item a row, as `explode` does in pandas and polars."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torch_hmm.columns import arrays


def is_list(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def explode(cells: pa.Array, item_type: pa.DataType) -> tuple[pa.Array, np.ndarray]:
    """The items of a column of lists as `item_type`, and the index of each item's cell.

    An empty or null list gives one null, so that no row goes missing.
    """
    items = cells.flatten().cast(item_type)
    lengths = arrays.numbers_of(pc.list_value_length(cells).cast(pa.int64()), np.int64)
    lengths = np.where(arrays.is_null(cells), 0, lengths)
    origin = np.arange(len(cells)).repeat(np.maximum(lengths, 1))
    if len(origin) > len(items):
        is_item = lengths[origin] > 0
        items = items.take(arrays.number_column(is_item.cumsum() - 1, is_item))
    return items, origin


def explode_values(cells: Iterable[Any]) -> tuple[list[Any], np.ndarray]:
    """`explode` for Python values. A cell that is no list is one item."""
    lists = [(list(cell) or [None]) if isinstance(cell, list | tuple | np.ndarray) else [cell] for cell in cells]
    return [item for items in lists for item in items], np.arange(len(lists)).repeat(list(map(len, lists)))


def item_numbers(origin: np.ndarray) -> np.ndarray:
    """Each item's number within its cell, from 1, given the ascending index of each item's cell."""
    return np.arange(1, len(origin) + 1) - arrays.group_offsets(origin, origin.max(initial=0) + 1)[origin]
