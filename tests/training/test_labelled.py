"""Training data and configs."""

import json

import pytest
from helpers import EXAMPLES, ROOT, write

from torch_hmm import InputError
from torch_hmm.training.config import read_config
from torch_hmm.training.labelled import Wanted, read_examples


def read(path, *layers, columns=()):
    examples = read_examples([path], Wanted(layers, columns))
    return [
        {name: [(each.text[start:end], label) for start, end, label in each.layers[name]] for name in layers}
        for each in examples
    ]


def conllu(*rows):
    return "".join("\t".join([key, form, "_", upos, "_", feats, *"____"]) + "\n" for key, form, upos, feats in rows)


def test_conll(tmp_path):
    text = "-DOCSTART- X O\n\n2 CD B-QTY\n# SYM O\nsea NN B-NAME\nsalt NN E-NAME\n\n\nred JJ I-NAME\noil NN I-NAME"
    first, second = read(write(tmp_path / "a.conll", text), "pos", "spans")
    assert first == {
        "pos": [("2", "CD"), ("#", "SYM"), ("sea", "NN"), ("salt", "NN")],
        "spans": [("2", "QTY"), ("sea salt", "NAME")],
    }
    assert second["spans"] == [("red oil", "NAME")]
    assert read(write(tmp_path / "b.conll", "1\tsea salt"), "state", columns=("state", "word")) == [
        {"state": [("sea salt", "1")]}
    ]


def test_conllu_with_a_multiword_token_an_empty_node_and_a_feature(tmp_path):
    rows = [
        ("1-2", "بالملح", "_", "_"),
        ("1", "ب", "ADP", "_"),
        ("2", "الملح", "NOUN", "Case=Gen|Number=Sing"),
        ("2.1", "x", "VERB", "_"),
    ]
    path = write(tmp_path / "a.conllu", "# text = بالملح\n" + conllu(*rows) + "\n" + conllu(("1", "لا", "PART", "_")))
    assert read(path, "upos", "Case") == [
        {"upos": [("ب", "ADP"), ("الملح", "NOUN")], "Case": [("الملح", "Gen")]},
        {"upos": [("لا", "PART")], "Case": []},
    ]
    with pytest.raises(InputError, match="line 1: the layer 'Mood' is missing"):
        read(path, "Mood")


def test_a_field_table_is_aligned_by_value():
    assert [example["spans"] for example in read(EXAMPLES / "fields.csv", "spans")][::2] == [
        [("1 1/4", "QTY"), ("cups", "UNIT"), ("rye flakes", "NAME")],
        [("3", "QTY"), ("quinces", "NAME"), ("cored", "COMMENT")],
        [("½", "QTY"), ("lb", "UNIT"), ("okra", "NAME"), ("small pods", "COMMENT")],
    ]


def test_a_field_table_reports_the_rows_that_do_not_align(tmp_path):
    rows = "input;name;quantity;unit\n2 1½-ounce tins sprats;sprat;2 1#1$2;ounce tin\n"
    rows += "1 leek;onion;1;\n2 to 3 bay leaves;bay leaf;2-3;"
    with pytest.warns(UserWarning, match="line 3 does not align.*'onion'"):
        first, last = read(write(tmp_path / "a.csv", rows.encode("utf-16")), "spans")
    assert first["spans"] == [("2", "QTY"), ("1½", "QTY"), ("ounce tins", "UNIT"), ("sprats", "NAME")]
    assert last["spans"] == [("2 to 3", "QTY"), ("bay leaves", "NAME")]


def test_span_json_as_an_array_with_untidy_labels(tmp_path):
    array = json.dumps([{"text": "figs", "spans": [[0, 4, " e\u0301 "]]}], indent=1)
    assert read(write(tmp_path / "a.json", array), "spans") == [{"spans": [("figs", "é")]}]


@pytest.mark.parametrize(("cell", "found"), [("1.50E+00", ["1½"]), ("１．５", ["1½"]), ("NaN", []), ("0.0", [])])
def test_quantities_as_spreadsheets_write_them(tmp_path, cell, found):
    (example,) = read(write(tmp_path / "a.csv", f"input,name,qty\n1½ figs,fig,{cell}"), "spans")
    assert [text for text, label in example["spans"] if label == "QTY"] == found


def test_patterns(tmp_path):
    path = write(
        tmp_path / "a.toml",
        '[slots]\nn = ["2"]\nq = ["[QTY {n}]"]\n[[lines]]\ntimes = 2\npatterns = ["{q} x [NAME red figs]"]',
    )
    assert read(path, "spans") == [{"spans": [("2", "QTY"), ("red figs", "NAME")]}] * 2


