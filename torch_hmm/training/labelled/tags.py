"""From one tag for each token to spans. Tags may be BIO, BIOES or BILOU, or plain labels with no prefix."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

from torch_hmm.core.errors import InputError
from torch_hmm.models.labels import OUTSIDE, Span

PlainLabels = Literal["runs", "tokens"]  # whether neighbours with one label are one span, or one each

_PREFIXED = re.compile(r"([BIESLU])-(.+)")
_OTHER_SPELLINGS = (
    r"(?P<prefix>[BIESLU])[-_](?P<label>.+)",
    r"(?P<label>.+)[-_](?P<prefix>[BIES])",
    r"(?P<prefix>[BIES])",
)
_UNNAMED = "SPAN"  # the label of a bare `B` or `I`
_CONTINUING = ("I", "E", "L")  # the prefixes of a token that joins the span before it
_LEAVING_OPEN = ("B", "I")  # and of one that the next token may join
_NO_LABEL = (OUTSIDE, "_")
_RECIPE_AMOUNTS = {"QTY", "QUANTITY", "AMOUNT", "UNIT"}
_PARTS_OF_SPEECH = re.compile(  # Universal and Penn tags. A tag with no letter is one of punctuation
    r"ADJ|ADP|ADV|AUX|C?CONJ|DET|INTJ|NOUN|NUM|PART|PRON|PROPN|PUNCT|SCONJ|SYM|VERB|X|"
    r"CC|CD|DT|EX|FW|IN|JJ[RS]?|LS|MD|NNP?S?|PDT|POS|PRP\$?|RB[RS]?|RP|TO|UH|VB[DGNPZ]?|WDT|WP\$?|WRB|-[LR]RB-|\W+"
)
_NEARLY_ALL = 0.9


def spans_of(offsets: Sequence[tuple[int, int]], tags: Sequence[str]) -> list[Span]:
    """Tags with B-, I- and the like make spans of several tokens, as in conlleval. Any other tag is one token's."""
    spans: list[Span] = []
    open_label = None
    for (start, end), tag in zip(offsets, tags, strict=True):
        match = _PREFIXED.fullmatch(tag)
        prefix, label = match.groups() if match else ("", tag)
        if prefix in _CONTINUING and label == open_label:
            spans[-1] = (spans[-1][0], end, label)
        elif tag not in _NO_LABEL:
            spans.append((start, end, label))
        open_label = label if prefix in _LEAVING_OPEN else None
    return spans


def respelled(labels: set[str]) -> dict[str, str] | None:
    """For a file's distinct tags, each as `B-X`, also from `B_X`, `X-B` or `B`. None if they are plain labels."""
    labels = labels - set(_NO_LABEL)
    for spelling in _OTHER_SPELLINGS:
        matches = [re.fullmatch(spelling, label, re.IGNORECASE) for label in labels]
        parts = {match[0]: match.groupdict() for match in matches if match}
        if len(parts) == len(labels) and any(part["prefix"] in "BbIi" for part in parts.values()):
            return {tag: f"{part['prefix'].upper()}-{part.get('label', _UNNAMED)}" for tag, part in parts.items()}
    return {} if any(map(_PREFIXED.fullmatch, labels)) else None


def as_runs(tags: Sequence[str]) -> list[str]:
    """Plain labels as tags by which neighbours with one label are one span."""
    return [tag if tag in _NO_LABEL else f"I-{tag}" for tag in tags]


def repeats(sentences: Sequence[Sequence[str]]) -> list[str]:
    """The label of each token that has the label of the token before it."""
    return [tag for tags in sentences for before, tag in pairwise(tags) if tag == before and tag not in _NO_LABEL]


def decide(sentences: Sequence[Sequence[str]]) -> PlainLabels:
    """Decide whether neighbours with one plain label are one span or several. It is an error if that is unclear."""
    labels = [tag for tags in sentences for tag in tags if tag not in _NO_LABEL]
    repeated = repeats(sentences)
    distinct = {label.upper() for label in labels}
    if distinct & {"NAME", "FOOD", "INGREDIENT"} and distinct & _RECIPE_AMOUNTS:
        return "runs"
    if sum(bool(_PARTS_OF_SPEECH.fullmatch(label)) for label in labels) >= _NEARLY_ALL * len(labels):
        return "tokens"
    are_long_fields = 2 * len(repeated) > len(labels)  # as those of citations
    are_sparse_entities = 2 * len(labels) < sum(map(len, sentences))  # most tokens are O
    if are_long_fields or are_sparse_entities:
        return "runs"
    raise InputError(
        f"its labels have no B- or I-, so two tokens in a row labelled {repeated[0]} "
        "may be one span or two. Set 'plain_labels' under [data], or give --plain-labels: "
        "'runs' for one span, or 'tokens' for two"
    )
