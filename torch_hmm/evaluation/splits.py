"""Cuts a corpus into training and test lines, once for each run of an experiment."""

import random
from typing import NamedTuple

from torch_hmm.core.errors import InputError
from torch_hmm.training.config import Evaluation
from torch_hmm.training.data import Corpus
from torch_hmm.training.labelled.example import Example


class Split(NamedTuple):
    train: list[Example]
    test: list[Example]


def _test_indices(lines: list[Example], plan: Evaluation) -> tuple[str, list[set[int]]]:
    """The method in words, and for each run the indices of its test lines."""
    folds = [str(line.fold) for line in lines]
    data_folds = sorted(set(folds))
    if len(data_folds) == plan.folds and "None" not in data_folds:
        tests = [{index for index, fold in enumerate(folds) if fold == name} for name in data_folds]
        return f"the data's own {plan.folds} folds", tests

    rng = random.Random(plan.seed)
    indices = range(len(lines))
    if plan.folds:
        shuffled = rng.sample(indices, len(lines))
        tests = [set(shuffled[fold :: plan.folds]) for fold in range(plan.folds)]
        return f"{plan.folds} random folds", tests

    size = min(round(len(lines) * plan.test_share), len(lines))
    tests = [set(rng.sample(indices, size)) for _ in range(plan.splits)]
    return f"{plan.splits} random splits, {plan.test_share:.0%} for testing", tests


def split(corpus: Corpus, plan: Evaluation) -> tuple[str, list[Split]]:
    """How the data is split, in words, and each run's training and test lines."""
    if plan.folds and plan.splits:
        raise InputError("set either 'folds' or 'splits', not both")
    if not (plan.folds or plan.splits):
        if not corpus.test:
            raise InputError("there is no test data: give --folds or --splits, or set 'test' or 'holdout' under [data]")
        return f"{len(corpus.test):,} test lines", [Split(corpus.train, corpus.test)]

    lines = corpus.train + corpus.test
    method, tests = _test_indices(lines, plan)
    splits = []
    for indices in tests:
        train = [line for index, line in enumerate(lines) if index not in indices]
        test = [lines[index] for index in sorted(indices)]
        if not train or not test:
            raise InputError(f"{len(lines)} lines cannot be cut into {method}")
        splits.append(Split(train, test))
    return f"{len(lines):,} lines, {method}", splits
