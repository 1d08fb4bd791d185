import gzip
import json
import warnings

import pytest
import torch
from correction_sets import SETS, as_dicts, corrections_and_others
from helpers import EXAMPLES, LAST_LAYERS, ROOT, SHARED, needs_shared, trained, write

import torch_hmm
from torch_hmm.finetuning.report import marked, mistakes
from torch_hmm.training.labelled.patterns import parse


def examples(*lines):
    return as_dicts(map(parse, lines))


def tagged(tagger, line):
    return marked(line, tagger.tag([line], fields=["spans"])[0]["spans"])


PARTS = examples("[QTY 2] [UNIT parts] [NAME gin]", "[QTY 3] [UNIT parts] [NAME bourbon]")


@pytest.fixture(scope="module", params=SETS)
def tuned(request, en):
    corrections, others = corrections_and_others(en, request.param)
    return en.finetune(as_dicts(corrections)), corrections, others


def test_every_correction_is_learned(tuned):
    tagger, corrections, _ = tuned
    assert len(corrections) >= 27
    assert mistakes(tagger, corrections) == []


def test_other_lines_of_those_kinds_are_learned(tuned):
    tagger, _, others = tuned
    assert len(mistakes(tagger, others)) <= len(others) / 4


@pytest.mark.slow
@needs_shared
def test_the_rest_is_kept(tuned, en):
    rows = gzip.decompress((SHARED / "data/recipes-en/dev.jsonl.gz").read_bytes()).splitlines()
    dev = list(map(json.loads, rows))
    before, after = (torch_hmm.evaluate(tagger, dev)["systems"][0]["mean"]["line"] for tagger in (en, tuned[0]))
    assert after >= before - 0.3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["auto", "en-hmm"])
def test_the_other_english_models_learn_their_corrections(name):
    base = torch_hmm.load(name, "cpu")
    corrections, others = corrections_and_others(base, "meal_plans")
    tagger = base.finetune(as_dicts(corrections))
    assert mistakes(tagger, corrections) == []
    assert len(mistakes(tagger, others)) <= len(others) / 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ar", "ar-hmm", "auto"])
def test_the_arabic_models_learn(name):
    line = "[QTY 2] [UNIT زلعوم] [COMMENT بلدي] [NAME سمن]"
    assert tagged(torch_hmm.load(name, "cpu").finetune(examples(line)), parse(line).text) == line


@pytest.mark.slow
@pytest.mark.parametrize("name", LAST_LAYERS)
def test_every_kind_of_model_learns_is_saved_and_learns_again(name, tmp_path):
    first, second = "[QTY 2] [UNIT zork] [NAME figs]", "[NAME figs] [UNIT quux] [QTY 7]"
    trained(tmp_path, name).finetune(examples(first)).save(tmp_path / "once.safetensors")
    torch_hmm.load(tmp_path / "once.safetensors").finetune(examples(second)).save(tmp_path / "twice.safetensors")
    tagger = torch_hmm.load(tmp_path / "twice.safetensors")
    assert [tagged(tagger, parse(line).text) for line in (first, second)] == [first, second]


def test_a_model_with_no_probabilities_gains_none(tmp_path):
    with pytest.raises(torch_hmm.InputError, match="confidence"):
        trained(tmp_path, "second_order").finetune(PARTS[:1]).tag(["2 figs"], confidence=True)


@pytest.mark.parametrize("file", ["v1", "v1-lexicon"])
def test_a_file_without_training_counts_learns(file):
    tagger = torch_hmm.load(ROOT / f"tests/models/{file}.safetensors").finetune(PARTS)
    assert tagged(tagger, "2 parts gin") == "[QTY 2] [UNIT parts] [NAME gin]"


