"""Score a model on labelled data, or run the experiment that a config describes."""

import argparse
import dataclasses
import json
from typing import Any

from torch_hmm.cli.messages import add_backend, add_device, add_encoding, add_training_files, at_least, names
from torch_hmm.core.errors import InputError

_EXPERIMENT_OPTIONS = ("folds", "splits", "seed", "first_layer", "lambdas")


def _lambdas(text: str) -> tuple[float, ...]:
    return tuple(map(float, names(text)))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="with -m, labelled data; without it, a config")
    add("-m", "--model", help="en, ar, auto, en-hmm, ar-hmm or a file")
    add("--json", action="store_true", help="write the figures as JSON")
    add("--details", action="store_true", help="show every table for each of several systems")
    add("--plot", metavar="FILE", help="draw the comparison, as .png, .svg or .pdf")
    add("--first-layer", choices=("predicted", "given", "both"), help="where a second layer's knowledge comes from")
    add("--columns", type=names, default=[], metavar="NAMES", help="of a CoNLL file, such as word,pos,spans")
    add_encoding(parser)
    add_device(parser)
    add_backend(parser)
    group = parser.add_argument_group("with a config")
    add_training_files(group)  # type: ignore[arg-type]
    kind = group.add_mutually_exclusive_group()
    kind.add_argument("--folds", type=at_least(2), metavar="K", help="cross-validate")
    kind.add_argument("--splits", type=at_least(1), metavar="N", help="repeat a random split")
    group.add_argument("--seed", type=at_least(0), help="of the folds or splits")
    group.add_argument("--lambdas", type=_lambdas, metavar="VALUES", help="emission weights to sweep, such as 1,2,4")


def _chosen(options: argparse.Namespace) -> dict[str, Any]:
    """The options that were given in place of the keys under a config's [evaluation]."""
    values = {name: getattr(options, name) for name in _EXPERIMENT_OPTIONS}
    return {name: value for name, value in values.items() if value is not None}


def _score_model(options: argparse.Namespace) -> dict[str, Any]:
    from torch_hmm.evaluation import experiment
    from torch_hmm.tagger.loading import load
    from torch_hmm.training.config import Data

    if options.train or _chosen(options).keys() - {"first_layer"}:
        raise InputError(
            "--train, --folds, --splits, --seed and --lambdas train models, so they need a config and no -m"
        )
    return experiment.of_model(
        load(options.model, options.device, backend=options.backend),
        name=options.model,
        sources=options.files,
        first_layer=options.first_layer or "predicted",
        data=Data(columns=tuple(options.columns), encoding=options.encoding),
    )


def _run_experiment(options: argparse.Namespace) -> dict[str, Any]:
    from torch_hmm.evaluation import experiment
    from torch_hmm.jobs.tuning import keep_all_freed_memory
    from torch_hmm.training.config import read_config

    if len(options.files) > 1 or not options.files[0].lower().endswith(".toml"):
        raise InputError("give one .toml config, or -m MODEL and labelled data")
    config = read_config(options.files[0], tuple(options.train), options.encoding)
    chosen = _chosen(options)
    if "folds" in chosen or "splits" in chosen:
        chosen = {"folds": 0, "splits": 0} | chosen  # either one replaces both of the config's
    evaluation = dataclasses.replace(config.evaluation, **chosen)
    data = dataclasses.replace(config.data, columns=tuple(options.columns) or config.data.columns)
    config = dataclasses.replace(config, data=data, evaluation=evaluation)
    keep_all_freed_memory()
    return experiment.of_config(config, options.device, options.backend)


def run(options: argparse.Namespace) -> int:
    from torch_hmm.evaluation import plots, report

    if options.plot:
        plots.check_can_draw(options.plot)
    results = _score_model(options) if options.model else _run_experiment(options)
    if options.json:
        print(json.dumps(results, ensure_ascii=False, indent=1))
    else:
        print(report.render(results, options.details))
    if options.plot:
        plots.comparison(results, options.plot)
    return 0
