"""Lines to tokens, by tensor operations over the code points of a whole batch."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_hmm.core import fast
from torch_hmm.core.tensors import Constant, Rows, is_on_host, positions, take, zero_unless_
from torch_hmm.core.transfers import to_device
from torch_hmm.text import markup
from torch_hmm.text.characters import (
    CASED,
    DIGIT,
    GROUP,
    IGNORED,
    JOINS_SHIFT,
    OPENS_SHIFT,
    SYMBOL,
    UNCASED,
    Characters,
)
from torch_hmm.text.hashing import nearly_distinct, slice_keys
from torch_hmm.text.lines import Joined
from torch_hmm.text.words import FORM_PLACES, LONGEST_AFFIX, Words

_FEW_TOKENS = 100  # finding the distinct words among so few costs more than it saves
_BITS = (IGNORED, GROUP, CASED, DIGIT, UNCASED, SYMBOL, JOINS_SHIFT, OPENS_SHIFT)  # as the numba twin takes them
_PLAINLY_CLEAN = re.compile(r"[A-Za-z0-9./,¼½¾-]+(?: [A-Za-z0-9./,¼½¾-]+)*")  # most amounts are
_PLACE = Constant([[place] for place in FORM_PLACES])


@dataclass(frozen=True)
class TextSettings:
    markup: bool = True  # read HTML, Markdown, bullets and emoji as spaces


@dataclass(frozen=True)
class Tokens:
    """The tokens of a batch of lines, end to end."""

    rows: Rows  # one row a line
    starts: Tensor  # [tokens]: code points into the line
    ends: Tensor  # [tokens]
    word: Tensor  # [tokens]: an index into `words`
    words: Words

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
        )


class _Kept(NamedTuple):
    """The characters that are not ignored, and the tokens among them."""

    origin: Tensor  # [kept]: where each stood
    codes: Tensor  # [kept]
    groups: Tensor  # [kept]
    starts: Tensor  # [tokens]: places among the kept characters
    ends: Tensor  # [tokens]


def _groups(kinds: Tensor) -> Tensor:
    """Each character's group, where a sign that joins its neighbours takes theirs."""
    before = kinds[:-2]
    kind = kinds[1:-1]
    after = kinds[2:]
    # The group that a sign joins from both sides, as in `all-purpose` and `1/2`, or 0.
    joined = (kind >> JOINS_SHIFT) & before & after & (CASED | DIGIT)
    # A point opens a number, as in `.75`, unless it ends a word or a number.
    opened = (kind >> OPENS_SHIFT) & after & DIGIT
    follows_word = (before & (CASED | DIGIT | UNCASED)).bool()
    joined |= zero_unless_(opened, ~follows_word)

    groups = kinds & GROUP
    zero_unless_(groups[1:-1], ~joined.bool()).bitwise_or_(joined)
    return groups


def _token_bounds(groups: Tensor) -> tuple[Tensor, Tensor]:
    """Where tokens start and end among characters of these `groups`, of which the first and last are spaces."""
    before = groups[:-1]
    after = groups[1:]
    cut = ((before ^ after) | (after & SYMBOL)).bool()  # the group changes, or a symbol comes
    starts = positions(cut & after.bool()).add_(1)
    ends = positions(cut & before.bool()).add_(1)
    return starts, ends


def _kept(codes: Tensor, kind_of: Tensor) -> _Kept:
    """`kind_of` has the kind of every code point."""
    if fast.kernels and is_on_host(codes):
        return _Kept(*map(torch.from_numpy, fast.kernels.kept_characters(codes.numpy(), kind_of.numpy(), _BITS)))
    kinds = take(kind_of, codes)
    origin = positions(~(kinds & IGNORED).bool())
    groups = _groups(take(kinds, origin))
    return _Kept(origin, take(codes, origin), groups, *_token_bounds(groups))


class Tokenizer(nn.Module):
    """Splits lines into tokens: runs of letters, numbers such as `1,200`, `3/4` or `2½`, and single symbols."""

    def __init__(self, settings: TextSettings) -> None:
        super().__init__()
        self.settings = settings
        self.characters = Characters()

    def fit(self) -> "Tokenizer":
        self.characters.fit(self.settings.markup)
        return self

    def forward(self, lines: Sequence[str] | Joined) -> Tokens:
        joined = lines if isinstance(lines, Joined) else Joined.of(lines)
        device = self.characters.kinds.device
        codes = markup.blanked_codes(joined) if self.settings.markup else joined.codes
        return self.split(to_device(codes, device), to_device(joined.starts, device))

    def split(self, codes: Tensor, line_starts: Tensor) -> Tokens:
        """Tokenize the code points and line starts of a `Joined`, which are already on the device."""
        origin, codes, groups, starts, ends = _kept(codes, self.characters.kinds)
        if len(starts) > _FEW_TOKENS:
            chosen, word = nearly_distinct(slice_keys(codes, starts, ends))
            words = self._spell(codes, groups, take(starts, chosen), take(ends, chosen))
        else:
            word = torch.arange(len(starts), device=codes.device)
            words = self._spell(codes, groups, starts, ends)

        # A token reaches to the next character that was kept, so that it holds its own accents.
        starts = take(origin, starts)
        ends = take(origin, ends)
        bounds = torch.searchsorted(starts, line_starts)  # [lines + 1]: each line's first token
        rows = Rows(bounds[:-1], bounds.diff(), len(starts))
        line_start = take(line_starts, rows.owner)
        return Tokens(rows, starts - line_start, ends - line_start, word, words)

    def _spell(self, codes: Tensor, groups: Tensor, starts: Tensor, ends: Tensor) -> Words:
        """The words that run from `starts` to `ends` [words] among the characters `codes`."""
        length = ends - starts
        place = _PLACE.like(codes)
        inside = place < length  # [LONGEST_AFFIX + WIDTH, words]
        from_end = (ends - 1) - place[:LONGEST_AFFIX]
        from_start = starts + place[LONGEST_AFFIX:]
        index = zero_unless_(torch.cat([from_end, from_start]), inside)  # past its word, it could leave the text
        forms = take(self.characters.forms, take(codes, index.view(-1))).view_as(inside)
        return Words(zero_unless_(forms, inside), length, take(groups, starts))

    def plain(self, text: str) -> str:
        """A piece of a line as a reader sees it: no markup or invisible characters, and single spaces."""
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
