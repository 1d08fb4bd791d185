"""Show how one line is decoded, with and without knowledge transfer, and which rules change it."""

import argparse

from torch_hmm.cli.common import add_training_files, at_least
from torch_hmm.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("text", metavar="TEXT")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("-m", "--model", default="en-hmm", help="a shipped name or a file (default: en-hmm)")
    source.add_argument("--config", help="train this config, and show the line's sensitivity to the data too")
    add("--tags", type=str.split, help='the first layer\'s tag for each token, such as "B I E F H"')
    add("--labels", type=str.split, help="the right state of each token (default: the decoded ones)")
    add("--token", type=at_least(1), metavar="N", help="whose situation tables to show (default: the closest call)")
    add_training_files(parser)
    add("--similar", metavar="TEXT", help="a line with the same tags and states (default: made from the data)")
    add("--plot", metavar="FILE", help="draw the sensitivity, as .png, .svg or .pdf")


def run(options: argparse.Namespace) -> int:
    """Load or train a tagger, and print its Viterbi tables for the line. With a config, print the sensitivity too."""
    from torch_hmm.evaluation import explanation_report, plots, sensitivity
    from torch_hmm.evaluation.explanation import explain
    from torch_hmm.evaluation.rule_changes import rule_changes
    from torch_hmm.tagger.loading import load
    from torch_hmm.training.config import read_config
    from torch_hmm.training.data import read_corpus
    from torch_hmm.training.fit import fit, only_system

    if not options.config and (options.plot or options.similar or options.train):
        raise InputError("the sensitivity comes from training again: give --config, such as configs/example.toml")
    if options.plot:
        plots.check_can_draw(options.plot)
    if options.config:
        config = read_config(options.config, tuple(options.train))
        corpus = read_corpus(config)
        tagger = fit(config, only_system(config), corpus)
    else:
        tagger = load(options.model, "cpu")
    focus = None if options.token is None else options.token - 1
    explanation = explain(tagger, options.text, options.tags, options.labels, focus)
    print(explanation_report.render(explanation))
    if tagger.is_for_recipes and set(tagger.stack.labels) == set(tagger.stack.names):  # it needs no outside tags
        print("\n" + rule_changes(tagger, options.text))
    if options.config:
        conditions = sensitivity.conditions(config, corpus, tagger, explanation, options.similar)
        print("\n" + explanation_report.render_conditions(conditions))
        if options.plot:
            plots.sensitivity(conditions, options.plot)
    return 0
