"""Labels keyed by hash, and the measure of name and first amount."""

import json

import pytest
from helpers import write

import torch_hmm
from torch_hmm.training.labelled import Wanted, read_examples
from torch_hmm.training.labelled.hashed import line_hash

LINE = "2 cups fresh peas"


def jsonl(path, *rows):
    return write(path, "".join(json.dumps(row) + "\n" for row in rows))


def labels(folder, *rows):
    write(folder / "lines.txt", f"salt\n{LINE}\n")
    return jsonl(folder / "some.labels", {"lines": "lines.txt"}, *rows)


def name_amount(cli, path):
    return json.loads(cli("evaluate", "-m", "en", path, "--json").out)["systems"][0]["mean"]["name_amount"]


def test_labels_are_joined_to_their_lines(tmp_path):
    path = labels(tmp_path, {"hash": line_hash(LINE), "spans": [[0, 1, "QTY"]]})
    (example,) = read_examples([path], Wanted(("spans",)))
    assert (example.text, example.layers) == (LINE, {"spans": [(0, 1, "QTY")]})
    assert line_hash("salt") == "63479ad69a090b25"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"hash": "0"}, "line 2: none of the lines has the hash"),
        ([], "line 2: expected an object"),
        ({"hash": line_hash("salt"), "spans": [[0, 9, "NAME"]]}, "line 2: .* out of range"),
        ({"hash": line_hash("salt"), "name": [], "quantity": "2"}, "line 2: 'quantity' must be a number"),
        ({"hash": line_hash("salt"), "name": []}, "line 2: the layer 'spans' is missing"),
    ],
)
def test_bad_labels_are_refused(tmp_path, row, message):
    with pytest.raises(torch_hmm.InputError, match=message):
        read_examples([labels(tmp_path, row)], Wanted(("spans",)))


@pytest.mark.parametrize(
    ("stated", "right"),
    [
        ({}, 100),
        ({"name": [[13, 17, "must"]]}, 0),
        ({"name": [[2, 6, "must"], [7, 17, "may"]]}, 0),
        ({"quantity": 3}, 0),
        ({"quantity": [None, 2], "unit": ["can", "cups"]}, 100),
        ({"quantity_max": 3}, 0),
        ({"unit": None}, 0),
    ],
)
def test_a_stated_answer(cli, tmp_path, stated, right):
    row = {"hash": line_hash(LINE), "name": [[7, 12, "may"], [13, 17, "must"]], "quantity": 2, "unit": "cup"}
    assert name_amount(cli, labels(tmp_path, row | stated)) == right


def test_answers_as_plain_values_and_from_spans(cli, tmp_path):
    rows = [
        {"text": LINE, "name": "Fresh peas", "quantity": 2, "unit": "cup"},
        {"text": LINE, "name": "peas", "quantity": 2, "unit": "cup"},
        {"text": LINE, "spans": [[0, 1, "QTY"], [2, 6, "UNIT"], [7, 17, "NAME"]]},
        {"text": LINE, "spans": [[0, 1, "QTY"], [2, 17, "NAME"]]},
    ]
    path = jsonl(tmp_path / "rows.jsonl", *rows)
    assert name_amount(cli, path) == 50
    assert "name and amount" in cli("evaluate", "-m", "en", path).out
