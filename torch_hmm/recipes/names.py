"""The names in each line: `chicken or vegetable stock` is chicken stock, or vegetable stock.

A name is one or more pieces of its line. They are found on the device, from the tokens of the NAME spans.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_hmm.core.tensors import positions, running_total, take
from torch_hmm.models.labels import Spans
from torch_hmm.recipes.vocabulary import Vocabulary
from torch_hmm.text.hashing import KeyTable, pair
from torch_hmm.text.tokens import Tokenizer, Tokens
from torch_hmm.text.words import key_of

# What a word can be, as bits. words/en.toml explains the lists behind them.
(CONJUNCTION, COMMA, BRACKET, BREAK, MODIFIER, HEAD, WHOLE, ATTACHING, LINKING, FILLER, UNATTACHED, ATTACHED) = (
    1 << bit for bit in range(12)
)


class WordKinds(nn.Module):
    kinds: Tensor  # [1 + words]

    def __init__(self, words: Vocabulary, tokenizer: Tokenizer) -> None:
        super().__init__()
        heads = {form for head in words.shared_heads for form in (head, head.removesuffix("s"))}
        lists = {
            **{CONJUNCTION: words.conjunctions, COMMA: ",", BRACKET: "([", BREAK: ";:)]-", MODIFIER: words.modifiers},
            **{HEAD: words.shared_heads, WHOLE: heads | words.standalone, ATTACHING: words.attaching},
            **{LINKING: words.linking, FILLER: words.linking | words.articles, UNATTACHED: words.unattached},
        }
        listed = [(word, kind) for kind, members in lists.items() for word in members]
        tokens = tokenizer([f"a {word}" for word, _ in listed] + sorted(words.fixed_names))  # a lone `-` is a bullet
        keys = tokens.spread(tokens.words.word).cpu()
        self.words, self.fixed = KeyTable(), KeyTable()
        ids = self.words.fit(keys[tokens.rows.first[: len(listed)].cpu() + 1])
        kinds = [0] * len(self.words)
        for place, (_, kind) in zip(ids.tolist(), listed, strict=True):
            kinds[place] |= kind
        self.register_buffer("kinds", torch.tensor(kinds, dtype=torch.int32, device="cpu"))
        in_names = keys[int(tokens.rows.first[len(listed)]) :]
        around = take(self.kinds, self.words(in_names[1:-1])) & CONJUNCTION > 0
        self.fixed.fit(pair(in_names[:-2], in_names[2:])[around])  # the words on either side of a conjunction
        self.attached = [key_of(letter) for letter in words.attached]
        self.to(tokens.word.device)

    def forward(self, tokens: Tokens) -> Tensor:
        """[tokens]."""
        words = tokens.words
        kinds = take(self.kinds, self.words(words.word))
        for letter in self.attached if words.may_have_clitics else ():
            attached = (words.affixes[0] == letter) & (words.length > 2) & ~_is(kinds, UNATTACHED | CONJUNCTION)
            kinds.add_(attached, alpha=ATTACHED)
        return tokens.spread(kinds)


def _is(kinds: Tensor, kind: int) -> Tensor:
    return (kinds & kind).bool()


def _runs(opens: Tensor) -> tuple[Tensor, Tensor]:
    """The first and last place of each run. `opens[0]` is true."""
    return positions(opens), positions(opens.roll(-1))


def _any(flags: Tensor, first: Tensor, last: Tensor) -> Tensor:
    total = running_total(flags)
    return take(total[1:], last) > take(total, first)


class _Words(NamedTuple):
    """The tokens of names, less the conjunctions between names. Each field is [n]."""

    token: Tensor
    kind: Tensor
    opens_line: Tensor
    adjoins: Tensor  # it is in one piece with the word before
    separate: Tensor  # something parts it from the word before
    listed: Tensor  # a conjunction does
    aside: Tensor  # an opening bracket does


def _name_words(tokens: Tokens, spans: Spans, kinds: Tensor, fixed: KeyTable) -> _Words:
    lengths = spans.last - spans.first + 1
    before = running_total(lengths)
    span = torch.repeat_interleave(lengths)
    span_first, place = take(before, span), torch.arange(len(span), device=span.device)
    token = take(spans.first, span) + place - span_first
    word = take(tokens.word, token)
    is_plural = take(tokens.words.suffixes[0], word) == key_of("s")  # so it needs no other last word
    kind, key = take(kinds, token) | is_plural * WHOLE, take(tokens.words.word, word)
    # `tomatoes with basil and garlic` is one thing, and so is `half and half`.
    cuts = _is(kind, CONJUNCTION | COMMA) & ~_any(_is(kind, ATTACHING), span_first, place)
    is_inner = (place > span_first) & (token < take(spans.last, span))
    kept = positions(~cuts | (fixed(pair(key.roll(1), key.roll(-1))).bool() & is_inner))
    token, kind, span = take(token, kept), take(kind, kept), take(span, kept)

    line, previous = take(spans.line, span), token.roll(1)
    opens_line = (line != line.roll(1)).index_fill_(0, place[:1][: len(line)], True)
    same_span, gap = span == span.roll(1), token - previous - 1
    # Three counts of what lies in the gap, in one running total: conjunctions, brackets, and any break.
    counts = _is(kinds, CONJUNCTION) + (_is(kinds, BRACKET).long() << 20) + (_is(kinds, COMMA | BREAK).long() << 40)
    total = running_total(counts)
    between = take(total, token) - take(total[1:], previous)
    attached = _is(kind, ATTACHED)
    linked = (gap == 1) & _is(take(kinds, token - gap.clamp(0, 1)), LINKING)
    separate = (between.bool() | (~same_span & (gap == 0))) & ~_is(kind, ATTACHING) | attached | opens_line
    listed, aside = (between & 0xFFFFF).bool() | attached, ((between >> 20) & 0xFFFFF).bool()
    return _Words(token, kind, opens_line, ((gap == 0) | linked) & ~separate, separate, listed, aside)


def _opens_name(words: _Words) -> Tensor:
    """[n]. `skinless, boneless chicken` is one name, but `red, green or yellow peppers` is three."""
    first, last = _runs(words.separate)
    describes = ~_any(~_is(words.kind, MODIFIER), first, last)
    opens_line, listed = take(words.opens_line, first), take(words.listed, first)
    in_list = listed | (listed & ~opens_line).roll(-1)
    joins = describes.roll(1) & ~(opens_line | in_list | take(words.aside, first))
    return torch.zeros_like(words.separate).index_copy_(0, first, ~joins)


def _borrowed(words: _Words, first: Tensor, last: Tensor, piece_first: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For each name that ends with words of a later one: its own last word, and the first and last of those."""
    goes_on = (~take(words.opens_line | words.aside, first)).roll(-1)
    # The lender is the next name of several words, or the last one of the list.
    stops = (last > first) | ~goes_on
    names = positions(goes_on)
    lender = take(positions(stops), take(stops.cumsum(0), names))
    own_first, own_last, start, end = (take(first, names), take(last, names), take(first, lender), take(last, lender))

    plain = ~_is(words.kind, MODIFIER)
    total = running_total(plain)
    describes = take(total[1:], own_last) == take(total, own_first)
    # The lender's describing words give way to these; failing any, its first word does.
    leading = torch.searchsorted(total, take(total, start), right=True) - 1 - start
    after_modifiers = start + torch.minimum(leading.clamp(min=1), own_last - own_first + 1)
    shares_head = (
        _is(take(words.kind, end), HEAD) & ~_is(take(words.kind, own_last), WHOLE) & take(plain, (end - 1).clamp(min=0))
    )
    borrows = positions((end > start) & torch.where(describes, leading <= end - start, shares_head))
    start = torch.maximum(torch.where(describes, after_modifiers, end), take(piece_first, end))
    return take(own_last, borrows), take(start, borrows), take(end, borrows)