GOOD = json.dumps({"text": "2 figs", "spans": [[2, 6, "NAME"]]}) + "\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.jsonl", GOOD + '{"text": "abc", "spans": [[0, 2, "A"], [1, 3, "B"]]}', "line 2: .*overlap"),
        ("a.jsonl", GOOD + '{"text": "abc", "spans": [[0, 4, "A"]]}', "line 2: .*out of range"),
        ("a.jsonl", GOOD + '{"text": "abc", "spans": [[0, "2", "A"]]}', r"line 2: a span must be"),
        ("a.jsonl", GOOD + '\n{"text": "abc"}', "line 3: the layer 'spans' is missing"),
        ("a.jsonl", GOOD + "{", "line 2: .*not valid JSON"),
        ("a.jsonl", "\n", "holds no labelled line"),
        ("a.conll", "2 B-QTY\n\nfigs NNS B-NAME", "line 3: expected 2 columns"),
        ("a.conllu", "# a\n1\tfigs\t_", "line 2: expected 10 columns"),
        ("a.csv", "input,name\nfigs,figs,more", "line 2: .*3 cells"),
        ("a.toml", '[[lines]]\npatterns = ["{food}"]', "slot {food} has no list"),
        ("a.docx", "x", "must be named"),
    ],
)
def test_malformed_data_is_refused_with_its_file_and_line(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(write(tmp_path / name, content), "spans")


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_training_data_and_configs_as_windows_saves_them(tmp_path, encoding, line_end):
    def saved(path):
        return write(tmp_path / path.name, path.read_text("utf-8").replace("\n", line_end).encode(encoding))

    for name in ("train.conll", "test.jsonl", "fields.csv"):
        assert read(saved(EXAMPLES / name), "spans") == read(EXAMPLES / name, "spans")
    assert (
        read_config(saved(ROOT / "configs/example.toml")).systems == read_config(ROOT / "configs/example.toml").systems
    )


LAYER = '[[layers]]\nname = "spans"\nmodel = "hmm"\n'


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("colour = 1\n" + LAYER, "unknown key 'colour'"),
        ("[data]\ntrian = 'a'\n" + LAYER, "unknown key 'data.trian': did you mean 'train'?"),
        ("[data]\ntrain = [1]\n" + LAYER, "'data.train[0]' must be a string"),
        ("data = 3\n" + LAYER, "'data' must be a table"),
        (LAYER + "l2 = 1", "unknown key 'layers[0].l2'"),
        (LAYER + "emission_weight = '4'", "'layers[0].emission_weight' must be a number"),
        (LAYER + "emission_weight = 0", "'layers[0].emission_weight' must be above 0"),
        (LAYER + "rare_count = true", "'layers[0].rare_count' must be a whole number"),
        (LAYER + "estimator = 'best'", "'layers[0].estimator' must be one of"),
        (LAYER + "knowledge = 'pos'", "takes 0 layer(s)"),
        (LAYER + "remember = 'NAEM'", "'remember'"),
        (LAYER.replace("hmm", "rnn"), "'layers[0].model' must be one of"),
        (LAYER.replace('name = "spans"', ""), "'layers[0].name' is missing"),
        (LAYER.replace("hmm", "crf") + "templates = 'U:%x[0,dictionary]'", "no 'dictionaries'"),
        (LAYER * 2, "have the name 'spans'"),
        ("", "[[layers]]"),
        ("[data", "not valid TOML"),
    ],
)
def test_a_wrong_config_names_its_key(cli, tmp_path, config, message):
    ran = cli("train", write(tmp_path / "c.toml", config), "--train", EXAMPLES / "train.conll", "-o", tmp_path / "m")
    assert message in ran.refusal()
    assert not (tmp_path / "m").exists()


@pytest.mark.parametrize(
    "path", sorted([*ROOT.glob("configs/*.toml"), *ROOT.glob("configs/public/*.toml")]), ids=lambda path: path.name
)
def test_every_config_here_is_valid(path):
    assert read_config(path).systems


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.conll", "```conll\n#\xa0text\xa0=\xa02\xa0figs\n2\tB-QTY\nfigs\tB-NAME\n-----\t-----\n```"),
        ("a.csv", "```csv\ninput,qty,name\n---,---,---\n2\xa0figs,2,figs\n```\n"),
        ("a.jsonl", '```json\n{"text": "2\xa0figs", "spans": [[0, 1, "QTY"], [2, 6, "NAME"]]}\n----\n```'),
    ],
)
def test_fences_and_rows_of_dashes_are_no_lines(tmp_path, name, content):
    (example,) = read_examples([write(tmp_path / name, content)], Wanted(("spans",)))
    assert (example.text, example.layers) == ("2\xa0figs", {"spans": [(0, 1, "QTY"), (2, 6, "NAME")]})
