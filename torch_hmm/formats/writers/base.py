"""What an output format is. It only turns columns into bytes."""

import pkgutil
from dataclasses import dataclass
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
    escapes: bool = True  # text that a spreadsheet would run as a formula gets a mark


class Format:
    """A file is `header`, then each chunk's `encode`. So it can be cut after any chunk, and go on from there."""

    needs: ClassVar[tuple[str, ...]] = ()  # the fields that it cannot do without, whichever were chosen
    shows_default: ClassVar[bool] = True  # false if the default record's other fields need not be computed
    needs_finishing: ClassVar[bool] = False  # the chunks are only a spool, which `finish` turns into the file

    def __init__(self, layout: Layout, to_file: bool) -> None:
        self.layout = layout
        self.to_file = to_file

    def header(self) -> Bytes:
        return b""

    def encode(self, records: pa.RecordBatch) -> Bytes:
        """A chunk's bytes. A column of strings may come as a dictionary."""
        raise NotImplementedError

    def finish(self, spool: BinaryIO, out: BinaryIO) -> None:
        raise NotImplementedError


def format_named(name: str) -> type[Format]:
    return pkgutil.resolve_name(f"{writers.__name__}.{writers.FORMATS[name]}")
