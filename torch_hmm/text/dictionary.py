"""Word lists as features: the lists that hold a word, or that hold the entry nearest to it."""

from collections.abc import Mapping

import torch
from torch import Tensor

from torch_hmm.core.fitted import Fitted
from torch_hmm.core.tensors import take, zero_unless_
from torch_hmm.text import levenshtein
from torch_hmm.text.hashing import KeyTable, constant
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import WIDTH, Words

_MIN_SIMILARITY = 0.66  # one typo in three letters
# How many pairs of a word and an entry to compare at once.
_CPU_PAIRS = 1 << 18
_GPU_PAIRS = 1 << 24


class Dictionary(Fitted):
    """Named word lists, in which a word is looked up exactly or by its spelling."""

    lists: Tensor  # [1 + entries]: a key for the set of lists that hold each entry; 0 for none
    alphabet: Tensor  # [letters], sorted, from 0
    spellings: Tensor  # [WIDTH, entries] int16: indices into `alphabet`, longest entry first
    spelled: Tensor  # [entries]: the id of each column of `spellings`

    def __init__(self) -> None:
        super().__init__()
        self.entries = KeyTable()
        self.declare("lists", "alphabet", "spellings", "spelled")

    def fit(self, lists: Mapping[str, Tokens]) -> None:
        """Take in the word lists by name. Every token of a list is an entry."""
        self.entries.fit(torch.cat([tokens.words.word for tokens in lists.values()]))
        self.lists = torch.zeros_like(self.entries.keys)
        letters = torch.zeros(WIDTH, len(self.entries), dtype=torch.int32)
        for name, tokens in lists.items():
            ids = self.entries(tokens.words.word).long()
            self.lists[ids.unique()] += constant(name)
            letters[:, ids] = tokens.words.letters
        lengths = letters.bool().sum(0)
        self.spelled = lengths.argsort(descending=True, stable=True)[:-1]  # the last is id 0, which has no letters
        self.alphabet, indices = letters.unique(return_inverse=True)
        self.spellings = indices[:, self.spelled].short()
        self.derive()

    def derive(self) -> None:
        entries_with_letter = self.spellings.bool().sum(1).tolist()  # at each index
        self.entries_left = [left for left in entries_with_letter if left]

    def _ids(self, words: Words) -> Tensor:
        """[words]: the entry that is the word, or else its stem, or 0."""
        whole = self.entries(words.word)
        if not words.may_have_clitics:
            return whole
        return torch.where(whole.bool(), whole, self.entries(words.stem))

    def _spell_stems(self, words: Words) -> Tensor:
        """[WIDTH, words]: each stem as indices into `alphabet`. A letter that no entry has is one past the last."""
        index = torch.arange(WIDTH, device=words.length.device)[:, None] + words.clitic_length
        stems = words.letters.gather(0, index.clamp(max=WIDTH - 1))
        zero_unless_(stems, index < WIDTH)
        foreign = self.alphabet.shape[0]
        letters = torch.searchsorted(self.alphabet, stems)
        is_known = take(self.alphabet, letters.clamp(max=foreign - 1)) == stems
        return torch.where(is_known, letters, foreign)

    def forward(self, words: Words) -> Tensor:
        """[words]: the lists that hold the word, or else its stem."""
        return take(self.lists, self._ids(words))

    def nearest(self, words: Words) -> Tensor:
        """[words]: as `forward`, but a word in no list takes those of the entry at the least edit distance."""
        stems = self._spell_stems(words)
        spellings = self.spellings.int()
        entry_lengths = spellings.bool().sum(0)[:, None].float()  # [entries, 1]
        alphabet_size = self.alphabet.shape[0] + 1  # with the foreign letter

        def nearest_entry(block: Tensor) -> Tensor:
            """For stems [WIDTH, n], the id [n] of the nearest entry, or 0 if none is near enough."""
            distance = levenshtein.distances(block, spellings, self.entries_left, alphabet_size)  # [entries, n]
            longer = torch.maximum(entry_lengths, block.bool().sum(0).float())
            cost, entry = (distance / longer).min(0)
            return torch.where(cost <= 1 - _MIN_SIMILARITY, take(self.spelled, entry), 0)

        pairs_at_once = _CPU_PAIRS if stems.is_cpu else _GPU_PAIRS
        words_at_once = max(1, pairs_at_once // spellings.shape[1])
        near = torch.cat([nearest_entry(block) for block in stems.split(words_at_once, 1)])
        exact = self._ids(words)
        return take(self.lists, torch.where(exact > 0, exact, near))
