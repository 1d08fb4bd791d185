"""Lines to tokens, by tensor operations over the code points of a whole batch."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_hmm.core import fast
from torch_hmm.core.tensors import Constant, Rows, is_on_host, positions, take, zero_unless_
from torch_hmm.core.threads import use_one_thread_if_forked
from torch_hmm.core.transfers import to_device
from torch_hmm.text import markup
from torch_hmm.text.characters import (
    CASED,
    DIGIT,
    GROUP,
    IGNORED,
    JOINS_SHIFT,
    STARTS_SHIFT,
    SYMBOL,
    UNCASED,
    Characters,
)
from torch_hmm.text.hashing import nearly_distinct, slice_keys
from torch_hmm.text.lexicon import Classes, Lexicon
from torch_hmm.text.lines import Joined
from torch_hmm.text.words import FORM_POSITIONS, MAX_AFFIX_LENGTH, Words

_FEW_TOKENS = 100  # finding the distinct words among so few costs more than it saves
_SHORT_HEAD = 2  # letters
_BITS = (IGNORED, GROUP, CASED, DIGIT, UNCASED, SYMBOL, JOINS_SHIFT, STARTS_SHIFT)  # as the numba kernel takes them
_PLAINLY_CLEAN = re.compile(r"[A-Za-z0-9./,¼½¾-]+(?: [A-Za-z0-9./,¼½¾-]+)*")  # such text needs no cleaning
_FORM_POSITIONS = Constant([[index] for index in FORM_POSITIONS])


@dataclass(frozen=True)
class TextSettings:
    markup: bool = True  # read HTML, Markdown, bullets and emoji as spaces
    superscripts: bool = False  # tell `²` from `2`, so that a model can learn footnote marks
    lexicon: bool = False  # know classes of words, and cut a word of them from the next
    apostrophes: bool = False  # an apostrophe is a token, as `d'ail` needs
    accents: bool = False  # keep a trace of each word's accents, which tell much about its language
    pretokenized: bool = False  # the text has its tokens already, with spaces between them

    def __post_init__(self) -> None:
        if self.pretokenized:  # `*` and an emoji are tokens like any other
            object.__setattr__(self, "markup", False)


@dataclass(frozen=True)
class Tokens:
    """The tokens of a batch of lines, end to end."""

    rows: Rows  # one row a line
    starts: Tensor  # [tokens]: code points into the line
    ends: Tensor  # [tokens]
    word: Tensor  # [tokens]: an index into `words`
    words: Words
    classes: Tensor | None = None  # [words]: each word's class, if the tokenizer has a lexicon

    def __len__(self) -> int:
        return self.rows.size

    def spread(self, values: Tensor) -> Tensor:
        """Give each token its word's value: from [words, ...] to [tokens, ...]."""
        return take(values, self.word)

    def apply(self, move: Callable[[Tensor], Tensor]) -> "Tokens":
        """The same tokens with `move` applied to each tensor, as for another device."""
        return Tokens(
            rows=self.rows.apply(move),
            starts=move(self.starts),
            ends=move(self.ends),
            word=move(self.word),
            words=self.words.apply(move),
            classes=None if self.classes is None else move(self.classes),
        )


class _Kept(NamedTuple):
    """The characters that are not ignored, and the tokens among them."""

    origin: Tensor  # [kept]: each one's index among all the characters
    codes: Tensor  # [kept]
    groups: Tensor  # [kept]
    starts: Tensor  # [tokens]: indices among the kept characters
    ends: Tensor  # [tokens]


def _groups(kinds: Tensor) -> Tensor:
    """Each character's group, where punctuation that joins its neighbours takes their group."""
    before = kinds[:-2]
    kind = kinds[1:-1]
    after = kinds[2:]
    # The group that punctuation joins from both sides, as in `all-purpose` and `1/2`, or 0.
    joined = (kind >> JOINS_SHIFT) & before & after & (CASED | DIGIT)
    # A point starts a number, as in `.75`, unless it ends a word or a number.
    starts_number = (kind >> STARTS_SHIFT) & after & DIGIT
    follows_word = (before & (CASED | DIGIT | UNCASED)).bool()
    joined |= zero_unless_(starts_number, ~follows_word)

    groups = kinds & GROUP
    zero_unless_(groups[1:-1], ~joined.bool()).bitwise_or_(joined)
    return groups


