"""Scores predicted spans against gold spans.

The unit is a word: a run of letters or of digits, whatever the tokens. Only `token` and `conll_f1` count the data's
own tokens, as published benchmarks do.
"""

import re
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from torch_hmm.models.labels import OUTSIDE, Span

_DIGITS = r"\d¼-¾⅐-⅞"
_WORD = re.compile(rf"[{_DIGITS}]+|(?:[^\W_{_DIGITS}]|[\u064b-\u0652])+")
KNOWN = "known"
OPTIONAL = ("name_amount", "token", "conll_f1")  # for recipes, and for data that has its own tokens
HEADLINE = ("known", "unknown", "word", "macro_f1", "line", "span_f1", *OPTIONAL)
COUNTS = ("words", "unknown_words")
_BY_TAG_KEYS = ("word", "known", "unknown", "macro_f1", *COUNTS)


class _Outcome(NamedTuple):
    """One word's gold and predicted label."""

    gold: str
    predicted: str
    is_known: bool  # it was in the training data
    tag: str  # in the first layer


def _labels_at(indices: list[int], spans: Sequence[Span]) -> list[str]:
    """The label of the span that holds each index, or `OUTSIDE`."""
    starts = [start for start, _, _ in spans]

    def label_at(index: int) -> str:
        begun = bisect_right(starts, index)
        if not begun:
            return OUTSIDE
        _, end, label = spans[begun - 1]
        return label if index < end else OUTSIDE

    return [label_at(index) for index in indices]


def on_tokens(tokens: Sequence[tuple[int, int]], spans: Sequence[Span]) -> list[Span]:
    """The spans, counted in tokens. A token that a model cut in parts goes to the first span that touches it."""
    starts = [start for start, _ in tokens]
    ends = [end for _, end in tokens]
    chunks: list[Span] = []
    for start, end, label in spans:
        first = max(bisect_right(ends, start), chunks[-1][1] if chunks else 0)
        stop = bisect_left(starts, end)
        if first < stop:
            chunks.append((first, stop, label))
    return chunks


def _token_tags(count: int, chunks: Sequence[Span], with_prefixes: bool) -> list[str]:
    tags = [OUTSIDE] * count
    for first, stop, label in chunks:
        tags[first:stop] = [f"I-{label}"] * (stop - first)
        if with_prefixes:
            tags[first] = f"B-{label}"
    return tags


def _percent(part: float, whole: float) -> float | None:
    return round(100 * part / whole, 2) if whole else None


def _scores(right: int, predicted: int, gold: int) -> dict[str, Any]:
    return {
        "precision": _percent(right, predicted) or 0.0,
        "recall": _percent(right, gold) or 0.0,
        "f1": _percent(2 * right, predicted + gold) or 0.0,
        "words": gold,
    }


def _accuracy(words: Counter[_Outcome]) -> float | None:
    right = sum(count for word, count in words.items() if word.gold == word.predicted)
    return _percent(right, words.total())


def _figures(words: Counter[_Outcome]) -> dict[str, Any]:
    """The figures that count words: accuracy, and each label's precision, recall and F1 with their averages."""
    gold, predicted, right = Counter[str](), Counter[str](), Counter[str]()
    for word, count in words.items():
        gold[word.gold] += count
        predicted[word.predicted] += count
        if word.gold == word.predicted:
            right[word.gold] += count
    for counts in (gold, predicted, right):
        del counts[OUTSIDE]  # it is no label, so it has no precision or recall

    labels = sorted(gold.keys() | predicted.keys())
    by_label = {label: _scores(right[label], predicted[label], gold[label]) for label in labels}
    micro = _scores(right.total(), predicted.total(), gold.total())
    macro = {}
    for key in ("precision", "recall", "f1"):
        total = sum(scores[key] for scores in by_label.values())
        macro[key] = round(total / max(1, len(labels)), 2)

    known = Counter({word: count for word, count in words.items() if word.is_known})
    unknown = words - known
    return {
        "word": _accuracy(words),
        "known": _accuracy(known),
        "unknown": _accuracy(unknown),
        "macro_f1": macro["f1"] if words else None,
        "words": words.total(),
        "unknown_words": unknown.total(),
        "by_label": by_label,
        "micro": micro,
        "macro": macro | {"words": micro["words"]},
    }


