"""Arrow's JSON reader, held to one object a row and to valid text."""

import numpy as np
import pyarrow as pa
import pyarrow.json

from torch_hmm.columns import arrays
from torch_hmm.formats.text_stream import LINE_FEED, MAX_ROW_LENGTH

_OPEN, _CLOSE = b"{}"


def read_objects(
    data: bytes | np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    schema: pa.Schema,
    other_keys: str = "ignore",
) -> dict[str, pa.Array] | None:
    """The columns of `schema`, from the objects `data[start:end]`. None if any of them is not just that.

    With `other_keys` of "error", an object may have no key beyond the schema's.
    """
    signs = np.frombuffer(data, np.uint8)
    are_objects = (signs[starts] == _OPEN).all() and (signs[ends - 1] == _CLOSE).all()
    if not are_objects or (ends - starts).max() > MAX_ROW_LENGTH:
        return None
    gap_starts = np.append(0, ends)
    gaps = arrays.ranges(gap_starts, np.append(starts, len(signs)) - gap_starts)
    if (signs[gaps] != LINE_FEED).any():  # the commas of an array
        signs = signs.copy()
        signs[gaps] = LINE_FEED
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(pa.py_buffer(signs)),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(signs) + 1),
            pyarrow.json.ParseOptions(schema, newlines_in_values=True, unexpected_field_behavior=other_keys),
        )
    except pa.ArrowException:
        return None
    columns = {name: arrays.whole(table[name]) for name in schema.names}
    return columns if len(table) == len(starts) and all(map(arrays.is_valid_utf8, columns.values())) else None
