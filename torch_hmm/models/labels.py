"""Converts between labelled spans of text and one state for each token."""

import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from torch_hmm.chain.problem import FORBIDDEN
from torch_hmm.core.errors import InputError
from torch_hmm.core.tensors import positions, take
from torch_hmm.text.tokens import Tokens

Scheme = Literal["bio", "token"]
Span = tuple[int, int, str]
_Ids = TypeVar("_Ids", int, Tensor)
OUTSIDE = "O"
_LINE = 1 << 32  # line × this + offset is one sort key for any character of a batch


class Spans(NamedTuple):
    """The spans of a batch, in order. Each field is [spans]."""

    line: Tensor
    start: Tensor  # code points into the line
    end: Tensor
    label: Tensor  # an index into `Labels.names`
    first: Tensor  # the first token, counted through the batch
    last: Tensor


def plain_label(label: str) -> str:
    """A label in the one spelling by which it is compared."""
    return unicodedata.normalize("NFC", label.strip())


def checked_spans(spans: object, text: str) -> list[Span]:
    """Sort `spans`, after checking that they are `[start, end, label]` inside `text` and do not overlap."""
    if not isinstance(spans, list | tuple):
        raise InputError(f"expected a list of [start, end, label], not {spans!r:.60}")
    for span in spans:
        kinds = tuple(map(type, span)) if isinstance(span, list | tuple) else ()
        if kinds != (int, int, str) or not span[2].strip():
            raise InputError(f"a span must be [start, end, label], not {span!r:.60}")
        start, end, _ = span
        if not 0 <= start < end <= len(text):
            raise InputError(f"the span {list(span)} is empty or out of range: the text has {len(text)} characters")
    ordered = sorted((start, end, plain_label(label)) for start, end, label in spans)
    for left, right in pairwise(ordered):
        if right[0] < left[1]:
            raise InputError(f"the spans {list(left)} and {list(right)} overlap")
    return ordered


def as_spans(rows: Sequence[object], lines: Sequence[str], name: str) -> list[list[Span]]:
    """Check and sort each line's spans of the knowledge `name`. An error says which line is wrong."""
    if len(rows) != len(lines):
        raise InputError(f"the knowledge '{name}' has {len(rows)} rows for {len(lines)} lines")
    checked = []
    for index, (spans, text) in enumerate(zip(rows, lines, strict=True)):
        try:
            checked.append(checked_spans(spans, text))
        except InputError as error:
            raise InputError(f"the knowledge '{name}', line {index}: {error}") from None
    return checked


def covering(tokens: Tokens, spans: Sequence[Sequence[Span]]) -> tuple[Tensor, list[str]]:
    """Return the index [tokens] of the span that holds each token's first character, or -1, and each span's label."""
    starts = [line * _LINE + start for line, row in enumerate(spans) for start, _, _ in row]
    ends = [line * _LINE + end for line, row in enumerate(spans) for _, end, _ in row]
    # First comes an empty span, so that every token comes after some start.
    offsets = torch.from_numpy(np.array([[-1, *starts], [-1, *ends]], np.int64)).to(tokens.starts.device)
    sorted_starts, order = offsets[0].sort()

    index = tokens.rows.owner * _LINE + tokens.starts  # [tokens]
    latest = take(order, torch.searchsorted(sorted_starts, index, right=True) - 1)  # counting that empty span
    span = torch.where(index < take(offsets[1], latest), latest - 1, -1)
    return span, [label for row in spans for _, _, label in row]


class _State(NamedTuple):
    name: str
    label: int = -1  # an index into `Labels.names`, or -1 outside every span
    inner: bool = False  # it continues a span
    gap: int = 0  # the outside state that follows it


def _states(names: Sequence[str], scheme: Scheme, outside: bool, remember: Sequence[str]) -> list[_State]:
    """All states in order: `O`, those of each label, and `O-X` for each label that is remembered."""
    states = [_State(OUTSIDE)] if outside else []
    first_gap = len(states) + len(names) * (2 if scheme == "bio" else 1)
    gaps = {names.index(name): gap for gap, name in enumerate(remember, first_gap)}
    for label, name in enumerate(names):
        gap = gaps.get(label, 0)
        if scheme == "bio":
            states.append(_State(f"B-{name}", label, gap=gap))
            states.append(_State(f"I-{name}", label, inner=True, gap=gap))
        else:
            states.append(_State(name, label, gap=gap))
    return states + [_State(f"{OUTSIDE}-{names[label]}", gap=gap) for label, gap in gaps.items()]