def _token_offsets(groups: Tensor) -> tuple[Tensor, Tensor]:
    """Where tokens start and end among characters of these `groups`, of which the first and last are spaces."""
    before = groups[:-1]
    after = groups[1:]
    cut = ((before ^ after) | (after & SYMBOL)).bool()  # the group changes, or a symbol comes
    starts = positions(cut & after.bool()).add_(1)
    ends = positions(cut & before.bool()).add_(1)
    return starts, ends


def _kept(codes: Tensor, kind_of: Tensor) -> _Kept:
    """Drop the ignored characters of `codes`, and find the tokens. `kind_of` has the kind of every code point."""
    if (kernels := fast.kernels()) and is_on_host(codes):
        return _Kept(*map(torch.from_numpy, kernels.kept_characters(codes.numpy(), kind_of.numpy(), _BITS)))
    kinds = take(kind_of, codes)
    origin = positions(~(kinds & IGNORED).bool())
    groups = _groups(take(kinds, origin))
    return _Kept(origin, take(codes, origin), groups, *_token_offsets(groups))


def _kept_between_spaces(codes: Tensor, kind_of: Tensor) -> _Kept:
    """As `_kept`, where a token is all that stands between two spaces."""
    kinds = take(kind_of, codes)
    # An ignored character that starts a token stays, since it may be the whole token.
    origin = positions((kinds != IGNORED) | (kinds == 0).roll(1))
    kinds = take(kinds, origin)
    groups = torch.where(kinds == IGNORED, SYMBOL, kinds & GROUP)
    return _Kept(origin, take(codes, origin), groups, *_token_offsets(groups.bool() * CASED))


def _cuts(kept: _Kept, heads: Tensor, word: Tensor) -> tuple[Tensor, Tensor]:
    """The tokens to cut, and the index of each cut. `heads` [words] has the letters before it, or 0."""
    glued = positions(take(heads.bool(), word))
    start = take(kept.starts, glued)
    head = take(heads, take(word, glued))
    # Any word may start with the `in` of inches, so a short head must follow a number. The `g` of grams must touch it.
    touches_number = take(kept.groups, start - 1) == DIGIT
    follows_number = take(kept.groups, (start - 2).clamp_(min=0)) == DIGIT
    follows_number &= take(kept.codes, start - 1) == ord(" ")
    chosen = positions((head > _SHORT_HEAD) | touches_number | (follows_number & (head > 1)))
    return take(glued, chosen), take(start + head, chosen)


