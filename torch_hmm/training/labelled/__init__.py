"""Labelled data, one file a format."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source, check_exist, name_of
from torch_hmm.models.labels import OUTSIDE
from torch_hmm.text.lines import MAX_LINE_LENGTH, TOO_LONG
from torch_hmm.training.errors import error_prefix
from torch_hmm.training.labelled import in_memory
from torch_hmm.training.labelled.detection import reader_of
from torch_hmm.training.labelled.example import Example, Wanted, errors_at_line
from torch_hmm.training.labelled.in_memory import FilesOrExamples, LabelledSource, as_sources

__all__ = ["Example", "FilesOrExamples", "LabelledSource", "Wanted", "as_sources", "read_examples"]


def _renamed(example: Example, rename: Mapping[str, str]) -> Example:
    """Rename the example's labels. A span whose label is renamed to `O` is dropped."""
    layers = {
        name: [(start, end, rename.get(label, label)) for start, end, label in spans if rename.get(label) != OUTSIDE]
        for name, spans in example.layers.items()
    }
    return replace(example, layers=layers)


def _cut_at_spaces(example: Example) -> Example:
    """The example with the tokens that a pretokenized model sees. No span may start or end inside one."""
    tokens = [token.span() for token in re.finditer(r"\S+", example.text)]
    for spans in example.layers.values():
        for span in spans:
            for edge in span[:2]:
                if 0 < edge < len(example.text) and not re.search(r"\s", example.text[edge - 1 : edge + 1]):
                    raise InputError(f"the span {list(span)} cuts a token: 'pretokenized' needs spaces between tokens")
    return replace(example, tokens=tokens)


def read_examples(
    sources: Iterable[Source | Mapping[str, Any]],
    wanted: Wanted,
    optional: Iterable[str] = (),
    accept_answers: bool = False,
) -> list[Example]:
    """Read labelled files, and examples that are mappings.

    Every line must have each of `wanted.layers` that is not `optional`, or, with `accept_answers`, an `Answer`.
    """
    needed = [name for name in wanted.layers if name not in set(optional)]

    def checked(example: Example) -> Example:
        missing = [name for name in needed if name not in example.layers]
        if missing and not (accept_answers and example.answer):
            raise InputError(f"the layer '{missing[0]}' is missing")
        if len(example.text) > MAX_LINE_LENGTH:
            raise InputError(TOO_LONG)
        if wanted.pretokenized and example.tokens is None:
            example = _cut_at_spaces(example)
        return _renamed(example, wanted.rename) if wanted.rename else example

    examples: list[Example] = []
    for index, source in enumerate(sources):
        if isinstance(source, Mapping):
            with error_prefix(f"example {index}"):
                examples.append(checked(in_memory.read(source, wanted)))
            continue
        check_exist([source])
        before = len(examples)
        for number, example in reader_of(source, wanted)(source, wanted):
            with errors_at_line(source, number):
                examples.append(checked(example))
        if len(examples) == before:
            raise InputError(f"{name_of(source)} holds no labelled line")
    return examples
