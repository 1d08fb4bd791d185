"""Random corpora that are small enough to enumerate every path, and helpers that fit a model on one."""

import itertools

import torch
from hypothesis import settings
from hypothesis import strategies as st

from torch_hmm.models import MODELS
from torch_hmm.models.base import TrainingData
from torch_hmm.models.labels import Labels
from torch_hmm.text.tokens import TextSettings, Tokenizer

TOKENIZER = Tokenizer(TextSettings()).fit()
P, K = 2, 3
WORDS, UNSEEN = ["aa", "aab", "bb", "cc"], ["aax", "zz"]
TAGS, STATES = Labels("pq", "token", False), Labels("xyz", "token", False)

# A line is a list of (word, tag, state).
corpora = st.lists(
    st.lists(st.tuples(st.sampled_from(WORDS), st.integers(0, P - 1), st.integers(0, K - 1)), min_size=1, max_size=5),
    min_size=2,
    max_size=12,
)
inputs = st.lists(
    st.lists(st.tuples(st.sampled_from(WORDS + UNSEEN), st.integers(0, P - 1)), min_size=1, max_size=4),
    min_size=1,
    max_size=3,
)
few = settings(max_examples=25)


def column(lines, index):
    return torch.tensor([token[index] for line in lines for token in line])


def tokens_of(lines):
    return TOKENIZER([" ".join(token[0] for token in line) for line in lines])


def data_of(corpus):
    return TrainingData(tokens_of(corpus), column(corpus, 2), {"pos": column(corpus, 1)}, tokens_of(corpus))


def fitted(model, corpus, labels=STATES, knowledge=None, **keys):
    kind = MODELS[model]
    layer = kind(kind.Settings(**keys), labels, knowledge or ({"pos": TAGS} if kind.knowledge_range[0] else {}))
    layer.fit(data_of(corpus))
    return layer


def decoded(layer, lines, given_tags=True):
    result = layer(tokens_of(lines), {"pos": column(lines, 1)} if given_tags else {})
    return [path.tolist() for path in result.tags.split(list(map(len, lines)))], result.scores.tolist()


def paths(line, size=K):
    return itertools.product(range(size), repeat=len(line))
