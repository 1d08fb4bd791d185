"""Trains and scores systems over splits of the data. The results are what `evaluate --json` prints."""

import statistics
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from tqdm import tqdm

from torch_hmm.core.devices import resolve_device
from torch_hmm.core.errors import InputError
from torch_hmm.evaluation.answers import is_right, right_answers
from torch_hmm.evaluation.metrics import COUNTS, HEADLINE, KNOWN, Tally, on_tokens
from torch_hmm.evaluation.splits import Split, split
from torch_hmm.models.estimators import EstimatorSettings
from torch_hmm.models.labels import Span
from torch_hmm.tagger.options import Options
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.training.config import Config, Data, LayerConfig, System
from torch_hmm.training.data import labelled_layers, read_corpus, wanted_by
from torch_hmm.training.fit import fit
from torch_hmm.training.labelled import LabelledSource, read_examples
from torch_hmm.training.labelled.example import Example

Results = dict[str, Any]


def _known_spans(tagger: Tagger, lines: list[str]) -> list[list[Span]]:
    """For each line, a span over each token that was in the training data."""
    tokens = tagger.encode(lines).tokens
    is_known = tokens.spread(tagger.vocabulary(tokens.words.word)).bool()  # [tokens]
    indices = torch.stack([tokens.rows.owner, tokens.starts, tokens.ends], dim=1)  # [tokens, 3]
    spans: list[list[Span]] = [[] for _ in lines]
    for line, start, end in indices[is_known].tolist():
        spans[line].append((start, end, KNOWN))
    return spans


def score_tagger(
    tagger: Tagger, examples: Sequence[Example], given: Sequence[str] = (), by_tag: str | None = None
) -> Tally:
    """Score the last layer. The tagger is told the gold tags of the layers in `given`."""
    lines = [example.text for example in examples]
    knowledge = {name: [example.layers.get(name, []) for example in examples] for name in given}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the model never saw")  # a rare tag is bound to miss some split
        records = tagger.tag(lines, knowledge=knowledge)

    layer = tagger.stack.names[-1]
    has_chunks = tagger.stack.last.labels.scheme == "bio"
    tally = Tally()
    for example, record, known in zip(examples, records, _known_spans(tagger, lines), strict=True):
        if layer in example.layers:
            predicted = list(map(tuple, record["spans"]))
            tags = example.layers.get(by_tag or "", ())
            tally.add(example.text, example.layers[layer], predicted, known, tags)
            if example.tokens is not None:
                chunks = on_tokens(example.tokens, example.layers[layer]), on_tokens(example.tokens, predicted)
                tally.add_tokens(len(example.tokens), *chunks, has_chunks and not example.has_plain_labels)
                if has_chunks:
                    tally.add_chunks(*chunks)
    if tagger.is_for_recipes:
        for record, answer in zip(records, right_answers(tagger, examples), strict=True):
            tally.add_answer(is_right(record, answer, tagger.resources.words))
    return tally


def _summary(name: str, first_layer: str | None, weight: float | None, tallies: Sequence[Tally]) -> dict[str, Any]:
    """One system's figures: for each run, averaged over the runs, and with their counts pooled."""
    runs = [{key: report[key] for key in HEADLINE + COUNTS} for report in map(Tally.report, tallies)]
    mean = {}
    std = {}
    for key in HEADLINE:
        values = [run[key] for run in runs if run[key] is not None]
        mean[key] = round(statistics.fmean(values), 2) if values else None
        std[key] = round(statistics.stdev(values), 2) if len(values) > 1 else None
    return {
        "name": name,
        "first_layer": first_layer,
        "lambda": weight,
        "mean": mean,
        "std": std,
        "runs": runs,
        "pooled": Tally.pooled(tallies).report(),
    }


def _modes(first_layer: str, knowledge: Sequence[str]) -> list[str | None]:
    """Where the last layer's knowledge comes from in each variant. None is for a layer that takes none."""
    if not knowledge:
        return [None]
    return ["given", "predicted"] if first_layer == "both" else [first_layer]


def _note_unknown_labels(tagger: Tagger, examples: Sequence[Example]) -> None:
    layer = tagger.stack.names[-1]
    in_data = {label for example in examples for _, _, label in example.layers.get(layer, ())}
    if unknown := sorted(in_data.difference(tagger.stack.last.labels.names)):
        note = f"the model lacks the label(s) {', '.join(unknown)}, so it gets them all wrong"
        warnings.warn(f"{note}; if it has them under other names, give --rename OLD=NEW", stacklevel=2)


