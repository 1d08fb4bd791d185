"""Trims the words that say nothing of the food off a name: `your favorite`, `of choice`. They go to `comment`."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

import numpy as np

from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.cache import Cache, packed, unpacked
from torch_hmm.recipes.span_text import TextRanges
from torch_hmm.recipes.words.flags import INTENSIFIED, LOOSE
from torch_hmm.recipes.words.vocabulary import Vocabulary
from torch_hmm.text.characters import fold


class Trimmed(NamedTuple):
    kept: TextRanges  # what is left of each segment. None is left empty
    removed: TextRanges


def _any_of(phrases: Iterable[str]) -> str:
    longest_first = sorted(phrases, key=lambda phrase: (-len(phrase), phrase))
    return "|".join(map(re.escape, longest_first)) or "(?!)"  # which matches nothing


def _patterns(words: Vocabulary) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """What to remove at the start of a name, and where what is removed at its end begins."""
    intensified = _any_of(words.intensified | words.sizes | words.modifiers)
    opening = rf"(?:(?!extra (?:{intensified})\b)(?:{_any_of(words.loose_openings)}) +(?=\w))*"
    restated = rf"(?:{_any_of(words.approximations)})\.? ?\d"  # `figs about 5 figs`
    ending = rf" +((?:{_any_of(words.loose_endings)})\b|{restated})"
    return re.compile(opening, re.IGNORECASE), re.compile(ending, re.IGNORECASE)


def _cuts(segment: str, openings: re.Pattern[str], endings: re.Pattern[str]) -> tuple[int, int, int, int]:
    """Offsets into one segment: where its loose opening ends, the name starts and ends, and its loose ending starts."""
    plain = folded if len(folded := fold(segment)) == len(segment) else segment  # the lists hold no accents
    opening = cast(re.Match[str], openings.match(plain))[0]
    ending = endings.search(plain, len(opening))
    name_end, ending_start = (ending.start(), ending.start(1)) if ending else (len(segment), len(segment))
    return len(opening.rstrip()), len(opening), name_end, ending_start


def _lines_to_trim(batch: TaggedBatch, flags: np.ndarray) -> np.ndarray:
    """[lines] bool: which lines have a word of a loose phrase in a NAME span."""
    (token,) = ((flags & LOOSE > 0) & (batch.tokens.label == batch.label_id("NAME"))).nonzero()
    line = batch.tokens.line[token]
    following = np.minimum(token + 1, batch.token_offsets[line + 1] - 1)
    return batch.line_mask(line[flags[following] & INTENSIFIED == 0])


def trim_names(
    batch: TaggedBatch, segments: TextRanges, flags: np.ndarray, vocabularies: Sequence[Vocabulary], cache: Cache
) -> Trimmed:
    def rule(segment: str, language: int) -> bytes:
        patterns = cache.get("loose phrases", lambda *_: _patterns(vocabularies[language]), "", language)
        return packed([_cuts(segment, *patterns)])

    (chosen,) = _lines_to_trim(batch, flags)[segments.line].nonzero()
    line, start, end = suspects = segments.take(chosen)
    if not len(chosen):
        return Trimmed(segments, suspects)
    results = cache.of_texts("trim_names", rule, batch.text, suspects, batch.language[line])
    _, opening_end, name_start, name_end, ending_start = unpacked(*results, width=4)

    kept = TextRanges(segments.line, segments.start.copy(), segments.end.copy())
    kept.start[chosen] = start + name_start
    kept.end[chosen] = start + name_end
    removed = np.concatenate([[line, start, start + opening_end], [line, start + ending_start, end]], 1)
    removed = np.unique(removed[:, removed[2] > removed[1]], axis=1)  # names may share a segment
    return Trimmed(kept, TextRanges(*removed))
