"""Words at the ends of a name that say nothing of the food: `your favorite`, `of choice`. They go to `comment`."""

import re
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from typing import NamedTuple, cast

import numpy as np
import torch

from torch_hmm.core.tensors import positions, take
from torch_hmm.core.transfers import to_host
from torch_hmm.recipes.reading import Reading, Toolbox
from torch_hmm.recipes.span_text import HostSpans
from torch_hmm.recipes.words.flags import INTENSIFIED, LOOSE, is_kind, token_kinds
from torch_hmm.recipes.words.vocabulary import Vocabulary
from torch_hmm.text.characters import fold

_MAX_REMEMBERED = 10_000  # pieces


class Trimmed(NamedTuple):
    pieces: HostSpans
    loose: HostSpans  # what was cut from them


class _Cuts(NamedTuple):
    """Code points into a piece of a name."""

    opening_end: int
    name_start: int
    name_end: int
    ending_start: int


def _any_of(phrases: Iterable[str]) -> str:
    longest_first = sorted(phrases, key=lambda phrase: (-len(phrase), phrase))
    return "|".join(map(re.escape, longest_first)) or "(?!)"  # which matches nothing


def _cutter(words: Vocabulary) -> Callable[[str], _Cuts]:
    loose = _any_of(words.loose_openings)
    intensified = _any_of(words.intensified | words.sizes | words.modifiers)
    openings = re.compile(rf"(?:(?!extra (?:{intensified})\b)(?:{loose}) +(?=\w))*", re.IGNORECASE)
    restated = rf"(?:{_any_of(words.approximations)})\.? ?\d"  # `figs about 5 figs`
    endings = re.compile(rf" +((?:{_any_of(words.loose_endings)})\b|{restated})", re.IGNORECASE)

    @lru_cache(_MAX_REMEMBERED)
    def cuts(piece: str) -> _Cuts:
        plain = folded if len(folded := fold(piece)) == len(piece) else piece  # the lists hold no accents
        opening = cast(re.Match[str], openings.match(plain))[0]
        ending = endings.search(plain, len(opening))
        name_end, ending_start = (ending.start(), ending.start(1)) if ending else (len(piece), len(piece))
        return _Cuts(len(opening.rstrip()), len(opening), name_end, ending_start)

    return cuts


def _cutters(tools: Toolbox) -> Callable[[int], Callable[[str], _Cuts]]:
    """Each language's, made when a line first needs it."""
    return cache(lambda language: _cutter(tools.vocabularies[language]))


def lines_with_loose_words(reading: Reading) -> np.ndarray:
    """The lines in which a name has a word of a loose phrase. They are found on the device."""
    kinds = reading.shared(token_kinds)
    token = positions(is_kind(kinds, LOOSE))
    if not len(token):
        return np.zeros(0, np.int64)
    rows = reading.tokens.rows
    label = take(reading.labels.label_of, take(reading.tags, token) + 1)
    following = torch.minimum(token + 1, take(rows.row_last, token))
    is_loose = (label == reading.tools.label_id("NAME")) & ~is_kind(take(kinds, following), INTENSIFIED)
    return to_host(take(rows.owner, token))[to_host(is_loose)]


def trimmed(reading: Reading, pieces: HostSpans) -> Trimmed:
    """Cut the loose words off the `pieces` of names. No piece is left empty."""
    lines = lines_with_loose_words(reading)
    if not len(lines):
        return Trimmed(pieces, pieces.take(lines))
    is_suspect = np.zeros(reading.size, bool)
    is_suspect[lines] = True
    (chosen,) = is_suspect[pieces.line].nonzero()
    suspects = pieces.take(chosen)
    offsets = reading.text.joined.starts[suspects.line]
    indices = np.stack([reading.line_languages[suspects.line], offsets + suspects.start, offsets + suspects.end], 1)
    joined = reading.text.joined.text
    cutter = reading.tools.get(_cutters)
    cuts = [cutter(language)(joined[start:end]) for language, start, end in indices.tolist()]
    opening_end, name_start, name_end, ending_start = np.array(cuts).T

    kept = HostSpans(pieces.line, pieces.start.copy(), pieces.end.copy())
    kept.start[chosen] = suspects.start + name_start
    kept.end[chosen] = suspects.start + name_end
    openings = np.stack([suspects.line, suspects.start, suspects.start + opening_end])
    endings = np.stack([suspects.line, suspects.start + ending_start, suspects.end])
    loose = np.concatenate([openings, endings], 1)
    loose = np.unique(loose[:, loose[2] > loose[1]], axis=1)  # since names may share a piece
    return Trimmed(kept, HostSpans(*loose))
