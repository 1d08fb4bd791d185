"""Lists of lists of strings, checked and turned into ids."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from torch_hmm.core.errors import InputError
from torch_hmm.core.tensors import Rows

Sentences = Iterable[Iterable[str]]


def _as_list(name: str, values: object, of: str) -> list[Any]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of {of}, not {values!r:.60}")
    return list(values)


def as_sentences(name: str, sentences: Sentences, words: list[list[str]] | None = None) -> list[list[str]]:
    """The argument `name` as lists of strings. With `words`, it must have one string for each of those."""
    rows = _as_list(name, sentences, "sentences, each a list of strings")
    rows = [_as_list(f"{name}[{index}]", row, "strings") for index, row in enumerate(rows)]
    if words is not None and len(rows) != len(words):
        raise InputError(f"{name} has {len(rows)} sentences, but words has {len(words)}")
    for index, row in enumerate(rows):
        if words is not None and len(row) != len(words[index]):
            raise InputError(f"{name}[{index}] has {len(row)} items, but words[{index}] has {len(words[index])}")
        for item in row:
            if not isinstance(item, str):
                raise InputError(f"{name}[{index}] must hold strings, not {item!r:.60}")
    return rows


def rows_of(sentences: list[list[str]]) -> Rows:
    lengths = list(map(len, sentences))
    return Rows.of_lengths(torch.tensor(lengths, dtype=torch.int64, device="cpu"), sum(lengths))


def ids_of(sentences: list[list[str]], id_of: Callable[[str], int]) -> Tensor:
    """[tokens] on the CPU: the sentences' ids, end to end."""
    return torch.tensor([id_of(item) for sentence in sentences for item in sentence], dtype=torch.int64, device="cpu")
