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

pytestmark = [needs_shared, pytest.mark.slow]

# Retraining gives a slightly different model, even from the same data, since rounding depends on the machine. A few
# borderline lines then flip either way. So a score may fall this many points below the measured one before it counts as
# a regression. One line weighs more in a small test set, which therefore needs the wider margin.
LARGE_SET_MARGIN = 0.25  # about 13 of 5,000 lines
SMALL_SET_MARGIN = 1.5  # 2 to 8 of 150 to 550 lines

# Each shipped model's measured score, in percent. Update a row when its model is retrained. `line` counts the lines
# whose every word is right, and `name_amount` those whose name and first amount are. A set that ends in `-dev` is in
# ../shared, and any other is a file of configs/labels.
SCORES = [
    # model, test set, figure, measured, margin
    ("en", "en-dev", "line", 96.02, LARGE_SET_MARGIN),
    ("en-hmm", "en-dev", "line", 90.54, LARGE_SET_MARGIN),
    ("ar", "ar-dev", "line", 91.62, SMALL_SET_MARGIN),
    ("ar-hmm", "ar-dev", "line", 84.17, SMALL_SET_MARGIN),
    ("en", "en-test", "name_amount", 96.8, SMALL_SET_MARGIN),
    ("ar", "ar-test", "name_amount", 96.0, SMALL_SET_MARGIN),
    ("ar", "ar-dialect-test", "line", 97.33, SMALL_SET_MARGIN),
    ("auto", "ar-dialect-test", "line", 96.0, SMALL_SET_MARGIN),
    ("auto", "en-test", "name_amount", 96.6, SMALL_SET_MARGIN),
    ("auto", "ar-test", "name_amount", 95.25, SMALL_SET_MARGIN),
    ("auto", "de-test", "name_amount", 98.0, SMALL_SET_MARGIN),
    ("auto", "fr-test", "name_amount", 95.0, SMALL_SET_MARGIN),
    ("auto", "es-test", "name_amount", 98.5, SMALL_SET_MARGIN),
    ("auto", "it-test", "name_amount", 95.0, SMALL_SET_MARGIN),
    ("auto", "nl-test", "name_amount", 97.0, SMALL_SET_MARGIN),
    ("auto", "pt-test", "name_amount", 99.5, SMALL_SET_MARGIN),
]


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


@pytest.mark.parametrize(("model", "test_set", "figure", "measured", "margin"), SCORES)
def test_a_shipped_model_keeps_its_score(cli, model, test_set, figure, measured, margin):
    if test_set.endswith("-dev"):
        gold = dev(test_set.removesuffix("-dev"))
        figures = scorer().score(gold, torch_hmm.load(model).tag(each["text"] for each in gold))
    else:
        ran = cli("evaluate", "-m", model, ROOT / f"configs/labels/{test_set}.labels", "--json")
        figures = json.loads(ran.out)["systems"][0]["mean"]
    assert figures[figure] >= measured - margin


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
    assert scorer().score(*zip(*sure, strict=True))["line"] >= 99
    assert len(sure) > share * len(gold)


@pytest.mark.parametrize("code", ["en", "ar"])
def test_auto_is_within_half_a_point_of_a_languages_own_model(code):
    gold = dev(code)
    lines = [each["text"] for each in gold]
    own, auto = (scorer().score(gold, torch_hmm.load(name).tag(lines))["line"] for name in (code, "auto"))
    assert auto >= own - 0.5


def test_the_language_of_the_sources_that_were_held_out():
    languages = tomllib.loads((ROOT / "configs/auto.toml").read_text("utf-8"))["data"]["languages"]
    auto = torch_hmm.load("auto")

    def share_right(*codes):
        is_right = []
        for code in codes:
            rows = gzip.decompress((SHARED / f"data/languages/{code}.jsonl.gz").read_bytes()).splitlines()
            lines = {row["text"] for row in map(json.loads, rows) if row["source"] in languages[code]["set_aside"]}
            is_right += [(record["language"] or "other") == code for record in auto.tag(lines, fields=["language"])]
        return sum(is_right) / len(is_right)

    assert share_right("de", "fr", "es", "it", "nl", "pt") >= 0.96
    assert share_right("other") >= 0.86


def test_foods_and_grams_on_the_lines_that_were_held_out(en):
    every, unlisted = link_scores(en, right_foods(ROOT / "configs/labels/en-foods.labels"))
    assert every.percent >= 97
    assert unlisted.percent >= 93
    stated = stated_weights(SHARED / "data", held_out=True)
    assert weight_score(en, stated, "volume").percent >= 73.5
    assert weight_score(en, stated, "count").percent >= 44.5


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
    assert given >= 94.5
    assert predicted > first_order


@pytest.mark.parametrize(("config", "span_f1"), [("tasteset", 93.5), ("citations", 96)])
def test_other_tasks(cli, config, span_f1):
    assert means(cli, config)[0]["span_f1"] >= span_f1


def test_a_real_field_table_aligns():
    assert len(read_examples([SHARED / "data/recipes-en/fields-sample.csv"], Wanted(("spans",)))) == 400
