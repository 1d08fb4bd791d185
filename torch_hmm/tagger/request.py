"""One chunk's work for a tagger, and what its records should hold."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from torch_hmm.core.errors import InputError
from torch_hmm.models.labels import Span

GivenSpans = Mapping[str, Sequence[Sequence[Span]]]  # by layer, then by line
MOST_PATHS = 100


@dataclass(frozen=True)
class Asked:
    confidence: bool = False
    nbest: int = 0
    span_objects: bool = False  # `{"start": ...}` in place of `[start, ...]`

    def __post_init__(self) -> None:
        if type(self.nbest) is not int or not 0 <= self.nbest <= MOST_PATHS:
            raise InputError(f"nbest must be a whole number from 0 to {MOST_PATHS}, not {self.nbest!r}")

    @property
    def needs_chain(self) -> bool:
        return self.confidence or self.nbest > 0


@dataclass(frozen=True)
class Request:
    lines: Sequence[str]
    given: GivenSpans
    extras: Sequence[bytes] | None = None  # more JSON members for each record, each after a comma
    refused: Collection[int] = ()  # the places of lines that are written but not tagged

    def readable(self) -> list[str]:
        return ["" if place in self.refused else line for place, line in enumerate(self.lines)]

    def part(self, at: slice) -> "Request":
        places = range(len(self.lines))[at]
        given = {name: rows[at] for name, rows in self.given.items()}
        refused = {place - places.start for place in self.refused if place in places}
        return Request(self.lines[at], given, self.extras and self.extras[at], refused)
