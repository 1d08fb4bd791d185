"""Labelled data, one file a format."""

from collections.abc import Iterable

from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source, check_exist, extension, name_of
from torch_hmm.text.lines import LONGEST_LINE, TOO_LONG
from torch_hmm.training.labelled import conll, conllu, field_table, hashed, patterns, span_jsonl
from torch_hmm.training.labelled.example import Example, Wanted, refusal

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
    sources: Iterable[Source],
    wanted: Wanted,
    optional: Iterable[str] = (),
    answers_will_do: bool = False,
) -> list[Example]:
    """Read labelled files. Every line must have each of `wanted.layers` that is not `optional`, or else an answer."""
    examples: list[Example] = []
    needed = [name for name in wanted.layers if name not in set(optional)]
    for source in sources:
        check_exist([source])
        if extension(source) not in _READERS:
            raise InputError(f"{name_of(source)}: labelled data must be named .{', .'.join(_READERS)}")
        before = len(examples)
        for number, example in _READERS[extension(source)](source, wanted):
            missing = [name for name in needed if name not in example.layers]
            if missing and not (answers_will_do and example.answer):
                raise refusal(source, number, f"the layer '{missing[0]}' is missing")
            if len(example.text) > LONGEST_LINE:
                raise refusal(source, number, TOO_LONG)
            examples.append(example)
        if len(examples) == before:
            raise InputError(f"{name_of(source)} holds no labelled line")
    return examples
