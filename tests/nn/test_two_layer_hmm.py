"""The two-layer HMM, from strings to states."""

import gzip
import json

import pytest
import torch
from helpers import EXAMPLES, ROOT, SHARED, needs_shared

import torch_hmm
from torch_hmm import InputError, TwoLayerHMM

KEPT = ROOT / "tests/models/v1-two-layer"


def example_sentences():
    """Words, parts of speech and states."""
    blocks = (EXAMPLES / "train.conll").read_text("utf-8").strip().split("\n\n")
    rows = [[line.split() for line in block.splitlines() if not line.startswith("#")] for block in blocks]
    return [[[cells[column] for cells in sentence] for sentence in rows if sentence] for column in range(3)]


WORDS, TAGS, STATES = example_sentences()
NEW = [["3", "cups", "flageolets", ",", "rinsed"], [], ["zzz"], *(sentence[::-1] for sentence in WORDS[:9])]


@pytest.fixture(scope="module")
def model():
    return TwoLayerHMM.from_sentences(WORDS, TAGS, STATES)


def full_recursion(second, symbols, tags, weight):
    """The paper's Viterbi with transfer, as it is written: a P × K table at every token."""
    start, transitions, emissions = second.start, second.transitions, second.emissions
    delta = start + emissions[:, :, symbols[0]]
    pointers = []
    for symbol, previous in zip(symbols[1:], tags, strict=False):
        best, origin = (delta[previous][:, None] + transitions[previous]).max(0)
        delta = best + weight * emissions[:, :, symbol]
        pointers.append(origin)
    path = [int(delta[tags[-1]].argmax())]
    for origin in reversed(pointers):
        path.insert(0, int(origin[path[0]]))
    return path


@pytest.mark.parametrize("options", [{}, {"smoothing": 1, "backoff": 0, "emission_weight": 4}])
def test_paths_are_those_of_the_papers_full_recursion(options):
    model = TwoLayerHMM.from_sentences(WORDS, TAGS, STATES, **options)
    symbols, mask = (each.flip(1) for each in model.encode([sentence for sentence in NEW if sentence]))
    tags, states = model(symbols, mask)
    assert torch.equal(tags, model.first.decode(symbols, mask)[0])
    for row, real in enumerate(mask):
        want = full_recursion(model.second, symbols[row][real], tags[row][real], model.emission_weight)
        assert states[row][real].tolist() == want


def test_predict_names_each_words_state(model):
    assert model.predict(NEW[:2]) == [["B-QTY", "B-UNIT", "B-NAME", "O", "B-PREP"], []]
    assert model.predict([]) == []


def test_predict_does_not_depend_on_its_batches(model, monkeypatch):
    want = model.predict(NEW)
    monkeypatch.setattr("torch_hmm.nn.two_layer_hmm._MAX_PADDED_TOKENS", 9)
    assert model.predict(NEW) == want


def test_an_unknown_word_gets_the_class_of_its_prefix(model):
    symbols, _ = model.encode([["cups", "cupboard", "zzz"]])
    assert [list(model.vocabulary)[symbol] for symbol in symbols[0]] == ["cups", "<unknown cu>", "<unknown>"]


def test_another_taggers_tags_choose_the_tables():
    model = TwoLayerHMM.from_sentences([["a", "b"]] * 2, [["X", "X"], ["Y", "Y"]], [["0", "1"], ["0", "2"]])
    assert model.predict([["a", "b"]] * 2, tags=[["Y", "Y"], ["X", "X"]]) == [["0", "2"], ["0", "1"]]
    with pytest.raises(InputError, match="'Z', which is none of the model's 2"):
        model.predict([["a"]], tags=[["Z"]])


def test_an_impossible_sentence_has_no_states():
    model = TwoLayerHMM.from_sentences([["a", "b"]], [["X", "Y"]], [["0", "1"]], smoothing=0)
    assert model.predict([["b", "a"], ["a", "b"]]) == [[None, None], ["0", "1"]]


@pytest.mark.slow
def test_both_layers_compile(model):
    batch = model.encode(NEW)
    torch.testing.assert_close(torch.compile(model, fullgraph=True, backend="aot_eager")(*batch), model(*batch))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_saved_model_opens_the_same(tmp_path, dtype):
    model = TwoLayerHMM.from_sentences(WORDS, TAGS, STATES, emission_weight=2).to(dtype)
    model.save(tmp_path / "m.safetensors")
    opened = TwoLayerHMM.load(tmp_path / "m.safetensors")
    torch.testing.assert_close(opened.state_dict(), model.state_dict(), rtol=0, atol=0)
    assert (opened.vocabulary, opened.emission_weight) == (model.vocabulary, 2)
    assert opened.predict(NEW) == model.predict(NEW)


def test_the_kept_file_opens_whole():
    """Never remake this file."""
    want = json.loads(KEPT.with_suffix(".json").read_bytes())
    model = TwoLayerHMM.load(KEPT.with_suffix(".safetensors"))
    assert model.predict(want["words"]) == want["states"]
    assert model.first(*model.encode(want["words"])).tolist() == pytest.approx(want["log_likelihoods"], abs=1e-3)


def test_each_loader_names_the_other(tmp_path):
    with pytest.raises(InputError, match=r"open it with torch_hmm\.TwoLayerHMM\.load"):
        torch_hmm.load(KEPT.with_suffix(".safetensors"))
    with pytest.raises(InputError, match=r"open it with torch_hmm\.load"):
        TwoLayerHMM.load(KEPT.with_name("v1.safetensors"))
    with pytest.raises(InputError, match="no model file"):
        TwoLayerHMM.load(tmp_path / "nowhere")


@pytest.mark.parametrize(
    ("words", "tags", "message"),
    [
        ([["a", "b"]], [["X"]], r"tags\[0\] has 1 items, but words\[0\] has 2"),
        ([["a"]], [["X"], ["X"]], "tags has 2 sentences, but words has 1"),
        (["a b"], [["X"]], r"words\[0\] must be a list of strings, not 'a b'"),
        ([["a"]], [[0]], r"tags\[0\] must hold strings, not 0"),
        ([[]], [[]], "no word to count"),
    ],
)
def test_wrong_sentences_are_refused(words, tags, message):
    with pytest.raises(InputError, match=message):
        TwoLayerHMM.from_sentences(words, tags, tags)


def recipe_sentences(name):
    with gzip.open(SHARED / f"data/recipes-en/{name}.jsonl.gz") as lines:
        records = list(map(json.loads, lines))

    def state(record, at):
        return next((label for start, end, label in record["spans"] if start <= at < end), "O")

    return (
        [[record["text"][start:end] for start, end, _ in record["pos"]] for record in records],
        [[tag for *_, tag in record["pos"]] for record in records],
        [[state(record, start) for start, *_ in record["pos"]] for record in records],
    )


@pytest.mark.slow
@needs_shared
def test_it_tags_real_recipes():
    words, _, states = recipe_sentences("dev")
    predicted = TwoLayerHMM.from_sentences(*recipe_sentences("train")).predict(words)
    right = [got == want for pair in zip(predicted, states, strict=True) for got, want in zip(*pair, strict=True)]
    assert sum(right) / len(right) >= 0.92
