"""The paper's estimator: add-one counts, and a table of two-letter prefixes for unknown words."""

import torch
from torch import Tensor

from torch_hmm.core.fitted import Fitted
from torch_hmm.core.tensors import count, take
from torch_hmm.models.estimators.base import Estimator, EstimatorSettings
from torch_hmm.nn.estimation import count_steps, normalised
from torch_hmm.text.hashing import KeyTable, pair
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import Words

_TINY = 1e-30  # in place of a divisor of 0


def _two_letter_prefixes(words: Words) -> Tensor:
    return words.prefixes[1]


class _Emissions(Fitted):
    """P(symbol | tag, state), with counts for only the pairs of symbol and tag that were seen."""

    counts: Tensor  # [1 + pairs, K]
    totals: Tensor  # [P, K], smoothed

    def __init__(self, smoothing: float) -> None:
        super().__init__()
        self.smoothing = smoothing
        self.pairs = KeyTable()
        self.declare("counts", "totals")

    def fit(self, symbols: Tensor, states: Tensor, tags: Tensor, size: tuple[int, int]) -> None:
        _, state_count = size
        ids = self.pairs.fit(pair(symbols, tags))
        self.counts = count((len(self.pairs), state_count), ids, states)
        added = self.smoothing * len(symbols.unique())
        self.totals = (count(size, tags, states) + added).clamp(min=_TINY)

    def forward(self, symbols: Tensor, tags: Tensor) -> Tensor:
        counts = take(self.counts, self.pairs(pair(symbols, tags)))  # [n, K]
        return (counts + self.smoothing) / take(self.totals, tags)


class Paper(Estimator):
    """Additive smoothing throughout. A known word is scored by the table B, and any other by its prefix in C."""

    def __init__(self, settings: EstimatorSettings, states: int, tags: int = 1) -> None:
        super().__init__(settings, states, tags)
        self.vocabulary = KeyTable()
        self.by_word = _Emissions(settings.smoothing)  # the paper's B
        self.by_prefix = _Emissions(settings.smoothing)  # the paper's C

    def fit(self, tokens: Tokens, states: Tensor, tags: Tensor) -> None:
        size = (self.tags, self.states)
        words = tokens.words
        first, steps = count_steps(tokens.rows, states, tags, size)
        self.start = normalised(first, smoothing=self.settings.smoothing).log()
        self.transitions = normalised(steps[:, :, :-1], smoothing=self.settings.smoothing).log()
        self.end = torch.zeros(size)
        self.vocabulary.fit(words.word)
        self.by_word.fit(tokens.spread(words.word), states, tags, size)
        self.by_prefix.fit(tokens.spread(_two_letter_prefixes(words)), states, tags, size)

    def emissions(self, words: Words, word: Tensor, tags: Tensor) -> Tensor:
        known = take(self.vocabulary(words.word), word).bool()[:, None]
        by_word = self.by_word(take(words.word, word), tags)
        by_prefix = self.by_prefix(take(_two_letter_prefixes(words), word), tags)
        return torch.where(known, by_word, by_prefix).log_()