def _split(tokens: Tokens, spans: Spans, kinds: Tensor, fixed: KeyTable) -> Tensor:
    words = _name_words(tokens, spans, kinds, fixed)
    opens = _opens_name(words)
    first, last = _runs(~words.adjoins)
    after, start, end = _borrowed(words, *_runs(opens), take(first, (~words.adjoins).cumsum(0) - 1))

    opens = torch.cat([take(opens, first), torch.zeros_like(start, dtype=torch.bool)])
    first, order = torch.cat([first, start]), torch.cat([2 * last, 2 * after + 1]).argsort()
    first_token, last_token = take(words.token, first), take(words.token, torch.cat([last, end]))
    starts = take(tokens.starts, first_token) + _is(take(words.kind, first), ATTACHED)
    pieces = torch.stack([take(tokens.rows.owner, first_token), starts, take(tokens.ends, last_token), opens])
    return pieces.gather(1, order.expand_as(pieces))


def name_pieces(tokens: Tokens, spans: Spans, named: Tensor, kinds: Tensor, fixed: KeyTable) -> Tensor:
    """[4, pieces]: line, start, end, and whether the piece opens a name. `named` marks the NAME spans.

    They are in order, and only for the lines whose name is not simply their one NAME span.
    """
    work = _any(kinds & (CONJUNCTION | COMMA | ATTACHED), spans.first, spans.last).long().add_(1).mul_(named)
    by_line = torch.zeros_like(tokens.rows.lengths).index_add_(0, spans.line, work)
    chosen = positions((take(by_line, spans.line) > 1) & named)
    if not len(chosen):
        return chosen.new_zeros(4, 0)
    return _split(tokens, Spans(*(take(column, chosen) for column in spans)), kinds, fixed)
