"""python-crfsuite with features like those of `en`, made in Python as its users make them."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path

import pycrfsuite
from common import ROOT

from torch_hmm.training.labelled import Example

_TOKEN = re.compile(r"\d+(?:[.,/]\d+)*[¼-¾⅐-⅞]?|[^\W\d_]+(?:[-'][^\W\d_]+)*|\S")
_LISTS = {
    word: name
    for name, words in tomllib.loads(
        (ROOT / "torch_hmm/recipes/languages/en/word_lists.toml").read_text("utf-8")
    ).items()
    for word in words
}


def _shape(token: str) -> str:
    return "0" if token[0].isnumeric() else "A" if token[0].isupper() else "a" if token[0].isalpha() else token


def features(tokens: Sequence[str]) -> list[list[str]]:
    edge = ["<>"] * 3
    words = [*edge, *(re.sub(r"\d", "0", token.lower()) for token in tokens), *edge]
    shapes, lists = [*edge, *map(_shape, tokens), *edge], [_LISTS.get(word, "") for word in words]
    cuts = [2, *(index for index, word in enumerate(words) if word in ",;:()"), len(words) - 3]
    rows, depth, commas = [], 0, 0
    for index, word in enumerate(words[3:-3], 3):
        first, last = max(cut for cut in cuts if cut < index) + 1, min(cut for cut in cuts if cut > index) - 1
        row = [f"w{offset}={words[index + offset]}" for offset in range(-3, 4)]
        row += [f"d{offset}={lists[index + offset]}" for offset in range(-2, 3)]
        row += [f"p={word[:size]}/{size}" for size in (2, 3, 4)] + [f"s={word[-size:]}/{size}" for size in (1, 2, 3, 4)]
        row += [f"h{offset}={shapes[index + offset]}" for offset in (-1, 0, 1)]
        row += [f"s{offset}={words[index + offset][-2:]}" for offset in (-1, 1)]
        row += [f"l={words[index - 1]}|{word}", f"r={word}|{words[index + 1]}", f"b={depth > 0}/{words[first]}"]
        row += [f"cf={words[first]}", f"cl={words[last]}", f"df={lists[first]}", f"dl={lists[last]}"]
        rows.append([*row, f"n={min(index - first, 4)}/{min(last - index, 4)}/{min(commas, 2)}/{depth > 0}"])
        depth, commas = depth + (word == "(") - (word == ")"), commas + (word == ",")
    return rows


def train(examples: Sequence[Example], path: Path, iterations: int) -> None:
    params = {"c1": 0.0, "c2": 0.3, "max_iterations": iterations, "feature.minfreq": 2}  # as `en` has `min_count`
    trainer = pycrfsuite.Trainer(params=params, verbose=False)
    for example in examples:
        tokens, spans = list(_TOKEN.finditer(example.text)), example.layers["spans"]
        labels = [
            next(
                ("BI"[token.start() > start] + label for start, end, label in spans if start <= token.start() < end),
                "O",
            )
            for token in tokens
        ]
        trainer.append(features([token[0] for token in tokens]), labels)
    trainer.train(str(path))


def tag(path: Path, lines: Sequence[str]) -> list[list[str]]:
    tagger = pycrfsuite.Tagger()
    tagger.open(str(path))
    return [tagger.tag(features(_TOKEN.findall(line))) for line in lines]
