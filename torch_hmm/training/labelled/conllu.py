"""CoNLL-U. The layers are `upos`, `xpos`, `deprel`, and any key of FEATS, such as `Case`.

A line is the sentence's words with spaces between them, so a multiword token stands as its parts.
Empty nodes are left out.
"""

import re
from collections.abc import Iterator

from torch_hmm.core.errors import InputError
from torch_hmm.formats.decoding import Source
from torch_hmm.training.labelled.example import Example, Wanted, from_words, refusing, sentences

_COLUMNS = {"upos": 3, "xpos": 4, "deprel": 7}
_FORM, _FEATS, _WIDTH = 1, 5, 10


def _labels(line: str) -> tuple[str, dict[str, str]] | None:
    cells = line.rstrip().split("\t")
    if len(cells) != _WIDTH or not cells[_FORM].strip():
        raise InputError(f"expected {_WIDTH} columns with tabs between them, found {sum(map(bool, cells))}")
    if not re.fullmatch(r"[0-9]+([-.][0-9]+)?", cells[0].strip()):
        raise InputError(f"{cells[0]!r} is not the id of a word, a multiword token or an empty node")
    if not cells[0].strip().isdigit():
        return None
    features = [] if cells[_FEATS] == "_" else [feature.split("=") for feature in cells[_FEATS].split("|")]
    if any(len(feature) != 2 or not all(feature) for feature in features):
        raise InputError(f"FEATS must be like Case=Nom|Number=Sing, not {cells[_FEATS]!r}")
    return cells[_FORM], dict(features) | {
        name: cells[place] for name, place in _COLUMNS.items() if cells[place] != "_"
    }


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    examples, seen = [], set[str]()
    for sentence in sentences(source, wanted.encoding):
        words = []
        for number, line in sentence:
            with refusing(source, number):
                if not line.lstrip().startswith("#") and (word := _labels(line)):
                    words.append(word)
        if words:
            text, places = from_words([form for form, _ in words])
            seen.update(name for _, labels in words for name in labels)
            layers = {
                name: [
                    (*place, labels[name]) for place, (_, labels) in zip(places, words, strict=True) if name in labels
                ]
                for name in wanted.layers
            }
            examples.append((sentence[0][0], text, layers))
    # A sentence may lack a feature; a layer is missing only if the whole file does.
    return (
        (number, Example(text, {name: layers[name] for name in seen & set(layers)}))
        for number, text, layers in examples
    )
