"""Examples given from Python: mappings with the keys of span JSON Lines."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source
from torch_hmm.training.labelled import span_jsonl
from torch_hmm.training.labelled.example import Example, Wanted

LabelledSource = str | Mapping[str, Any]  # a file's path, or one example
FilesOrExamples = Source | Mapping[str, Any] | Iterable[Source | Mapping[str, Any]]

_EXPECTED = 'a path, or an example such as {"text": "2 figs", "spans": [[0, 1, "QTY"], [2, 6, "NAME"]]}'


def as_sources(files_or_examples: FilesOrExamples) -> tuple[LabelledSource, ...]:
    """What a user passed as labelled data, as a tuple of paths and examples. It may be empty."""
    given: Any = files_or_examples
    if isinstance(given, str | os.PathLike | Mapping):
        given = [given]
    elif hasattr(given, "columns"):
        raise InputError("expected a list of examples, not a table: pass its rows, as by to_dict('records')")
    elif isinstance(given, bytes) or not isinstance(given, Iterable):
        raise InputError(f"labelled data must be {_EXPECTED}, or a list of those, not {type(given).__name__}")
    sources = tuple(os.fspath(item) if isinstance(item, os.PathLike) else item for item in given)
    for index, source in enumerate(sources):
        if not isinstance(source, str | Mapping):
            raise InputError(f"example {index} must be {_EXPECTED}, not {type(source).__name__}")
    return sources


def _plain(value: Any) -> Any:
    """The value without numpy's arrays and numbers, which a row of a DataFrame holds."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(member) for key, member in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def read(record: Mapping[str, Any], wanted: Wanted) -> Example:
    return span_jsonl.example_of(_plain(record), wanted)
