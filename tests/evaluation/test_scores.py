"""The shipped models and configs, held to their scores on the real corpora."""

import gzip
import importlib.util
import json
import tomllib
from collections import Counter
from functools import cache

import pytest
from helpers import ROOT, SHARED, lost_words, needs_shared

import torch_hmm
from torch_hmm.evaluation.foods import link_scores, right_foods, weight_score
from torch_hmm.recipes.foods import files
from torch_hmm.training.food_weights import stated_weights
from torch_hmm.training.labelled import Wanted, read_examples
from torch_hmm.training.usda import usda_table

pytestmark = needs_shared


@cache
def scorer():
    spec = importlib.util.spec_from_file_location("score", SHARED / "score.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def dev(language):
    path, step = ("recipes-en/dev", 1) if language == "en" else ("recipes-ar/lines", 5)
    return list(map(json.loads, gzip.decompress((SHARED / f"data/{path}.jsonl.gz").read_bytes()).splitlines()))[::step]


def means(cli, config):
    return [
        system["mean"]
        for system in json.loads(cli("evaluate", ROOT / f"configs/{config}.toml", "--json").out)["systems"]
    ]


@pytest.mark.parametrize(("name", "line"), [("en", 96.0), ("en-hmm", 90.4), ("ar", 91.5), ("ar-hmm", 84.0)])
def test_whole_lines_right(name, line):
    gold = dev(name[:2])
    assert scorer().score(gold, torch_hmm.load(name).tag(each["text"] for each in gold))["line"] >= line


def test_evaluate_agrees_with_the_scorer(cli, en):
    gold = dev("en")
    want = scorer().score(gold, en.tag(each["text"] for each in gold))
    (system,) = json.loads(cli("evaluate", "-m", "en", SHARED / "data/recipes-en/dev.jsonl.gz", "--json").out)[
        "systems"
    ]
    assert all(system["mean"][key] == want[key] for key in ("word", "line", "span_f1"))


@pytest.mark.parametrize(("name", "share"), [("en", 0.8), ("ar", 0.6)])
def test_confident_lines_are_right(request, name, share):
    gold = dev(name)
    pairs = zip(gold, request.getfixturevalue(name).tag([each["text"] for each in gold], confidence=True), strict=True)
    sure = [(want, got) for want, got in pairs if got["confidence"] >= 0.95]
    assert scorer().score(*zip(*sure, strict=True))["line"] >= 99 and len(sure) > share * len(gold)


@pytest.mark.parametrize(("name", "right"), [("en", 96.8), ("ar", 95)])
def test_name_and_amount_on_the_lines_that_were_set_aside(cli, name, right):
    ran = cli("evaluate", "-m", name, ROOT / f"configs/labels/{name}-test.labels", "--json")
    assert json.loads(ran.out)["systems"][0]["mean"]["name_amount"] >= right


@pytest.mark.parametrize(("name", "line"), [("ar", 97), ("auto", 96)])
def test_whole_dialect_lines_right(cli, name, line):
    ran = cli("evaluate", "-m", name, ROOT / "configs/labels/ar-dialect-test.labels", "--json")
    assert json.loads(ran.out)["systems"][0]["mean"]["line"] >= line


@pytest.mark.parametrize("code", ["en", "ar"])
def test_auto_is_within_half_a_point_of_a_languages_own_model(code):
    gold = dev(code)
    lines = [each["text"] for each in gold]
    own, auto = (scorer().score(gold, torch_hmm.load(name).tag(lines))["line"] for name in (code, "auto"))
    assert auto >= own - 0.5


@pytest.mark.parametrize(
    ("code", "right"),
    [("en", 96.5), ("ar", 95), ("de", 98), ("fr", 95), ("es", 98.5), ("it", 95), ("nl", 97), ("pt", 99.5)],
)
def test_name_and_amount_in_each_language_of_auto(cli, code, right):
    ran = cli("evaluate", "-m", "auto", ROOT / f"configs/labels/{code}-test.labels", "--json")
    assert json.loads(ran.out)["systems"][0]["mean"]["name_amount"] >= right


def test_the_language_of_the_sources_that_were_set_aside():
    languages = tomllib.loads((ROOT / "configs/auto.toml").read_text("utf-8"))["data"]["languages"]
    auto = torch_hmm.load("auto")

    def share_right(*codes):
        is_right = []
        for code in codes:
            rows = gzip.decompress((SHARED / f"data/languages/{code}.jsonl.gz").read_bytes()).splitlines()
            lines = {row["text"] for row in map(json.loads, rows) if row["source"] in languages[code]["set_aside"]}
            is_right += [(record["language"] or "other") == code for record in auto.tag(lines, fields=["language"])]
        return sum(is_right) / len(is_right)

    assert share_right("de", "fr", "es", "it", "nl", "pt") >= 0.96 and share_right("other") >= 0.86


def test_foods_and_grams_on_the_lines_that_were_set_aside(en):
    every, unlisted = link_scores(en, right_foods(ROOT / "configs/labels/en-foods.labels"))
    assert every.percent >= 97 and unlisted.percent >= 93
    stated = stated_weights(SHARED / "data", held_out=True)
    assert weight_score(en, stated, "volume").percent >= 73.5 and weight_score(en, stated, "count").percent >= 44.5


@pytest.mark.parametrize("code", ["ar", "de", "fr", "es", "it", "nl", "pt"])
def test_the_commonest_names_of_each_language_have_a_food(code):
    """The rest are scraps and headings that were read as names."""
    path, count = ("recipes-ar/unlabelled", 500) if code == "ar" else (f"languages/{code}", 300)
    rows = gzip.decompress((SHARED / f"data/{path}.jsonl.gz").read_bytes()).splitlines()
    records = torch_hmm.load("auto", language=code).tag(
        [json.loads(row)["text"] for row in rows], fields=["name", "food"]
    )
    commonest = Counter((record["name"].lower(), bool(record["food"])) for record in records if record["name"])
    lacking = [name for (name, has_food), _ in commonest.most_common(count) if not has_food]
    assert len(lacking) <= count / 100, lacking


def test_the_shipped_usda_table_is_what_its_sources_give():
    assert gzip.decompress(usda_table(SHARED / "data/usda")) == gzip.decompress(files.USDA_FILE.read_bytes())


def test_web_lines_lose_no_word(en):
    lines = gzip.decompress((SHARED / "data/recipes-en/web.txt.gz").read_bytes()).decode().splitlines()
    assert [record["text"] for record in en.tag(lines) if lost_words(record)] == []


def test_the_tricky_lines(en, ar):
    keys = ("name", "quantity", "quantity_max", "unit")
    for want in map(json.loads, (SHARED / "data/tricky-lines.jsonl").read_bytes().splitlines()):
        for tagger in (en, ar) if any("ا" <= letter <= "ي" for letter in want["text"]) else (en,):
            (got,) = tagger.tag([want["text"]])
            assert [got[key] for key in keys] == [want[key] for key in keys], want["text"]


def test_transfer_beats_the_first_order_hmm_on_arabic_states(cli):
    first_order, given, predicted = (mean["word"] for mean in means(cli, "ar-state"))
    assert given >= 94.5 and predicted > first_order


@pytest.mark.parametrize(("config", "span_f1"), [("tasteset", 93.5), ("citations", 96)])
def test_other_tasks(cli, config, span_f1):
    assert means(cli, config)[0]["span_f1"] >= span_f1


def test_a_real_field_table_aligns():
    assert len(read_examples([SHARED / "data/recipes-en/fields-sample.csv"], Wanted(("spans",)))) == 400
