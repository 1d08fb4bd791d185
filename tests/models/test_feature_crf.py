"""The CRF layer's loss, gradient and confidences, against enumeration."""

import itertools

import pytest
import torch
from hypothesis import given, settings
from tiny_corpora import (
    TAGS,
    K,
    P,
    column,
    corpora,
    data_of,
    few,
    fitted,
    inputs,
    paths,
    tokens_of,
)

from torch_hmm.chain.likelihood import log_probability
from torch_hmm.models import MODELS
from torch_hmm.models.confidence import Confidence
from torch_hmm.models.crf import _Gold
from torch_hmm.models.crf_training import DesignMatrix
from torch_hmm.models.labels import Labels

BIO = Labels(["X"], "bio")  # O, B-X, I-X
TEMPLATES = ("U:%x[0,word]", "U:%x[-1,word]", "U:%x[0,prefix2]", "U:%x[0,word]/%x[1,pos]")


def is_legal(path):
    return (0, 2) not in itertools.pairwise([0, *path])


@pytest.mark.parametrize(("normalise", "transitions"), [("line", True), ("token", True), ("token", False)])
@few
@given(
    corpus=corpora.map(
        lambda lines: [[(word, tag, min(state, 1)) for word, tag, state in line[:3]] for line in lines[:3]]
    )
)
def test_the_crfs_loss_and_gradient_agree_with_enumeration(with_and_without_numba, normalise, transitions, corpus):
    keys = {"templates": TEMPLATES, "context": "pos", "normalise": normalise, "transitions": transitions}
    layer, data = MODELS["crf"](MODELS["crf"].Settings(**keys), BIO, {"pos": TAGS}), data_of(corpus)
    features = layer.features(data.tokens, data.knowledge)
    design, generator = DesignMatrix(features, len(data.tokens), 1, data.device), torch.Generator().manual_seed(0)
    weights = torch.randn(len(design.keys), K, generator=generator, requires_grad=True)
    steps = torch.randn(P, K + 1, K + 1, generator=generator, requires_grad=True)
    got = layer.loss(design(weights), steps * transitions, _Gold(data.tags, data.tokens.rows, data.knowledge["pos"]))

    group = [group for group, size in enumerate(features.word_groups) for _ in range(size)]
    by_word = features.by_word.gather(1, features.word_at[group].long() % features.by_word.shape[1])
    emissions = weights[torch.searchsorted(design.keys, torch.cat([by_word, features.by_token]))].sum(0)
    want = steps.sum() * 0
    for line, scores in zip(corpus, emissions.split(list(map(len, corpus))), strict=True):
        gold = [token[2] for token in line]

        def into(at, path, line=line, scores=scores):
            return scores[at] + transitions * (steps[line[at - 1][1], path[at - 1], :K] if at else steps[0, K, :K])

        if normalise == "line":
            total = {
                path: sum(into(at, path)[k] for at, k in enumerate(path)) + steps[0, path[-1], K]
                for path in paths(line)
                if is_legal(path)
            }
            want = want + torch.stack(list(total.values())).logsumexp(0) - total[tuple(gold)]
        else:
            for at, k in enumerate(gold):
                allowed = [each for each in range(K) if not transitions or is_legal([*gold[:at], each])]
                want = want + into(at, gold)[allowed].logsumexp(0) - into(at, gold)[k]
    assert got.item() == pytest.approx(want.item(), abs=1e-3)
    torch.testing.assert_close(
        *(torch.autograd.grad(loss, [weights, steps]) for loss in (got, want)), atol=1e-4, rtol=0
    )


@pytest.mark.usefixtures("with_and_without_numba")
@settings(max_examples=8)
@given(inputs)
def test_confidence_agrees_with_enumeration(lines):
    corpus = [[("aa", 0, 1), ("bb", 1, 2), ("cc", 0, 0)], [("bb", 0, 1), ("aa", 1, 1), ("aab", 1, 2)]]
    layer = fitted("crf", corpus, BIO, {"pos": TAGS}, templates=TEMPLATES, context="pos", iterations=3)
    tokens, knowledge = tokens_of(lines), {"pos": column(lines, 1)}
    tags = layer(tokens, knowledge).tags
    spans = BIO.spans(tokens, tags)
    by_line, by_span = Confidence(layer.chain(tokens, knowledge), BIO, "torch")(tags, spans)
    for number, (line, best) in enumerate(zip(lines, tags.split(list(map(len, lines))), strict=True)):
        own = tokens_of([line])
        chain = layer.chain(own, {"pos": column([line], 1)})
        chance = {path: log_probability(chain, torch.tensor(path)).exp().item() for path in paths(line)}
        assert is_legal(best.tolist())
        assert sum(filter(None, (chance[path] for path in chance if not is_legal(path)))) == 0
        assert by_line[number].item() == pytest.approx(chance[tuple(best.tolist())], abs=1e-5)
        held = {path: torch.stack(BIO.spans(own, torch.tensor(path))[1:3], 1).tolist() for path in chance}
        for index in (spans.line == number).nonzero()[:, 0]:
            span = [spans.start[index].item(), spans.end[index].item()]
            assert by_span[index].item() == pytest.approx(
                sum(chance[path] for path in chance if span in held[path]), abs=1e-5
            )
