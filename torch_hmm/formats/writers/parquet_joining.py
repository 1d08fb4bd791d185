"""Joins Parquet files of one schema without decoding them, so that workers can do all the encoding.

A file is `PAR1`, its row groups, a footer, the footer's size and `PAR1` again. Row groups are copied as they are,
and only their offsets in the footer change. pyarrow cannot change those. The ids below are from parquet.thrift.
"""

import io
from collections.abc import Iterable
from typing import BinaryIO

from torch_hmm.formats.writers import thrift

_MAGIC = b"PAR1"
_SIZE_BYTES = 4

_FILE_ROWS = 3
_FILE_ROW_GROUPS = 4
_GROUP_COLUMNS = 1
_GROUP_OFFSETS = (5,)
_GROUP_ORDINAL = 7  # optional, and only for encryption
_COLUMN_OFFSETS = (2,)
_COLUMN_METADATA = 3
_METADATA_OFFSETS = (9, 10, 11)  # of the first data page, index page and dictionary page


def _footer(file: bytes) -> tuple[thrift.Struct, int]:
    """A file's footer, and where it starts."""
    end = len(file) - len(_MAGIC) - _SIZE_BYTES
    start = end - int.from_bytes(file[end : end + _SIZE_BYTES], "little")
    return thrift.read_struct(io.BytesIO(file[start:end])), start


def _shift(struct: thrift.Struct, offsets: Iterable[int], distance: int) -> None:
    for field_id in offsets:
        if field_id in struct and struct[field_id].content:  # 0 stands for none
            struct[field_id] = struct[field_id]._replace(content=struct[field_id].content + distance)


def _moved(group: thrift.Struct, distance: int) -> thrift.Encoded:
    group.pop(_GROUP_ORDINAL, None)
    _shift(group, _GROUP_OFFSETS, distance)
    _, columns = group[_GROUP_COLUMNS].content
    for column in columns:
        _shift(column, _COLUMN_OFFSETS, distance)
        _shift(column[_COLUMN_METADATA].content, _METADATA_OFFSETS, distance)
    return thrift.write_struct(group)


def join(files: Iterable[bytes], model: bytes, out: BinaryIO) -> None:
    """Write the row groups of `files`, under the schema and metadata of the file `model`.

    The files must have no page index and no Bloom filter, which hold more offsets.
    """
    out.write(_MAGIC)
    written = 0  # bytes of row groups
    rows = 0
    groups = []
    for file in files:
        footer, footer_start = _footer(file)
        _, file_groups = footer[_FILE_ROW_GROUPS].content
        groups += [_moved(group, written) for group in file_groups]
        out.write(memoryview(file)[len(_MAGIC) : footer_start])
        written += footer_start - len(_MAGIC)
        rows += footer[_FILE_ROWS].content

    footer, _ = _footer(model)
    footer[_FILE_ROWS] = footer[_FILE_ROWS]._replace(content=rows)
    footer[_FILE_ROW_GROUPS] = footer[_FILE_ROW_GROUPS]._replace(content=(thrift.STRUCT, groups))
    data = thrift.write_struct(footer)
    out.write(data + len(data).to_bytes(_SIZE_BYTES, "little") + _MAGIC)
