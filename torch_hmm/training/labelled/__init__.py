"""Labelled data, one file a format."""

from collections.abc import Iterable

from torch_hmm.core.errors import InputError
from torch_hmm.formats.decoding import Source, extension, name_of
from torch_hmm.formats.readers import check_exist
from torch_hmm.tagger.batch import LONGEST_LINE, TOO_LONG
from torch_hmm.training.labelled import conll, conllu, field_table, patterns, span_jsonl
from torch_hmm.training.labelled.example import Example, Wanted, refusing

_READERS = {
    **dict.fromkeys(("jsonl", "ndjson", "json"), span_jsonl.read),
    **dict.fromkeys(("conll", "txt", "iob", "bio"), conll.read),
    **dict.fromkeys(("csv", "tsv"), field_table.read),
    "conllu": conllu.read,
    "toml": patterns.read,
}


def read_examples(sources: Iterable[Source], wanted: Wanted, optional: Iterable[str] = ()) -> list[Example]:
    """Every line must have each of `wanted.layers` that is not `optional`."""
    examples: list[Example] = []
    needed = [name for name in wanted.layers if name not in set(optional)]
    for source in sources:
        check_exist([source])
        if extension(source) not in _READERS:
            raise InputError(f"{name_of(source)}: labelled data must be named .{', .'.join(_READERS)}")
        before = len(examples)
        for number, example in _READERS[extension(source)](source, wanted):
            missing = [name for name in needed if name not in example.layers]
            if missing or len(example.text) > LONGEST_LINE:
                with refusing(source, number):
                    raise InputError(f"the layer '{missing[0]}' is missing" if missing else TOO_LONG)
            examples.append(example)
        if len(examples) == before:
            raise InputError(f"{name_of(source)} holds no labelled line")
    return examples
