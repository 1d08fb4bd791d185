"""Trains a system's layers, first to last."""

import os
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torch_hmm.core.devices import resolve_device
from torch_hmm.core.errors import InputError
from torch_hmm.models import MODELS, Layer
from torch_hmm.models.base import TrainingData
from torch_hmm.models.labels import OUTSIDE, Labels, Scheme, covering
from torch_hmm.recipes.labels import is_recipe, why_no_quantities
from torch_hmm.recipes.words.classes import teach_classes
from torch_hmm.tagger.loading import load
from torch_hmm.tagger.stack import LANGUAGE, Stack
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.text.tokens import Tokenizer, Tokens
from torch_hmm.training.config import Config, LayerConfig, System, default_scheme, read_config
from torch_hmm.training.data import Corpus, read_corpus
from torch_hmm.training.errors import error_prefix
from torch_hmm.training.labelled import Example, FilesOrExamples, as_sources

_HELD_OUT_FOLDS = 5
_CPU = torch.device("cpu")


def _tokenizer(config: Config, corpus: Corpus, pretrained: Mapping[str, Tagger]) -> Tokenizer:
    """Make a new tokenizer, or reuse that of a pretrained layer which depends on its lexicon."""
    for name, source in pretrained.items():
        theirs = source.tokenizer.settings
        if (theirs.markup, theirs.pretokenized) != (config.text.markup, config.text.pretokenized):
            raise InputError(f"the pretrained model {name!r} has other [text] settings")
    for source in pretrained.values():
        if source.tokenizer.lexicon is not None:
            return source.tokenizer
    tokenizer = Tokenizer(config.text).fit()
    if config.text.lexicon:
        teach_classes(tokenizer, config.data.languages)
        listed = [word for words in corpus.word_lists.values() for word in words]
        real = corpus.train + [example for example in corpus.extra if LANGUAGE in example.layers]
        tokenizer.learn_words([example.text for example in real] + corpus.unlabelled, listed)
    return tokenizer


def _note_misspelt(labels: Sequence[str]) -> None:
    """Warn of labels that differ only in case, width or a full stop, such as `Qty` and `QTY`."""
    spellings: dict[str, str] = {}
    for label in labels:
        other = spellings.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if other != label:
            warnings.warn(
                f"{other} and {label} are two labels: if they are one, set 'rename' under [data]", stacklevel=2
            )