@dataclass
class Tally:
    """The counts behind every figure. Unlike the figures, they add up over runs."""

    words: Counter[_Outcome] = field(default_factory=Counter)
    totals: Counter[str] = field(default_factory=Counter)

    def add(
        self, text: str, gold: Sequence[Span], predicted: Sequence[Span], known: Sequence[Span], tags: Sequence[Span]
    ) -> None:
        """Count one line. All spans are in order. `known` has a span labelled `KNOWN` over each known token."""
        indices = [word.start() for word in _WORD.finditer(text)]
        gold_labels = _labels_at(indices, gold)
        predicted_labels = _labels_at(indices, predicted)
        is_known = [label == KNOWN for label in _labels_at(indices, known)]
        self.words.update(map(_Outcome, gold_labels, predicted_labels, is_known, _labels_at(indices, tags)))

        self.totals["lines"] += 1
        self.totals["right_lines"] += gold_labels == predicted_labels
        self.totals["spans"] += len(gold) + len(predicted)
        self.totals["right_spans"] += len(set(gold) & set(predicted))

    def add_tokens(self, count: int, gold: Sequence[Span], predicted: Sequence[Span], with_prefixes: bool) -> None:
        """Count one line's tokens, from spans as `on_tokens` gives them. With prefixes, B-X differs from I-X."""
        gold_tags, predicted_tags = (_token_tags(count, chunks, with_prefixes) for chunks in (gold, predicted))
        self.totals["tokens"] += count
        self.totals["right_tokens"] += sum(map(str.__eq__, gold_tags, predicted_tags))

    def add_chunks(self, gold: Sequence[Span], predicted: Sequence[Span]) -> None:
        """Count one line for conlleval's F1, from spans as `on_tokens` gives them."""
        self.totals["chunks"] += len(gold) + len(predicted)
        self.totals["right_chunks"] += len(set(gold) & set(predicted))

    def add_answer(self, is_right: bool) -> None:
        """Count whether one line's name and first amount are both right."""
        self.totals["answers"] += 1
        self.totals["right_answers"] += is_right

    @staticmethod
    def pooled(tallies: Iterable["Tally"]) -> "Tally":
        pool = Tally()
        for tally in tallies:
            pool.words.update(tally.words)
            pool.totals.update(tally.totals)
        return pool

    def report(self) -> dict[str, Any]:
        """Every figure is a percentage, or None where there is nothing to count."""
        return {
            "line": _percent(self.totals["right_lines"], self.totals["lines"]),
            "span_f1": _percent(2 * self.totals["right_spans"], self.totals["spans"]),
            "name_amount": _percent(self.totals["right_answers"], self.totals["answers"]),
            "token": _percent(self.totals["right_tokens"], self.totals["tokens"]),
            "conll_f1": _percent(2 * self.totals["right_chunks"], self.totals["chunks"]),
            "lines": self.totals["lines"],
            "tokens": self.totals["tokens"],
            **_figures(self.words),
            "by_tag": self._by_tag(),
            "confusion": self._confusion(),
        }

    def _by_tag(self) -> dict[str, dict[str, Any]]:
        """The main figures for the words of each first-layer tag. It is empty if no word has one."""
        groups: defaultdict[str, Counter[_Outcome]] = defaultdict(Counter)
        for word, count in self.words.items():
            groups[word.tag][word] = count
        if groups.keys() == {OUTSIDE}:
            return {}
        by_tag = {}
        for tag in sorted(groups):
            figures = _figures(groups[tag])
            by_tag[tag] = {key: figures[key] for key in _BY_TAG_KEYS}
        return by_tag

    def _confusion(self) -> dict[str, dict[str, int]]:
        """The number of words, by right label and then by predicted label."""
        rows: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for word, count in sorted(self.words.items()):
            rows[word.gold][word.predicted] += count
        return {gold: dict(row) for gold, row in rows.items()}
