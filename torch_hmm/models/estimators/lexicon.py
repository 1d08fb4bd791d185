"""P(word | state) for any word: its own counts, backed off to its affixes, backed off to its shape."""

import torch
from torch import Tensor

from torch_hmm.core.fitted import Fitted
from torch_hmm.core.tensors import count, take
from torch_hmm.models.estimators.base import EstimatorSettings, backed_off, shares
from torch_hmm.text.hashing import KeyTable, constant, pair
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import Words

_AFFIX = 3


def _affix_keys(words: Words) -> Tensor:
    """[1 + 2 × _AFFIX, words]: the shape, then prefixes and suffixes from short to long."""
    prefixes, suffixes = words.prefixes[:_AFFIX], words.suffixes[:_AFFIX]
    keys = torch.cat([torch.zeros_like(prefixes[:1]), prefixes, suffixes])
    return pair(keys, words.shape).add_(torch.arange(len(keys), device=keys.device)[:, None], alpha=constant("affix"))


class Lexicon(Fitted):
    word_counts: Tensor  # [1 + words, K]
    affix_counts: Tensor  # [1 + affixes, K], from rare words, since unknown words are like those
    state_counts: Tensor  # [K]
    rare_shares: Tensor  # [K]

    def __init__(self, settings: EstimatorSettings, states: int) -> None:
        super().__init__()
        self.settings, self.states = settings, states
        self.words, self.affixes = KeyTable(), KeyTable()
        self.declare("word_counts", "affix_counts", "state_counts", "rare_shares")

    def fit(self, tokens: Tokens, states: Tensor) -> None:
        word = tokens.spread(self.words.fit(tokens.words.word))
        self.word_counts = count((len(self.words), self.states), word, states)
        self.state_counts = self.word_counts.sum(0)
        rare = take(self.word_counts.sum(1), word) <= self.settings.rare_count
        affix = self.affixes.fit(_affix_keys(tokens.words)[:, tokens.word[rare]])
        self.affix_counts = count((len(self.affixes), self.states), affix, states[rare].expand_as(affix))
        self.rare_shares = backed_off(count((self.states,), states[rare]), shares(self.state_counts), 1)

    def posterior(self, words: Words) -> tuple[Tensor, Tensor]:
        """P(state | word) [words, K], and the counts [words, K] behind it."""
        prior = self.settings.affix_prior
        by_affix = take(self.affix_counts, self.affixes(_affix_keys(words)))
        by_shape = backed_off(by_affix[0], self.rare_shares, prior)
        both = by_shape
        for counts in by_affix[1:].view(2, _AFFIX, *by_shape.shape).unbind(1):
            both = backed_off(counts, both, prior)
        guess = shares(both[0] * both[1] / by_shape.clamp(min=1e-30))
        counts = take(self.word_counts, self.words(words.word))
        return backed_off(counts, guess, self.settings.word_prior), counts

    def forward(self, words: Words) -> tuple[Tensor, Tensor]:
        """P(word | state) [words, K], by Bayes' rule, and the word's counts. An unknown word counts once."""
        posterior, counts = self.posterior(words)
        return posterior * counts.sum(1, keepdim=True).clamp_(min=1) / self.state_counts.clamp(min=1), counts
