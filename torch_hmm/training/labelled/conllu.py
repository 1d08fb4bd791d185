"""CoNLL-U. The layers are `upos`, `xpos`, `deprel`, and any key of FEATS, such as `Case`.

A line is the sentence's words with spaces between them, so a multiword token stands as its parts.
Empty nodes are left out.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source
from torch_hmm.models.labels import Span
from torch_hmm.training.labelled.example import Example, Wanted, data_lines, errors_at_line, from_words

_COLUMNS = ("id", "form", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
_LAYER_COLUMNS = ("upos", "xpos", "deprel")
_ID = re.compile(r"[0-9]+([-.][0-9]+)?")
_EMPTY = "_"


class _Token(NamedTuple):
    form: str
    labels: dict[str, str]  # by layer


def _features(cell: str) -> dict[str, str]:
    if cell == _EMPTY:
        return {}
    pairs = [feature.split("=") for feature in cell.split("|")]
    if any(len(pair) != 2 or not all(pair) for pair in pairs):
        raise InputError(f"FEATS must be like Case=Nom|Number=Sing, not {cell!r}")
    return dict(pairs)


def _word(line: str) -> _Token | None:
    """The word on a line, or None for a comment, a multiword token or an empty node."""
    if line.lstrip().startswith("#"):
        return None
    cells = line.rstrip().split("\t")
    row = dict(zip(_COLUMNS, cells, strict=False))
    if len(cells) != len(_COLUMNS) or not row["form"].strip():
        filled = [cell for cell in cells if cell]
        raise InputError(f"expected {len(_COLUMNS)} columns with tabs between them, found {len(filled)}")
    word_id = row["id"].strip()
    if not _ID.fullmatch(word_id):
        raise InputError(f"{row['id']!r} is not the id of a word, a multiword token or an empty node")
    if not word_id.isdigit():
        return None
    labels = {name: row[name] for name in _LAYER_COLUMNS if row[name] != _EMPTY}
    return _Token(row["form"], _features(row["feats"]) | labels)


def _example(words: list[_Token], wanted: Wanted) -> Example:
    text, indices = from_words([word.form for word in words], pretokenized=wanted.pretokenized)
    layers: dict[str, list[Span]] = {name: [] for name in wanted.layers}
    for (start, end), word in zip(indices, words, strict=True):
        for name, label in word.labels.items():
            if name in layers:
                layers[name].append((start, end, label))
    return Example(text, layers, tokens=indices)


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    """Yield each sentence as an example, with the number of its first line."""
    examples = []
    in_file: set[str] = set()
    for is_sentence, run in groupby(data_lines(source, wanted.encoding), lambda row: bool(row[1].strip())):
        sentence = list(run) if is_sentence else []
        words = []
        for number, line in sentence:
            with errors_at_line(source, number):
                word = _word(line)
            if word is not None:
                words.append(word)
                in_file.update(word.labels)
        if words:
            first_number, _ = sentence[0]
            examples.append((first_number, _example(words, wanted)))
    # A sentence may lack a feature; a layer is missing only if the whole file does.
    for number, example in examples:
        layers = {name: spans for name, spans in example.layers.items() if name in in_file}
        yield number, replace(example, layers=layers)
