"""What fine-tuning did: which corrections were learned, and how many other lines changed."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from torch_hmm.finetuning.tune import given_knowledge
from torch_hmm.models.labels import Span
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.training.labelled.example import Example

_MAX_SHOWN = 5  # of the other lines that changed


def marked(text: str, spans: Sequence[Span]) -> str:
    """The line with its spans in brackets, as in `[QTY 2] [NAME figs]`."""
    for start, end, label in reversed(spans):
        text = f"{text[:start]}[{label} {text[start:end]}]{text[end:]}"
    return text


def _characters(text: str, spans: Sequence[Span]) -> list[tuple[str, list[int]]]:
    """Each span's label and the indices of its letters and digits. Punctuation at a span's edge is no mistake."""
    found = [(label, [index for index in range(start, end) if text[index].isalnum()]) for start, end, label in spans]
    return [(label, indices) for label, indices in found if indices]


def _split_token(tagger: Tagger, example: Example) -> str | None:
    """The token that a span of the correction starts or ends inside, if there is one."""
    tokens = tagger.encode([example.text]).tokens
    edges = [edge for start, end, _ in example.layers["spans"] for edge in (start, end)]
    for start, end in zip(tokens.starts.tolist(), tokens.ends.tolist(), strict=True):
        if any(start < edge < end for edge in edges):
            return example.text[start:end]
    return None


def mistakes(tagger: Tagger, corrections: Sequence[Example]) -> list[tuple[Example, list[Span]]]:
    """Each correction that the tagger gets wrong, with the spans that it gives."""
    lines = [example.text for example in corrections]
    records = tagger.tag(lines, fields=["spans"], knowledge=given_knowledge(tagger, corrections))
    return [
        (example, record["spans"])
        for example, record in zip(corrections, records, strict=True)
        if _characters(example.text, record["spans"]) != _characters(example.text, example.layers["spans"])
    ]


def not_learned(tagger: Tagger, corrections: Sequence[Example]) -> Iterator[str]:
    """A message for each correction that the tuned tagger still gets wrong."""
    for example, spans in mistakes(tagger, corrections):
        token = _split_token(tagger, example)
        reason = f"{token!r} is one token to the model" if token else "another correction may contradict it"
        right = marked(example.text, example.layers["spans"])
        yield f"not learned: {right} comes out as {marked(example.text, spans)}; {reason}"


@dataclass(frozen=True)
class Changes:
    lines: int
    changed: int
    shown: list[str]  # the first few, each before and after


def changes(base: Tagger, tuned: Tagger, chunks: Iterable[pa.Array], corrections: Sequence[Example]) -> Changes:
    """Compare the spans that two taggers give the lines of `chunks`, other than the corrections."""
    corrected = {example.text for example in corrections}
    total = changed = 0
    shown: dict[str, str] = {}
    for chunk in chunks:
        lines = [line for line in chunk.to_pylist() if line and line not in corrected]
        before, after = ([each["spans"] for each in tagger.tag(lines, fields=["spans"])] for tagger in (base, tuned))
        different = [(line, old, new) for line, old, new in zip(lines, before, after, strict=True) if old != new]
        total += len(lines)
        changed += len(different)
        for line, old, new in different:
            if len(shown) < _MAX_SHOWN:
                shown[line] = f"{marked(line, old)} -> {marked(line, new)}"
    return Changes(total, changed, list(shown.values()))
