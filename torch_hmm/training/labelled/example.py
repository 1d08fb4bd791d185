"""A labelled line, and what its reader is asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from torch_hmm.core.errors import InputError
from torch_hmm.formats.decoding import Source, name_of, numbered_lines
from torch_hmm.models.labels import Span


@dataclass(frozen=True)
class Example:
    text: str
    layers: dict[str, list[Span]]
    fold: Any = field(default=None, compare=False)


@dataclass(frozen=True)
class Wanted:
    layers: tuple[str, ...]
    columns: tuple[str, ...] = ()  # of a CoNLL file
    encoding: str | None = None


def from_words(words: list[str], text: str | None = None) -> tuple[str, list[tuple[int, int]]]:
    """The text and where each word stands in it. Words that `text` does not hold in order make their own."""
    places, end = [], 0
    for word in words:
        start = -1 if text is None else text.find(word, end)
        if start < 0:
            return from_words(words, " ".join(words))
        end = start + len(word)
        places.append((start, end))
    return text or "", places


def sentences(source: Source, encoding: str | None) -> Iterator[list[tuple[int, str]]]:
    """The numbered lines between blank lines."""
    lines = numbered_lines(source, encoding)
    return (list(run) for filled, run in groupby(lines, lambda entry: bool(entry[1].strip())) if filled)


@contextmanager
def refusing(source: Source, line: int) -> Iterator[None]:
    """Puts the file and line in front of an error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name_of(source)}, line {line}: {error}") from None