def _legal_steps(states: Sequence[_State]) -> Tensor:
    """[K + 1, K]: 0 for a step that may be taken, else -inf. The last row is the start of a line."""
    sources = [*states, _State("the start of a line")]
    source_label = torch.tensor([state.label for state in sources])[:, None]
    source_gap = torch.tensor([state.gap for state in sources])[:, None]
    label = torch.tensor([state.label for state in states])
    inner = torch.tensor([state.inner for state in states], dtype=torch.bool)
    wrong_gap = (label < 0) & (source_gap != torch.arange(len(states)))
    continues_nothing = inner & (source_label != label)
    return torch.where(wrong_gap | continues_nothing, FORBIDDEN, 0.0).float()


class Labels(nn.Module):
    """A layer's labels, and the states that stand for them.

    With the scheme `token`, a state is a label and every token is a span. With `bio`, a label has one state
    for the first token of a span and one for the rest. `O` is the state of a token outside every span.
    After a label X in `remember` that state is `O-X`, so that a chain still knows, past a comma or a
    bracket, what came before it.
    """

    label_of: Tensor  # [1 + K]: the label of state k at k + 1, or -1 outside. Index 0 is for "no path"
    inner: Tensor  # [1 + K] bool: the state continues a span
    gap_after: Tensor  # [1 + K]: the outside state that follows the state
    legal: Tensor  # [K + 1, K]: 0 or -inf for each step; the last row is the start of a line

    def __init__(
        self, names: Sequence[str], scheme: Scheme, outside: bool = True, remember: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self.names = tuple(names)
        self.scheme = scheme
        self.outside = outside or scheme == "bio"
        self.remember = tuple(dict.fromkeys(remember))
        states = _states(self.names, scheme, self.outside, self.remember)
        self.states = [state.name for state in states]

        by_tag = [_State("no path"), *states]  # for tags from -1 up
        self.register_buffer("gap_after", torch.tensor([state.gap for state in by_tag]), persistent=False)
        self.register_buffer("label_of", torch.tensor([state.label for state in by_tag]), persistent=False)
        self.register_buffer("inner", torch.tensor([state.inner for state in by_tag]), persistent=False)
        self.register_buffer("legal", _legal_steps(states), persistent=False)

    def __len__(self) -> int:
        return len(self.states)

    def encode(self, tokens: Tokens, spans: Sequence[Sequence[Span]]) -> Tensor:
        """Each token's state [tokens]; -1 where the label is not one of these, or there is none and no `O`."""
        span, labels = covering(tokens, spans)
        first = 1 if self.outside else 0
        stride = 2 if self.scheme == "bio" else 1
        first_state = {name: first + stride * label for label, name in enumerate(self.names)}
        unlabelled = 0 if self.outside else -1
        states = [unlabelled, *(first_state.get(label, -1) for label in labels)]
        tags = take(torch.tensor(states, device=span.device), span + 1)
        if self.scheme == "bio":
            continues = (tags > 0) & (span == tokens.rows.previous(span, edge=-1))
            tags = torch.where(continues, tags + 1, tags)
        if self.remember:
            # An outside token looks back to the latest one that is not, but no further than its line's first.
            here = torch.arange(len(tags), device=tags.device)
            is_outside = tags == 0
            latest = torch.where(is_outside & tokens.rows.has_previous, 0, here).cummax(0).values
            tags = torch.where(is_outside, take(self.gap_after, take(tags, latest) + 1), tags)
        return tags

    def inner_state(self, label: _Ids) -> _Ids:
        """In the scheme `bio`, the state that continues a label's span. The state before it starts the span."""
        return 2 * label + 2

    def spans(self, tokens: Tokens, tags: Tensor) -> Spans:
        """Decode `tags` [tokens] to spans. An inner state that continues no span starts one, so any tags are valid."""
        state = tags + 1
        label = take(self.label_of, state)
        inside = label >= 0
        continues = take(self.inner, state) & (label == label.roll(1)) & tokens.rows.has_previous
        stops = ~continues  # any span that was open stops before this token
        first = positions(inside & stops)
        last = positions(inside & stops.roll(-1))
        return Spans(
            line=take(tokens.rows.owner, first),
            start=take(tokens.starts, first),
            end=take(tokens.ends, last),
            label=take(label, first),
            first=first,
            last=last,
        )
