"""Cuts a corpus into training and test lines, once for each run of an experiment."""

import random

from torch_hmm.core.errors import InputError
from torch_hmm.training.config import Evaluation
from torch_hmm.training.data import Corpus
from torch_hmm.training.labelled.example import Example


def split(corpus: Corpus, plan: Evaluation) -> tuple[str, list[tuple[list[Example], list[Example]]]]:
    """How the data is split, and each run's training and test lines."""
    if plan.folds and plan.splits:
        raise InputError("set either 'folds' or 'splits', not both")
    if not (plan.folds or plan.splits):
        if not corpus.test:
            raise InputError("there is no test data: give --folds or --splits, or set 'test' or 'holdout' under [data]")
        return f"{len(corpus.test):,} test lines", [(corpus.train, corpus.test)]
    lines, chance = corpus.train + corpus.test, random.Random(plan.seed)
    own = list(dict.fromkeys(str(line.fold) for line in lines))
    if len(own) == plan.folds and "None" not in own:
        method = f"the data's own {plan.folds} folds"
        tests = [{place for place, line in enumerate(lines) if str(line.fold) == fold} for fold in sorted(own)]
    elif plan.folds:
        method, order = f"{plan.folds} random folds", chance.sample(range(len(lines)), len(lines))
        tests = [set(order[fold :: plan.folds]) for fold in range(plan.folds)]
    else:
        method, size = (
            f"{plan.splits} random splits, {plan.test_share:.0%} for testing",
            round(len(lines) * plan.test_share),
        )
        tests = [set(chance.sample(range(len(lines)), min(size, len(lines)))) for _ in range(plan.splits)]
    if not all(0 < len(test) < len(lines) for test in tests):
        raise InputError(f"{len(lines)} lines cannot be cut into {method}")
    pairs = [
        ([line for place, line in enumerate(lines) if place not in test], [lines[place] for place in sorted(test)])
        for test in tests
    ]
    return f"{len(lines):,} lines, {method}", pairs
