"""Labelled data, one file a format."""

from collections.abc import Iterable, Mapping
from typing import Any

from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source, check_exist, extension, name_of
from torch_hmm.text.lines import LONGEST_LINE, TOO_LONG
from torch_hmm.training.labelled import conll, conllu, field_table, hashed, in_memory, patterns, span_jsonl
from torch_hmm.training.labelled.example import Example, Wanted, refusing
from torch_hmm.training.labelled.in_memory import FilesOrExamples, LabelledSource, as_sources

__all__ = ["Example", "FilesOrExamples", "LabelledSource", "Wanted", "as_sources", "read_examples"]

_READERS = {
    "jsonl": span_jsonl.read,
    "ndjson": span_jsonl.read,
    "json": span_jsonl.read,
    "conll": conll.read,
    "txt": conll.read,
    "iob": conll.read,
    "bio": conll.read,
    "csv": field_table.read,
    "tsv": field_table.read,
    "conllu": conllu.read,
    "toml": patterns.read,
    "labels": hashed.read,
}


def read_examples(
    sources: Iterable[Source | Mapping[str, Any]],
    wanted: Wanted,
    optional: Iterable[str] = (),
    answers_will_do: bool = False,
) -> list[Example]:
    """Read labelled files, and examples that are mappings.

    Every line must have each of `wanted.layers` that is not `optional`, or else an answer.
    """
    needed = [name for name in wanted.layers if name not in set(optional)]

    def checked(example: Example) -> Example:
        missing = [name for name in needed if name not in example.layers]
        if missing and not (answers_will_do and example.answer):
            raise InputError(f"the layer '{missing[0]}' is missing")
        if len(example.text) > LONGEST_LINE:
            raise InputError(TOO_LONG)
        return example

    examples: list[Example] = []
    for index, source in enumerate(sources):
        if isinstance(source, Mapping):
            try:
                examples.append(checked(in_memory.read(source, wanted)))
            except InputError as error:
                raise InputError(f"example {index}: {error}") from None
            continue
        check_exist([source])
        if extension(source) not in _READERS:
            raise InputError(f"{name_of(source)}: labelled data must be named .{', .'.join(_READERS)}")
        before = len(examples)
        for number, example in _READERS[extension(source)](source, wanted):
            with refusing(source, number):
                examples.append(checked(example))
        if len(examples) == before:
            raise InputError(f"{name_of(source)} holds no labelled line")
    return examples
