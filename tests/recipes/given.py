"""Runs the rules on marked lines such as `[QTY 2] [NAME figs]`, with no trained weights."""

from functools import cache

from torch_hmm.columns.python import python_values
from torch_hmm.models.estimators import EstimatorSettings
from torch_hmm.models.hmm import Hmm
from torch_hmm.models.labels import Labels
from torch_hmm.recipes.fields import FIELDS
from torch_hmm.tagger.given_spans import pipeline_of
from torch_hmm.tagger.stack import Stack
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.text.tokens import TextSettings, Tokenizer
from torch_hmm.training.labelled.patterns import parse

# A rule must not look past its own line, so each line is also read between these.
NEIGHBOURS = ["[QTY 1] [COMMENT or] [NAME red or]", "[NAME and stock] [QTY and a half] [UNIT cup]"]


@cache
def untrained():
    labels = Labels(["COMMENT", "NAME", "PREP", "PURPOSE", "QTY", "SIZE", "UNIT"], "bio")
    stack = Stack()
    stack.add_labels("spans", labels)
    stack.add("spans", Hmm(EstimatorSettings(), labels, {}))
    return Tagger(Tokenizer(TextSettings()).fit(), stack, recipes=True)


def pipeline(*marked):
    examples = list(map(parse, marked))
    return pipeline_of(untrained(), [each.text for each in examples], [each.layers["spans"] for each in examples])


def field(name, marked):
    (alone,) = python_values(FIELDS[name].make(pipeline(marked)))
    assert python_values(FIELDS[name].make(pipeline(NEIGHBOURS[0], marked, NEIGHBOURS[1])))[1] == alone
    return alone
