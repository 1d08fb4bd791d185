import json
import sys

import pytest
from helpers import EXAMPLES, LAST_LAYERS, ROOT, config_for, process, write

import torch_hmm
from torch_hmm.evaluation.explanation import WITH, WITHOUT, explain
from torch_hmm.evaluation.metrics import KNOWN, Tally

EXAMPLE = ROOT / "configs/example.toml"


def test_the_figures_on_a_worked_case():
    tally, tags = Tally(), [(0, 1, "CD"), (2, 5, "JJ"), (6, 10, "NN"), (12, 15, "NN")]
    gold, predicted = [(0, 1, "Q"), (2, 10, "N"), (12, 15, "P")], [(0, 1, "Q"), (6, 10, "N"), (12, 15, "N")]
    tally.add("2 red figs, cut", gold, predicted, [(0, 1, KNOWN), (2, 5, KNOWN)], tags)
    tally.add("oil", [(0, 3, "N")], [(0, 3, "N")], [(0, 3, KNOWN)], [(0, 3, "NN")])
    report = tally.report()
    assert [report[key] for key in ("word", "known", "unknown", "line", "span_f1")] == [60, 66.67, 50, 50, 50]
    assert report["by_label"]["N"] == {"precision": 66.67, "recall": 66.67, "f1": 66.67, "words": 3}
    assert (report["micro"]["precision"], report["micro"]["recall"], report["macro"]["f1"]) == (75, 60, 55.56)
    assert {tag: row["word"] for tag, row in report["by_tag"].items()} == {"CD": 100, "JJ": 0, "NN": 66.67}
    assert report["confusion"] == {"N": {"N": 2, "O": 1}, "P": {"N": 1}, "Q": {"Q": 1}}


@pytest.mark.slow
def test_train_then_tag_and_evaluate_from_the_two_scripts(tmp_path):
    model, python = tmp_path / "m.safetensors", [sys.executable]
    assert "trained on 40 lines" in process(ROOT / "train.py", EXAMPLE, "-o", model, command=python).err
    saved = process(ROOT / "evaluate.py", "-m", model, EXAMPLES / "test.jsonl", "--json", command=python)
    fresh = process(ROOT / "evaluate.py", EXAMPLE, "--json", command=python)
    (first,), (second,) = (json.loads(ran.out)["systems"] for ran in (saved, fresh))
    assert first["pooled"] == second["pooled"]
    assert first["mean"]["word"] > 90


@pytest.mark.slow
def test_folds_test_each_line_once_and_splits_are_seeded(cli):
    (system,) = json.loads(cli("evaluate", EXAMPLE, "--folds", 4, "--json").out)["systems"]
    assert (len(system["runs"]), system["pooled"]["lines"]) == (4, 55)
    assert system["std"]["word"] is not None
    first, again, other = (cli("evaluate", EXAMPLE, "--splits", 3, "--seed", seed).out for seed in (1, 1, 2))
    assert first == again != other
    assert "±" in first
    assert "cannot be cut" in cli("evaluate", EXAMPLE, "--folds", 99).refusal()


def test_a_sweep_over_lambda_with_both_kinds_of_tags(cli):
    systems = json.loads(cli("evaluate", EXAMPLE, "--lambdas", "0.01,4", "--first-layer", "both", "--json").out)[
        "systems"
    ]
    assert [(each["first_layer"], each["lambda"]) for each in systems] == [
        ("given", 0.01),
        ("given", 4),
        ("predicted", 0.01),
        ("predicted", 4),
    ]
    assert systems[0]["mean"]["word"] < systems[1]["mean"]["word"]


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--lambdas", "1,4"]])
def test_the_papers_comparison_and_its_plot(cli, tmp_path, options):
    pytest.importorskip("matplotlib")
    rows = (EXAMPLES / "test.jsonl").read_text("utf-8").replace('"spans"', '"state"')
    arguments = (
        "--train",
        write(tmp_path / "a.jsonl", rows),
        "--splits",
        2,
        "--first-layer",
        "given",
        "--plot",
        tmp_path / "p.png",
    )
    ran = cli("evaluate", ROOT / "configs/paper.toml", *arguments, "--details", *options)
    assert all(
        title in ran.out for title in ("on its own training data", "each run", "double agent, add-one, λ 4, tags given")
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "way"), [("transfer", WITH), ("double_agent", WITHOUT)])
def test_an_explanation_is_of_the_path_that_the_model_takes(tmp_path, name, way):
    tagger, text = torch_hmm.train(config_for(tmp_path, LAST_LAYERS[name])), "2 cups odd figs, rinsed"
    tags, scores = tagger(tagger.encode([text]))
    line = explain(tagger, text, focus=5)
    assert line.trellises[way].path == line.reference == tags["spans"][0].tolist()
    best, second = line.candidates(way)
    assert best.score == pytest.approx(scores.item(), abs=1e-3)
    assert best.score - second.score == pytest.approx(line.trellises[way].margin(5), abs=1e-3)


def test_parasites_are_the_factors_that_contradict_the_reference():
    tagger, tags = torch_hmm.train(EXAMPLE), ["CD", "NNS", "NN"]
    line = explain(tagger, "2 cups barley", tags, focus=2)
    assert line.candidates(WITH)[0].parasites == 0
    # Without transfer, the row of the last token's tag takes both earlier tokens for nouns.
    assert [factor.token for factor in line.candidates(WITHOUT)[0].factors if factor.is_parasite] == [0, 0, 0, 1, 1]
    wrong = explain(tagger, "2 cups barley", tags, ["B-QTY", "B-NAME", "I-NAME"], focus=2)
    assert [(each.kind, each.token) for each in wrong.candidates(WITH)[0].factors if each.is_parasite] == [
        ("word", 1),
        ("step", 1),
    ]


@pytest.mark.slow
def test_the_explain_command(cli, tmp_path):
    assert all(
        title in cli("explain", "2 cups flour").out
        for title in ("δ with transfer", "ψ without transfer", "margin", "parasite")
    )
    assert "δ first order" in cli("explain", "-m", "ar", "كوب دقيق").out
    assert "no token" in cli("explain", " ").refusal()
    assert "1 tags for 2 tokens" in cli("explain", "2 figs", "--tags", "CD").refusal()
    pytest.importorskip("matplotlib")
    ran = cli("explain", "--config", EXAMPLE, "2 cups $barley$", "--plot", tmp_path / "p.svg")
    assert "the word made unknown" in ran.out
    assert "the same line added" in (tmp_path / "p.svg").read_text("utf-8")


def test_evaluate_with_no_arguments_scores_the_example(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "run `python train.py` first" in cli("evaluate").refusal()
    torch_hmm.train(EXAMPLE).save("example.safetensors")
    ran = cli("evaluate")
    assert ran.out == cli("evaluate", "-m", "example.safetensors", EXAMPLES / "test.jsonl").out
    assert ran.status == 0
    assert "Next, try" in ran.err
    assert "give one .toml config" in cli("evaluate", "-m", "en").refusal()


def test_explain_names_the_rules_that_changed_a_line(cli):
    shown = cli("explain", "-m", "en", "1 cup chicken or vegetable stock").out
    assert shown.endswith("changed the line\nsplit_names: the names are: chicken stock | vegetable stock\n")
