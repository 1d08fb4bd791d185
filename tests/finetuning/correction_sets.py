"""The sets in corrections/, each as lines to correct and other lines of the same kinds."""

from pathlib import Path

from torch_hmm.finetuning.report import mistakes
from torch_hmm.training.labelled import Wanted, read_examples

SETS = {path.stem: path for path in sorted(Path(__file__).with_name("corrections").glob("*.toml"))}
LINES_OF_A_KIND = 40


def names_in(example):
    return {example.text[start:end] for start, end, label in example.layers["spans"] if label == "NAME"}


def corrections_and_others(tagger, name):
    """Of each kind, three lines that the tagger gets wrong, and up to ten lines with other foods."""
    examples = read_examples([SETS[name]], Wanted(("spans",)))
    corrections, others = [], []
    for first in range(0, len(examples), LINES_OF_A_KIND):
        kind = list({example.text: example for example in examples[first : first + LINES_OF_A_KIND]}.values())
        wrong = [example for example, _ in mistakes(tagger, kind)][:3]
        seen = set().union(*map(names_in, wrong))
        corrections += wrong
        others += [example for example in kind if not names_in(example) & seen][:10]
    return corrections, others


def as_dicts(examples):
    return [{"text": example.text, "spans": example.layers["spans"]} for example in examples]
