"""Lines to tokens, by tensor operations over the code points of a whole batch."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from torch_hmm.core.tensors import Constant, Rows, positions, take
from torch_hmm.text import markup
from torch_hmm.text.characters import CASED, DIGIT, GROUP, IGNORED, SYMBOL, UNCASED, Characters
from torch_hmm.text.hashing import nearly_distinct, slice_keys
from torch_hmm.text.lines import Joined, code_points
from torch_hmm.text.words import LONGEST_AFFIX, WIDTH, Words

_FEW_TOKENS = 100  # finding the distinct words among so few costs more than it saves
_PLACE = Constant([[place] for size in (LONGEST_AFFIX, WIDTH) for place in range(size)])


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
        """[words, ...] -> [tokens, ...]."""
        return take(values, self.word)

    def apply(self, move: Callable[[Tensor], Tensor]) -> "Tokens":
        tensors = move(self.starts), move(self.ends), move(self.word)
        return Tokens(self.rows.apply(move), *tensors, self.words.apply(move))


def _upload(array: np.ndarray, device: torch.device) -> Tensor:
    tensor = torch.from_numpy(array)
    return tensor.pin_memory().to(device, non_blocking=True) if device.type == "cuda" else tensor.to(device)


def _groups(kinds: Tensor) -> Tensor:
    """Each character's group, where a sign that joins its neighbours takes theirs."""
    before, kind, after = kinds[:-2], kinds[1:-1], kinds[2:]
    joined = (kind >> 4) & before & after & (CASED | DIGIT)
    joined |= ((kind >> 5) & after & DIGIT) * ~(before & (CASED | DIGIT | UNCASED)).bool()
    groups = kinds & GROUP
    groups[1:-1].mul_(~joined.bool()).bitwise_or_(joined)
    return groups


class Tokenizer(nn.Module):
    """A token is a run of letters, a number such as `1,200`, `3/4` or `2½`, or one symbol."""

    def __init__(self, settings: TextSettings) -> None:
        super().__init__()
        self.settings = settings
        self.characters = Characters()

    def fit(self) -> "Tokenizer":
        self.characters.fit(self.settings.markup)
        return self

    def forward(self, lines: Sequence[str]) -> Tokens:
        joined, device = Joined.of(lines), self.characters.kinds.device
        text = markup.blank(joined.text) if self.settings.markup else joined.text
        codes = joined.codes if text is joined.text else code_points(text)
        return self.split(_upload(codes, device), _upload(joined.starts, device))

    def split(self, codes: Tensor, line_starts: Tensor) -> Tokens:
        """From the code points and line starts of `Joined`."""
        kinds = take(self.characters.kinds, codes)
        origin = positions(~(kinds & IGNORED).bool())
        codes, groups = take(codes, origin), _groups(take(kinds, origin))

        before, after = groups[:-1], groups[1:]
        cut = ((before ^ after) | (after & SYMBOL)).bool()
        starts, ends = positions(cut & after.bool()).add_(1), positions(cut & before.bool()).add_(1)
        if len(starts) > _FEW_TOKENS:
            chosen, word = nearly_distinct(slice_keys(codes, starts, ends))
            words = self._spell(codes, groups, take(starts, chosen), take(ends, chosen))
        else:
            word, words = (torch.arange(len(starts), device=codes.device), self._spell(codes, groups, starts, ends))

        # A token reaches to the next character that was kept, so that it holds its own accents.
        starts, ends = take(origin, starts), take(origin, ends)
        bounds = torch.searchsorted(starts, line_starts)
        rows = Rows(bounds[:-1], bounds.diff(), len(starts))
        line_start = take(line_starts, rows.owner)
        return Tokens(rows, starts - line_start, ends - line_start, word, words)

    def _spell(self, codes: Tensor, groups: Tensor, starts: Tensor, ends: Tensor) -> Words:
        length = ends - starts
        place = _PLACE.like(codes)
        inside = place < length  # [LONGEST_AFFIX + WIDTH, words]
        where = torch.cat([(ends - 1) - place[:LONGEST_AFFIX], starts + place[LONGEST_AFFIX:]])
        forms = take(self.characters.forms, take(codes, where.mul_(inside).view(-1))).view_as(inside)
        return Words(forms.mul_(inside), length, take(groups, starts))

    def plain(self, text: str) -> str:
        """A piece of a line as a reader sees it: no markup or invisible characters, and single spaces."""
        if self.settings.markup:
            text = markup.blank_inline(text)
        if not (text.isascii() and text.replace(" ", "").isalnum()):
            kinds = self.characters.host_kinds.data
            text = "".join(
                (character if kinds[ord(character)] else " ")
                for character in text
                if kinds[ord(character)] != IGNORED or unicodedata.combining(character)
            )
        return unicodedata.normalize("NFC", " ".join(text.split()))
