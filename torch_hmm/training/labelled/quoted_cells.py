"""Cells that quote a line: each holds the spans of one label, with semicolons between them.

`torch-hmm review` writes such cells. Unlike the values that `alignment` finds, they give back the very same spans.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from torch_hmm.models.labels import Span
from torch_hmm.recipes.words.vocabulary import Vocabulary
from torch_hmm.training.labelled.alignment import align

# A spreadsheet turns `1/2` and `2-3` into dates, but leaves a fraction slash and an en dash alone.
_NO_DATES = str.maketrans("/-", "⁄–")
_INSIDE_A_WORD = re.compile(r"(?<=[^\W\d])[^\W\d]|(?<=\d)[.,/⁄]?\d|(?<=\d[.,/⁄])\d")
_MAX_SEARCH_STEPS = 10_000


def cell_of(text: str, spans: Iterable[Sequence], label: str) -> str:
    """The cell that quotes the spans of `text` that have `label`."""
    cell = "; ".join(text[start:end] for start, end, name in spans if name == label)
    return cell.translate(_NO_DATES) if label == "QTY" else cell


def _occurrences(text: str, phrase: str, label: str, cut_edges: int = 0) -> list[Span]:
    """Where `phrase` stands in `text`, with no more than `cut_edges` of its two ends inside a word or a number."""
    pattern = re.compile(f"(?=({re.escape(phrase.translate(_NO_DATES))}))", re.IGNORECASE)
    found = [match.span(1) for match in pattern.finditer(text.translate(_NO_DATES))]
    return [
        (start, end, label)
        for start, end in found
        if bool(_INSIDE_A_WORD.match(text, start)) + bool(_INSIDE_A_WORD.match(text, end)) <= cut_edges
    ]


def _inexact(text: str, phrase: str, label: str, words: Vocabulary) -> list[Span]:
    """The spans of a phrase that the line has in another form, or glued to a word as in `cupflour`."""
    try:
        return align(text, [(label, phrase)], words)
    except ValueError:
        is_number = phrase[0].isdigit() or phrase[-1].isdigit()  # the 2 of 12 is no span
        return [] if is_number else _occurrences(text, phrase, label, cut_edges=1)[:1]


def _placements(choices: Sequence[list[Span]]) -> Iterator[list[Span]]:
    """A depth-first search for one span of each of `choices`, with no two overlapping. It gives each partial result."""
    stack: list[list[Span]] = [[]]
    while stack:
        placed = stack.pop()
        yield placed
        if len(placed) < len(choices):
            options = choices[len(placed)]
            free = [new for new in options if all(new[1] <= old[0] or old[1] <= new[0] for old in placed)]
            # A cell lists its spans in order, so those after the last one of that label are tried first.
            last_end = max((end for _, end, label in placed if label == options[0][2]), default=0)
            free.sort(key=lambda span: (span[0] < last_end, span[0]), reverse=True)
            stack += [[*placed, span] for span in free]


def without(text: str, spans: Iterable[Span]) -> str:
    """The text with semicolons in place of the spans, so that no later search finds their words."""
    for start, end, _ in spans:
        text = text[:start] + ";" * (end - start) + text[end:]
    return text


def spans_of(text: str, cells: Sequence[tuple[str, str]], words: Vocabulary) -> list[Span]:
    """The spans that `cells`, which are labels and values, quote. What is no exact quotation is found by meaning.

    Raises ValueError for a value that the line does not hold.
    """
    choices = []
    inexact = []
    for label, value in cells:
        for phrase in filter(None, map(str.strip, value.split(";"))):
            if found := _occurrences(text, phrase, label):
                choices.append(found)
            else:
                inexact.append((label, phrase))
    placed: list[Span] = []
    for attempt in islice(_placements(choices), _MAX_SEARCH_STEPS):
        placed = max(placed, attempt, key=len)
        if len(placed) == len(choices):
            break
    if len(placed) < len(choices):
        start, end, label = choices[len(placed)][0]
        raise ValueError(f"its {label} {text[start:end]!r} is also in another cell")
    for label, phrase in inexact:
        found = _inexact(without(text, placed), phrase, label, words)
        if not found:
            raise ValueError(f"its {label} {phrase!r} is not in {text!r}")
        placed += found
    return sorted(placed)
