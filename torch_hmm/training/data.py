"""Reads the files that a config names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from torch_hmm.core.errors import InputError
from torch_hmm.formats.reading import read_chunks
from torch_hmm.formats.sources import check_exist
from torch_hmm.formats.toml_files import read_word_lists
from torch_hmm.models import MODELS
from torch_hmm.models.labels import plain_label
from torch_hmm.recipes.fragments import read_options
from torch_hmm.recipes.languages import known_words
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.training.config import Config, Data, Derived, Language, LayerConfig, default_scheme
from torch_hmm.training.downloads import fetch
from torch_hmm.training.labelled import read_examples
from torch_hmm.training.labelled.example import Example, Wanted
from torch_hmm.training.language_examples import in_language, plain_lines


@dataclass(frozen=True)
class Corpus:
    """All the data of a config, in memory. The fields are those of `Data`."""

    train: list[Example]
    test: list[Example]
    extra: list[Example]
    unlabelled: list[str]
    word_lists: dict[str, list[str]]


def _needs_no_labels(layer: LayerConfig) -> bool:
    return bool(layer.pretrained or MODELS[layer.model].unsupervised_labels(layer.settings))


def labelled_layers(config: Config) -> list[str]:
    """The names of the layers that the data must have."""
    names: list[str] = []
    for system in config.systems:
        unlabelled = {layer.name for layer in system.layers if _needs_no_labels(layer)}
        for layer in system.layers:
            for name in (*layer.knowledge, layer.name):
                owner, _, _ = name.partition(".")  # `en.pos` is a part of the pretrained layer `en`
                if owner not in unlabelled and name not in names:
                    names.append(name)
    return names


def _derive(example: Example, derived: dict[str, Derived]) -> Example:
    """The example, with each derived layer whose source it has."""
    layers = dict(example.layers)
    for name, rule in derived.items():
        if rule.source in example.layers:
            renamed = {old: new for new, olds in rule.labels.items() for old in olds}
            spans = example.layers[rule.source]
            layers[name] = [(start, end, renamed.get(old, rule.otherwise or old)) for start, end, old in spans]
    return replace(example, layers=layers)


def _wanted(data: Data, layers: Sequence[str], span_layers: Sequence[str], pretokenized: bool) -> Wanted:
    return Wanted(
        layers=_in_files(layers, data),
        columns=data.columns,
        encoding=data.encoding,
        span_layers=_in_files(span_layers, data),
        plain_labels=data.plain_labels,
        rename={plain_label(old): plain_label(new) for old, new in data.rename.items()},
        pretokenized=pretokenized,
    )


def wanted_by(tagger: Tagger, layers: Sequence[str], data: Data) -> Wanted:
    """How to read these layers of labelled data for a trained model, with the options in `data`."""
    span_layers = [name for name, labels in tagger.stack.labels.items() if labels.scheme == "bio"]
    return _wanted(data, layers, span_layers, tagger.tokenizer.settings.pretokenized)


def _in_files(layers: Sequence[str], data: Data) -> tuple[str, ...]:
    """The names that the files have for these layers, which differ for a derived one."""
    return tuple(dict.fromkeys(data.derived[name].source if name in data.derived else name for name in layers))


def _span_layers(config: Config) -> list[str]:
    schemes = {layer.name: layer.scheme for system in config.systems for layer in system.layers}
    return [name for name in labelled_layers(config) if (schemes.get(name) or default_scheme(name)) == "bio"]


def _read(sources: Sequence[str], data: Data, wanted: Wanted, optional: bool = False) -> list[Example]:
    examples = read_examples(sources, wanted, optional=wanted.layers if optional else _in_files(data.optional, data))
    return [_derive(example, data.derived) for example in examples] if data.derived else examples


def _unlabelled(data: Data) -> list[str]:
    check_exist(data.unlabelled)
    lines: list[str] = []
    for chunk in read_chunks(data.unlabelled, read_options(encoding=data.encoding)):
        for index, error in chunk.errors.items():
            raise InputError(f"{chunk.file_of(index)}, line {chunk.numbers[index]}: {error}")
        lines += chunk.text.to_pylist()
    return lines


def _of_language(code: str, language: Language, data: Data, wanted: Wanted) -> list[Example]:
    """One language's training examples, each labelled with `code`, without those that are held out."""
    examples = _read(language.train[:1], data, wanted, optional=True)
    if language.holdout:
        del examples[:: language.holdout]
    examples += _read(language.train[1:], data, wanted, optional=True)
    return [*(in_language(example, code) for example in examples), *plain_lines(code, language)]


def _distinct(examples: list[Example], seen: set[str]) -> list[Example]:
    """The first example of each text that is not in `seen`, to which the texts are added."""
    distinct = []
    for example in examples:
        if example.text not in seen:
            seen.add(example.text)
            distinct.append(example)
    return distinct


def read_corpus(config: Config, testing: bool = False) -> Corpus:
    """Read the config's data, after fetching what it downloads. The files under `test` are only read when `testing`."""
    data = config.data
    layers = labelled_layers(config)
    if layers and not data.train and not data.languages:
        raise InputError("there is no training data: set 'train' under [data], or give --train")
    if testing and config.evaluation.by_tag:
        layers.append(config.evaluation.by_tag)
    earlier = set(layers) - {system.layers[-1].name for system in config.systems}
    if others := [name for name in data.optional if name not in earlier]:
        raise InputError(f"'data.optional' names {others[0]!r}, which is not one of the layers before the last")
    fetch(config.downloads, (data if testing else replace(data, test=())).files())
    wanted = _wanted(data, layers, _span_layers(config), config.text.pretokenized)
    train = _read(data.train, data, wanted)
    test = _read(data.test, data, wanted) if testing else []
    if data.deduplicate:
        seen: set[str] = set()
        train = _distinct(train, seen)
        test = _distinct(test, seen)
    if data.holdout:
        test += train[:: data.holdout]
        del train[:: data.holdout]
    extra = _read(data.extra, data, replace(wanted, encoding=None), optional=True)
    for code, language in data.languages.items():
        extra += _of_language(code, language, data, wanted)
    word_lists: dict[str, list[str]] = {}
    sources: list[Mapping[str, Sequence[str]]] = [read_word_lists(path) for path in data.dictionaries]
    for lists in [*sources, *map(known_words, data.languages)]:
        for name, words in lists.items():
            word_lists.setdefault(name, []).extend(words)
    return Corpus(train, test, extra, _unlabelled(data), word_lists)
