"""A linear-chain CRF over feature templates. A MEMM and a maximum-entropy classifier are settings of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal

import torch
from torch import Tensor

from torch_hmm.chain.forward import log_partition
from torch_hmm.chain.problem import Chain
from torch_hmm.core.errors import InputError
from torch_hmm.core.settings import bounded
from torch_hmm.core.tensors import Rows, sum_rows
from torch_hmm.models.base import Knowledge, Layer, TrainingData
from torch_hmm.models.crf_training import Design, minimise
from torch_hmm.models.labels import Labels
from torch_hmm.text.features import Features
from torch_hmm.text.hashing import KeyTable
from torch_hmm.text.tokens import Tokens

_DEFAULT_TEMPLATES = (
    *(f"U:%x[{row},word]" for row in range(-2, 3)),
    *(f"U:%x[{row},{column}]" for row in range(-1, 2) for column in ("shape", "suffix2")),
    *(f"U:%x[0,{column}]" for column in ("prefix2", "prefix3", "suffix1", "suffix3", "position", "bracketed")),
    "U:%x[-1,word]/%x[0,word]",
    "U:%x[0,word]/%x[1,word]",
    "U:%x[clause_first,word]",
    "U:%x[0,commas_before]",
)


@dataclass(frozen=True)
class CrfSettings:
    templates: tuple[str, ...] = ()  # each string may hold several lines; none means the default ones
    columns: tuple[str, ...] = ("word",)  # what a template's column 0, 1, ... means
    normalise: Literal["line", "token"] = "line"  # "token" makes it a MEMM
    transitions: bool = True  # a MEMM without them is a maximum-entropy classifier
    context: str | None = None  # the layer of `knowledge` whose tags gather the transitions
    l2: float = bounded(0.3, 0, strict=True)
    margin: float = bounded(0.0, 0)  # in training, how much each wrong state is favoured
    # Divides the trained weights. A CRF's paths stay, but it undoes the overconfidence that `margin` teaches.
    temperature: float = bounded(1.0, 0, strict=True)
    iterations: int = bounded(100, 1)
    min_count: int = bounded(1, 1)  # rarer features are left out
    prune: float = bounded(0.01, 0)  # smaller weights are dropped


class FeatureCrf(Layer):
    Settings = CrfSettings
    knowledge_range = (0, None)

    weights: Tensor  # [1 + features, K]
    transitions: Tensor  # [P, K, K]
    start: Tensor  # [K]
    end: Tensor  # [K]

    def __init__(self, settings: CrfSettings, labels: Labels, knowledge: Mapping[str, Labels]) -> None:
        super().__init__(settings, labels, knowledge)
        if settings.context is not None and settings.context not in knowledge:
            raise InputError(f"'context' is {settings.context!r}, which is not in 'knowledge'")
        if not settings.templates:  # written into the settings, so that a saved model outlives the defaults
            from_layers = (f"U:%x[{row},{name}]" for name in knowledge for row in (-1, 0, 1))
            self.settings = settings = replace(settings, templates=(*_DEFAULT_TEMPLATES, *from_layers))
        lines = "\n".join(settings.templates).splitlines()
        self.features, self.keys = Features(lines, settings.columns, knowledge), KeyTable()
        self.declare("weights", "transitions", "start", "end")

    def emissions(self, tokens: Tokens, knowledge: Knowledge) -> Tensor:
        """[tokens, K]."""
        keys = self.features(tokens, knowledge)
        parts = []
        if keys.word_groups:  # each group's sum for each distinct word, then each token's sum over the groups
            by_word = sum_rows(self.weights, self.keys(keys.by_word), keys.word_groups)
            parts.append(sum_rows(by_word, keys.word_at, [len(keys.word_groups)]))
        if templates := keys.by_token.shape[0]:
            parts.append(sum_rows(self.weights, self.keys(keys.by_token), [templates]))
        return reduce(Tensor.add_, parts)

    def _legal(self, steps: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Transitions, start and end from [P, K + 1, K + 1], where state K is the edge of the line."""
        legal = self.labels.legal
        return steps[:, :-1, :-1] + legal[:-1], steps[0, -1, :-1] + legal[-1], steps[0, :-1, -1].clone()

    def _chain(
        self, emissions: Tensor, steps: tuple[Tensor, Tensor, Tensor], rows: Rows, knowledge: Knowledge
    ) -> Chain:
        context = None if self.settings.context is None else knowledge[self.settings.context]
        chain = Chain(emissions, *steps, rows, context)
        return chain if self.settings.normalise == "line" else self._normalised_at_each_token(chain)

    def _normalised_at_each_token(self, chain: Chain) -> Chain:
        """Each step's normaliser depends on the state that it leaves, so it joins that state's emission."""
        emissions, rows = chain.emissions, chain.rows
        if self.settings.transitions:
            every = torch.arange(rows.size, device=emissions.device)
            opening = (chain.start + emissions).logsumexp(1, keepdim=True) * (rows.time == 0)[:, None]
            onward = (chain.leaving(every) + emissions.roll(-1, 0)[:, None]).logsumexp(2)
            emissions = emissions - opening - onward * (rows.time_left > 0)[:, None]
        else:
            emissions = emissions.log_softmax(1)
        return chain._replace(emissions=emissions, end=torch.zeros_like(chain.end))

    def chain(self, tokens: Tokens, knowledge: Knowledge) -> Chain:
        return self._chain(
            self.emissions(tokens, knowledge), (self.transitions, self.start, self.end), tokens.rows, knowledge
        )

    def loss(self, emissions: Tensor, steps: Tensor, data: TrainingData) -> Tensor:
        """The negative log probability of the right labellings."""
        if self.settings.margin:
            fine = emissions.new_full((len(emissions), 1), -self.settings.margin)
            emissions = emissions.scatter_add(1, data.tags[:, None], fine)
        chain = self._chain(emissions, self._legal(steps), data.tokens.rows, data.knowledge)
        scores = chain.path_scores(data.tags)
        return -(scores - log_partition(chain) if self.settings.normalise == "line" else scores).double().sum()

    def fit(self, data: TrainingData) -> None:
        settings, size = self.settings, len(self.labels)
        self.features.fit(data.word_lists)
        design = Design(self.features(data.tokens, data.knowledge), len(data.tokens), settings.min_count)
        contexts = 0 if settings.context is None else len(self.knowledge[settings.context])

        def tables(steps: Tensor) -> Tensor:
            """Each context's transitions are the shared ones plus its own, so a rare context costs little."""
            return (steps[:1] + steps[1:] if contexts else steps) * settings.transitions

        weights, steps = minimise(
            lambda weights, steps: self.loss(design(weights), tables(steps), data),
            shapes=[(len(design.keys), size), (1 + contexts, size + 1, size + 1)],
            counts=[design.counts[:, None], torch.tensor(len(data.tokens) / size)],
            l2=settings.l2,
            iterations=settings.iterations,
        )
        # Half precision is plenty for a weight, and halves the file.
        weights = (weights * (weights.abs() >= settings.prune) / settings.temperature).half().float() + 0.0
        kept = weights.any(1)
        ids = self.keys.fit(design.keys[kept])
        self.weights = weights.new_zeros(len(self.keys), size).index_copy_(0, ids, weights[kept])
        self.transitions, self.start, self.end = self._legal(tables(steps) / settings.temperature)
