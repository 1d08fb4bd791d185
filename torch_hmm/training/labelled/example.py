"""`Example`, one labelled line, and `Wanted`, the options with which every format is read."""

import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source, name_of
from torch_hmm.formats.text_stream import numbered_lines
from torch_hmm.formats.token_rows import as_one_token
from torch_hmm.models.labels import Span
from torch_hmm.training.errors import error_prefix
from torch_hmm.training.labelled.tags import PlainLabels

# Not the token ``` or --- with a label after it, which may be one of Penn's tags for punctuation.
_DECORATION = re.compile(r"(?![-=–—─]+\s+[:,]\s*$)\s*(?:(?:```+|~~~+)[\w-]*[\s,;]*|(?=.*[-=–—─]{3})[-=–—─\s|:+,;]*)")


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
    """A line, and its gold spans `(start, end, label)` by the name of their layer."""

    text: str
    layers: dict[str, list[Span]]
    fold: object = field(default=None, compare=False)  # for cross-validation, where the data has its own folds
    answer: Answer | None = None  # where the data states it, and not only spans
    tokens: list[tuple[int, int]] | None = field(default=None, compare=False)  # where the data is tokenized
    has_plain_labels: bool = field(default=False, compare=False)  # its file does not mark where spans start


@dataclass(frozen=True)
class Wanted:
    """Which layers to read from labelled data, and how to interpret its files."""

    layers: tuple[str, ...]
    columns: tuple[str, ...] = ()  # of a CoNLL file
    encoding: str | None = None
    span_layers: tuple[str, ...] = ("spans",)  # the layers in which a span may have several tokens
    plain_labels: PlainLabels | None = None  # None decides it from each file
    rename: Mapping[str, str] = field(default_factory=dict)  # from the data's labels to the model's
    pretokenized: bool = False  # the model cuts lines only at spaces


def from_words(
    words: list[str], text: str | None = None, pretokenized: bool = False
) -> tuple[str, list[tuple[int, int]]]:
    """Return the text and each word's start and end in it. If `text` lacks the words, they are joined by spaces."""
    if pretokenized:
        words, text = list(map(as_one_token, words)), None
    if text is None:
        text = " ".join(words)
    indices = []
    end = 0
    for word in words:
        start = text.find(word, end)
        if start < 0:
            return from_words(words)
        end = start + len(word)
        indices.append((start, end))
    return text, indices


def data_lines(source: Source, encoding: str | None) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines, with Markdown fences and rows of dashes made blank. Pasted data often has those."""
    for number, line in numbered_lines(source, encoding):
        yield number, "" if _DECORATION.fullmatch(line) else line


def line_error(source: Source, line: int, reason: str) -> InputError:
    """An error that names the file and the line."""
    return InputError(f"{name_of(source)}, line {line}: {reason}")


def errors_at_line(source: Source, line: int) -> AbstractContextManager[None]:
    """Put the file's name and the line's number in front of any `InputError` that the block raises."""
    return error_prefix(f"{name_of(source)}, line {line}")
