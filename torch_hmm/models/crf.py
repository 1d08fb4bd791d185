"""A linear-chain CRF over feature templates. A MEMM and a maximum-entropy classifier are settings of it.

    emissions[t, k] = Σ_{features f of token t} weights[f, k]
    score(y)        = start[y[0]] + Σ_t emissions[t, y[t]] + Σ_t transitions[y[t-1], y[t]] + end[y[last]]
    P(y)            = exp score(y) / Z

Training minimises Σ_lines -log P(gold y) + l2 · |weights|² by L-BFGS. A MEMM normalises at each token in place of Z.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor

from torch_hmm.chain import backends
from torch_hmm.chain.likelihood import log_probability
from torch_hmm.chain.path import Path
from torch_hmm.chain.problem import Chain
from torch_hmm.core.errors import InputError
from torch_hmm.core.settings import bounded
from torch_hmm.core.tensors import Rows, sum_rows
from torch_hmm.models.base import Knowledge, Layer, LayerSettings, TrainingData
from torch_hmm.models.crf_training import DesignMatrix, minimise
from torch_hmm.models.labels import Labels
from torch_hmm.text.features import Features, PerLine
from torch_hmm.text.hashing import KeyTable
from torch_hmm.text.tokens import Tokens

_DEFAULT_TEMPLATES = (
    "U:%x[-2,word]",
    "U:%x[-1,word]",
    "U:%x[0,word]",
    "U:%x[1,word]",
    "U:%x[2,word]",
    "U:%x[-1,shape]",
    "U:%x[-1,suffix2]",
    "U:%x[0,shape]",
    "U:%x[0,suffix2]",
    "U:%x[1,shape]",
    "U:%x[1,suffix2]",
    "U:%x[0,prefix2]",
    "U:%x[0,prefix3]",
    "U:%x[0,suffix1]",
    "U:%x[0,suffix3]",
    "U:%x[0,position]",
    "U:%x[0,bracketed]",
    "U:%x[-1,word]/%x[0,word]",
    "U:%x[0,word]/%x[1,word]",
    "U:%x[clause_first,word]",
    "U:%x[0,commas_before]",
)
_COUNT_STEPS = 8  # for each doubling of a count. A byte then holds any count to within 5%


def _count_codes(counts: Tensor) -> Tensor:
    """Compress counts to one byte each, as 8 · log₂(1 + count)."""
    return (counts + 1).log2().mul(_COUNT_STEPS).round().clamp(max=255).to(torch.uint8)


@dataclass(frozen=True)
class CrfSettings(LayerSettings):
    templates: tuple[str, ...] = ()  # each string may hold several lines; none means the default ones
    columns: tuple[str, ...] = ("word",)  # what a template's column 0, 1, ... means
    normalise: Literal["line", "token"] = "line"  # "token" makes it a MEMM
    transitions: bool = True  # a MEMM without them is a maximum-entropy classifier
    context: str | None = None  # the layer of `knowledge` whose tags gather the transitions
    per_line: str | None = None  # a layer of `knowledge` with one tag a line, by which a word's features may differ
    l2: float = bounded(0.3, 0, strict=True)
    margin: float = bounded(0.0, 0)  # in training, how much each wrong state is favoured
    # Divides the trained weights. A CRF's paths stay, but it undoes the overconfidence that `margin` teaches.
    temperature: float = bounded(1.0, 0, strict=True)
    iterations: int = bounded(100, 1)
    min_count: int = bounded(1, 1)  # rarer features are left out
    prune: float = bounded(0.01, 0)  # smaller weights are dropped


class _StepScores(NamedTuple):
    """The scores of a chain that do not depend on its tokens."""

    transitions: Tensor  # [P, K, K]
    start: Tensor  # [K]
    end: Tensor  # [K]


class _Gold(NamedTuple):
    """What the loss needs of the training lines, beside their emissions."""

    tags: Tensor  # [tokens]
    rows: Rows
    context: Tensor | None  # [tokens]


class FeatureCrf(Layer[CrfSettings]):
    """A token's emissions are the sum of the weights of its features."""

    Settings = CrfSettings
    knowledge_range = (0, None)

    weights: Tensor  # [1 + features, K]
    transitions: Tensor  # [P, K, K]
    start: Tensor  # [K]
    end: Tensor  # [K]
    count_codes: Tensor  # [1 + features] uint8: how often training saw each feature. Empty if the file does not say

    def __init__(self, settings: CrfSettings, labels: Labels, knowledge: Mapping[str, Labels]) -> None:
        super().__init__(settings, labels, knowledge)
        for key, name in (("context", settings.context), ("per_line", settings.per_line)):
            if name is not None and name not in knowledge:
                raise InputError(f"'{key}' is {name!r}, which is not in 'knowledge'")
        if not settings.templates:  # written into the settings, so that a saved model outlives the defaults
            from_layers = (f"U:%x[{row},{name}]" for name in knowledge for row in (-1, 0, 1))
            settings = replace(settings, templates=(*_DEFAULT_TEMPLATES, *from_layers))
            self.settings = settings
        lines = "\n".join(settings.templates).splitlines()
        per_line = None if settings.per_line is None else PerLine(settings.per_line, len(knowledge[settings.per_line]))
        self.features = Features(lines, settings.columns, knowledge, per_line)
        self.keys = KeyTable()
        self.declare("weights", "transitions", "start", "end", "count_codes")

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        """Load the buffers. Older files have no `count_codes`."""
        if prefix + "weights" in state:
            state.setdefault(prefix + "count_codes", torch.zeros(0))
        super()._load_from_state_dict(state, prefix, *rest)

    def training_counts(self, keys: Tensor) -> Tensor:
        """[n]: about how often training saw the features with `keys` [n]. It is 0 where that is not known."""
        if not len(self.count_codes):
            return torch.zeros(len(keys))
        return (self.count_codes[self.keys(keys).long()] / _COUNT_STEPS).exp2() - 1

    def set_weights(self, keys: Tensor, weights: Tensor, counts: Tensor) -> None:
        """Take the `weights` [n, K] and training `counts` [n] of the features with `keys` [n]. Repeated keys add up."""
        ids = self.keys.fit(keys)
        summed = weights.new_zeros(len(self.keys), weights.shape[1]).index_add_(0, ids, weights)
        # Half precision is plenty for a weight, and halves the file. Adding 0.0 turns -0.0 into 0.0.
        self.weights = summed.half().float() + 0.0
        self.count_codes = _count_codes(counts.new_zeros(len(self.keys)).index_add_(0, ids, counts))

    def add_weights(self, keys: Tensor, changes: Tensor, counts: Tensor) -> None:
        """As `set_weights`, but on top of the present ones."""
        present = self.keys.keys[1:]
        self.set_weights(
            torch.cat([present, keys]),
            torch.cat([self.weights[1:], changes]),
            torch.cat([self.training_counts(present), counts]),
        )

    def emissions(self, tokens: Tokens, knowledge: Knowledge) -> Tensor:
        """[tokens, K]: the score of each state at each token."""
        keys = self.features(tokens, knowledge)
        total = None
        if keys.word_groups:  # each group's sum for each distinct word, then each token's sum over the groups
            by_word = sum_rows(self.weights, self.keys(keys.by_word), keys.word_groups)
            total = sum_rows(by_word, keys.word_at, [len(keys.word_groups)])
        if templates := keys.by_token.shape[0]:
            total = sum_rows(self.weights, self.keys(keys.by_token), [templates], onto=total)
        assert total is not None, "there is always a template"
        return total

    def _legal(self, steps: Tensor) -> _StepScores:
        """Split weights [P, K + 1, K + 1], where state K is the edge of the line, and forbid illegal steps."""
        legal = self.labels.legal.to(steps.device)
        return _StepScores(
            transitions=steps[:, :-1, :-1] + legal[:-1],
            start=steps[0, -1, :-1] + legal[-1],
            end=steps[0, :-1, -1].clone(),
        )

    def _context(self, knowledge: Knowledge) -> Tensor | None:
        return None if self.settings.context is None else knowledge[self.settings.context]

    def _chain(self, emissions: Tensor, steps: _StepScores, rows: Rows, context: Tensor | None) -> Chain:
        chain = Chain(emissions, steps.transitions, steps.start, steps.end, rows, context)
        return chain if self.settings.normalise == "line" else self._normalised_at_each_token(chain)

    def _normalised_at_each_token(self, chain: Chain) -> Chain:
        """Turn a CRF's chain into a MEMM's.

        A step's normaliser depends on the state that the step leaves, so it is subtracted from that state's emission.
        """
        emissions = chain.emissions
        rows = chain.rows
        if self.settings.transitions:
            every = torch.arange(rows.size, device=emissions.device)
            first_normaliser = (chain.start + emissions).logsumexp(1, keepdim=True)  # [tokens, 1]
            first_normaliser = torch.where(rows.has_previous[:, None], 0, first_normaliser)
            next_normaliser = (chain.leaving(every) + emissions.roll(-1, 0)[:, None]).logsumexp(2)  # [tokens, from]
            next_normaliser = torch.where(rows.has_following[:, None], next_normaliser, 0)
            emissions = emissions - first_normaliser - next_normaliser
        else:
            emissions = emissions.log_softmax(1)
        return chain._replace(emissions=emissions, end=torch.zeros_like(chain.end))

    def chain(self, tokens: Tokens, knowledge: Knowledge) -> Chain:
        steps = _StepScores(self.transitions, self.start, self.end)
        return self._chain(self.emissions(tokens, knowledge), steps, tokens.rows, self._context(knowledge))

    def loss(self, emissions: Tensor, steps: Tensor, gold: _Gold) -> Tensor:
        """The negative log probability of the gold labellings. The margin is applied to `emissions` in place."""
        if self.settings.margin:
            penalty = emissions.new_full((len(emissions), 1), -self.settings.margin)
            emissions.scatter_add_(1, gold.tags[:, None], penalty)
        chain = self._chain(emissions, self._legal(steps), gold.rows, gold.context)
        if self.settings.normalise == "line":
            return -log_probability(chain, gold.tags).sum()
        return -Path(chain, gold.tags).scores().sum()

    def fit(self, data: TrainingData) -> None:
        if data.device.type == "cpu":
            backends.prepare_cpu("auto")
        with backends.host_kernels("auto"):
            self._fit(data)

    def _fit(self, data: TrainingData) -> None:
        """Extract the features, minimise the loss by L-BFGS, and keep the weights that are at least `prune`."""
        settings = self.settings
        size = len(self.labels)
        device = data.device
        self.features.fit(data.word_lists)
        design = DesignMatrix(self.features(data.tokens, data.knowledge), len(data.tokens), settings.min_count, device)
        context = self._context(data.knowledge)
        contexts = 0 if settings.context is None else len(self.knowledge[settings.context])
        rows = data.tokens.rows.apply(lambda tensor: tensor.to(device))
        gold = _Gold(data.tags.to(device), rows, None if context is None else context.to(device))

        def tables(steps: Tensor) -> Tensor:
            """[P, K + 1, K + 1]: the shared transitions plus each context's difference, which L2 keeps small."""
            if contexts:
                steps = steps[:1] + steps[1:]
            return steps if settings.transitions else steps * 0  # still in the graph, with no gradient

        feature_counts = design.counts.to(device)[:, None].expand(-1, size)
        step_counts = feature_counts.new_full((1 + contexts, size + 1, size + 1), len(data.tokens) / size)
        found = minimise(
            lambda weights, steps: self.loss(design(weights), tables(steps), gold),
            counts=[feature_counts, step_counts],
            l2=settings.l2,
            iterations=settings.iterations,
        )
        weights, steps = (tensor.cpu() for tensor in found)
        weights = torch.where(weights.abs() >= settings.prune, weights, 0) / settings.temperature
        kept = weights.any(1)
        self.set_weights(design.keys[kept], weights[kept], design.counts[kept])
        self.transitions, self.start, self.end = self._legal(tables(steps) / settings.temperature)
