"""The default estimator: every sparse table leans on a simpler one, and the tag is evidence for the state."""

import torch
from torch import Tensor

from torch_hmm.core.tensors import count, take
from torch_hmm.models.estimators.base import Estimator, EstimatorSettings, backed_off, count_steps, shares
from torch_hmm.models.estimators.lexicon import Lexicon
from torch_hmm.text.hashing import KeyTable, pair
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import Words

_FLOOR = 0.01  # added to the simplest counts, so that nothing is impossible


class Backoff(Estimator):
    """b = P(word | state) · P(tag | word, state)."""

    # [P + 1 + pairs, K]: the log numerator of P(tag | word, state). First for a word that was never seen
    # with the tag, by tag; then by pair of word and tag.
    tag_scores: Tensor

    def __init__(self, settings: EstimatorSettings, states: int, tags: int = 1) -> None:
        super().__init__(settings, states, tags)
        self.lexicon = Lexicon(settings, states)
        if tags > 1:
            self.pairs = KeyTable()
            self.declare("tag_scores")

    def fit(self, tokens: Tokens, states: Tensor, tags: Tensor) -> None:
        first, steps = count_steps(tokens.rows, states, tags, (self.tags, self.states))
        steps = backed_off(steps, shares(steps.sum(0) + _FLOOR), self.settings.transition_prior).log()
        self.start = shares(first + _FLOOR).log()
        self.transitions, self.end = steps[:, :, :-1].contiguous(), steps[:, :, -1].contiguous()
        self.lexicon.fit(tokens, states)
        if self.tags > 1:
            unseen = self.settings.tag_prior * shares(count((self.tags, self.states), tags, states) + _FLOOR, 0)
            ids = self.pairs.fit(pair(tokens.spread(tokens.words.word), tags))
            tag_of_pair = torch.zeros_like(self.pairs.keys).scatter_(0, ids, tags)
            seen = count((len(self.pairs), self.states), ids, states) + take(unseen, tag_of_pair)
            self.tag_scores = torch.cat([unseen, seen]).log()

    def emissions(self, words: Words, word: Tensor, tags: Tensor) -> Tensor:
        by_word, counts = self.lexicon(words)
        if self.tags == 1:
            return take(by_word.log_(), word)
        by_word = by_word.div_(counts + self.settings.tag_prior).log_()
        ids = self.pairs(pair(take(words.word, word), tags))
        row = (ids + self.tags - tags).mul_(ids.bool()).add_(tags)
        return take(by_word, word).add_(take(self.tag_scores, row))

    def given_tag(self, words: Words) -> Tensor:
        tag_given_state = self.tag_scores[: self.tags].log_softmax(0) if self.tags > 1 else 0
        return self.for_every_tag(words) - tag_given_state