def of_model(tagger: Tagger, name: str, sources: Sequence[LabelledSource], first_layer: str, data: Data) -> Results:
    """Score a trained tagger on labelled files or examples. `data` says how to read them."""
    layer = tagger.stack.names[-1]
    knowledge = list(tagger.stack.sources[layer].values())
    optional = knowledge if first_layer == "predicted" else ()
    wanted = wanted_by(tagger, (layer, *knowledge), data)
    examples = read_examples(sources, wanted, optional, accept_answers=tagger.is_for_recipes)
    _note_unknown_labels(tagger, examples)
    by_tag = knowledge[0] if knowledge else None
    systems = []
    for mode in _modes(first_layer, knowledge):
        tally = score_tagger(tagger, examples, knowledge if mode == "given" else [], by_tag)
        systems.append(_summary(name, mode, weight=None, tallies=[tally]))
    return {"method": f"{len(examples):,} lines", "systems": systems}


class _Variant(NamedTuple):
    """A system with one source of knowledge and one λ. It makes one row of the results."""

    system: System
    first_layer: str | None
    weight: float | None
    given: list[str]  # the layers whose gold tags it is told


def _weighted(layer: LayerConfig, lambdas: Sequence[float]) -> list[tuple[float | None, LayerConfig]]:
    """Each λ and the layer with it, or only the layer as it is where there is no λ to sweep."""
    settings = layer.settings
    if not isinstance(settings, EstimatorSettings):
        return [(None, layer)]
    weights = lambdas or [settings.emission_weight]
    return [(weight, replace(layer, settings=replace(settings, emission_weight=weight))) for weight in weights]


def _variants(config: Config) -> Iterator[_Variant]:
    """Yield each combination of a system, a source of its knowledge and a λ that the config asks for."""
    plan = config.evaluation
    labelled = labelled_layers(config)
    if not all(0 < weight < float("inf") for weight in plan.lambdas):
        raise InputError(f"every λ must be above 0, not {list(plan.lambdas)}")
    for system in config.systems:
        *earlier, last = system.layers
        if last.name not in labelled:
            raise InputError(f"the states of '{last.name}' have no names, so there is nothing to score them against")
        knowledge = [name for name in last.knowledge if name in labelled]
        for mode in _modes(plan.first_layer, knowledge):
            given = knowledge if mode == "given" else []
            if lacking := [name for name in given if name in config.data.optional]:
                raise InputError(
                    f"the tags of '{lacking[0]}' cannot be given, since 'data.optional' lets lines lack them"
                )
            layer = replace(last, train_on="given") if given else last
            for weight, weighted in _weighted(layer, plan.lambdas):
                yield _Variant(System(system.name, (*earlier, weighted)), mode, weight, given)


def _first_knowledge(config: Config) -> str | None:
    """The first layer that any system's last layer reads."""
    for system in config.systems:
        if knowledge := system.layers[-1].knowledge:
            return knowledge[0]
    return None


def of_config(config: Config, device: str = "auto", backend: str = "auto") -> Results:
    """Train and score each variant of the config's systems on each split of its data."""
    plan = config.evaluation
    target = resolve_device(device)
    variants = list(_variants(config))
    corpus = read_corpus(config, testing=True)
    method, splits = split(corpus, plan)
    by_tag = plan.by_tag or _first_knowledge(config)
    if plan.on_training_data:
        lines = corpus.train + corpus.test
        splits.append(Split(train=lines, test=lines))

    systems = []
    with tqdm(total=len(variants) * len(splits), unit="model", leave=False, disable=None) as bar:
        for variant in variants:
            tallies = []
            for train, test in splits:
                tagger = fit(config, variant.system, replace(corpus, train=train), device=target).to(target)
                tagger = tagger.with_options(Options(backend))
                tallies.append(score_tagger(tagger, test, variant.given, by_tag))
                bar.update()
            on_training_data = tallies.pop() if plan.on_training_data else None
            summary = _summary(variant.system.name, variant.first_layer, variant.weight, tallies)
            if on_training_data is not None:
                summary["on_training_data"] = on_training_data.report()
            systems.append(summary)
    return {"method": method, "systems": systems}
