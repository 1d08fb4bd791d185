"""Where each token stands in its line: clauses, brackets, and the tokens that features look at."""

from collections.abc import Callable

import torch
from torch import Tensor

from torch_hmm.lazy import cached_property

from torch_hmm.tensors import running_total, take
from torch_hmm.text.characters import DIGIT, SYMBOL
from torch_hmm.text.tokens import Tokens

_PLAIN, _COMMA, _OPEN, _CLOSE, _STOP, _QUOTE = range(6)
_SIGNS = {_COMMA: ",;:", _OPEN: "([{", _CLOSE: ")]}", _STOP: ".?!", _QUOTE: '"'}
_ASCII_SIGNS = torch.tensor(
    [next((sign for sign, signs in _SIGNS.items() if chr(code) in signs), _PLAIN) for code in range(128)],
    device="cpu",
)


class Layout:
    """Every attribute is a tensor [tokens], worked out on first use.

    A clause runs from a comma, semicolon, colon or bracket to the next; a sentence ends at those and at
    a full stop. An anchor is the index of another token of the line, or `len(tokens)` where there is none.
    """

    def __init__(self, tokens: Tokens) -> None:
        self.tokens, self.rows = tokens, tokens.rows
        self.nowhere = len(tokens)

    @cached_property
    def here(self) -> Tensor:
        return torch.arange(self.nowhere, device=self.tokens.word.device)

    @cached_property
    def line_first(self) -> Tensor:
        return self.here - self.rows.time

    @cached_property
    def line_last(self) -> Tensor:
        return self.here + self.rows.time_left

    def within_line(self, index: Tensor) -> Tensor:
        inside = (index >= self.line_first) & (index <= self.line_last)
        return (index - self.nowhere).mul_(inside).add_(self.nowhere)

    def shifted(self, values: Tensor, offset: int, outside: int) -> Tensor:
        """The value `offset` tokens on, and `outside` where that is past the line's edge."""
        if not offset:
            return values
        inside = (self.rows.time_left if offset > 0 else self.rows.time) >= abs(offset)
        return values.roll(-offset).sub_(outside).mul_(inside).add_(outside)

    @cached_property
    def sign(self) -> Tensor:
        letters = self.tokens.words.letters[0]
        table = _ASCII_SIGNS.to(letters.device, non_blocking=True)
        return self.tokens.spread(take(table, letters.clamp(max=127)) * (self.tokens.words.group == SYMBOL))

    def earlier(self, values: Tensor) -> Tensor:
        """The sum of `values` over the earlier tokens of the line."""
        total = running_total(values)
        return total[:-1] - take(total, self.line_first)

    def later(self, values: Tensor) -> Tensor:
        total = running_total(values)
        return take(total[1:], self.line_last) - total[1:]

    @cached_property
    def is_comma(self) -> Tensor:
        return self.sign == _COMMA

    @cached_property
    def is_number(self) -> Tensor:
        return self.tokens.spread(self.tokens.words.group == DIGIT)

    @cached_property
    def bracketed(self) -> Tensor:
        return self.earlier((self.sign == _OPEN).long() - (self.sign == _CLOSE).long()).clamp_(0, 1)

    def _stretch(self, cuts: Tensor) -> tuple[Tensor, Tensor]:
        """The first and last token of each token's stretch between cuts. A cut is a stretch of its own."""
        opens = cuts | cuts.roll(1) | ~self.rows.time.bool()
        first = (self.here * opens).cummax(0).values
        last = torch.zeros_like(first).scatter_reduce_(0, first, self.here, "amax")
        return first, take(last, first)

    @cached_property
    def clause(self) -> tuple[Tensor, Tensor]:
        return self._stretch(self.sign.bool() & (self.sign <= _CLOSE))

    @cached_property
    def sentence(self) -> tuple[Tensor, Tensor]:
        return self._stretch(self.sign.bool())

    @cached_property
    def glued(self) -> Tensor:
        """Bit 0: no space before the token. Bit 1: no space after it."""
        before = (self.tokens.starts == self.tokens.ends.roll(1)) & self.rows.time.bool()
        return before + 2 * before.roll(-1)


ANCHORS: dict[str, Callable[[Layout], Tensor]] = {
    "line_first": lambda layout: layout.line_first,
    "line_last": lambda layout: layout.line_last,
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
    "clause_position": lambda layout: (layout.here - layout.clause[0]).clamp_(max=4),
    "clause_remaining": lambda layout: (layout.clause[1] - layout.here).clamp_(max=4),
    "sentence_length": lambda layout: (layout.sentence[1] - layout.sentence[0]).clamp_(max=7),
    "bracketed": lambda layout: layout.bracketed,
    "quoted": lambda layout: layout.earlier(layout.sign == _QUOTE).clamp_(max=3),
    "commas_before": lambda layout: layout.earlier(layout.is_comma).clamp_(max=2),
    "commas_after": lambda layout: layout.later(layout.is_comma).clamp_(max=2),
    "numbers_before": lambda layout: layout.earlier(layout.is_number).clamp_(max=2),
    "numbers_after": lambda layout: layout.later(layout.is_number).clamp_(max=2),
    "glued": lambda layout: layout.glued,
}