class _Trainer:
    """Builds up `stack`, one layer at a time."""

    def __init__(self, tokenizer: Tokenizer, corpus: Corpus, device: torch.device) -> None:
        self.device = device
        self.examples = corpus.train + corpus.extra
        self.tokenizer = tokenizer
        self.stack = Stack()
        self.unlabelled = self.tokenizer(corpus.unlabelled or [example.text for example in self.examples])
        self.word_lists = {name: self.tokenizer(words) for name, words in corpus.word_lists.items()}
        self.trained: dict[str, LayerConfig] = {}  # by name; a pretrained layer is not among them

    def tokens(self, examples: Sequence[Example]) -> Tokens:
        return self.tokenizer([example.text for example in examples])

    def labels(self, name: str, scheme: Scheme | None = None, remember: Sequence[str] = ()) -> Labels:
        """The labels of the layer `name`. The first call finds them in the data."""
        if name in self.stack.labels:
            return self.stack.labels[name]
        examples = [example for example in self.examples if name in example.layers]
        spans = [example.layers[name] for example in examples]
        span_of_token, label_of_span = covering(self.tokens(examples), spans)
        is_covered = span_of_token >= 0  # [tokens]
        names = sorted({label_of_span[span] for span in span_of_token[is_covered].tolist()})
        if not names:
            raise InputError(f"no token of the training data has a label in the layer '{name}'")
        scheme = scheme or default_scheme(name)
        if remember and (scheme != "bio" or not set(remember) <= set(names)):
            raise InputError(f"'remember' takes labels of a bio layer, and '{name}' has {', '.join(names)}")
        if scheme == "bio":
            _note_misspelt(names)
        needs_outside = not is_covered.all() and OUTSIDE not in names
        labels = Labels(names, scheme, needs_outside, remember)
        self.stack.add_labels(name, labels)
        return labels

    def gold(self, name: str, tokens: Tokens, examples: Sequence[Example]) -> Tensor:
        """The gold states [tokens] in the layer `name`. An example that lacks the layer counts as having no span."""
        return self.labels(name).encode(tokens, [example.layers.get(name, []) for example in examples])

    def add(self, spec: LayerConfig) -> None:
        """Train the layer that `spec` describes, and put it on top of the stack."""
        if unnamed := MODELS[spec.model].unsupervised_labels(spec.settings):
            self.stack.add_labels(spec.name, unnamed)
        self.labels(spec.name, spec.scheme, spec.remember)
        self.stack.add(spec.name, self.fitted(spec, self.examples, self.stack))
        self.trained[spec.name] = spec

    def fitted(self, spec: LayerConfig, examples: Sequence[Example], earlier: Stack) -> Layer:
        """A new layer, trained on `examples`. `earlier` holds the layers that may predict its knowledge."""
        kind = MODELS[spec.model]
        with error_prefix(f"the layer '{spec.name}'"):
            labels = self.labels(spec.name)
            knowledge_labels = {name: self.labels(name) for name in spec.knowledge}
            layer = kind(spec.settings, labels, knowledge_labels)
        if kind.unsupervised_labels(spec.settings):
            layer.fit(TrainingData(self.tokens([]), torch.zeros(0), unlabelled=self.unlabelled, device=self.device))
            return layer

        given = [name for name in spec.knowledge if self.is_given(name, spec, earlier)]
        needed = {spec.name, *given}
        examples = [example for example in examples if needed <= example.layers.keys()]
        tokens = self.tokens(examples)
        if not len(tokens):
            raise InputError(f"there is too little training data for the layer '{spec.name}'")

        if len(given) == len(spec.knowledge):
            tags = {}
        elif spec.train_on == "held_out" and len(examples) >= _HELD_OUT_FOLDS:
            tags = self.held_out(examples, earlier)
        else:
            tags = self.predicted(examples, earlier)
        for name in given:
            tags[name] = self.gold(name, tokens, examples)
        data = TrainingData(
            tokens=tokens,
            tags=self.gold(spec.name, tokens, examples),
            knowledge={name: tags[name] for name in spec.knowledge},
            unlabelled=self.unlabelled,
            word_lists=self.word_lists,
            device=self.device,
        )
        layer.fit(data)
        return layer

    def is_given(self, name: str, spec: LayerConfig, earlier: Stack) -> bool:
        """Whether `spec` trains on the gold tags of its knowledge `name`, and not on predicted ones."""
        if name not in earlier.names:
            return True  # no layer predicts them
        if name not in self.trained:
            return False  # a pretrained layer's labels are not the data's
        return MODELS[spec.model].learns_knowledge or spec.train_on == "given"

    def predicted(self, examples: Sequence[Example], stack: Stack) -> dict[str, Tensor]:
        """The tags [tokens] that each layer of `stack` gives the examples. What none of them predicts is given."""
        tokens = self.tokens(examples)
        needed: set[str] = set()
        for name, layer in stack:
            if not layer.learns_knowledge:
                needed.update(stack.sources[name].values())
        given = {name: self.gold(name, tokens, examples) for name in needed - set(stack.names)}
        with torch.no_grad():
            return stack.knowledge(tokens, given, "auto", upto=len(stack.names))

    def retrained(self, earlier: Stack, examples: Sequence[Example]) -> Stack:
        """The layers of `earlier`, trained again on `examples`. Pretrained ones stay as they are."""
        stack = Stack()
        for name, layer in earlier:
            if name in self.trained:
                spec = replace(self.trained[name], train_on="predicted")
                layer = self.fitted(spec, examples, stack)
            stack.add(name, layer, list(earlier.sources[name].values()))
        return stack

    def held_out(self, examples: Sequence[Example], earlier: Stack) -> dict[str, Tensor]:
        """Predict the earlier layers' tags [tokens] by cross-validation, so that they err as they will on new text."""
        folds = []
        for fold in range(_HELD_OUT_FOLDS):
            unseen = examples[fold::_HELD_OUT_FOLDS]
            excluded = set(map(id, unseen))
            others = [example for example in self.examples if id(example) not in excluded]
            folds.append(self.predicted(unseen, self.retrained(earlier, others)))
        # The tags come fold by fold. This is where each token [tokens] stands among them.
        fold_of_token = self.tokens(examples).rows.owner % _HELD_OUT_FOLDS
        index = fold_of_token.argsort(stable=True).argsort()
        return {name: torch.cat([tags[name] for tags in folds])[index] for name in folds[0]}


