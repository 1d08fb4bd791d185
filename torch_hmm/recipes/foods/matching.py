"""Finds the listed name in each name of a batch, on tensors.

A listed name matches if its words stand in the name in their order, and one of them is the name's head. So
`organic low-sodium chicken bone broth` holds `low sodium chicken broth`, and `chicken salad` does not hold `chicken`.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor, nn

from torch_hmm.columns import arrays
from torch_hmm.core.tensors import take
from torch_hmm.core.transfers import to_device, to_host
from torch_hmm.recipes.foods import food_names as words
from torch_hmm.recipes.foods.food_names import Lexicon
from torch_hmm.recipes.foods.table import NO_FOOD
from torch_hmm.recipes.words.flags import is_kind
from torch_hmm.text.hashing import BASE, KeyTable, signed

WIDTH = 6  # the most words of a name that are matched: those at the end where its head is
_MAX_WORDS = 12  # that are read, to find that end
_MAX_ATTACHED = 3  # words from an `in` on, as in `tuna in olive oil`
_POWERS = [signed(pow(BASE, index + 1, 2**64)) for index in range(WIDTH)]
_WORD_SCORE = 100
_PLAIN_WORD_SCORE = 30
_PORTION_MASK = (1 << words.NUMBER_SHIFT - words.PORTION_SHIFT) - 1


class Matches(NamedTuple):
    """Each member is [names]."""

    row: np.ndarray  # in the table of foods, or NO_FOOD
    portion: np.ndarray  # the measure that a word outside the match names, as the `sprigs` of `thyme sprigs`; or 0
    is_one_word: np.ndarray  # but for plain ones
    has_kind: np.ndarray  # whether a word outside the match, and before any `in`, can make another food of it
    has_more: np.ndarray  # whether any such word is more than plain
    is_imitation: np.ndarray
    is_no_food: np.ndarray


def _subsets() -> tuple[Tensor, Tensor]:
    """[subsets, WIDTH]: which indices each subset holds, and the power by which each one's word goes into its key."""
    holds = (torch.arange(1, 2**WIDTH)[:, None] >> torch.arange(WIDTH)) & 1
    return holds, torch.tensor(_POWERS)[holds.cumsum(1) - 1] * holds


