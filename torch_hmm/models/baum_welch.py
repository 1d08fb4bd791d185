"""A first-order HMM re-estimated from unlabelled text. The text's likelihood never falls."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from torch_hmm.chain import backends
from torch_hmm.chain.forward import Lattice
from torch_hmm.chain.problem import Chain
from torch_hmm.core.errors import InputError
from torch_hmm.core.settings import bounded
from torch_hmm.core.tensors import count, take
from torch_hmm.models.base import Knowledge, Layer, TrainingData
from torch_hmm.models.estimators import EstimatorSettings
from torch_hmm.models.estimators.backoff import Backoff
from torch_hmm.models.estimators.base import shares
from torch_hmm.models.labels import Labels
from torch_hmm.text.hashing import KeyTable, pair
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import Words

_FLOOR = 1e-6  # added to the last tables only, so that new text is never impossible


@dataclass(frozen=True)
class BaumWelchSettings:
    start_from: Literal["supervised", "random"] = "supervised"
    iterations: int = bounded(10, 0)
    seed: int = bounded(0, 0)
    states: int = bounded(0, 0)  # if set, this many unnamed states from random, and no labelled data


def _rare_keys(words: Words) -> Tensor:
    return pair(words.shape, words.suffixes[1])


class BaumWelch(Layer):
    """A symbol is a word that the text has twice, or else a word's shape and ending."""

    Settings = BaumWelchSettings

    start: Tensor  # [K] logs
    steps: Tensor  # [from, to + 1]; the last `to` is the end of a line
    emissions: Tensor  # [1 + symbols, K]
    likelihoods: Tensor  # [iterations]: log P(text) before each iteration

    def __init__(self, settings: BaumWelchSettings, labels: Labels, knowledge: Mapping[str, Labels]) -> None:
        super().__init__(settings, labels, knowledge)
        self.symbols = KeyTable()
        self.declare("start", "steps", "emissions", "likelihoods")

    @staticmethod
    def own_labels(settings: BaumWelchSettings) -> Labels | None:
        return Labels(list(map(str, range(settings.states))), "token", outside=False) if settings.states else None

    def _symbols(self, tokens: Tokens) -> Tensor:
        own = self.symbols(tokens.words.word)
        return tokens.spread(torch.where(own > 0, own, self.symbols(_rare_keys(tokens.words))))

    def chain(self, tokens: Tokens, knowledge: Knowledge) -> Chain:
        emissions = take(self.emissions, self._symbols(tokens))
        return Chain(emissions, self.steps[None, :, :-1], self.start, self.steps[:, -1], tokens.rows)

    def _set(self, start: Tensor, steps: Tensor, emissions: Tensor) -> None:
        self.start, self.steps = shares(start.double()).log(), shares(steps.double()).log()
        self.emissions = shares(emissions.double(), 0).log()

    def fit(self, data: TrainingData) -> None:
        text = data.unlabelled
        if not text:
            raise InputError("baum_welch needs 'unlabelled' text in [data]")
        words, size = text.spread(text.words.word), len(self.labels)
        _, inverse, counts = words.unique(return_inverse=True, return_counts=True)
        symbols = self.symbols.fit(torch.where(counts[inverse] > 1, words, text.spread(_rare_keys(text.words))))

        def by_symbol(shares_of_tokens: Tensor) -> Tensor:
            return shares_of_tokens.new_zeros(len(self.symbols), size).index_add_(0, symbols, shares_of_tokens)

        from_random = self.settings.start_from == "random" or self.settings.states
        legal = torch.ones(size + 1, size + 1)
        if from_random:
            generator = torch.Generator().manual_seed(self.settings.seed)
            start, steps, emissions = (
                torch.rand(shape, generator=generator) + 0.5
                for shape in [(size,), (size, size + 1), (len(self.symbols), size)]
            )
            self._set(start, steps, emissions * count((len(self.symbols),), symbols)[:, None])
        else:
            legal[:, :-1] = self.labels.legal.exp()
            counted = Backoff(EstimatorSettings(), size)
            counted.fit(data.tokens, data.tags, torch.zeros_like(data.tags))
            steps = torch.cat([counted.transitions[0], counted.end.T], 1).exp() * legal[:-1]
            posterior, _ = counted.lexicon.posterior(text.words)
            self._set(counted.start.exp() * legal[-1, :-1], steps, by_symbol(text.spread(posterior)))

        likelihoods = []
        for _ in range(self.settings.iterations):
            lattice = Lattice(self.chain(text, {}))
            likelihoods.append(float(lattice.total.sum()))
            used = lattice.expectations()
            self._set(used.start, torch.cat([used.transitions[0], used.end[:, None]], 1), by_symbol(used.emissions))
        self.likelihoods = torch.tensor(likelihoods, dtype=torch.float64)

        self.start = (self.start.exp() + _FLOOR * legal[-1, :-1]).log().float()
        self.steps = (self.steps.exp() + _FLOOR * legal[:-1]).log().float()
        self.emissions = (self.emissions.exp() + _FLOOR / len(self.symbols)).log().float()
        if from_random and not self.settings.states:
            self._name_states(data)

    def _name_states(self, data: TrainingData) -> None:
        """Renumber the states, one to one, to agree best with the labelled lines. Greedy."""
        size = len(self.labels)
        found, _ = backends.decode(self.chain(data.tokens, {}))
        agreement, order = count((size, size), data.tags, found), torch.arange(size + 1)
        for _ in range(size):
            label, state = divmod(int(agreement.argmax()), size)
            order[label] = state
            agreement[label] = agreement[:, state] = -1
        self.start, self.emissions = self.start[order[:-1]], self.emissions[:, order[:-1]]
        self.steps = self.steps[order[:-1]][:, order]
