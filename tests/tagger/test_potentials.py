"""A tagger's layers as the engine's arguments."""

import pytest
import torch
from helpers import trained

import torch_hmm

LINES = ["2 cups rye flour, sifted", "", "ملح", "1 glug of oil"]


@pytest.mark.parametrize("name", ["en", "en-hmm", "ar", "ar-hmm", "auto"])
def test_the_engine_decodes_the_potentials_as_the_tagger_does(name):
    tagger = torch_hmm.load(name, "cpu", units={"glug": []})
    batch = tagger.encode(LINES)
    tags, scores = tagger(batch)
    torch.testing.assert_close(torch_hmm.viterbi(**tagger.potentials(batch)), (tags["spans"], scores))


def test_an_earlier_layer_and_given_knowledge(tmp_path):
    tagger = trained(tmp_path, "crf")
    batch = tagger.encode(LINES)
    assert torch.equal(torch_hmm.viterbi(**tagger.potentials(batch, layer="pos"))[0], tagger(batch).tags["pos"])
    assert torch.equal(tagger.potentials(batch, knowledge={"pos": batch.mask.long()})["context"], batch.mask.long())


@pytest.mark.parametrize("lines", [[], ["", " "]])
def test_a_batch_with_no_token(lines):
    tagger = torch_hmm.load("en-hmm", "cpu")
    tags, scores = torch_hmm.viterbi(**tagger.potentials(tagger.encode(lines)))
    assert tags.shape == (len(lines), 0)
    assert scores.tolist() == [0] * len(lines)


def test_changing_the_potentials_leaves_the_tagger_alone(en):
    want = en.tag(LINES)
    for value in en.potentials(en.encode(LINES)).values():
        value.zero_()
    assert en.tag(LINES) == want


@pytest.mark.parametrize(("layer", "message"), [("language", "has no potentials"), ("x", "no layer 'x'; it has")])
def test_a_layer_with_no_potentials_is_refused(auto, layer, message):
    with pytest.raises(torch_hmm.InputError, match=message):
        auto.potentials(auto.encode(LINES), layer=layer)