class Tokenizer(nn.Module):
    """Splits lines into tokens: runs of letters, numbers such as `1,200`, `3/4` or `2½`, and single symbols."""

    def __init__(self, settings: TextSettings) -> None:
        super().__init__()
        self.settings = settings
        self.characters = Characters()
        self.lexicon: Lexicon | None = Lexicon() if settings.lexicon else None

    def fit(self) -> "Tokenizer":
        self.characters.fit(self.settings.markup, self.settings.superscripts, self.settings.apostrophes)
        return self

    def learn_classes(self, classes: Classes, gluing: Collection[str]) -> set[str]:
        """Give the lexicon its classes, in place of any that it had. Return the spellings that have a new word."""
        assert self.lexicon is not None
        spellings = [spelling for members in classes.values() for spelling in members]
        tokens = self._without_ungluing(spellings)
        keys = tokens.spread(tokens.words.word)
        new = tokens.rows.owner[~torch.isin(keys, self.lexicon.listed.keys.long())]
        self.lexicon.fit(classes, keys, tokens.rows, gluing)
        return {spellings[index] for index in new.tolist()}

    def learn_words(self, lines: Sequence[str], words: Sequence[str]) -> None:
        """Let the lexicon know `words`, and those that `lines` have more than once. A typo is seldom repeated."""
        assert self.lexicon is not None
        tokens = self._without_ungluing([*lines, *words, *words])
        keys, counts = tokens.spread(tokens.words.word).unique(return_counts=True)
        self.lexicon.known.fit(keys[counts > 1])

    def _without_ungluing(self, lines: Sequence[str]) -> Tokens:
        joined = Joined.of(lines)
        device = self.characters.kinds.device
        return self._tokens(to_device(joined.codes, device), to_device(joined.starts, device), lexicon=None)

    def forward(self, lines: Sequence[str] | Joined) -> Tokens:
        """Tokenize a batch of lines, on the tokenizer's device."""
        use_one_thread_if_forked()
        joined = lines if isinstance(lines, Joined) else Joined.of(lines)
        device = self.characters.kinds.device
        codes = markup.blanked_codes(joined) if self.settings.markup else joined.codes
        return self.split(to_device(codes, device), to_device(joined.starts, device))

    def split(self, codes: Tensor, line_starts: Tensor) -> Tokens:
        """Tokenize the code points and line starts of a `Joined`, which are already on the device."""
        return self._tokens(codes, line_starts, self.lexicon)

    def _tokens(self, codes: Tensor, line_starts: Tensor, lexicon: Lexicon | None) -> Tokens:
        """Find the tokens, spell their distinct words, split glued words by `lexicon`, and group the tokens by line."""
        is_pretokenized = self.settings.pretokenized
        kept = (_kept_between_spaces if is_pretokenized else _kept)(codes, self.characters.kinds)
        word, words = self._words(kept)
        if lexicon is not None and not is_pretokenized and (heads := lexicon.heads(words)) is not None:
            kept, word, words = self._unglued(kept, word, words, heads)
        classes = None if lexicon is None else lexicon(words)

        # A token reaches to the next character that was kept, so that it holds its own accents.
        starts = take(kept.origin, kept.starts)
        ends = take(kept.origin, kept.ends)
        offsets = torch.searchsorted(starts, line_starts)  # [lines + 1]: each line's first token
        rows = Rows(offsets[:-1], offsets.diff(), len(starts))
        line_start = take(line_starts, rows.owner)
        return Tokens(rows, starts - line_start, ends - line_start, word, words, classes)

    def _words(self, kept: _Kept) -> tuple[Tensor, Words]:
        """Each token's word [tokens], and those words."""
        _, codes, groups, starts, ends = kept
        if len(starts) <= _FEW_TOKENS:
            return torch.arange(len(starts), device=codes.device), self._spell(codes, groups, starts, ends)
        chosen, word = nearly_distinct(slice_keys(codes, starts, ends))
        return word, self._spell(codes, groups, take(starts, chosen), take(ends, chosen))

    def _unglued(self, kept: _Kept, word: Tensor, words: Words, heads: Tensor) -> tuple[_Kept, Tensor, Words]:
        """Cut each glued token in two. Each half becomes a new word."""
        glued, cuts = _cuts(kept, heads, word)
        if not len(glued):
            return kept, word, words
        starts = torch.cat([take(kept.starts, glued), cuts])  # [2 × glued]: the first halves, then the second
        ends = torch.cat([cuts, take(kept.ends, glued)])
        halves = self._spell(kept.codes, kept.groups, starts, ends)

        first_half = glued + torch.arange(len(glued), device=glued.device)  # among the new tokens
        indices = torch.cat([first_half, first_half + 1])
        steps = word.new_ones(len(word) + len(glued), dtype=torch.int32).index_fill_(0, first_half + 1, 0)
        old_token = steps.cumsum(0, dtype=torch.int32).sub_(1)

        def spread(old: Tensor, of_halves: Tensor) -> Tensor:
            return take(old, old_token).index_copy_(0, indices, of_halves.to(old.dtype))

        kept = kept._replace(starts=spread(kept.starts, starts), ends=spread(kept.ends, ends))
        new_words = torch.arange(len(words), len(words) + len(halves), device=word.device)
        return kept, spread(word, new_words), words.extended(halves)

    def _spell(self, codes: Tensor, groups: Tensor, starts: Tensor, ends: Tensor) -> Words:
        """The words that run from `starts` to `ends` [words] among the characters `codes`."""
        length = ends - starts
        position = _FORM_POSITIONS.like(codes)
        inside = position < length  # [MAX_AFFIX_LENGTH + WIDTH, words]
        from_end = (ends - 1) - position[:MAX_AFFIX_LENGTH]
        from_start = starts + position[MAX_AFFIX_LENGTH:]
        index = zero_unless_(torch.cat([from_end, from_start]), inside)  # past its word, it could leave the text
        written = take(codes, index)  # past its word, a line feed
        forms = take(self.characters.forms, written)
        highest = written.amax(0) if self.settings.accents else None
        return Words(zero_unless_(forms, inside), length, take(groups, starts), highest)

    def plain(self, text: str) -> str:
        """Clean part of a line for display: no markup or invisible characters, and single spaces."""
        if _PLAINLY_CLEAN.fullmatch(text):
            return text
        if self.settings.markup:
            text = markup.blank_inline(text)
        if not (text.isascii() and text.replace(" ", "").isalnum()):
            kinds = self.characters.host_kinds.data
            seen = []
            for character in text:
                kind = kinds[ord(character)]
                if kind != IGNORED or unicodedata.combining(character):
                    seen.append(character if kind else " ")
            text = "".join(seen)
        return unicodedata.normalize("NFC", " ".join(text.split()))
