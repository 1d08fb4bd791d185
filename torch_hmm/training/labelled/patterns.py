"""Labelled lines written as patterns: `[QTY {number}] [UNIT cups] [NAME {food}]`, filled from word lists."""

import random
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from torch_hmm.core import settings
from torch_hmm.core.errors import InputError
from torch_hmm.formats.decoding import Source, name_of, read_toml, read_word_lists
from torch_hmm.training.labelled.example import Example, Wanted

_SLOT = re.compile(r"\{(\w+)\}")
_SPAN = re.compile(r"\[([A-Za-z][\w-]+) ([^\[\]]+)\]")
_DEEPEST = 8


@dataclass(frozen=True)
class _Group:
    patterns: tuple[str, ...]
    times: int = settings.bounded(1, 1)  # how many lines each pattern makes


@dataclass(frozen=True)
class _File:
    lines: tuple[_Group, ...]
    slots: dict[str, tuple[str, ...]] = field(default_factory=dict)
    word_lists: tuple[str, ...] = ()  # files whose lists are slots too


def parse(marked: str) -> Example:
    text, spans = "", []
    *parts, rest = _SPAN.split(marked)
    for before, label, inside in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        text += before + inside
        spans.append((len(text) - len(inside), len(text), label))
    return Example(text + rest, {"spans": spans})


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    table, name = read_toml(source), name_of(source)
    try:
        file = settings.read(_File, table)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    slots = {
        slot: words for path in file.word_lists for slot, words in read_word_lists(Path(source).parent / path).items()
    }
    slots |= file.slots
    chance = random.Random(0)

    def filled(pattern: str, depth: int = 0) -> str:
        def choice(match: re.Match[str]) -> str:
            if not slots.get(match[1]) or depth == _DEEPEST:
                raise InputError(
                    f"{name}: the slot {match[0]} {'holds itself' if slots.get(match[1]) else 'has no list'}"
                )
            return filled(chance.choice(slots[match[1]]), depth + 1)

        return _SLOT.sub(choice, pattern)

    patterns = (pattern for group in file.lines for pattern in group.patterns for _ in range(group.times))
    return enumerate((parse(filled(pattern)) for pattern in patterns), 1)
