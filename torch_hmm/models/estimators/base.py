"""The tables of Baklouti's second layer. With one tag (P = 1) they are those of a plain HMM."""

from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from torch_hmm.chain.problem import Chain
from torch_hmm.core.fitted import Fitted
from torch_hmm.core.settings import bounded
from torch_hmm.core.tensors import Rows, take, zero_unless_
from torch_hmm.models.base import LayerSettings
from torch_hmm.models.labels import Labels
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import Words


@dataclass(frozen=True)
class EstimatorSettings(LayerSettings):
    estimator: Literal["backoff", "paper"] = "backoff"
    emission_weight: float = bounded(1.0, 0, strict=True)  # the paper's λ
    # `paper` only
    smoothing: float = bounded(1.0, 0)
    # `backoff` only. Each prior is the number of pseudo-counts that the simpler estimate gets.
    transition_prior: float = bounded(5.0, 0, strict=True)
    tag_prior: float = bounded(2.0, 0, strict=True)
    word_prior: float = bounded(0.5, 0, strict=True)
    affix_prior: float = bounded(10.0, 0, strict=True)
    rare_count: int = bounded(10, 1)


class Estimator(Fitted):
    """An HMM's log tables for K `states`, given one of P `tags` from an earlier layer at each token."""

    start: Tensor  # [K]
    transitions: Tensor  # [P, from, to], by the tag of the token that is left
    end: Tensor  # [P, K], by the tag of the last token

    def __init__(self, settings: EstimatorSettings, states: int, tags: int = 1) -> None:
        super().__init__()
        self.settings = settings
        self.states = states
        self.tags = tags
        self.declare("start", "transitions", "end")

    def fit(self, tokens: Tokens, states: Tensor, tags: Tensor) -> None:
        """Count the tables from each token's state and first-layer tag, both [tokens]."""
        raise NotImplementedError

    def emissions(self, words: Words, word: Tensor, tags: Tensor) -> Tensor:
        """[n, K]: the log emissions of the words at the indices `word` [n], under `tags` [n]."""
        raise NotImplementedError

    def for_every_tag(self, words: Words) -> Tensor:
        """[words, P, K]: the log emissions of every word under every tag."""
        cell = torch.arange(len(words) * self.tags, device=self.start.device)
        emissions = self.emissions(words, word=cell // self.tags, tags=cell % self.tags)
        return emissions.view(len(words), self.tags, self.states)

    def given_tag(self, words: Words) -> Tensor:
        """[words, P, K]: log P(word | tag, state), without the factor P(tag | state) that an emission may include."""
        return self.for_every_tag(words)

    def weigh(self, emissions: Tensor, rows: Rows) -> Tensor:
        """Multiply `emissions` [tokens, K] by λ from the second token of a line on, in place."""
        if self.settings.emission_weight != 1:
            weights = torch.where(rows.has_previous, self.settings.emission_weight, 1.0).to(emissions.dtype)
            emissions.mul_(weights[:, None])
        return emissions

    def chain(self, tokens: Tokens, labels: Labels, tags: Tensor | None = None) -> Chain:
        """Build the chain of `tokens`. Each token's tag chooses its emissions, and the transitions out of it."""
        rows = tokens.rows
        start = self.start + labels.legal[-1]
        transitions = self.transitions + labels.legal[:-1]
        if tags is None:
            by_word = self.for_every_tag(tokens.words)[:, 0]  # [words, K]
            emissions = self.weigh(tokens.spread(by_word), rows)
            return Chain(emissions, transitions, start, self.end[0], rows)
        emissions = self.weigh(self.emissions(tokens.words, tokens.word, tags), rows)
        # The end of a line depends on the last tag, so it joins the last emission.
        last = (rows.first + rows.lengths).sub_(1).clamp_(min=0)  # [lines]
        endings = take(self.end, take(tags, last))  # [lines, K]
        has_tokens = rows.lengths.bool()  # the `last` of an empty line is another line's token
        emissions.index_add_(0, last, zero_unless_(endings, has_tokens[:, None]))
        return Chain(emissions, transitions, start, torch.zeros_like(start), rows, tags)