def fit(
    config: Config, system: System, corpus: Corpus, labels_from: Tagger | None = None, device: torch.device = _CPU
) -> Tagger:
    """Train one system, and return it on the CPU. With `labels_from`, it keeps that tagger's labels, even unused."""
    pretrained = {spec.pretrained: load(spec.pretrained, "cpu") for spec in system.layers if spec.pretrained}
    trainer = _Trainer(_tokenizer(config, corpus, pretrained), corpus, device)
    if labels_from is not None:
        for name, labels in labels_from.stack.labels.items():
            trainer.stack.add_labels(name, labels)
    for spec in system.layers:
        if spec.pretrained:
            trainer.stack.adopt(pretrained[spec.pretrained].stack, spec.name)
        else:
            trainer.add(spec)

    labels = trainer.stack.last.labels
    recipes = config.recipes
    if recipes is None:
        recipes = labels.scheme == "bio" and is_recipe(labels.names)
    if config.recipes is not False and labels.scheme == "bio" and (note := why_no_quantities(labels.names, recipes)):
        warnings.warn(note, stacklevel=2)
    tagger = Tagger(trainer.tokenizer, trainer.stack, recipes)
    tagger.vocabulary.fit(trainer.tokens(trainer.examples).words.word)
    return tagger


def only_system(config: Config) -> System:
    """The config's one system. A config with several is an error."""
    if len(config.systems) > 1:
        raise InputError("this config compares several systems: evaluate it, or train one with [[layers]]")
    return config.systems[0]


def train(
    config: str | os.PathLike[str] | Mapping[str, Any],
    files: FilesOrExamples = (),
    *,
    encoding: str | None = None,
    device: str | torch.device = "auto",
) -> Tagger:
    """Train the model that a config describes.

    Args:
        config: a TOML file, whose paths are relative to its folder, or a dict with the same keys.
        files: one or more labelled files, or examples such as `{"text": ..., "spans": ...}`. They replace the
            config's `train`, `test` and `holdout`.
        encoding: that of the data files, in place of the config's.
        device: where a CRF or Baum-Welch is trained. "auto" is CUDA where there is a GPU, and else the CPU.

    Returns:
        A `Tagger` on the CPU, wherever it was trained.

    Raises:
        InputError: the config or the data is wrong, or the config compares several systems.

    Example:
        >>> tagger = torch_hmm.train("configs/example.toml")
        >>> tagger.tag(["2 cups flour"])[0]["unit"]
        'cup'
        >>> tagger.save("model.safetensors")
        >>> examples = [{"text": "red figs", "spans": [[4, 8, "FRUIT"]]}]
        >>> torch_hmm.train({"layers": [{"name": "spans", "model": "hmm"}]}, examples).labels
        {'spans': ['O', 'B-FRUIT', 'I-FRUIT']}
    """
    target = resolve_device(device)
    parsed = read_config(config, as_sources(files), encoding)
    return fit(parsed, only_system(parsed), read_corpus(parsed), device=target)
