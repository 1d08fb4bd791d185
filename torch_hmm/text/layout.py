"""Where each token stands in its line: clauses, brackets, and the tokens that features look at."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torch_hmm.core.lazy import cached_property
from torch_hmm.core.tensors import Constant, take
from torch_hmm.text.characters import DIGIT, LETTER
from torch_hmm.text.tokens import Tokens

# What a sign does. The last two are counts that one running total can keep side by side.
_STOP, _QUOTE, _CUT, _COMMAS, _DEPTH = 1, 2, 4, 1 << 20, 1 << 40
_ROLES = {",;:": _CUT + _COMMAS, "([{": _CUT + _DEPTH, ")]}": _CUT - _DEPTH, ".?!": _STOP, '"': _QUOTE}
_ASCII_SIGNS = Constant([sum(role for signs, role in _ROLES.items() if chr(code) in signs) for code in range(128)])


class Layout:
    """Every attribute is a tensor [tokens], worked out on first use.

    A clause runs from a comma, semicolon, colon or bracket to the next; a sentence ends at those and at
    a full stop. An anchor is the index of another token of the line, or `len(tokens)` where there is none.
    """

    def __init__(self, tokens: Tokens) -> None:
        self.tokens, self.rows, self.nowhere = tokens, tokens.rows, len(tokens)

    def within_line(self, index: Tensor) -> Tensor:
        inside = (index >= self.rows.row_first) & (index <= self.rows.row_last)
        return (index - self.nowhere).mul_(inside).add_(self.nowhere)

    def around(self, values: Tensor, offsets: Sequence[int], outside: int) -> list[Tensor]:
        """For each offset the value so many tokens on, and `outside` where that is past the line's edge."""
        reach = max(map(abs, offsets), default=0)
        place = torch.add(self.rows.slots, self.rows.owner, alpha=reach)
        spaced = values.new_full((self.nowhere + reach * (len(self.rows) + 1),), outside)  # with gaps between lines
        spaced[reach:].scatter_(0, place, values)
        return [take(spaced[reach + offset :], place) if offset else values for offset in offsets]

    @cached_property
    def sign(self) -> Tensor:
        words = self.tokens.words
        symbol = (words.forms[0] & LETTER).clamp_(max=127)  # by its last letter, which in a word is no sign
        return self.tokens.spread(take(_ASCII_SIGNS.like(symbol), symbol))

    def earlier(self, values: Tensor) -> Tensor:
        """The sum of `values` over the earlier tokens of the line."""
        total = values.cumsum(0).sub_(values.long())
        return total - take(total, self.rows.row_first)

    def later(self, values: Tensor) -> Tensor:
        total = values.cumsum(0)
        return take(total, self.rows.row_last).sub_(total)

    @cached_property
    def signs_before(self) -> Tensor:
        return self.earlier(self.sign)

    @staticmethod
    def commas(signs: Tensor) -> Tensor:
        """0, 1, or 2 for more, in a sum of signs."""
        return (signs >> 20).bitwise_and_(_COMMAS - 1).clamp_(max=2)

    @cached_property
    def is_number(self) -> Tensor:
        return self.tokens.spread(self.tokens.words.group == DIGIT)

    def _stretch(self, cuts: Tensor) -> tuple[Tensor, Tensor]:
        """The first and last token of each token's stretch between cuts. A cut is a stretch of its own."""
        here = self.rows.slots
        first = torch.maximum((here * (cuts | cuts.roll(1))).cummax(0).values, self.rows.row_first)
        last = torch.zeros_like(first).scatter_reduce_(0, first, here, "amax")
        return first, take(last, first)

    @cached_property
    def clause(self) -> tuple[Tensor, Tensor]:
        return self._stretch((self.sign & _CUT).bool())

    @cached_property
    def sentence(self) -> tuple[Tensor, Tensor]:
        return self._stretch(self.sign.bool())

    @cached_property
    def glued(self) -> Tensor:
        """Bit 0: no space before the token. Bit 1: no space after it."""
        before = (self.tokens.starts == self.tokens.ends.roll(1)) & self.rows.has_previous
        return before + 2 * before.roll(-1)


ANCHORS: dict[str, Callable[[Layout], Tensor]] = {
    "line_first": lambda layout: layout.rows.row_first,
    "line_last": lambda layout: layout.rows.row_last,
    "clause_first": lambda layout: layout.clause[0],
    "clause_last": lambda layout: layout.clause[1],
    "before_clause": lambda layout: layout.within_line(layout.clause[0] - 1),
    "after_clause": lambda layout: layout.within_line(layout.clause[1] + 1),
    "previous_clause_last": lambda layout: layout.within_line(layout.clause[0] - 2),
    "next_clause_first": lambda layout: layout.within_line(layout.clause[1] + 2),
    "sentence_first": lambda layout: layout.sentence[0],
    "sentence_last": lambda layout: layout.sentence[1],
    "before_sentence": lambda layout: layout.within_line(layout.sentence[0] - 1),
    "after_sentence": lambda layout: layout.within_line(layout.sentence[1] + 1),
    "previous_sentence_last": lambda layout: layout.within_line(layout.sentence[0] - 2),
    "next_sentence_first": lambda layout: layout.within_line(layout.sentence[1] + 2),
}

COLUMNS: dict[str, Callable[[Layout], Tensor]] = {
    "position": lambda layout: layout.rows.time.clamp(max=6),
    "remaining": lambda layout: layout.rows.time_left.clamp(max=4),
    "tenth": lambda layout: layout.rows.time * 10 // (layout.rows.time + layout.rows.time_left + 1),
    "clause_position": lambda layout: (layout.rows.slots - layout.clause[0]).clamp_(max=4),
    "clause_remaining": lambda layout: (layout.clause[1] - layout.rows.slots).clamp_(max=4),
    "sentence_length": lambda layout: (layout.sentence[1] - layout.sentence[0]).clamp_(max=7),
    "bracketed": lambda layout: (layout.signs_before >= _DEPTH).long(),
    "quoted": lambda layout: layout.earlier(layout.sign == _QUOTE).clamp_(max=3),
    "commas_before": lambda layout: layout.commas(layout.signs_before),
    "commas_after": lambda layout: layout.commas(layout.later(layout.sign)),
    "numbers_before": lambda layout: layout.earlier(layout.is_number).clamp_(max=2),
    "numbers_after": lambda layout: layout.later(layout.is_number).clamp_(max=2),
    "glued": lambda layout: layout.glued,
}
