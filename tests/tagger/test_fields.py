"""Choosing a record's fields, and getting them as a table."""

import csv
import io
import json
import pickle
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import EXAMPLES, many_lines, write

import torch_hmm
from torch_hmm import InputError
from torch_hmm.columns.arrays import string_column
from torch_hmm.columns.python import python_records, python_values
from torch_hmm.recipes.fields import FIELDS
from torch_hmm.recipes.span_text import SpanText, TextRanges

LINES = ["2 (14 oz) cans plum tomatoes, drained", "", "1½ cups chicken or beef stock"]
DEFAULT = "text name quantity quantity_max unit size preparation comment purpose names amounts spans"


@pytest.fixture
def source(tmp_path):
    return write(tmp_path / "in.txt", "\n".join(LINES))


def test_fields_come_in_the_order_asked_for_and_only_once(en):
    records = en.tag(LINES, fields=["unit", "name", "unit"])
    assert [list(record.items()) for record in records] == [
        [("unit", "can"), ("name", "plum tomatoes")],
        [("unit", None), ("name", None)],
        [("unit", "cup"), ("name", "chicken stock")],
    ]
    assert en.tag(LINES, fields="unit, name") == records


def test_the_groups(en):
    assert list(en.tag(LINES)[0]) == list(en.tag(LINES, fields=["default"])[0]) == DEFAULT.split()
    assert list(en.tag(LINES, fields=["unit", "default"])[0])[:3] == ["unit", "text", "name"]
    assert {"text", "spans", *FIELDS} <= set(en.tag(LINES, fields=["all"])[0])


def test_each_field_alone_has_the_value_that_it_has_among_all(en):
    lines = [*LINES, *many_lines(50)]
    whole = en.tag(lines, fields=["all"], confidence=True)
    for name in whole[0]:
        assert en.tag(lines, fields=[name]) == [{name: record[name]} for record in whole]


def test_a_field_that_is_not_chosen_is_not_computed(en, monkeypatch):
    monkeypatch.setattr("torch_hmm.recipes.pipeline.find_amount_spans", None)
    assert en.tag(LINES, fields=["name", "spans"])[0]["name"] == "plum tomatoes"
    with pytest.raises(TypeError):
        en.tag(LINES, fields=["unit"])


def test_confidence_and_nbest_follow_the_chosen_fields(en):
    record = en.tag(LINES, fields=["text", "name"], confidence=True, nbest=2)[0]
    assert list(record) == ["text", "name", "confidence", "span_confidences", "nbest"]
    assert record["nbest"][0] == {"name": "plum tomatoes", "confidence": record["confidence"]}


@pytest.mark.parametrize(
    ("fields", "message"),
    [(["nmae"], "did you mean 'name'"), ([], "one or more"), ([3], "one or more"), (["nbest"], "--nbest N")],
)
def test_a_wrong_field_is_named(en, fields, message):
    with pytest.raises(InputError, match=message):
        en.tag(LINES, fields=fields)


def test_a_model_for_another_task_has_no_recipe_fields(tmp_path):
    config = write(tmp_path / "c.toml", '[[layers]]\nname = "pos"\nmodel = "hmm"')
    tagger = torch_hmm.train(config, EXAMPLES / "train.conll")
    with pytest.raises(InputError, match="'name' needs a model for recipes"):
        tagger.tag(LINES, fields=["name"])


