"""A first-order HMM that is re-estimated from unlabelled text by Baum-Welch.

    E: γ[t, k] = P(state k at t | text) and ξ[t, j, k] = P(j at t-1, k at t | text), by forward-backward
    M: start[k] ∝ γ[0, k],  steps[j, k] ∝ Σ_t ξ[t, j, k],  emissions[v, k] ∝ Σ_{t with symbol v} γ[t, k]

The end of a line counts as one more step. No iteration lowers the likelihood of the text.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from torch_hmm.chain import backends
from torch_hmm.chain.problem import Chain
from torch_hmm.core.errors import InputError
from torch_hmm.core.settings import bounded
from torch_hmm.core.tensors import count, take
from torch_hmm.models.base import Knowledge, Layer, LayerSettings, TrainingData
from torch_hmm.models.estimators import EstimatorSettings
from torch_hmm.models.estimators.backoff import Backoff
from torch_hmm.models.labels import Labels
from torch_hmm.models.progress import progress
from torch_hmm.nn.estimation import expected_counts, normalised, sum_by_symbol
from torch_hmm.text.hashing import KeyTable, pair
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import Words

_FLOOR = 1e-6  # added to the last tables only, so that new text is never impossible


@dataclass(frozen=True)
class BaumWelchSettings(LayerSettings):
    start_from: Literal["supervised", "random"] = "supervised"
    iterations: int = bounded(10, 0)
    seed: int = bounded(0, 0)
    states: int = bounded(0, 0)  # if set, this many unnamed states from random, and no labelled data


def _rare_keys(words: Words) -> Tensor:
    """[words]: a key for each word's shape and last two letters."""
    return pair(words.shape, words.suffixes[1])


class BaumWelch(Layer[BaumWelchSettings]):
    """An HMM over symbols. A symbol is a word that the text has twice, or else a word's shape and ending."""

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
    def unsupervised_labels(settings: BaumWelchSettings) -> Labels | None:
        if not settings.states:
            return None
        return Labels([str(state) for state in range(settings.states)], "token", outside=False)

    def _symbols(self, tokens: Tokens) -> Tensor:
        """[tokens]: each token's row of `emissions`."""
        whole_word = self.symbols(tokens.words.word)
        rare = self.symbols(_rare_keys(tokens.words))
        return tokens.spread(torch.where(whole_word > 0, whole_word, rare))

    def chain(self, tokens: Tokens, knowledge: Knowledge) -> Chain:
        emissions = take(self.emissions, self._symbols(tokens))
        return Chain(emissions, self.steps[None, :, :-1], self.start, self.steps[:, -1], tokens.rows)

    def fit(self, data: TrainingData) -> None:
        """Initialise the tables at random or from the labelled lines, and re-estimate them on the unlabelled text."""
        text = data.unlabelled
        if not text:
            raise InputError("baum_welch needs 'unlabelled' text in [data]")
        symbols = self._fit_symbols(text)

        # 1 for a step that may be taken. The last row is the start of a line, and the last column its end.
        legal = torch.ones(len(self.labels) + 1, len(self.labels) + 1)
        from_random = self.settings.start_from == "random" or self.settings.states
        if from_random:
            self._start_from_random(symbols)
        else:
            legal[:, :-1] = self.labels.legal.exp()
            self._start_from_labelled(data, text, symbols, legal)

        self.to(data.device)
        steps = self._reestimate(text.apply(lambda tensor: tensor.to(data.device)), symbols.to(data.device))
        losses = list(progress(steps, self.settings.iterations))
        self.cpu()
        self.likelihoods = -torch.tensor(losses, dtype=torch.float64)

        self.start = (self.start.exp() + _FLOOR * legal[-1, :-1]).log().float()
        self.steps = (self.steps.exp() + _FLOOR * legal[:-1]).log().float()
        self.emissions = (self.emissions.exp() + _FLOOR / len(self.symbols)).log().float()
        if from_random and not self.settings.states:
            self._name_states(data)

    def _reestimate(self, text: Tokens, symbols: Tensor) -> Iterator[float]:
        """Run iterations without end, and yield -log P(text) as it was before each."""
        while True:
            counts = expected_counts(self.chain(text, {}), symbols, len(self.symbols))
            steps = torch.cat([counts.transitions[0], counts.end[:, None]], 1)
            self._set(counts.start, steps, counts.emissions)
            yield -float(counts.log_likelihoods.sum())

    def _fit_symbols(self, text: Tokens) -> Tensor:
        """Number the symbols of the text, and return each token's [tokens]."""
        words = text.spread(text.words.word)
        _, inverse, counts = words.unique(return_inverse=True, return_counts=True)
        is_repeated = counts[inverse] > 1
        return self.symbols.fit(torch.where(is_repeated, words, text.spread(_rare_keys(text.words))))

    def _set(self, start: Tensor, steps: Tensor, emissions: Tensor) -> None:
        """Set the log tables from counts."""
        self.start = normalised(start.double()).log()
        self.steps = normalised(steps.double()).log()
        self.emissions = normalised(emissions.double(), 0).log().contiguous()

    def _start_from_random(self, symbols: Tensor) -> None:
        generator = torch.Generator().manual_seed(self.settings.seed)

        def near_one(*shape: int) -> Tensor:
            return torch.rand(shape, generator=generator) + 0.5

        size = len(self.labels)
        start = near_one(size)
        steps = near_one(size, size + 1)
        frequency = count((len(self.symbols),), symbols)
        emissions = near_one(len(self.symbols), size) * frequency[:, None]
        self._set(start, steps, emissions)

    def _start_from_labelled(self, data: TrainingData, text: Tokens, symbols: Tensor, legal: Tensor) -> None:
        """Initialise the tables from an HMM that is counted on the labelled lines."""
        counted = Backoff(EstimatorSettings(), len(self.labels))
        counted.fit(data.tokens, data.tags, torch.zeros_like(data.tags))
        start = counted.start.exp() * legal[-1, :-1]
        steps = torch.cat([counted.transitions[0], counted.end.T], 1).exp() * legal[:-1]
        posterior, _ = counted.lexicon.posterior(text.words)
        self._set(start, steps, sum_by_symbol(text.spread(posterior), symbols, len(self.symbols)))

    def _name_states(self, data: TrainingData) -> None:
        """Match the unnamed states to the labels, greedily and one to one, by agreement on the labelled lines."""
        size = len(self.labels)
        found, _ = backends.decode(self.chain(data.tokens, {}))
        agreement = count((size, size), data.tags, found)  # [label, state]
        order = torch.arange(size + 1)  # each label's state, and last the end of a line
        for _ in range(size):
            label, state = divmod(int(agreement.argmax()), size)
            order[label] = state
            agreement[label] = -1
            agreement[:, state] = -1
        states = order[:-1]
        self.start = self.start[states]
        self.emissions = self.emissions[:, states]
        self.steps = self.steps[states][:, order]
