"""The names in each line: `chicken or vegetable stock` is chicken stock, or vegetable stock.

A name is one or more pieces of its line. They are found on the device, from the tokens of the NAME spans.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.core.tensors import positions, running_total, take
from torch_hmm.models.labels import Spans
from torch_hmm.recipes.words.flags import (
    ATTACHED,
    ATTACHING,
    BRACKET,
    BREAK,
    COMMA,
    CONJUNCTION,
    HEAD,
    LINKING,
    MODIFIER,
    NUMBER,
    WHOLE,
    is_kind,
    mark,
)
from torch_hmm.text.hashing import KeyTable, pair
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import key_of

# One running total counts three kinds of token at once, each in its own bits, since that is cheaper than three.
_COUNT_BITS = 20  # more than enough for the tokens of one line
_COUNT_MASK = (1 << _COUNT_BITS) - 1
_BRACKETS_SHIFT = _COUNT_BITS
_BREAKS_SHIFT = 2 * _COUNT_BITS


class _Runs(NamedTuple):
    """Stretches of consecutive indices. Each field is [runs]."""

    first: Tensor
    last: Tensor


def _runs(is_start: Tensor) -> _Runs:
    """The runs that start wherever `is_start` [n] is true, as it is at index 0."""
    return _Runs(first=positions(is_start), last=positions(is_start.roll(-1)))


def _any(flags: Tensor, first: Tensor, last: Tensor) -> Tensor:
    """Whether any of `flags` [n] is set in each stretch from `first` to `last`, both included."""
    total = running_total(flags)
    return take(total[1:], last) > take(total, first)


class _Words(NamedTuple):
    """The tokens of names, less the conjunctions between names. Each field is [words]."""

    token: Tensor
    kind: Tensor
    starts_line: Tensor
    adjoins: Tensor  # it is in one piece with the word before
    separate: Tensor  # something parts it from the word before
    listed: Tensor  # a conjunction does
    aside: Tensor  # an opening bracket does
    after_sign: Tensor  # just one sign does, such as a closing bracket


def _kept_tokens(tokens: Tokens, spans: Spans, kinds: Tensor, fixed: KeyTable) -> tuple[Tensor, Tensor, Tensor]:
    """The token, the kinds and the span of each of `_Words`."""
    lengths = spans.last - spans.first + 1
    # From here on, each tensor has one place for each token of the spans.
    span = torch.repeat_interleave(lengths)
    index = torch.arange(len(span), device=span.device)
    span_first = take(running_total(lengths), span)
    token = take(spans.first, span) + index - span_first
    word = take(tokens.word, token)

    kind = take(kinds, token)
    is_plural = take(tokens.words.suffixes[0], word) == key_of("s")  # so it needs no other last word
    mark(kind, WHOLE, where=is_plural)

    # `tomatoes with basil and garlic` is one thing, and so is `half and half`.
    cuts = is_kind(kind, CONJUNCTION | COMMA) & ~_any(is_kind(kind, ATTACHING), span_first, index)
    key = take(tokens.words.word, word)
    is_inner = (index > span_first) & (token < take(spans.last, span))
    in_fixed_name = fixed(pair(key.roll(1), key.roll(-1))).bool() & is_inner
    kept = positions(~cuts | in_fixed_name)
    return take(token, kept), take(kind, kept), take(span, kept)


class _Between(NamedTuple):
    """What lies between each word and the word before it. Each field is [words] bool."""

    conjunction: Tensor
    bracket: Tensor
    any_break: Tensor  # either of those, a number, a comma or another sign


def _between(kinds: Tensor, previous: Tensor, token: Tensor) -> _Between:
    """Look at the tokens after `previous` and before `token`, both [words]."""
    conjunctions = is_kind(kinds, CONJUNCTION)
    brackets = is_kind(kinds, BRACKET).long() << _BRACKETS_SHIFT
    breaks = is_kind(kinds, COMMA | BREAK | NUMBER).long() << _BREAKS_SHIFT
    total = running_total(conjunctions + brackets + breaks)  # [tokens + 1]
    counts = take(total, token) - take(total[1:], previous)  # [words]
    return _Between(
        conjunction=(counts & _COUNT_MASK).bool(),
        bracket=((counts >> _BRACKETS_SHIFT) & _COUNT_MASK).bool(),
        any_break=counts.bool(),
    )


def _name_words(tokens: Tokens, spans: Spans, kinds: Tensor, fixed: KeyTable) -> _Words:
    """The words of `spans`, and how each stands to the one before it. Every tensor here is [words]."""
    token, kind, span = _kept_tokens(tokens, spans, kinds, fixed)
    line = take(spans.line, span)
    starts_line = line != line.roll(1)
    starts_line[:1].fill_(True)  # even if all the words are in one line

    previous = token.roll(1)
    gap = token - previous - 1  # in tokens
    touches = gap == 0
    between = _between(kinds, previous, token)
    attached = is_kind(kind, ATTACHED)
    parted = between.any_break | (touches & (span != span.roll(1)))
    separate = (parted & ~is_kind(kind, ATTACHING)) | attached | starts_line
    kind_before = take(kinds, (token - 1).clamp_(min=0))
    linked = (gap == 1) & is_kind(kind_before, LINKING)  # `cream of tartar`
    # In `fresh or 2 tsp dried thyme` the alternative is over before the noun, which belongs to both.
    starts_amount = is_kind(take(kinds, (previous + 2).clamp_(max=len(kinds) - 1)), NUMBER) & (gap > 2)
    is_shared_noun = starts_amount & is_kind(kind.roll(1), MODIFIER) & ~is_kind(kind, MODIFIER)
    past_brackets = between.bracket & is_kind(kind_before, BREAK)  # `warm (or hot) water`
    return _Words(
        token=token,
        kind=kind,
        starts_line=starts_line,
        adjoins=(touches | linked) & ~separate,
        separate=separate,
        listed=(between.conjunction & ~is_shared_noun & ~past_brackets) | attached,
        aside=between.bracket & ~past_brackets,
        after_sign=(gap == 1) & is_kind(kind_before, BREAK) & ~starts_line,
    )


def _starts_name(words: _Words) -> Tensor:
    """Whether each word [words] is the first of a name.

    `skinless, boneless chicken` is one name, but `red, green or yellow peppers` is three.
    """
    first, last = _runs(words.separate)
    # Each of these is [runs].
    describes = ~_any(~is_kind(words.kind, MODIFIER), first, last)
    starts_line = take(words.starts_line, first)
    listed = take(words.listed, first)
    next_is_listed = (listed & ~starts_line).roll(-1)
    aside = take(words.aside, first)
    stands_apart = starts_line | listed | next_is_listed | aside
    resumes = take(words.after_sign, first) & (aside & ~starts_line).roll(1)  # `double (heavy) cream`
    is_start = (stands_apart | ~describes.roll(1)) & ~resumes
    return torch.zeros_like(words.separate).index_copy_(0, first, is_start)


class _Loans(NamedTuple):
    """Words that a name borrows from a later one. Each field is [loans], and holds indices into `_Words`."""

    after: Tensor  # the borrower's own last word
    first: Tensor
    last: Tensor


def _loans(words: _Words, names: _Runs, piece_first: Tensor) -> _Loans:
    """What names borrow: `red or green peppers`. `piece_first` [words] is the first word of each word's piece."""
    # Each of these is [names].
    aside = take(words.aside, names.first)
    resumes = aside & take(words.after_sign, take(piece_first, names.last))  # `double (heavy) cream`
    has_next = (~take(words.starts_line, names.first) & (resumes | ~aside)).roll(-1)  # its list goes on
    # The lender is the next name of several words, or the last one of the list.
    may_lend = (names.last > names.first) | ~has_next  # [names]
    # From here on, each tensor has one place for each name that has a next one.
    borrower = positions(has_next)
    lender = take(positions(may_lend), take(may_lend.cumsum(0), borrower))
    own_first = take(names.first, borrower)
    own_last = take(names.last, borrower)
    lender_first = take(names.first, lender)
    lender_last = take(names.last, lender)

    is_noun = ~is_kind(words.kind, MODIFIER)  # [words]
    nouns_before = running_total(is_noun)  # [words + 1]
    only_describes = take(nouns_before[1:], own_last) == take(nouns_before, own_first)
    # A name that only describes stands in for the lender's describing words; failing any, for its first word.
    lender_noun = torch.searchsorted(nouns_before, take(nouns_before, lender_first), right=True) - 1
    replaced = torch.minimum((lender_noun - lender_first).clamp(min=1), own_last - own_first + 1)
    # Any other name borrows just the last word, if that is a shared one after a noun: `chicken or beef stock`.
    shares_head = (
        is_kind(take(words.kind, lender_last), HEAD)
        & ~is_kind(take(words.kind, own_last), WHOLE)
        & take(is_noun, (lender_last - 1).clamp(min=0))
    )

    borrows = (lender_last > lender_first) & torch.where(only_describes, lender_noun <= lender_last, shares_head)
    first = torch.where(only_describes, lender_first + replaced, lender_last)
    from_aside = take(resumes, lender) & (lender == borrower + 1)
    borrows |= from_aside
    first = torch.where(from_aside, lender_first, first)
    first = torch.maximum(first, take(piece_first, lender_last))  # a loan is one piece
    chosen = positions(borrows)
    return _Loans(after=take(own_last, chosen), first=take(first, chosen), last=take(lender_last, chosen))


