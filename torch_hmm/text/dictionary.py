"""Word lists as features: the lists that hold a word, or that hold the entry nearest to it."""

from collections.abc import Mapping

import torch
from torch import Tensor

from torch_hmm.core.fitted import Fitted
from torch_hmm.core.tensors import take
from torch_hmm.text import levenshtein
from torch_hmm.text.hashing import KeyTable, constant
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import WIDTH, Words

_LEAST_SIMILARITY = 0.66  # one slip in three letters
_PAIRS_AT_ONCE = 1 << 18


class Dictionary(Fitted):
    lists: Tensor  # [1 + entries]: a key for the set of lists that hold each entry; 0 for none
    alphabet: Tensor  # [letters], sorted, from 0
    spellings: Tensor  # [WIDTH, entries] int16: places in `alphabet`, longest entry first
    spelled: Tensor  # [entries]: the id of each column of `spellings`

    def __init__(self) -> None:
        super().__init__()
        self.entries = KeyTable()
        self.declare("lists", "alphabet", "spellings", "spelled")

    def fit(self, lists: Mapping[str, Tokens]) -> None:
        """Every token of a list is an entry."""
        self.entries.fit(torch.cat([tokens.words.word for tokens in lists.values()]))
        self.lists = torch.zeros_like(self.entries.keys)
        letters = torch.zeros(WIDTH, len(self.entries), dtype=torch.int32)
        for name, tokens in lists.items():
            ids = self.entries(tokens.words.word).long()
            self.lists[ids.unique()] += constant(name)
            letters[:, ids] = tokens.words.letters
        self.spelled = letters.bool().sum(0).argsort(descending=True, stable=True)[:-1]
        self.alphabet, places = letters.unique(return_inverse=True)
        self.spellings = places[:, self.spelled].short()
        self.derive()

    def derive(self) -> None:
        self.entries_left = [left for left in self.spellings.bool().sum(1).tolist() if left]

    def _ids(self, words: Words) -> Tensor:
        whole = self.entries(words.word)
        return torch.where(whole.bool(), whole, self.entries(words.stem)) if words.may_have_clitics else whole

    def forward(self, words: Words) -> Tensor:
        """[words]: the lists that hold the word, or else its stem."""
        return take(self.lists, self._ids(words))

    def nearest(self, words: Words) -> Tensor:
        """[words]: as `forward`, but a word in no list takes the lists of the entry nearest to its stem."""
        place = torch.arange(WIDTH, device=words.length.device)[:, None] + words.clitic_length
        stems = words.letters.gather(0, place.clamp(max=WIDTH - 1)) * (place < WIDTH)
        letters = torch.searchsorted(self.alphabet, stems)
        foreign = self.alphabet.shape[0]
        letters = torch.where(take(self.alphabet, letters.clamp(max=foreign - 1)) == stems, letters, foreign)
        spellings = self.spellings.int()
        entry_lengths = spellings.bool().sum(0)[:, None].float()

        def best(letters: Tensor) -> Tensor:
            distance = levenshtein.distances(letters, spellings, self.entries_left, foreign + 1)
            cost, entry = (distance / torch.maximum(entry_lengths, letters.bool().sum(0).float())).min(0)
            return take(self.spelled, entry) * (cost <= 1 - _LEAST_SIMILARITY)

        at_once = max(1, _PAIRS_AT_ONCE * (1 if letters.is_cpu else 64) // spellings.shape[1])
        near, exact = torch.cat([best(block) for block in letters.split(at_once, 1)]), self._ids(words)
        return take(self.lists, torch.where(exact > 0, exact, near))