@pytest.mark.slow
def test_training_counts_are_saved(tmp_path):
    config = {"layers": [{"name": "spans", "model": "crf", "templates": "U:%x[0,word]", "prune": 0}]}
    torch_hmm.train(config, examples("[AA a] [BB b]") * 100 + examples("[AA c]") * 3).save(tmp_path / "m.safetensors")
    layer = torch_hmm.load(tmp_path / "m.safetensors").stack.last
    assert sorted(layer.training_counts(layer.keys.keys[1:]).tolist()) == pytest.approx([3, 100, 100], rel=0.06)


def test_the_base_is_left_as_it_was(en):
    before = {name: tensor.clone() for name, tensor in en.state_dict().items()}
    en.finetune(PARTS)
    torch.testing.assert_close(dict(en.state_dict()), before, rtol=0, atol=0)


def test_it_works_in_inference_mode(en):
    with torch.inference_mode():
        assert en.finetune(PARTS).tag(["2 parts gin"])[0]["name"] == "gin"


def test_the_later_of_two_corrections_of_a_line_stands(en):
    later = "[QTY 2] [COMMENT parts] [NAME gin]"
    assert tagged(en.finetune(PARTS + examples(later)), "2 parts gin") == later


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (["[QTY 2] [UNIT zork][NAME figs]"], "'zorkfigs' is one token"),
        (["[QTY 2] [UNIT zork] [NAME figs]", "[QTY 2]  [NAME zork figs]"], "contradict"),
    ],
)
def test_a_line_that_cannot_be_learned_gets_a_warning(en, lines, reason):
    with pytest.warns(UserWarning, match=f"not learned: .*{reason}"):
        en.finetune(examples(*lines))


@pytest.mark.slow
def test_contradicting_corrections_do_no_harm(en):
    lines = (EXAMPLES / "recipe.txt").read_text("utf-8").splitlines()
    with warnings.catch_warnings(action="ignore"):
        tagger = en.finetune(examples("[QTY 2] [UNIT zork] [NAME figs]", "[QTY 2]  [NAME zork figs]"))
    assert tagger.tag(lines) == en.tag(lines)


@pytest.mark.parametrize(
    ("corrections", "message"),
    [
        ([], "no corrected line"),
        ([{"text": " ", "spans": []}], "no corrected line"),
        (examples("[BRAND Acme] [NAME salt]"), "'BRAND', which the model lacks"),
        ([{"text": "2 figs"}], "example 0: the layer 'spans' is missing"),
        ("nowhere.csv", "nowhere.csv"),
        (7, "not int"),
    ],
)
def test_bad_corrections_are_refused(en, corrections, message):
    with pytest.raises(torch_hmm.InputError, match=message):
        en.finetune(corrections)


def test_the_command_reports_what_it_did(cli, tmp_path):
    lines = [*PARTS, *examples("[QTY 2] [NAME eggs]", "[QTY 2] [UNIT zork][NAME figs]")]
    corrections = write(tmp_path / "c.jsonl", "\n".join(map(json.dumps, lines)))
    corpus = write(tmp_path / "corpus.txt", "2 parts gin\n4 parts vodka\n1 cup flour\n")
    ran = cli("train", "--from", "en", "--train", corrections, "--compare", corpus, "-o", tmp_path / "m.safetensors")
    assert ran.status == 0
    assert "of 4 corrected lines, 2 were learned, 1 were not, and 1 were right already" in ran.err
    assert "1 of the 2 other lines" in ran.err
    assert "[QTY 4] [NAME parts vodka] -> [QTY 4] [UNIT parts] [NAME vodka]" in ran.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "en"], "--train"),
        ([], "either a CONFIG"),
        (["config.toml", "--from", "en"], "either a CONFIG"),
        (["config.toml", "--compare", "x.txt"], "go with --from"),
    ],
)
def test_the_command_refuses_wrong_arguments(cli, tmp_path, arguments, message):
    assert message in cli("train", *arguments, "-o", tmp_path / "m.safetensors").refusal()


def test_the_command_never_replaces_its_base(cli, en, tmp_path):
    en.save(model := tmp_path / "m.safetensors")
    assert "is an input" in cli("train", "--from", model, "--train", EXAMPLES / "fields.csv", "-o", model).refusal()
