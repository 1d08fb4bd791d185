"""What listed words or phrases can be in each language, as bits."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torch_hmm.core.tensors import take
from torch_hmm.text.hashing import KeyTable

Listed = Sequence[Sequence[tuple[str, int]]]  # for each language, its entries and the bit that each has


def as_lines(listed: Listed) -> list[str]:
    """Each entry as a line in which it starts at the second token, since a lone `-` or `+` is a bullet."""
    return [f"a {entry}" for entries in listed for entry, _ in entries]


class BitTable(nn.Module):
    bits: Tensor  # [1 + entries, languages] int32

    def __init__(self, listed: Listed, keys: Tensor) -> None:
        """`keys` are those of the entries, in the order of `as_lines`."""
        super().__init__()
        self.entries = KeyTable()
        ids = iter(self.entries.fit(keys.cpu()).tolist())
        bits = [[0] * len(listed) for _ in range(len(self.entries))]
        for language, entries in enumerate(listed):
            for _, bit in entries:
                bits[next(ids)][language] |= bit
        self.register_buffer("bits", torch.tensor(bits, dtype=torch.int32, device="cpu"))

    def forward(self, keys: Tensor) -> Tensor:
        """[n, languages]: the bits of `keys` [n]."""
        return take(self.bits, self.entries(keys))


def in_own_language(bits: Tensor, rows: Tensor, language: Tensor | None) -> Tensor:
    """[n]: from `bits` [m, languages], each of `rows` [n] in its `language` [n]. None is for the only one."""
    cells = rows if language is None else language.add(rows, alpha=bits.shape[1])
    return take(bits.view(-1), cells)
