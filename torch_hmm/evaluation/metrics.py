"""Predicted spans against right ones. The unit is a word: a run of letters or of digits, whatever the tokens."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from torch_hmm.models.labels import OUTSIDE, Span

_DIGITS = r"\d¼-¾⅐-⅞"
_WORD = re.compile(rf"[{_DIGITS}]+|(?:[^\W_{_DIGITS}]|[\u064b-\u0652])+")
KNOWN = "known"
HEADLINE = ("known", "unknown", "word", "macro_f1", "line", "span_f1")


def _labels_at(places: list[int], spans: Sequence[Span]) -> list[str]:
    starts = [span[0] for span in spans]
    found = ((place, bisect_right(starts, place) - 1) for place in places)
    return [spans[span][2] if span >= 0 and place < spans[span][1] else OUTSIDE for place, span in found]


def _percent(part: float, whole: float) -> float | None:
    return round(100 * part / whole, 2) if whole else None


def _prf(right: int, predicted: int, gold: int) -> dict[str, Any]:
    scores = _percent(right, predicted), _percent(right, gold), _percent(2 * right, predicted + gold)
    return dict(zip(("precision", "recall", "f1"), (score or 0.0 for score in scores), strict=True)) | {"words": gold}


def _figures(words: Counter[tuple[str, str, bool, str]]) -> dict[str, Any]:
    right, predicted, gold, seen, right_seen = (
        Counter[str](),
        Counter[str](),
        Counter[str](),
        Counter[bool](),
        Counter[bool](),
    )
    for (want, got, known, _), count in words.items():
        gold[want] += count
        predicted[got] += count
        seen[known] += count
        right[want] += count * (want == got)
        right_seen[known] += count * (want == got)
    labels = sorted((gold.keys() | predicted.keys()) - {OUTSIDE})
    by_label = {label: _prf(right[label], predicted[label], gold[label]) for label in labels}
    micro = _prf(*(sum(counts[label] for label in labels) for counts in (right, predicted, gold)))
    macro = {key: round(sum(row[key] for row in by_label.values()) / max(1, len(labels)), 2) for key in micro}
    return {
        "word": _percent(right.total(), gold.total()),
        "known": _percent(right_seen[True], seen[True]),
        "unknown": _percent(right_seen[False], seen[False]),
        "macro_f1": macro["f1"],
        "words": gold.total(),
        "unknown_words": seen[False],
        "by_label": by_label,
        "micro": micro,
        "macro": macro | {"words": micro["words"]},
    }


@dataclass
class Tally:
    """Counts, which add up over runs."""

    # By right label, predicted label, whether the word was in the training data, and first-layer tag.
    words: Counter[tuple[str, str, bool, str]] = field(default_factory=Counter)
    totals: Counter[str] = field(default_factory=Counter)

    def add(
        self, text: str, gold: Sequence[Span], predicted: Sequence[Span], known: Sequence[Span], tags: Sequence[Span]
    ) -> None:
        """All spans are in order. `known` has a span labelled `KNOWN` over each known token."""
        places = [word.start() for word in _WORD.finditer(text)]
        want, got, seen, tag = (_labels_at(places, spans) for spans in (gold, predicted, known, tags))
        self.words.update(zip(want, got, (label == KNOWN for label in seen), tag, strict=True))
        right_spans = len(set(gold) & set(predicted))
        self.totals.update(lines=1, right_lines=want == got, spans=len(gold) + len(predicted), right_spans=right_spans)

    @staticmethod
    def pooled(tallies: Iterable["Tally"]) -> "Tally":
        pool = Tally()
        for tally in tallies:
            pool.words.update(tally.words)
            pool.totals.update(tally.totals)
        return pool

    def report(self) -> dict[str, Any]:
        """Every figure is a percentage, or None where there is nothing to count."""
        confusion: dict[str, Counter[str]] = {}
        by_tag: dict[str, Counter[Any]] = {}
        for (want, got, known, tag), count in sorted(self.words.items()):
            confusion.setdefault(want, Counter())[got] += count
            by_tag.setdefault(tag, Counter())[want, got, known, tag] = count
        kept = ("word", "known", "unknown", "macro_f1", "words", "unknown_words")
        tags = {tag: _figures(words) for tag, words in sorted(by_tag.items()) if len(by_tag) > 1 or tag != OUTSIDE}
        return {
            "line": _percent(self.totals["right_lines"], self.totals["lines"]),
            "span_f1": _percent(2 * self.totals["right_spans"], self.totals["spans"]),
            "lines": self.totals["lines"],
            **_figures(self.words),
            "by_tag": {tag: {key: figures[key] for key in kept} for tag, figures in tags.items()},
            "confusion": {want: dict(row) for want, row in confusion.items()},
        }
