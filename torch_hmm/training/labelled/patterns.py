"""Labelled lines written as patterns: `[QTY {number}] [UNIT cups] [NAME {food}]`, filled from word lists."""

import itertools
import random
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from torch_hmm.core import settings
from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source, name_of
from torch_hmm.formats.toml_files import read_toml, read_word_lists
from torch_hmm.recipes.languages import known_words, language_codes
from torch_hmm.recipes.words.classes import word_classes
from torch_hmm.training.errors import error_prefix
from torch_hmm.training.labelled.example import Example, Wanted

_SLOT = re.compile(r"\{(\w+)\}")
_SPAN = re.compile(r"\[([A-Za-z][\w-]+) ([^\[\]]+)\]")
_MAX_DEPTH = 8  # of slots within slots. Deeper nesting is taken for a slot that contains itself


@dataclass(frozen=True)
class _Group:
    patterns: tuple[str, ...]
    times: int = settings.bounded(1, 1)  # how many lines each pattern makes


@dataclass(frozen=True)
class _PatternFile:
    lines: tuple[_Group, ...]
    slots: dict[str, tuple[str, ...]] = field(default_factory=dict)
    word_lists: tuple[str, ...] = ()  # files whose lists are slots too
    language: str | None = None  # its classes and lists of words are slots too: `{measure}`


def parse(marked: str) -> Example:
    """The example that a line such as `[QTY 2] red [NAME figs]` marks up."""
    text = ""
    spans = []
    done = 0
    for match in _SPAN.finditer(marked):
        label, inside = match.groups()
        text += marked[done : match.start()]
        spans.append((len(text), len(text) + len(inside), label))
        text += inside
        done = match.end()
    return Example(text + marked[done:], {"spans": spans})


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    """Fill each pattern's slots at random, with a fixed seed, and yield the numbered examples."""
    table = read_toml(source)
    name = name_of(source)
    with error_prefix(name):
        file = settings.read(_PatternFile, table)
    slots: dict[str, Sequence[str]] = {}
    if file.language is not None:
        if file.language not in language_codes():
            raise InputError(f"{name}: the language {file.language!r} is none of {', '.join(language_codes())}")
        slots |= word_classes(file.language)
        slots |= known_words(file.language)
    for path in file.word_lists:
        slots |= read_word_lists(Path(source).parent / path)
    slots |= file.slots
    rng = random.Random(0)

    def filled(pattern: str, depth: int = 0) -> str:
        def choice(match: re.Match[str]) -> str:
            choices = slots.get(match[1])
            if not choices:
                raise InputError(f"{name}: the slot {match[0]} has no list")
            if depth == _MAX_DEPTH:
                raise InputError(f"{name}: the slot {match[0]} holds itself")
            return filled(rng.choice(choices), depth + 1)

        return _SLOT.sub(choice, pattern)

    numbers = itertools.count(1)
    for group in file.lines:
        for pattern in group.patterns:
            for _ in range(group.times):
                yield next(numbers), parse(filled(pattern))
