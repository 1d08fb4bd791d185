"""Trains and scores systems over splits of the data. The results are what `evaluate --json` prints."""

import statistics
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from tqdm import tqdm

from torch_hmm.core.devices import resolve_device
from torch_hmm.core.errors import InputError
from torch_hmm.evaluation.metrics import HEADLINE, KNOWN, Tally
from torch_hmm.evaluation.splits import split
from torch_hmm.models.labels import Span
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.training.config import Config, System
from torch_hmm.training.data import labelled_layers, read_corpus
from torch_hmm.training.fit import fit
from torch_hmm.training.labelled import read_examples
from torch_hmm.training.labelled.example import Example, Wanted

Results = dict[str, Any]


def _known_spans(tagger: Tagger, lines: list[str]) -> Iterator[list[Span]]:
    tokens = tagger.encode(lines).tokens
    known = tokens.spread(tagger.vocabulary(tokens.words.word))
    columns = zip(tokens.starts.tolist(), tokens.ends.tolist(), known.tolist(), strict=True)
    for length in tokens.rows.lengths.tolist():
        yield [(start, end, KNOWN) for _, (start, end, seen) in zip(range(length), columns, strict=False) if seen]


def measure(tagger: Tagger, examples: Sequence[Example], given: Sequence[str] = (), by_tag: str | None = None) -> Tally:
    lines, layer, tally = [example.text for example in examples], tagger.stack.names[-1], Tally()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the model never saw")  # a rare tag is bound to miss some split
        records = tagger.tag(lines, knowledge={name: [example.layers[name] for example in examples] for name in given})
    for example, record, known in zip(examples, records, _known_spans(tagger, lines), strict=True):
        predicted = list(map(tuple, record["spans"]))
        tally.add(example.text, example.layers[layer], predicted, known, example.layers.get(by_tag or "", ()))
    return tally


def _summary(name: str, first_layer: str | None, weight: float | None, tallies: Sequence[Tally]) -> dict[str, Any]:
    runs = [
        {key: report[key] for key in (*HEADLINE, "words", "unknown_words")} for report in map(Tally.report, tallies)
    ]
    values = {key: [run[key] for run in runs if run[key] is not None] for key in HEADLINE}
    return {
        "name": name,
        "first_layer": first_layer,
        "lambda": weight,
        "mean": {key: round(statistics.fmean(found), 2) if found else None for key, found in values.items()},
        "std": {key: round(statistics.stdev(found), 2) if len(found) > 1 else None for key, found in values.items()},
        "runs": runs,
        "pooled": Tally.pooled(tallies).report(),
    }


def _modes(first_layer: str, knowledge: Sequence[str]) -> list[str | None]:
    return [None] if not knowledge else ["given", "predicted"] if first_layer == "both" else [first_layer]


def of_model(
    tagger: Tagger, name: str, files: Sequence[str], first_layer: str, columns: tuple[str, ...], encoding: str | None
) -> Results:
    layer = tagger.stack.names[-1]
    knowledge = list(tagger.stack.sources[layer].values())
    optional = knowledge if first_layer == "predicted" else ()
    examples = read_examples(files, Wanted((layer, *knowledge), columns, encoding), optional)
    by_tag = next(iter(knowledge), None)
    systems = [
        _summary(name, mode, None, [measure(tagger, examples, knowledge if mode == "given" else (), by_tag)])
        for mode in _modes(first_layer, knowledge)
    ]
    return {"method": f"{len(examples):,} lines", "systems": systems}


class _Variant(NamedTuple):
    system: System
    first_layer: str | None
    weight: float | None
    given: list[str]


def _variants(config: Config) -> Iterator[_Variant]:
    plan, labelled = config.evaluation, labelled_layers(config)
    if not all(0 < weight < float("inf") for weight in plan.lambdas):
        raise InputError(f"every λ must be above 0, not {list(plan.lambdas)}")
    for system in config.systems:
        *earlier, last = system.layers
        if last.name not in labelled:
            raise InputError(f"the states of '{last.name}' have no names, so there is nothing to score them against")
        knowledge, own = (
            [name for name in last.knowledge if name in labelled],
            getattr(last.settings, "emission_weight", None),
        )
        for mode in _modes(plan.first_layer, knowledge):
            for weight in plan.lambdas if plan.lambdas and own else [own]:
                layer = replace(last, train_on="given") if mode == "given" else last
                if weight != own:
                    layer = replace(layer, settings=replace(layer.settings, emission_weight=weight))
                yield _Variant(
                    System(system.name, (*earlier, layer)), mode, weight, knowledge if mode == "given" else []
                )


def of_config(config: Config, device: str = "auto", backend: str = "auto") -> Results:
    target, variants, corpus = (resolve_device(device), list(_variants(config)), read_corpus(config, testing=True))
    method, splits = split(corpus, config.evaluation)
    by_tag = config.evaluation.by_tag or next(
        (name for each in config.systems for name in each.layers[-1].knowledge), None
    )
    fitting_check = [(corpus.train + corpus.test,) * 2] * config.evaluation.on_training_data
    systems = []
    with tqdm(total=len(variants) * len(splits + fitting_check), unit="model", leave=False, disable=None) as bar:
        for system, first_layer, weight, given in variants:
            tallies = []
            for train, test in splits + fitting_check:
                tagger = fit(config, system, replace(corpus, train=train)).to(target)
                tagger.backend = backend
                tallies.append(measure(tagger, test, given, by_tag))
                bar.update()
            systems.append(_summary(system.name, first_layer, weight, tallies[: len(splits)]))
            if fitting_check:
                systems[-1]["on_training_data"] = tallies[-1].report()
    return {"method": method, "systems": systems}