def test_every_format_takes_fields(cli, tmp_path):
    source = write(tmp_path / "in.csv", "id,text\n7,2 cups rye\n8,a,b")
    options = ["tag", source, "--fields", "unit,name", "--keep", "id"]
    good, bad = cli(*options).records
    assert list(good.items()) == [("unit", "cup"), ("name", "rye"), ("id", "7")]
    assert list(bad) == ["unit", "name", "id", "error", "file", "row"]
    assert cli(*options, "--format", "csv").out.splitlines()[:2] == ["unit,name,id,error,file,row", "cup,rye,7,,,"]
    header, _, row, _ = cli(*options, "--format", "table").out.splitlines()
    assert (header.split()[:3], row.split()) == (["id", "unit", "name"], ["7", "cup", "rye"])
    conll = cli(*options, "--format", "conll").out
    assert conll.startswith('# text = 2 cups rye\n# unit = "cup"\n# name = "rye"\n# id = "7"\n2\tB-QTY\n')
    cli(*options, "-o", tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet").column_names == list(bad)


def test_all_formats_hold_the_same_records(cli, en, source, tmp_path):
    want = en.tag(LINES, confidence=True, nbest=2)
    options = ["tag", source, "--confidence", "--nbest", 2]
    assert cli(*options).records == want
    for row, record in zip(csv.DictReader(io.StringIO(cli(*options, "--format", "csv").out)), want, strict=True):
        for key, value in record.items():
            assert row[key] == (value or "") if isinstance(value, str | None) else json.loads(row[key]) == value
    cli(*options, "-o", tmp_path / "out.parquet")
    written = pq.read_table(tmp_path / "out.parquet")
    assert written == en.tag_table(LINES, confidence=True, nbest=2)
    assert python_records(written.to_batches()) == want


@pytest.mark.parametrize(
    "column",
    [
        list,
        iter,
        pa.array,
        lambda lines: pa.array(["left out", *lines], pa.large_string())[1:],
        lambda lines: pa.array(lines, pa.string_view()),
        lambda lines: pa.array(lines).dictionary_encode(),
        lambda lines: pa.chunked_array([lines[:1], lines[1:]], pa.string()),
        lambda lines: np.array(lines, object),
        lambda lines: pd.Series(lines, index=[5, 3, 1]),
        lambda lines: pd.Series([line or np.nan for line in lines], dtype=object),
        lambda lines: pd.Series(lines, dtype="category"),
        pl.Series,
        lambda lines: pl.Series(lines, dtype=pl.Categorical),
    ],
)
def test_tag_table_takes_any_column_and_a_null_is_blank(en, column):
    assert en.tag_table(column([LINES[0], None, LINES[2]])) == en.tag_table(LINES)


@pytest.mark.parametrize(
    "column",
    [
        list,
        pa.array,
        pd.Series,
        pl.Series,
        lambda cells: pa.chunked_array([cells[:1], cells[1:]], pa.large_list(pa.string())),
        lambda cells: pa.array([["cut off"], *cells])[1:],
        lambda cells: pa.array(cells).to_pandas(),
    ],
)
def test_tag_table_takes_a_column_of_lists_as_the_command_does(en, column, monkeypatch):
    monkeypatch.setattr("torch_hmm.tagger.inputs.chunk_lines", lambda _: 2)
    table = en.tag_table(column([["salt", None, "2 figs"], [], None, ["1 egg"]]), fields=["item", "name"])
    assert table["name"].to_pylist() == ["salt", None, "figs", None, None, "egg"]
    assert table["item"].to_pylist() == [1, 2, 3, 1, 1, 1]
    assert en.tag_table(pa.array([[], []])) == en.tag_table(["", ""])


def test_tag_table_at_its_edges(en):
    schema = en.tag_table(LINES).schema
    assert en.tag_table([]).schema == en.tag_table(pa.array([], pa.string())).schema == schema
    assert en.tag_table(pa.nulls(2)) == en.tag_table(["", ""])
    assert en.tag_table(en.encode(LINES)) == en.tag_table(LINES)
    odd = en.tag_table(["x" * 10_001, "caf\udce9", "salt"])
    odd.validate(full=True)
    assert [bool(error) for error in odd["error"].to_pylist()] == [True, True, False]
    assert odd["text"][1].as_py() == "caf\\xe9"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("salt", "not one string"),
        (pa.array([1]), "strings, not of int64"),
        (pa.array([[1]]), "strings, not of int64"),
        (pd.Series(["salt", 2]), "line 1 must be a string"),
        (pd.DataFrame({"text": ["salt"]}), "choose its column"),
    ],
)
def test_tag_table_refuses_what_is_no_column_of_lines(en, lines, message):
    with pytest.raises(InputError, match=message):
        en.tag_table(lines)


def test_tag_batches_takes_fields_and_keeps_types(en):
    step = pickle.loads(pickle.dumps(torch_hmm.TagBatches(keep=["id"], fields=["name"])))
    ids = pa.array([7, 8], pa.int16())
    records = step(pa.table({"id": ids, "ingredients": [["salt", "2 figs"], None]}))
    assert records.to_pydict() == {"name": ["salt", "figs", None], "error": [None] * 3, "id": [7, 7, 8]}
    assert records.schema == step(pa.table({"id": ids, "ingredients": ["", ""]})[:0]).schema
    assert records.schema.field("id").type == pa.int16()


def test_amounts_are_the_same_after_the_memory_of_them_is_emptied(en, monkeypatch):
    lines = many_lines(300)
    want = en.tag(lines)
    monkeypatch.setattr("torch_hmm.recipes.cache.MAX_BYTES", 10)
    assert en.tag(lines[:100]) + en.tag(lines[100:]) == want


def test_a_spans_text_is_cleaned_of_every_character_as_python_cleans_it(en):
    codes = [*range(0x3100), *range(0xD7F0, 0xD810), *range(0xFDF0, 0x10010), 0x1F600, 0xE0100]
    lines = [f"e{chr(code)}b" for code in codes]
    text = SpanText(string_column(lines), en.tokenizer)
    indices = np.arange(len(lines))
    slices = text.plain(TextRanges(indices, indices * 0, indices * 0 + 3))
    cleaned = python_values(text.pool.column(text.pool.join([slices], len(lines))))
    # A letter that NFC alone would replace, such as the ohm sign, stays as it is.
    stable = [index for index, line in enumerate(lines) if unicodedata.is_normalized("NFC", line)]
    assert [cleaned[index] for index in stable] == [en.tokenizer.plain(lines[index]) for index in stable]
    assert cleaned[0x301] == "éb"
