"""Arrow's JSON reader, restricted to one object for each row and to valid UTF-8."""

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
    """Parses the objects `data[start:end]` into the columns of `schema`. Returns None if any does not fit it.

    If `other_keys` is "error", an object with a key that the schema lacks does not fit.
    """
    array = np.frombuffer(data, np.uint8)
    are_objects = (array[starts] == _OPEN).all() and (array[ends - 1] == _CLOSE).all()
    if not are_objects or (ends - starts).max() > MAX_ROW_LENGTH:
        return None
    gap_starts = np.append(0, ends)
    gaps = arrays.ranges(gap_starts, np.append(starts, len(array)) - gap_starts)
    if (array[gaps] != LINE_FEED).any():  # the commas of an array
        array = array.copy()
        array[gaps] = LINE_FEED
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(pa.py_buffer(array)),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(array) + 1),
            pyarrow.json.ParseOptions(schema, newlines_in_values=True, unexpected_field_behavior=other_keys),
        )
    except pa.ArrowException:
        return None
    columns = {name: arrays.whole(table[name]) for name in schema.names}
    return columns if len(table) == len(starts) and all(map(arrays.is_valid_utf8, columns.values())) else None
