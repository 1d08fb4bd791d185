"""The default estimator: each sparse table backs off to a simpler one, and the tag is evidence for the state."""

import torch
from torch import Tensor

from torch_hmm.core.tensors import count, take
from torch_hmm.models.estimators.base import Estimator, EstimatorSettings
from torch_hmm.models.estimators.word_model import WordModel
from torch_hmm.nn.estimation import backed_off_over_tags, count_steps, normalised
from torch_hmm.text.hashing import KeyTable, pair
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import Words

_FLOOR = 0.01  # added to the simplest counts, so that nothing is impossible


class Backoff(Estimator):
    """An estimator whose emission is b = P(word | state) · P(tag | word, state)."""

    # [P + 1 + pairs, K]: the log numerator of P(tag | word, state). First for a word that was never seen
    # with the tag, by tag; then by pair of word and tag.
    tag_scores: Tensor

    def __init__(self, settings: EstimatorSettings, states: int, tags: int = 1) -> None:
        super().__init__(settings, states, tags)
        self.lexicon = WordModel(settings, states)  # model files fix the attribute's name
        if tags > 1:
            self.pairs = KeyTable()
            self.declare("tag_scores")

    def fit(self, tokens: Tokens, states: Tensor, tags: Tensor) -> None:
        first, steps = count_steps(tokens.rows, states, tags, (self.tags, self.states))
        steps = backed_off_over_tags(steps, _FLOOR, self.settings.transition_prior).log()
        self.start = normalised(first, smoothing=_FLOOR).log()
        self.transitions = steps[:, :, :-1].contiguous()
        self.end = steps[:, :, -1].contiguous()
        self.lexicon.fit(tokens, states)
        if self.tags > 1:
            self._fit_tag_scores(tokens, states, tags)

    def _fit_tag_scores(self, tokens: Tokens, states: Tensor, tags: Tensor) -> None:
        tag_given_state = normalised(count((self.tags, self.states), tags, states), 0, _FLOOR)  # [P, K]
        unseen = self.settings.tag_prior * tag_given_state
        ids = self.pairs.fit(pair(tokens.spread(tokens.words.word), tags))
        tag_of_pair = torch.zeros_like(self.pairs.keys).scatter_(0, ids, tags)
        seen = count((len(self.pairs), self.states), ids, states) + take(unseen, tag_of_pair)  # [1 + pairs, K]
        self.tag_scores = torch.cat([unseen, seen]).log()

    def emissions(self, words: Words, word: Tensor, tags: Tensor) -> Tensor:
        by_word, counts = self.lexicon(words)
        if self.tags == 1:
            return take(by_word.log_(), word)
        # The denominator of P(tag | word, state) is the same for every tag, so it joins the word's score.
        by_word = by_word.div_(counts + self.settings.tag_prior).log_()  # [words, K]
        ids = self.pairs(pair(take(words.word, word), tags))  # [n], and 0 for a pair that was never seen
        row = torch.where(ids.bool(), ids + self.tags, tags)
        return take(by_word, word).add_(take(self.tag_scores, row))

    def given_tag(self, words: Words) -> Tensor:
        tag_given_state = self.tag_scores[: self.tags].log_softmax(0) if self.tags > 1 else 0
        return self.for_every_tag(words) - tag_given_state
