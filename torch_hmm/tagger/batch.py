"""What a tagger takes and gives as tensors."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_hmm.core.errors import InputError
from torch_hmm.text.tokens import Tokens

LONGEST_LINE = 10_000  # code points
TOO_LONG = f"the line is longer than {LONGEST_LINE:,} characters"
_CHUNK_LINES = 24_576  # enough to spread the work that is done once for each distinct word
_CHARACTERS_PER_LINE = 100  # a chunk of longer lines holds fewer of them


def chunk_lines(device: torch.device) -> int:
    return _CHUNK_LINES if device.type == "cpu" else 8 * _CHUNK_LINES


def pieces_of(lines: Sequence[str], most_lines: int) -> Iterator[slice]:
    """Consecutive slices of `lines`, each within the limits of a chunk."""
    start, most_characters = 0, max(most_lines, _CHUNK_LINES) * _CHARACTERS_PER_LINE
    while start < len(lines):
        size = min(most_lines, len(lines) - start)
        while size > 1 and sum(map(len, lines[start : start + size])) > most_characters:
            size = (size + 1) // 2
        yield slice(start, start + size)
        start += size


def as_lines(lines: Iterable[str]) -> list[str]:
    if isinstance(lines, str | bytes):
        raise InputError("expected a list of lines, not one string: put it in a list")
    listed = list(lines)
    if not set(map(type, listed)) <= {str}:
        for place, line in enumerate(listed):
            if not isinstance(line, str):
                raise InputError(f"line {place} must be a string, not {type(line).__name__}")
    return listed


def without_long_lines(lines: list[str]) -> list[str]:
    if max(map(len, lines), default=0) <= LONGEST_LINE:
        return lines
    return [line if len(line) <= LONGEST_LINE else "" for line in lines]


@dataclass(frozen=True)
class Line:
    """An item of a `LineDataset`."""

    text: str
    file: str
    row: int
    kept: dict[str, Any]
    error: str | None  # why the line cannot be tagged


@dataclass(frozen=True)
class Batch:
    """Lines as tensors. A line past the length limit has no tokens.

    The tokens are kept end to end; `mask`, `starts` and `ends` pad them when they are asked for.
    """

    lines: list[str]
    tokens: Tokens
    items: Sequence[Line | str] = ()  # what `Collate` was given

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def device(self) -> torch.device:
        return self.tokens.word.device

    @property
    def mask(self) -> Tensor:
        """[batch, time] bool: where there is a token."""
        rows = self.tokens.rows
        return torch.arange(len(rows.active), device=self.device) < rows.lengths[:, None]

    @property
    def starts(self) -> Tensor:
        """[batch, time]: each token's first code point in its line, and -1 under the mask."""
        return self.tokens.rows.pad(self.tokens.starts, -1)

    @property
    def ends(self) -> Tensor:
        """[batch, time]: the code point after each token, and -1 under the mask."""
        return self.tokens.rows.pad(self.tokens.ends, -1)

    def _apply(self, move: Callable[[Tensor], Tensor]) -> "Batch":
        return Batch(self.lines, self.tokens.apply(move), self.items)

    def to(self, device: torch.device | str, non_blocking: bool = False) -> "Batch":
        return self._apply(lambda tensor: tensor.to(torch.device(device), non_blocking=non_blocking))

    def pin_memory(self) -> "Batch":
        """With no GPU there is nothing to pin for, and the batch is returned as it is."""
        return self._apply(Tensor.pin_memory) if torch.cuda.is_available() and self.device.type == "cpu" else self


class Output(NamedTuple):
    tags: dict[str, Tensor]  # by layer: [batch, time], places in `tagger.labels[layer]`, -1 under the mask
    scores: Tensor  # [batch]: the last layer's path scores
