"""Where each token stands in its line: clauses, brackets, and the tokens that features look at."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.core.lazy import cached_property
from torch_hmm.core.tensors import Constant, take, zero_unless_
from torch_hmm.text.characters import DIGIT, LETTER
from torch_hmm.text.tokens import Tokens

# The roles of punctuation, as bits of one integer. The first three are flags.
_STOP = 1
_QUOTE = 2
_CUT = 4
# These two are counts, in separate ranges of bits, so that one cumulative sum adds up both.
_COUNT_BITS = 20
_COUNT_MASK = (1 << _COUNT_BITS) - 1
_COMMA = 1 << _COUNT_BITS
_DEPTH = _COMMA << _COUNT_BITS

_ROLES = {
    **dict.fromkeys(",;:", _CUT + _COMMA),
    **dict.fromkeys("([{", _CUT + _DEPTH),
    **dict.fromkeys(")]}", _CUT - _DEPTH),
    **dict.fromkeys(".?!", _STOP),
    '"': _QUOTE,
}
_LAST_ASCII = 127
_ASCII_ROLES = Constant([_ROLES.get(chr(code), 0) for code in range(_LAST_ASCII + 1)])


class Segment(NamedTuple):
    """The ends of each token's clause or sentence, as indices [tokens]."""

    first: Tensor
    last: Tensor


class LineLayout:
    """The position of each token among its line's punctuation. Each attribute is [tokens], computed on first use.

    A clause runs from a comma, semicolon, colon or bracket to the next; a sentence ends at those and at
    a full stop. An anchor is the index of another token of the line, or `len(tokens)` where there is none.
    """

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.rows = tokens.rows
        self.nowhere = len(tokens)

    def within_line(self, index: Tensor) -> Tensor:
        """Turn an index for each token into an anchor: `nowhere` if it points outside the token's line."""
        inside = (index >= self.rows.row_first) & (index <= self.rows.row_last)
        return torch.where(inside, index, self.nowhere)

    def around(self, values: Tensor, offsets: Sequence[int], outside: int) -> list[Tensor]:
        """For each offset the value so many tokens on, and `outside` where that is past the line's edge."""
        reach = max(map(abs, offsets), default=0)
        # Lay the lines out with a gap of `reach` around each, so that no offset gets to another line.
        index = torch.add(self.rows.slots, self.rows.owner, alpha=reach)
        spaced = values.new_full((len(self.tokens) + reach * (len(self.rows) + 1),), outside)
        spaced[reach:].scatter_(0, index, values)
        return [take(spaced[reach + offset :], index) if offset else values for offset in offsets]

    @cached_property
    def punctuation(self) -> Tensor:
        """Each token's entry in `_ROLES`, and 0 if it is no punctuation."""
        last_letter = self.tokens.words.forms[0] & LETTER  # the last letter of a word is never punctuation
        code = last_letter.clamp_(max=_LAST_ASCII)
        return self.tokens.spread(take(_ASCII_ROLES.like(code), code))

    def earlier(self, values: Tensor) -> Tensor:
        """The sum of `values` over the earlier tokens of the line."""
        total = values.cumsum(0).sub_(values.long())
        return total - take(total, self.rows.row_first)

    def later(self, values: Tensor) -> Tensor:
        """The sum of `values` over the later tokens of the line."""
        total = values.cumsum(0)
        return take(total, self.rows.row_last).sub_(total)

    @cached_property
    def punctuation_before(self) -> Tensor:
        return self.earlier(self.punctuation)

    @staticmethod
    def commas(roles: Tensor) -> Tensor:
        """How many commas a sum of `roles` holds: 0, 1, or 2 for more."""
        return (roles >> _COUNT_BITS).bitwise_and_(_COUNT_MASK).clamp_(max=2)

    @cached_property
    def is_number(self) -> Tensor:
        return self.tokens.spread(self.tokens.words.group == DIGIT)

    def _segment(self, cuts: Tensor) -> Segment:
        """Each token's segment between `cuts` [tokens] bool. A cutting token is a segment by itself."""
        here = self.rows.slots
        is_start = cuts | cuts.roll(1)
        latest_start = zero_unless_(here.clone(), is_start).cummax(0).values
        first = torch.maximum(latest_start, self.rows.row_first)
        last_by_first = torch.zeros_like(first).scatter_reduce_(0, first, here, "amax")
        return Segment(first, take(last_by_first, first))

    @cached_property
    def clause(self) -> Segment:
        return self._segment((self.punctuation & _CUT).bool())

    @cached_property
    def sentence(self) -> Segment:
        return self._segment(self.punctuation.bool())

    @cached_property
    def glued(self) -> Tensor:
        """Which neighbours a token touches. Bit 0: no space before it. Bit 1: no space after it."""
        before = (self.tokens.starts == self.tokens.ends.roll(1)) & self.rows.has_previous
        after = before.roll(-1)
        return before + 2 * after


# The rows that a feature template may name, beside offsets: `%x[clause_first,word]`.
ANCHORS: dict[str, Callable[[LineLayout], Tensor]] = {
    "line_first": lambda layout: layout.rows.row_first,
    "line_last": lambda layout: layout.rows.row_last,
    "clause_first": lambda layout: layout.clause.first,
    "clause_last": lambda layout: layout.clause.last,
    "before_clause": lambda layout: layout.within_line(layout.clause.first - 1),
    "after_clause": lambda layout: layout.within_line(layout.clause.last + 1),
    "previous_clause_last": lambda layout: layout.within_line(layout.clause.first - 2),
    "next_clause_first": lambda layout: layout.within_line(layout.clause.last + 2),
    "sentence_first": lambda layout: layout.sentence.first,
    "sentence_last": lambda layout: layout.sentence.last,
    "before_sentence": lambda layout: layout.within_line(layout.sentence.first - 1),
    "after_sentence": lambda layout: layout.within_line(layout.sentence.last + 1),
    "previous_sentence_last": lambda layout: layout.within_line(layout.sentence.first - 2),
    "next_sentence_first": lambda layout: layout.within_line(layout.sentence.last + 2),
}

# The columns that a feature template may read, beside those of a word: `%x[0,bracketed]`.
COLUMNS: dict[str, Callable[[LineLayout], Tensor]] = {
    "position": lambda layout: layout.rows.time.clamp(max=6),
    "remaining": lambda layout: layout.rows.time_left.clamp(max=4),
    "tenth": lambda layout: layout.rows.time * 10 // (layout.rows.time + layout.rows.time_left + 1),
    "clause_position": lambda layout: (layout.rows.slots - layout.clause.first).clamp_(max=4),
    "clause_remaining": lambda layout: (layout.clause.last - layout.rows.slots).clamp_(max=4),
    "sentence_length": lambda layout: (layout.sentence.last - layout.sentence.first).clamp_(max=7),
    "bracketed": lambda layout: (layout.punctuation_before >= _DEPTH).long(),
    "quoted": lambda layout: layout.earlier(layout.punctuation == _QUOTE).clamp_(max=3),
    "commas_before": lambda layout: layout.commas(layout.punctuation_before),
    "commas_after": lambda layout: layout.commas(layout.later(layout.punctuation)),
    "numbers_before": lambda layout: layout.earlier(layout.is_number).clamp_(max=2),
    "numbers_after": lambda layout: layout.later(layout.is_number).clamp_(max=2),
    "glued": lambda layout: layout.glued,
}
