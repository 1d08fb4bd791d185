"""Between labelled spans of text and one state for each token."""

import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor, nn

from torch_hmm.chain.problem import FORBIDDEN
from torch_hmm.core.errors import InputError
from torch_hmm.core.tensors import positions, take
from torch_hmm.text.tokens import Tokens

Scheme = Literal["bio", "token"]
Span = tuple[int, int, str]
OUTSIDE = "O"
_LINE = 1 << 32  # line × this + offset orders every place in a batch


class Spans(NamedTuple):
    """The spans of a batch, in order. Each field is [spans]."""

    line: Tensor
    start: Tensor  # code points into the line
    end: Tensor
    label: Tensor  # a place in `Labels.names`
    first: Tensor  # the first token, counted through the batch
    last: Tensor


def plain_label(label: str) -> str:
    return unicodedata.normalize("NFC", label.strip())


def checked_spans(spans: Any, text: str) -> list[Span]:
    """`spans` in order, if they are `[start, end, label]` inside `text` and do not overlap."""
    if not isinstance(spans, list | tuple):
        raise InputError(f"expected a list of [start, end, label], not {spans!r:.60}")
    for span in spans:
        kinds = tuple(map(type, span)) if isinstance(span, list | tuple) else ()
        if kinds != (int, int, str) or not span[2].strip():
            raise InputError(f"a span must be [start, end, label], not {span!r:.60}")
        if not 0 <= span[0] < span[1] <= len(text):
            raise InputError(f"the span {list(span)} is empty or out of range: the text has {len(text)} characters")
    ordered = sorted((start, end, plain_label(label)) for start, end, label in spans)
    for left, right in pairwise(ordered):
        if right[0] < left[1]:
            raise InputError(f"the spans {list(left)} and {list(right)} overlap")
    return ordered


def as_spans(rows: Sequence[Any], lines: Sequence[str], name: str) -> list[list[Span]]:
    """`checked_spans` for each line."""
    if len(rows) != len(lines):
        raise InputError(f"the knowledge '{name}' has {len(rows)} rows for {len(lines)} lines")
    checked = []
    for place, (spans, text) in enumerate(zip(rows, lines, strict=True)):
        try:
            checked.append(checked_spans(spans, text))
        except InputError as error:
            raise InputError(f"the knowledge '{name}', line {place}: {error}") from None
    return checked


def covering(tokens: Tokens, spans: Sequence[Sequence[Span]]) -> tuple[Tensor, list[str]]:
    """For each token the span that holds its first character, or -1, and each span's label."""
    flat = sorted((line * _LINE + s, line * _LINE + e, label) for line, row in enumerate(spans) for s, e, label in row)
    bounds = [(-1, -1), *(span[:2] for span in flat)]
    starts, ends = torch.tensor(bounds, device=tokens.starts.device).T.contiguous()
    place = tokens.rows.owner * _LINE + tokens.starts
    span = torch.searchsorted(starts, place, right=True) - 1
    return span * (place < take(ends, span)) - 1, [span[2] for span in flat]


class Labels(nn.Module):
    """A layer's labels, and the states that stand for them.

    With the scheme `token`, a state is a label and every token is a span. With `bio`, a label has one state
    for the first token of a span and one for the rest. `O` is the state of a token outside every span.
    After a label X in `remember` that state is `O-X`, so that a chain still knows, past a comma or a
    bracket, what came before it.
    """

    label_of: Tensor  # [1 + K]: the label of state k at k + 1, or -1 outside. Place 0 is for "no path"
    inner: Tensor  # [1 + K] bool: the state continues a span
    gap_after: Tensor  # [1 + K]: the outside state that follows the state
    legal: Tensor  # [K + 1, K]: 0 or -inf for each step; the last row is the start of a line

    def __init__(
        self, names: Sequence[str], scheme: Scheme, outside: bool = True, remember: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self.names, self.scheme, self.remember = tuple(names), scheme, tuple(dict.fromkeys(remember))
        self.outside, prefixes = outside or scheme == "bio", ("B-", "I-") if scheme == "bio" else ("",)
        self.states = [OUTSIDE] * self.outside + [prefix + name for name in names for prefix in prefixes]
        label = [-1] * self.outside + [label for label in range(len(names)) for _ in prefixes]
        inner = [False] * self.outside + [prefix == "I-" for _ in names for prefix in prefixes]
        # The outside state that follows each state.
        gaps = {names.index(name): len(label) + place for place, name in enumerate(self.remember)}
        gap = [*(gaps.get(own, 0) for own in label), *gaps.values()]
        self.states += [f"{OUTSIDE}-{name}" for name in self.remember]

        labels, inners = (
            torch.tensor([-1, *label, *[-1] * len(gaps)]),
            torch.tensor([False, *inner, *[False] * len(gaps)]),
        )
        wrong_gap = (labels[1:] < 0) & (torch.tensor([*gap, 0])[:, None] != torch.arange(len(gap)))
        illegal = wrong_gap | (inners[1:] & (labels.roll(-1)[:, None] != labels[1:]))
        self.register_buffer("gap_after", torch.tensor([0, *gap]), persistent=False)
        self.register_buffer("label_of", labels, persistent=False)
        self.register_buffer("inner", inners, persistent=False)
        self.register_buffer("legal", torch.where(illegal, FORBIDDEN, 0.0).float(), persistent=False)

    def __len__(self) -> int:
        return len(self.states)

    def encode(self, tokens: Tokens, spans: Sequence[Sequence[Span]]) -> Tensor:
        """States [tokens]; -1 where the label is not one of these, or there is none and no `O`."""
        span, labels = covering(tokens, spans)
        stride = 2 if self.scheme == "bio" else 1
        opening = {name: self.outside + stride * label for label, name in enumerate(self.names)}
        states = [self.outside - 1, *(opening.get(label, -1) for label in labels)]
        tags = take(torch.tensor(states, device=span.device), span + 1)
        if self.scheme == "bio":
            tags += (tags > 0) & (span == tokens.rows.previous(span, -1))
        if self.remember:
            here = torch.arange(len(tags), device=tags.device)
            latest = (here * ((tags != 0) | (tokens.rows.time == 0))).cummax(0).values
            tags = torch.where(tags == 0, take(self.gap_after, take(tags, latest) + 1), tags)
        return tags

    def inner_state(self, label: Any) -> Any:
        """In the scheme `bio`, the state that continues a label's span. The one before it opens the span."""
        return 2 * label + 2

    def spans(self, tokens: Tokens, tags: Tensor) -> Spans:
        """An inner state that continues nothing opens a span, so any sequence of states will do."""
        state = tags + 1
        label = take(self.label_of, state)
        inside = label >= 0
        continues = take(self.inner, state) & (label == label.roll(1)) & tokens.rows.has_previous
        stops = ~continues
        first, last = positions(inside & stops), positions(inside & stops.roll(-1))
        line, start, end = take(tokens.rows.owner, first), take(tokens.starts, first), take(tokens.ends, last)
        return Spans(line, start, end, take(label, first), first, last)
