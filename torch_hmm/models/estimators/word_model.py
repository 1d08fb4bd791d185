"""P(word | state) for any word: its own counts, backed off to its affixes, backed off to its shape."""

import torch
from torch import Tensor

from torch_hmm.core.fitted import Fitted
from torch_hmm.core.tensors import count, take
from torch_hmm.models.estimators.base import EstimatorSettings
from torch_hmm.nn.estimation import backed_off, normalised
from torch_hmm.text.hashing import KeyTable, constant, pair
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import Words

_MAX_AFFIX = 3  # the most letters in a prefix or a suffix
_TINY = 1e-30  # in place of a divisor of 0


def _affix_keys(words: Words) -> Tensor:
    """[1 + 2 × _MAX_AFFIX, words]: the shape, then prefixes and suffixes from short to long."""
    prefixes = words.prefixes[:_MAX_AFFIX]
    suffixes = words.suffixes[:_MAX_AFFIX]
    no_affix = torch.zeros_like(prefixes[:1])
    keys = pair(torch.cat([no_affix, prefixes, suffixes]), words.shape)
    row = torch.arange(len(keys), device=keys.device)[:, None]  # keeps a prefix apart from the same suffix
    return keys.add_(row, alpha=constant("affix"))


class WordModel(Fitted):
    """How often each word, and each affix of the rare words, was seen in each state."""

    word_counts: Tensor  # [1 + words, K]
    affix_counts: Tensor  # [1 + affixes, K], from rare words, since unknown words are like those
    state_counts: Tensor  # [K]
    rare_shares: Tensor  # [K]

    def __init__(self, settings: EstimatorSettings, states: int) -> None:
        super().__init__()
        self.settings = settings
        self.states = states
        self.words = KeyTable()
        self.affixes = KeyTable()
        self.declare("word_counts", "affix_counts", "state_counts", "rare_shares")

    def fit(self, tokens: Tokens, states: Tensor) -> None:
        word = tokens.spread(self.words.fit(tokens.words.word))
        self.word_counts = count((len(self.words), self.states), word, states)
        self.state_counts = self.word_counts.sum(0)
        is_rare = take(self.word_counts.sum(1), word) <= self.settings.rare_count  # [tokens]
        rare_states = states[is_rare]
        affix = self.affixes.fit(_affix_keys(tokens.words)[:, tokens.word[is_rare]])  # [1 + 2 × _MAX_AFFIX, rare]
        self.affix_counts = count((len(self.affixes), self.states), affix, rare_states.expand_as(affix))
        self.rare_shares = backed_off(count((self.states,), rare_states), normalised(self.state_counts), prior=1)

    def posterior(self, words: Words) -> tuple[Tensor, Tensor]:
        """P(state | word) [words, K], and the counts [words, K] behind it."""
        prior = self.settings.affix_prior
        by_affix = take(self.affix_counts, self.affixes(_affix_keys(words)))  # [1 + 2 × _MAX_AFFIX, words, K]
        by_shape = backed_off(by_affix[0], self.rare_shares, prior)  # [words, K]
        # Each affix backs off to the one a letter shorter. Prefixes and suffixes are stacked as [2, words, K].
        both = by_shape
        for counts in by_affix[1:].view(2, _MAX_AFFIX, *by_shape.shape).unbind(1):
            both = backed_off(counts, both, prior)
        by_prefix, by_suffix = both.unbind()
        guess = normalised(by_prefix * by_suffix / by_shape.clamp(min=_TINY))  # both hold the shape, which counts once
        counts = take(self.word_counts, self.words(words.word))
        return backed_off(counts, guess, self.settings.word_prior), counts

    def forward(self, words: Words) -> tuple[Tensor, Tensor]:
        """P(word | state) [words, K], by Bayes' rule, and the word's counts. An unknown word counts once."""
        posterior, counts = self.posterior(words)
        occurrences = counts.sum(1, keepdim=True).clamp_(min=1)  # [words, 1]
        return posterior * occurrences / self.state_counts.clamp(min=1), counts
