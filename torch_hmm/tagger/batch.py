"""What a tagger takes and gives as tensors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_hmm.text.tokens import Tokens


@dataclass(frozen=True)
class Line:
    """An item of a `LineDataset`."""

    text: str
    file: str
    row: int
    kept: dict[str, Any]
    error: str | None  # why the line cannot be tagged
    item: int = 1  # its index within its cell


@dataclass(frozen=True)
class Batch:
    """Lines as tensors. A line past the length limit has no tokens.

    The tokens are kept end to end; `mask`, `starts` and `ends` pad them when they are asked for.
    """

    lines: list[str]
    tokens: Tokens
    items: Sequence[Line | str | Mapping[str, Any]] = ()  # what `Collate` was given, one for each line
    item_numbers: np.ndarray | None = None  # each line's number within its cell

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
        return Batch(self.lines, self.tokens.apply(move), self.items, self.item_numbers)

    def to(self, device: torch.device | str, non_blocking: bool = False) -> "Batch":
        return self._apply(lambda tensor: tensor.to(torch.device(device), non_blocking=non_blocking))

    def pin_memory(self) -> "Batch":
        """With no GPU there is nothing to pin for, and the batch is returned as it is."""
        can_pin = torch.cuda.is_available() and self.device.type == "cpu"
        return self._apply(Tensor.pin_memory) if can_pin else self


class Output(NamedTuple):
    tags: dict[str, Tensor]  # by layer: [batch, time], indices into `tagger.labels[layer]`, -1 under the mask
    scores: Tensor  # [batch]: the last layer's path scores