class Matcher(nn.Module):
    rows: Tensor  # [1 + listed names]
    holds: Tensor
    powers: Tensor

    def __init__(self, lexicon: Lexicon, device: torch.device) -> None:
        super().__init__()
        self.lexicon = lexicon
        listed = [name for name in lexicon.names if len(name) <= WIDTH]
        numbers = np.zeros((len(listed), WIDTH), np.int64)
        is_word = np.arange(WIDTH) < np.array([len(name) for name in listed])[:, None]
        numbers[is_word] = [lexicon.numbers[word] for name in listed for word in name]
        with torch.device("cpu"):
            self.names = KeyTable()
            ids = self.names.fit((torch.from_numpy(numbers) * torch.tensor(_POWERS)).sum(1))
            rows = torch.full((len(self.names),), NO_FOOD)
            rows[ids] = torch.tensor([lexicon.names[name] for name in listed])
            holds, powers = _subsets()
        self.register_buffer("rows", rows)
        self.register_buffer("holds", holds)
        self.register_buffer("powers", powers)
        self.to(device)

    def _codes(self, names: pa.Array) -> tuple[np.ndarray, np.ndarray]:
        """The codes [names, _MAX_WORDS] of each name's words, and how many it has. Python reads each piece once."""
        pieces, offsets = arrays.items_of(pc.split_pattern(names, " "))
        distinct = pieces.dictionary_encode()
        read = list(map(self.lexicon.codes, distinct.dictionary.to_pylist()))
        sizes = np.fromiter(map(len, read), np.int64, len(read))
        piece = arrays.numbers_of(distinct.indices, np.int32)
        every = np.fromiter(chain.from_iterable(read), np.int64)[
            arrays.ranges(arrays.offsets_of(sizes)[piece], sizes[piece])
        ]

        word_offsets = arrays.offsets_of(sizes[piece])[offsets]
        lengths = np.minimum(np.diff(word_offsets), _MAX_WORDS)
        first = word_offsets[:-1] if self.lexicon.is_head_first else word_offsets[1:] - lengths
        codes = np.zeros((len(names), _MAX_WORDS), np.int64)
        codes[np.arange(_MAX_WORDS) < lengths[:, None]] = every[arrays.ranges(first, lengths)]
        return codes, lengths

    def _window(self, codes: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """The codes [names, WIDTH] around each head, and how many of them come before any `in`."""
        follows_noun = (~is_kind(codes, words.PLAIN)).cumsum(1) > 0  # unlike the `in` of `bone-in chicken`
        before_attaching = ((is_kind(codes, words.ATTACHING) & follows_noun).cumsum(1) == 0).sum(1)
        main = torch.minimum(before_attaching, lengths)
        first = torch.zeros_like(main)
        if not self.lexicon.is_head_first:
            first = (torch.minimum(main + _MAX_ATTACHED, lengths) - WIDTH).clamp_(min=0)
        return codes.gather(1, first[:, None] + torch.arange(WIDTH, device=codes.device)), main - first

    def _heads(self, codes: Tensor, is_main: Tensor) -> Tensor:
        """[names]: the index of each head. A plain word is one only in a name that has no other."""
        index = torch.arange(WIDTH, device=codes.device)
        nearness = WIDTH - index if self.lexicon.is_head_first else index + 1
        return ((nearness + WIDTH * ~is_kind(codes, words.PLAIN)) * is_main).argmax(1)

    def _best(self, codes: Tensor, main: Tensor, head: Tensor) -> tuple[Tensor, Tensor]:
        """The row [names] of the match with the most words, and then the nearest to the head; and its indices."""
        index = torch.arange(WIDTH, device=codes.device)
        numbers = codes >> words.NUMBER_SHIFT  # [names, WIDTH]
        worth = torch.where(is_kind(codes, words.PLAIN), _PLAIN_WORD_SCORE, _WORD_SCORE) - (index - head[:, None]).abs()

        # A subset is its indices as bits. It may hold what follows an `in` only with that word.
        subsets = torch.arange(1, 2**WIDTH, device=codes.device)
        unlisted = ((numbers == 0).long() << index).sum(1, keepdim=True)
        attached = subsets >> main[:, None]  # [names, subsets]
        is_able = (subsets & unlisted == 0) & (subsets >> head[:, None] & 1).bool()
        is_able &= (attached == 0) | (attached & 1).bool()

        # Each of these is [candidates].
        name, subset = is_able.nonzero().unbind(1)
        ids = self.names((take(numbers, name) * take(self.powers, subset)).sum(1))
        score = (take(worth, name) * take(self.holds, subset)).sum(1) * ids.bool()
        packed = (score * len(subsets) + subset) * len(self.rows) + ids  # so that the best brings both along

        best = torch.zeros_like(head).scatter_reduce_(0, name, packed, "amax")
        row = take(self.rows, best % len(self.rows))
        return row, take(self.holds, best // len(self.rows) % len(subsets)).bool() & (row != NO_FOOD)[:, None]

    def forward(self, names: pa.Array) -> Matches:
        """`names` is a column of bytes."""
        codes, main = self._window(*(to_device(each, self.rows.device) for each in self._codes(names)))
        is_main = torch.arange(WIDTH, device=codes.device) < main[:, None]  # [names, WIDTH]
        head = self._heads(codes, is_main)
        row, is_matched = self._best(codes, main, head)
        is_noun = ~is_kind(codes, words.PLAIN)
        is_outside = is_main & ~is_matched
        outside = codes * is_outside
        found = [
            row,
            (outside >> words.PORTION_SHIFT & _PORTION_MASK).amax(1),
            (is_matched & is_noun).sum(1) <= 1,
            is_kind(outside, words.KIND).any(1),
            (is_outside & is_noun).any(1),
            is_kind(outside, words.IMITATION).any(1),
            is_kind(outside.gather(1, head[:, None])[:, 0], words.NO_FOOD_WORD),
        ]
        rows, portions, *flags = to_host(torch.stack([each.long() for each in found]))
        return Matches(rows, portions, *(flag > 0 for flag in flags))
