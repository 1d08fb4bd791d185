"""A labelled line, and what its reader is asked for."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source, name_of
from torch_hmm.formats.text_stream import numbered_lines
from torch_hmm.models.labels import Span

# Not the token ``` or --- with a label after it.
_DECORATION = re.compile(r"\s*(?:(?:```+|~~~+)[\w-]*[\s,;]*|(?=.*[-=–—─]{3})[-=–—─\s|:+,;]*)")


@dataclass(frozen=True)
class Answer:
    """A line's right name and first amount. Where a tuple has several members, each is right."""

    name: str  # the words that it must have; empty for a line with no name
    quantity: tuple[float | None, ...]
    quantity_max: tuple[float | None, ...]
    unit: tuple[str | None, ...]
    may_have: str = ""  # words that the name may also have


@dataclass(frozen=True)
class Example:
    text: str
    layers: dict[str, list[Span]]
    fold: Any = field(default=None, compare=False)  # for cross-validation, where the data has its own folds
    answer: Answer | None = None  # where the data states it, and not only spans


@dataclass(frozen=True)
class Wanted:
    layers: tuple[str, ...]
    columns: tuple[str, ...] = ()  # of a CoNLL file
    encoding: str | None = None


def from_words(words: list[str], text: str | None = None) -> tuple[str, list[tuple[int, int]]]:
    """The text and where each word stands in it. Words that `text` does not hold in order make their own."""
    if text is None:
        text = " ".join(words)
    places = []
    end = 0
    for word in words:
        start = text.find(word, end)
        if start < 0:
            return from_words(words)
        end = start + len(word)
        places.append((start, end))
    return text, places


def data_lines(source: Source, encoding: str | None) -> Iterator[tuple[int, str]]:
    """The numbered lines, of which a Markdown fence or a row of dashes is blank. Pasted data often has those."""
    for number, line in numbered_lines(source, encoding):
        yield number, "" if _DECORATION.fullmatch(line) else line


def sentences(source: Source, encoding: str | None) -> Iterator[list[tuple[int, str]]]:
    """Each run of numbered lines between blank lines."""

    def is_blank(numbered: tuple[int, str]) -> bool:
        _, line = numbered
        return not line.strip()

    for blank, run in groupby(data_lines(source, encoding), is_blank):
        if not blank:
            yield list(run)


def refusal(source: Source, line: int, reason: str) -> InputError:
    """An error that names the file and the line."""
    return InputError(f"{name_of(source)}, line {line}: {reason}")


@contextmanager
def refusing(source: Source, line: int) -> Iterator[None]:
    """Puts the file and line in front of an error."""
    try:
        yield
    except InputError as error:
        raise refusal(source, line, str(error)) from None
