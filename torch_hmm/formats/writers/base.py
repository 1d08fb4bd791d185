"""The base class of the output formats, which only turn columns into bytes."""

import pkgutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, ClassVar

import pyarrow as pa

from torch_hmm.formats import writers

Bytes = bytes | memoryview


@dataclass(frozen=True)
class Layout:
    """The columns of a job's records: the fields, the kept columns, and `error`, `file` and `row`."""

    schema: pa.Schema  # a kept column has the null type here, since only the input can tell
    kept: tuple[str, ...]
    default: tuple[str, ...]  # the names of the model's default record, or none if any of them was left out
    escapes: bool = True  # text that a spreadsheet would run as a formula gets a ' in front


class Format:
    """An output format. A file is its `header` and then each chunk's `encode`, so a job can resume after any chunk."""

    needs: ClassVar[tuple[str, ...]] = ()  # the fields that it cannot do without, whichever were chosen
    shows_default: ClassVar[bool] = True  # false if the default record's other fields need not be computed
    needs_finishing: ClassVar[bool] = False  # the chunks are only a spool, which `finish` turns into the file

    def __init__(self, layout: Layout, to_file: bool) -> None:
        self.layout = layout
        self.to_file = to_file

    def header(self) -> Bytes:
        return b""

    def pre_encoded(self, fields: pa.RecordBatch) -> pa.Array | None:
        """The text of some consecutive fields as one column of bytes, if this format can write them ahead.

        `encode` takes such a column in their place, with `Hint.ENCODED`. So a line that repeats is encoded only once.
        """
        return None

    def encode(self, records: pa.RecordBatch) -> Bytes:
        """Encodes one batch of records. A column of strings may come dictionary-encoded."""
        raise NotImplementedError

    def finish(self, spool: BinaryIO, out: BinaryIO) -> None:
        """Turns the encoded chunks in `spool` into the final file. Only called if `needs_finishing`."""
        raise NotImplementedError

    def shard_summary(self, spool: BinaryIO) -> bytes:
        """What `aligned_shards` needs to know of one shard's chunks. It is empty if shards cannot disagree."""
        return b""

    def aligned_shards(self, summaries: Mapping[Path, Path]) -> Iterable[tuple[Path, bytes]]:
        """The new content of each shard whose schema is not that of all. `summaries` has each shard's summary file."""
        return ()


def format_named(name: str) -> type[Format]:
    """Imports the class of an output format, such as "csv"."""
    return pkgutil.resolve_name(f"{writers.__name__}.{writers.FORMATS[name]}")