def _split(tokens: Tokens, spans: Spans, kinds: Tensor, fixed: KeyTable) -> Tensor:
    """What `name_pieces` gives, for the NAME spans `spans`."""
    words = _name_words(tokens, spans, kinds, fixed)
    starts_name = _starts_name(words)
    starts_piece = ~words.adjoins
    own = _runs(starts_piece)
    piece_first = take(own.first, starts_piece.cumsum(0) - 1)  # [words]
    loans = _loans(words, _runs(starts_name), piece_first)

    # Each of these is [pieces]: the names' own, and then the borrowed ones.
    first = torch.cat([own.first, loans.first])
    last = torch.cat([own.last, loans.last])
    is_start = torch.cat([take(starts_name, own.first), torch.zeros_like(loans.first, dtype=torch.bool)])
    first_token = take(words.token, first)
    line = take(tokens.rows.owner, first_token)
    conjunction_length = is_kind(take(words.kind, first), ATTACHED).long()  # one letter, or none
    start = take(tokens.starts, first_token) + conjunction_length
    end = take(tokens.ends, take(words.token, last))
    pieces = torch.stack([line, start, end, is_start])

    # The odd keys put each loan right after its borrower's last piece.
    order = torch.cat([2 * own.last, 2 * loans.after + 1]).argsort()
    return pieces.gather(1, order.expand_as(pieces))


def name_pieces(tokens: Tokens, spans: Spans, named: Tensor, kinds: Tensor, fixed: KeyTable) -> Tensor:
    """The pieces of names, in order, for the lines whose name is not simply their one NAME span.

    Args:
        named: [spans], true for the NAME spans.
        kinds: [tokens], as `WordKinds` gives them.
        fixed: `WordKinds.fixed`.

    Returns:
        [4, pieces]: the line, the start, the end, and whether the piece opens a name.
    """
    may_split = _any(kinds & (CONJUNCTION | COMMA | ATTACHED), spans.first, spans.last)  # [spans]
    # A span that may split counts as two names, so a line is simple if it has no more than one.
    names = named.long() + (named & may_split)  # [spans]
    names_in_line = torch.zeros_like(tokens.rows.lengths).index_add_(0, spans.line, names)  # [lines]
    chosen = positions(named & (take(names_in_line, spans.line) > 1))
    if not len(chosen):
        return chosen.new_zeros(4, 0)
    chosen_spans = Spans._make(take(column, chosen) for column in spans)
    return _split(tokens, chosen_spans, kinds, fixed)
