"""What an output format is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, ClassVar

from torch_hmm.text.tokens import Tokenizer

Bytes = bytes | memoryview
POSITION = ("file", "row")


@dataclass(frozen=True)
class Columns:
    """The keys of a record."""

    fields: tuple[str, ...]  # the task's, between `text` and `spans`
    optional: tuple[str, ...]  # those of `confidence`, `span_confidences` and `nbest` that were asked for
    kept: tuple[str, ...]

    def __iter__(self) -> Any:
        return iter(("text", *self.fields, "spans", *self.optional, *self.kept, "error", *POSITION))


class Format:
    """A file is `header`, then each chunk's `encode`. So it can be cut after any chunk, and go on from there."""

    takes_arrow: ClassVar[bool] = False  # spans as objects, and kept cells as they are and not in the JSON
    needs_finishing: ClassVar[bool] = False  # the chunks are only a spool, which `finish` turns into the file

    def __init__(self, columns: Columns, tokenizer: Tokenizer, to_file: bool) -> None:
        self.columns, self.tokenizer, self.to_file = columns, tokenizer, to_file

    def header(self) -> bytes:
        return b""

    def encode(self, json_lines: Bytes, kept: Sequence[list[Any]]) -> Bytes:
        """Runs on several threads at once. This base class is JSON Lines."""
        return json_lines

    def finish(self, spool: BinaryIO, out: BinaryIO) -> None:
        raise NotImplementedError
