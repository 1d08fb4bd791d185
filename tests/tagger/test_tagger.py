"""Every model through the public interface."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from helpers import EXAMPLES, LAST_LAYERS, config_for, many_lines, trained, write
from hypothesis import given
from hypothesis import strategies as st

import torch_hmm
from torch_hmm import InputError

LINES = ["2 cups red lentils, rinsed", "", "tahini", "3 quinces, peeled and sliced", " ", "½ كوب ☃ (x)"]


@pytest.fixture(scope="module", params=LAST_LAYERS)
def tagger(request, tmp_path_factory):
    return trained(tmp_path_factory.mktemp("model"), request.param)


def test_it_learns_and_a_line_does_not_depend_on_its_batch(tagger):
    records = tagger.tag(LINES * 30)
    assert [records[0][key] for key in ("name", "quantity", "unit", "preparation")] == [
        "red lentils",
        2,
        "cup",
        "rinsed",
    ]
    assert records == [tagger.tag([line])[0] for line in LINES] * 30
    assert tagger.tag([]) == []
    assert tagger.tag(["", ""]) == [records[1]] * 2


def test_it_survives_saving_pickling_and_its_state_dict(tagger, tmp_path):
    tagger.save(tmp_path / "model.safetensors")
    loaded, want = torch_hmm.load(tmp_path / "model.safetensors", "cpu"), tagger.tag(LINES)
    torch.testing.assert_close(loaded.state_dict(), tagger.state_dict(), rtol=0, atol=0)
    wiped = copy.deepcopy(loaded)
    for buffer in wiped.state_dict().values():
        buffer.zero_()
    wiped.load_state_dict(tagger.state_dict())
    for other in (loaded, wiped, pickle.loads(pickle.dumps(tagger)), copy.deepcopy(tagger).to("cpu")):
        assert other.tag(LINES) == want


def test_tensors_in_and_out(tagger):
    batch = tagger.encode(LINES).pin_memory().to("cpu")
    tags, scores = tagger(batch)
    assert batch.mask.sum(1).tolist() == [6, 0, 1, 6, 0, 5]
    assert scores.shape == (6,)
    assert scores[1] == 0
    assert (batch.starts[0].tolist(), batch.ends[2].tolist()) == ([0, 2, 7, 11, 18, 20], [6, -1, -1, -1, -1, -1])
    assert all(torch.equal(layer >= 0, batch.mask) for layer in tags.values())
    assert set(tags) == {"pos", "spans"}
    assert [tagger.labels["pos"][tag] for tag in tags["pos"][0]] == ["CD", "NNS", "JJ", "NNS", "PUNCT", "VBN"]
    assert tagger.tag(batch) == tagger.tag(LINES)
    assert tagger(tagger.encode([])).tags["spans"].shape == (0, 0)


@pytest.mark.parametrize("name", LAST_LAYERS)
def test_it_can_be_evaluated(cli, tmp_path, name):
    ran = cli("evaluate", config_for(tmp_path, LAST_LAYERS[name]), "--first-layer", "both")
    assert ran.status == 0
    assert float(ran.out.splitlines()[-1].split()[-4]) > 80


@given(
    st.lists(
        st.text(st.characters() | st.sampled_from('12½/ ,-("\\&;<>و\n\ud800'), max_size=25) | st.sampled_from(LINES),
        max_size=6,
    )
)
@pytest.mark.slow
def test_any_text_is_tagged_and_its_spans_lie_inside_it(en, ar, lines):
    for tagger in (en, ar):
        records = tagger.tag(lines, confidence=True, nbest=2)
        for line, record in zip(lines, records, strict=True):
            edges = [0, *(edge for span in record["spans"] for edge in span[:2]), len(line)]
            assert record["text"] == line
            assert edges == sorted(edges)
            assert record["nbest"][0]["spans"] == record["spans"]
            assert record["nbest"][0]["confidence"] == record["confidence"]
            assert all(record["confidence"] - 2e-4 <= each <= 1 for each in record["span_confidences"])
            assert tagger.tag([line])[0].items() <= record.items()


def test_tags_from_outside_steer_the_second_layer(tmp_path):
    tagger = torch_hmm.train(config_for(tmp_path, 'model = "transfer"\nknowledge = "pos"'))
    as_noun, as_verb = ({"pos": [[(8, 14, tag)]]} for tag in ("NN", "VBN"))
    assert tagger.tag(["barley, xxxxxx"], knowledge=as_verb)[0]["preparation"] == "xxxxxx"
    assert tagger.tag(["barley, xxxxxx"], knowledge={"pos": [[(8, 14, "JJ")]]})[0]["comment"] == "xxxxxx"
    with pytest.warns(UserWarning, match="never saw the pos label.*HYPH"):
        assert tagger.tag(["barley"], knowledge={"pos": [[(0, 6, "HYPH")]]}) == tagger.tag(["barley"])
    for knowledge, message in [(as_noun, "out of range"), ({"pos": []}, "0 rows for 1"), ({"ner": [[]]}, "takes pos")]:
        with pytest.raises(InputError, match=message):
            tagger.tag(["barley"], knowledge=knowledge)
    with pytest.raises(InputError, match=r"mask's shape, \[1, 1\]"):
        tagger(tagger.encode(["barley"]), {"pos": torch.zeros(1, 2).long()})


def test_a_layer_whose_knowledge_only_comes_from_outside(tmp_path):
    config = write(tmp_path / "c.toml", '[[layers]]\nname = "spans"\nmodel = "transfer"\nknowledge = "pos"')
    tagger = torch_hmm.train(config, EXAMPLES / "train.conll")
    assert tagger.tag(["barley"], knowledge={"pos": [[(0, 6, "NN")]]})[0]["name"] == "barley"
    with pytest.raises(InputError, match="must be given"):
        tagger.tag(["barley"])


def test_a_shipped_model_as_a_first_layer(tmp_path):
    layers = '[[layers]]\nname = "old"\npretrained = "en-hmm"\n'
    layers += '[[layers]]\nname = "pos"\nmodel = "crf"\nknowledge = "old"\niterations = 20'
    torch_hmm.train(write(tmp_path / "c.toml", layers), EXAMPLES / "train.conll").save(tmp_path / "m")
    tagger = torch_hmm.load(tmp_path / "m")
    assert list(tagger.labels) == ["old.pos", "old", "pos"]
    assert tagger.tag(["2 leeks"]) == [{"text": "2 leeks", "spans": [[0, 1, "CD"], [2, 7, "NNS"]]}]


def test_baum_welch_with_no_labelled_data(tmp_path):
    config = (
        f"[data]\nunlabelled = '{EXAMPLES / 'recipe.txt'}'\n"
        + '[[layers]]\nname = "c"\nmodel = "baum_welch"\nstates = 3'
    )
    (record,) = torch_hmm.train(write(tmp_path / "c.toml", config)).tag(["2 new words"])
    assert len(record["spans"]) == 3
    assert {span[2] for span in record["spans"]} <= set("012")


@pytest.mark.parametrize("name", ["en", "en-hmm"])
def test_a_parents_precision_does_not_change_a_tagger(name):
    want = torch_hmm.load(name, "cpu").tag(LINES)
    assert torch.nn.Sequential(torch_hmm.load(name, "cpu")).half()[0].tag(LINES) == want


def test_many_paths_are_found_a_part_of_the_chunk_at_a_time(en, monkeypatch):
    want = en.tag(LINES, nbest=5)
    monkeypatch.setattr("torch_hmm.tagger.tagger._MAX_BYTES_TIMES_PATHS", 100)
    assert en.tag(LINES, nbest=5) == want
    assert [len(record["nbest"]) for record in want] == [5, 1, 5, 5, 1, 5]


def test_threads_share_a_tagger(en):
    lines = many_lines(2400)
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(en.tag, [lines[start : start + 200] for start in range(0, 2400, 200)]))
    assert [record for part in parts for record in part] == en.tag(lines)


def test_a_line_past_the_limit_gets_an_error_and_one_at_it_is_tagged(en):
    longest = "a " * 5000
    over, at, short = en.tag([longest + "a", longest, "2 eggs"])
    assert (over["text"], over["spans"]) == (longest + "a", [])
    assert "10,000" in over["error"]
    assert at["spans"]
    assert "error" not in at
    assert short["name"] == "eggs"


def test_running_out_of_gpu_memory_halves_the_batch(en, monkeypatch):
    lines, real, sizes = many_lines(20), en.decoder.decode, []
    want = en.tag(lines)

    def small_gpu(tokens, given):
        sizes.append(len(tokens.rows))
        if len(tokens.rows) > 5:
            raise torch.OutOfMemoryError
        return real(tokens, given)

    monkeypatch.setattr(en.decoder, "decode", small_gpu)
    assert en.tag(lines) == want
    assert sizes == [20, 10, 5, 5, 10, 5, 5]


@pytest.mark.parametrize(("lines", "message"), [("2 eggs", "not one string"), (["a", None], "line 1 must be a string")])
def test_what_is_no_list_of_lines_is_refused(en, lines, message):
    with pytest.raises(InputError, match=message):
        en.tag(lines)


@pytest.mark.cuda
def test_a_gpu_gives_the_cpus_records(tagger):
    assert copy.deepcopy(tagger).to("cuda").tag(LINES * 30) == tagger.tag(LINES * 30)
