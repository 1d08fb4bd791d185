"""Trains a system's layers, first to last."""

import os
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from torch_hmm.core.errors import InputError
from torch_hmm.models import MODELS, Layer
from torch_hmm.models.base import TrainingData
from torch_hmm.models.labels import OUTSIDE, Labels, Scheme, covering
from torch_hmm.recipes.fields import is_recipe
from torch_hmm.tagger.stack import Stack
from torch_hmm.tagger.tagger import Tagger, load
from torch_hmm.text.tokens import Tokenizer, Tokens
from torch_hmm.training.config import Config, LayerConfig, System, read_config
from torch_hmm.training.data import Corpus, read_corpus
from torch_hmm.training.labelled.example import Example

_HELD_OUT_FOLDS = 5


class _Trainer:
    def __init__(self, config: Config, corpus: Corpus) -> None:
        self.config, self.examples = config, corpus.train + corpus.extra
        self.tokenizer, self.stack = Tokenizer(config.text).fit(), Stack()
        self.unlabelled = self.tokenizer(corpus.unlabelled or [example.text for example in self.examples])
        self.word_lists = {name: self.tokenizer(words) for name, words in corpus.word_lists.items()}
        self.trained: list[LayerConfig] = []

    def tokens(self, examples: Sequence[Example]) -> Tokens:
        return self.tokenizer([example.text for example in examples])

    def labels(self, name: str, scheme: Scheme | None = None, remember: Sequence[str] = ()) -> Labels:
        if name not in self.stack.labels:
            examples = [example for example in self.examples if name in example.layers]
            span, labels = covering(self.tokens(examples), [example.layers[name] for example in examples])
            names = sorted({labels[place] for place in span[span >= 0].tolist()})
            if not names:
                raise InputError(f"no token of the training data has a label in the layer '{name}'")
            scheme = scheme or ("bio" if name == "spans" else "token")
            outside = bool((span < 0).any()) and OUTSIDE not in names
            if remember and (scheme != "bio" or not set(remember) <= set(names)):
                raise InputError(f"'remember' takes labels of a bio layer, and '{name}' has {', '.join(names)}")
            self.stack.add_labels(name, Labels(names, scheme, outside, remember))
        return self.stack.labels[name]

    def gold(self, name: str, tokens: Tokens, examples: Sequence[Example]) -> Tensor:
        return self.labels(name).encode(tokens, [example.layers[name] for example in examples])

    def add_pretrained(self, spec: LayerConfig) -> None:
        """Its last layer takes the config's name, and its others that name and their own."""
        source = load(spec.pretrained or "", "cpu")
        if source.tokenizer.settings != self.config.text:
            raise InputError(f"the pretrained model {spec.pretrained!r} has other [text] settings")
        self.stack.adopt(source.stack, spec.name)

    def add(self, spec: LayerConfig) -> None:
        if own := MODELS[spec.model].own_labels(spec.settings):
            self.stack.add_labels(spec.name, own)
        self.labels(spec.name, spec.scheme, spec.remember)
        layer = self.fitted(spec, self.examples, self.stack)
        self.stack.add(spec.name, layer)
        self.trained.append(spec)

    def fitted(self, spec: LayerConfig, examples: Sequence[Example], earlier: Stack) -> Layer:
        kind = MODELS[spec.model]
        try:
            layer = kind(spec.settings, self.labels(spec.name), {name: self.labels(name) for name in spec.knowledge})
        except InputError as error:
            raise InputError(f"the layer '{spec.name}': {error}") from None
        if kind.own_labels(spec.settings):
            layer.fit(TrainingData(self.tokens([]), torch.zeros(0), unlabelled=self.unlabelled))
            return layer
        pretrained = set(earlier.names) - {trained.name for trained in self.trained}
        from_gold = kind.learns_knowledge or spec.train_on == "given"
        given = [name for name in spec.knowledge if name not in pretrained and (from_gold or name not in earlier.names)]
        examples = [example for example in examples if all(name in example.layers for name in (spec.name, *given))]
        tokens = self.tokens(examples)
        if not len(tokens):
            raise InputError(f"there is too little training data for the layer '{spec.name}'")
        knowledge = {name: self.gold(name, tokens, examples) for name in given}
        if len(given) < len(spec.knowledge):
            held_out = spec.train_on == "held_out" and len(examples) >= _HELD_OUT_FOLDS
            predicted = self.held_out(examples, earlier) if held_out else self.predicted(examples, earlier)
            knowledge = {name: knowledge[name] if name in given else predicted[name] for name in spec.knowledge}
        layer.fit(
            TrainingData(tokens, self.gold(spec.name, tokens, examples), knowledge, self.unlabelled, self.word_lists)
        )
        return layer

    def predicted(self, examples: Sequence[Example], stack: Stack) -> dict[str, Tensor]:
        tokens = self.tokens(examples)
        read = (stack.sources[name].values() for name, layer in stack if not layer.learns_knowledge)
        outside = set().union(*read) - set(stack.names)
        given = {
            name: self.labels(name).encode(tokens, [each.layers.get(name, []) for each in examples]) for name in outside
        }
        with torch.no_grad():
            return stack.knowledge(tokens, given, "auto", upto=len(stack.names))

    def held_out(self, examples: Sequence[Example], earlier: Stack) -> dict[str, Tensor]:
        """Each line's tags from earlier layers that never saw it, so they err as they will on new text."""
        specs, folds = {spec.name: spec for spec in self.trained}, []
        for fold in range(_HELD_OUT_FOLDS):
            unseen, stack = examples[fold::_HELD_OUT_FOLDS], Stack()
            excluded = set(map(id, unseen))
            others = [example for example in self.examples if id(example) not in excluded]
            for name, layer in earlier:
                if name in specs:
                    layer = self.fitted(replace(specs[name], train_on="predicted"), others, stack)
                stack.add(name, layer, list(earlier.sources[name].values()))
            folds.append(self.predicted(unseen, stack))
        order = (self.tokens(examples).rows.owner % _HELD_OUT_FOLDS).argsort(stable=True).argsort()
        return {name: torch.cat([tags[name] for tags in folds])[order] for name in folds[0]}


def fit(config: Config, system: System, corpus: Corpus, like: Tagger | None = None) -> Tagger:
    """With `like`, the labels are that tagger's, even those that `corpus` lacks."""
    trainer = _Trainer(config, corpus)
    for name, labels in like.stack.labels.items() if like else ():
        trainer.stack.add_labels(name, labels)
    for spec in system.layers:
        (trainer.add_pretrained if spec.pretrained else trainer.add)(spec)
    labels = trainer.stack.last.labels
    recipes = labels.scheme == "bio" and is_recipe(labels.names) if config.recipes is None else config.recipes
    tagger = Tagger(trainer.tokenizer, trainer.stack, recipes)
    tagger.vocabulary.fit(trainer.tokens(trainer.examples).words.word)
    return tagger


def only_system(config: Config) -> System:
    if len(config.systems) > 1:
        raise InputError("this config compares several systems: evaluate it, or train one with [[layers]]")
    return config.systems[0]


def train(
    config: str | os.PathLike[str],
    files: Sequence[str | os.PathLike[str]] | str | os.PathLike[str] = (),
    *,
    encoding: str | None = None,
) -> Tagger:
    """Train the model that a TOML config describes, on the CPU. `files` replace its training files."""
    paths = (files,) if isinstance(files, str | os.PathLike) else files
    read = read_config(config, tuple(os.fspath(path) for path in paths), encoding)
    return fit(read, only_system(read), read_corpus(read))
