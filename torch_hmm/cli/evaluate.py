"""Score a model on labelled data, or run the experiment that a config describes."""

import argparse
import dataclasses
import json
import os
import sys
from pathlib import Path
from typing import Any

from torch_hmm.cli import common
from torch_hmm.cli.common import at_least, names, say, with_label_options
from torch_hmm.core.errors import InputError

_EXPERIMENT_OPTIONS = ("folds", "splits", "seed", "first_layer", "lambdas")
_EXAMPLE_MODEL = "example.safetensors"  # what `train` writes with no arguments
_CLONE = Path(__file__).parents[2]


def _lambdas(text: str) -> tuple[float, ...]:
    return tuple(map(float, names(text)))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="*",
        metavar="FILE",
        help="with -m, labelled data; without it, a config (default: the example model and its test lines)",
    )
    add("-m", "--model", help="en, ar, auto, en-hmm, ar-hmm or a file")
    add("--json", action="store_true", help="write the figures as JSON")
    add("--details", action="store_true", help="show every table for each of several systems")
    add("--plot", metavar="FILE", help="draw the comparison, as .png, .svg or .pdf")
    add("--first-layer", choices=("predicted", "given", "both"), help="where a second layer's knowledge comes from")
    common.add_label_options(parser)
    common.add_device(parser)
    common.add_backend(parser)
    group = parser.add_argument_group("with a config")
    common.add_training_files(group)  # type: ignore[arg-type]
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
    """Score the model `-m` on the labelled files."""
    from torch_hmm.evaluation import experiment
    from torch_hmm.tagger.loading import load
    from torch_hmm.training.config import Data

    if options.train or _chosen(options).keys() - {"first_layer"}:
        raise InputError(
            "--train, --folds, --splits, --seed and --lambdas train models, so they need a config and no -m"
        )
    tagger = load(options.model, options.device, backend=options.backend)
    data = with_label_options(Data(), options)
    return experiment.of_model(tagger, options.model, options.files, options.first_layer or "predicted", data)


def _run_experiment(options: argparse.Namespace) -> dict[str, Any]:
    """Train and score the systems of the config."""
    from torch_hmm.evaluation import experiment
    from torch_hmm.jobs.tuning import keep_all_freed_memory
    from torch_hmm.training.config import read_config

    if len(options.files) > 1 or not options.files[0].lower().endswith(".toml"):
        raise InputError("give one .toml config, or -m MODEL and labelled data")
    config = read_config(options.files[0], tuple(options.train))
    chosen = _chosen(options)
    if "folds" in chosen or "splits" in chosen:
        chosen = {"folds": 0, "splits": 0} | chosen  # either one replaces both of the config's
    evaluation = dataclasses.replace(config.evaluation, **chosen)
    config = dataclasses.replace(config, data=with_label_options(config.data, options), evaluation=evaluation)
    keep_all_freed_memory()
    return experiment.of_config(config, options.device, options.backend)


def _in_clone(path: str) -> str:
    """The path of a file of the repository: relative if the current folder is the clone, and else absolute."""
    whole = str(_CLONE / path)
    return path if os.path.abspath(path) == whole else whole


def _choose_example(options: argparse.Namespace) -> None:
    """With no file, score the model that `train` writes with no arguments."""
    if options.model or options.train or _chosen(options).keys() - {"first_layer"}:
        raise InputError("give one .toml config, or -m MODEL and labelled data")
    lines = _in_clone("examples/test.jsonl")
    if not os.path.exists(lines):
        raise InputError("the example is only in a clone of the repository: give a config, or -m MODEL and data")
    if not os.path.exists(_EXAMPLE_MODEL):
        raise InputError(f"there is no {_EXAMPLE_MODEL} in this folder: run `python train.py` first")
    options.model, options.files = _EXAMPLE_MODEL, [lines]


def _suggest_next_steps() -> None:
    config = _in_clone("configs/public/en-hmm.toml")
    say("these few made-up lines only show that it works. Next, try:")
    say(f"  torch-hmm tag -m {_EXAMPLE_MODEL} {_in_clone('examples/recipe.txt')}")
    say(f"  torch-hmm evaluate {config}    # the same layers on real data, which it downloads")
    say(f"  torch-hmm train {_in_clone('configs/example.toml')} --train YOUR_LINES -o MODEL    # see docs/training.md")


def run(options: argparse.Namespace) -> int:
    from torch_hmm.evaluation import plots, report

    is_example = not options.files
    if is_example:
        _choose_example(options)
    if options.plot:
        plots.check_can_draw(options.plot)
    results = _score_model(options) if options.model else _run_experiment(options)
    if options.json:
        print(json.dumps(results, ensure_ascii=False, indent=1))
    else:
        print(report.render(results, options.details))
    if options.plot:
        plots.comparison(results, options.plot)
    if is_example:
        sys.stdout.flush()
        _suggest_next_steps()
    return 0
