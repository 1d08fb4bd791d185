"""Training and scoring from Python, on dicts and on examples in memory."""

import json

import numpy as np
import pytest
from helpers import EXAMPLES, ROOT

import torch_hmm
from torch_hmm import InputError

ROWS = [json.loads(line) for line in (EXAMPLES / "test.jsonl").read_text("utf-8").splitlines()]
HMM = {"layers": [{"name": "spans", "model": "hmm"}]}
LINES = ["2 cups odd figs, rinsed", "salt"]


def test_a_dict_and_examples_train_the_model_that_files_do(monkeypatch):
    expected = torch_hmm.train(HMM, EXAMPLES / "test.jsonl").tag(LINES, confidence=True)
    monkeypatch.chdir(EXAMPLES)
    for config, data in [
        (HMM, ROWS),
        (HMM, iter(ROWS)),
        (HMM | {"data": {"train": "test.jsonl"}}, ()),
        (HMM | {"data": {"train": [EXAMPLES / "test.jsonl"]}}, ()),
    ]:
        assert torch_hmm.train(config, data).tag(LINES, confidence=True) == expected
    assert torch_hmm.train(ROOT / "configs/example.toml", ROWS).labels.keys() == {"pos", "spans"}


def test_evaluate_gives_what_the_command_prints(cli, en):
    printed = json.loads(cli("evaluate", "-m", "en", EXAMPLES / "test.jsonl", "--json").out)
    printed["systems"][0]["name"] = "model"
    assert torch_hmm.evaluate(en, EXAMPLES / "test.jsonl") == torch_hmm.evaluate(en, ROWS) == printed


def test_a_taggers_own_output_is_labelled_data(en):
    table = en.tag_table(LINES)
    with_numpy = [{"text": "salt", "spans": [(np.int64(0), np.int64(4), "NAME")]}]
    for examples in (en.tag(LINES), table.to_pylist(), table.to_pandas().to_dict("records"), with_numpy):
        assert torch_hmm.evaluate(en, examples)["systems"][0]["mean"]["span_f1"] == 100


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([ROWS[0], {"text": "figs", "spans": [[0, 5, "NAME"]]}], "example 1: .*out of range"),
        ([{"text": "figs"}], "example 0: the layer 'spans' is missing"),
        ({"text": ["figs"], "spans": [[]]}, "example 0: .*a string 'text'"),
        ([ROWS[0], ("figs", [])], "example 1 must be a path, or an example"),
        (["2 cups flour"], "2 cups flour does not exist"),
        (None, "not NoneType"),
    ],
)
def test_wrong_examples_are_refused_by_their_index(en, data, message):
    for function, first in ((torch_hmm.train, HMM), (torch_hmm.evaluate, en)):
        with pytest.raises(InputError, match=message):
            function(first, data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda en: torch_hmm.train(ROWS), "a config must be the path of a TOML file or a dict"),
        (lambda en: torch_hmm.train(HMM | {"dta": {}}, ROWS), "unknown key 'dta'"),
        (lambda en: torch_hmm.train(HMM | {1: 2}, ROWS), "unknown key '1'"),
        (lambda en: torch_hmm.train(HMM, []), "no training data"),
        (lambda en: torch_hmm.evaluate("en", ROWS), "takes a Tagger"),
        (lambda en: torch_hmm.evaluate(en, []), "nothing to score"),
        (lambda en: torch_hmm.evaluate(en, en.tag_table(LINES)), "not a table"),
        (lambda en: torch_hmm.evaluate(en, ROWS, first_layer="gold"), "'first_layer' must be one of"),
    ],
)
def test_wrong_arguments(en, call, message):
    with pytest.raises(InputError, match=message):
        call(en)
