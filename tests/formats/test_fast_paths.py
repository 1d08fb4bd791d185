"""The quick ways through a format, held to Python's own readers and writers."""

import csv
import datetime
import decimal
import io
import json

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import many_lines, write
from hypothesis import given
from hypothesis import strategies as st

from torch_hmm.columns.python import python_values
from torch_hmm.formats.readers import cell_columns, chunk, delimited, json_rows
from torch_hmm.formats.readers.base import Block
from torch_hmm.formats.readers.list_text import column_style
from torch_hmm.formats.reading import read_chunks
from torch_hmm.formats.writers.base import Layout
from torch_hmm.formats.writers.json_lines import JsonLines
from torch_hmm.formats.writers.json_text import dumps
from torch_hmm.formats.writers.spreadsheet import Csv, Tsv
from torch_hmm.jobs import run
from torch_hmm.recipes.fragments import FOOD_KNOWLEDGE, read_options

texts = st.text(st.sampled_from('ab ,;\t"\\\n\r\0\x7f\x85é½\u2028\u2003=-[]{}😀'), max_size=6)
numbers = st.integers(-3, 20_000) | st.integers(-(2**63), 2**63 - 1)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # odd cells get notes
TYPED = [
    (texts, pa.string()),
    (texts, pa.large_string()),
    (texts, pa.dictionary(pa.int8(), pa.string())),
    (numbers, pa.int64()),
    (st.integers(0, 9), pa.int64()),
    (st.floats(allow_nan=False, allow_infinity=False), pa.float64()),
    (st.booleans(), pa.bool_()),
    (st.lists(texts, max_size=3), pa.list_(pa.string())),
    (st.lists(numbers, max_size=3), pa.list_(pa.int64())),
    (st.fixed_dictionaries({"a": texts | st.none(), "b": numbers}), pa.struct({"a": pa.string(), "b": pa.int64()})),
]


@st.composite
def columns(draw):
    values, kind = draw(st.sampled_from(TYPED))
    drawn = draw(st.lists(values | st.none() if draw(st.booleans()) else values, min_size=2, max_size=6))
    return pa.array(drawn * draw(st.sampled_from([1, 20])), kind)[1:]


def encoded(kind, column):
    records = pa.record_batch({"x": column, "y": column})
    return bytes(kind(Layout(records.schema, (), ()), to_file=False).encode(records))


@pytest.mark.slow
@given(st.lists(columns(), min_size=4, max_size=4))
def test_a_column_is_written_as_python_writes_its_values(some):
    for column in some:
        values = column.to_pylist()
        assert python_values(column) == values
        assert encoded(JsonLines, column) == b"".join(dumps({"x": value, "y": value}) + b"\n" for value in values)
        for kind in (Csv, Tsv):
            want = io.StringIO()
            csv.writer(want, delimiter=kind.delimiter).writerows([spreadsheet_cell(value)] * 2 for value in values)
            assert encoded(kind, column).decode() == want.getvalue()


def spreadsheet_cell(value):
    if isinstance(value, str):
        return "'" + value if value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "-")) else value
    return dumps(value).decode() if isinstance(value, list | dict) else value


json_values = st.recursive(st.none() | st.booleans() | st.integers() | st.just(2.5) | texts, st.lists, max_leaves=3)


cells = texts | st.lists(texts, max_size=3).flatmap(lambda lines: st.sampled_from([json.dumps(lines), repr(lines)]))


@given(st.lists(cells | st.none(), min_size=1, max_size=6))
def test_arrow_finds_the_lines_of_cells_that_python_finds(values):
    quick = cell_columns.from_column(pa.array(values, pa.string()), FOOD_KNOWLEDGE)
    plain = cell_columns.from_python_values(values, {}, column_style(values, FOOD_KNOWLEDGE))
    assert quick.text == plain.text
    assert quick.origin.tolist() == plain.origin.tolist()
    assert quick.errors == plain.errors


def read(path, piece_bytes):
    lines = []
    for each in read_chunks([path], read_options("text", ("id",), piece_bytes=piece_bytes)):
        ids = python_values(each.row_cells[0])
        for index, (text, row) in enumerate(zip(each.text.to_pylist(), each.origin.tolist(), strict=True)):
            lines.append((text, repr(ids[row]), each.row_numbers[row], each.errors.get(index)))
    return lines


def assert_arrow_changes_nothing(path, parser):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parser, "_by_arrow", lambda *_: None)
        want = read(path, 1_000_000)
    assert read(path, 1_000_000) == read(path, 20) == want


csv_rows = st.sampled_from(
    ["1,salt", '2,"a, b"', '3,"x\ny"', "", ",", "id,text", '4,"""q"""', "5, oil", '6,"a, ""b"""']
)
broken_csv_rows = st.sampled_from(['7,2" figs', '8,"open', "9", "1,2,3", '1, "spaced"', '1,"a"b', "\ufeff1,x"])


@pytest.mark.slow
@given(st.lists(csv_rows, max_size=6), st.lists(broken_csv_rows, max_size=2), st.lists(csv_rows, max_size=4))
def test_csv_means_the_same_whoever_reads_it_and_wherever_it_is_cut(tmp_path, before, broken, after):
    rows = ["id,text", *["0,x"] * 31, *before, *broken, *after]
    assert_arrow_changes_nothing(write(tmp_path / "in.csv", "\n".join(rows)), delimited._Parser)


# Whether `[a, b]` is a list depends on the cells around it, and so on the cut.
lines = texts.filter(lambda text: not text.strip().startswith(("[", "{")))
objects = st.fixed_dictionaries({"text": lines, "id": st.integers(0, 9) | st.none()}, optional={"more": json_values})
odd_values = st.sampled_from(
    ['{"id": 2}', '{"TEXT": "a", "ID": 3}', '{"text": 5, "id": 1.5}', '{"text": ["a"]}', '"salt"', '{"text": x}', "7"]
)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "form", "joint"), [("in.jsonl", "{}", "\n"), ("in.json", "[{}]", ",\n ")])
@given(st.lists(objects.map(json.dumps), max_size=4), st.lists(odd_values, max_size=1), objects.map(json.dumps))
def test_json_means_the_same_whoever_reads_it_and_wherever_it_is_cut(tmp_path, name, form, joint, good, odd, last):
    rows = [last, *good, *odd, last]
    assert_arrow_changes_nothing(write(tmp_path / name, form.format(joint.join(rows))), json_rows._Parser)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("in.csv", 'id,text\r\n1,"[""salt"", ""2\\"" figs""]"\r\n\r\n,\r\n2,"oil\nrye"\r\n'),
        ("in.tsv", 'id\ttext\n1\t2" figs\n'),
        ("in.jsonl", '{"id": 1, "text": ["salt"], "steps": [{"a": 1}]}\n\n{"id": null, "text": []}'),
        ("in.json", '[\n {"id": "a", "text": "salt \\"}"},\n {"id": "b", "text": "oil"}\n]'),
    ],
)
def test_usual_files_need_no_python_reader(tmp_path, monkeypatch, name, content):
    for module in (delimited, json_rows):
        monkeypatch.setattr(module, "block_of", None)
    monkeypatch.setattr(cell_columns, "find_lines", None)
    assert read(write(tmp_path / name, content), 1_000_000)


@pytest.mark.slow
def test_a_joined_parquet_file_opens_in_other_readers(cli, en, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "PIECE_BYTES", 3000)
    lines = many_lines(2000)
    out = tmp_path / "out.parquet"
    cli("tag", write(tmp_path / "in.txt", "\n".join(lines)), "-o", out)
    want = en.tag_table(lines)
    assert pq.ParquetFile(out).num_row_groups > 15
    assert pq.read_table(out) == want
    assert pl.read_parquet(out).to_dicts() == want.to_pylist()
    assert duckdb.read_parquet(str(out)).fetchall() == [tuple(row.values()) for row in want.to_pylist()]


def test_kept_columns_keep_their_types_in_parquet_and_have_a_text_elsewhere(cli, tmp_path):
    kept = {
        "small": pa.array([3], pa.int8()),
        "day": pa.array([datetime.date(2020, 1, 2)]),
        "moment": pa.array([1], pa.timestamp("ns")),
        "price": pa.array([decimal.Decimal("1.50")]),
        "kind": pa.array(["soup"]).dictionary_encode(),
        "tags": pa.array([["a"]], pa.large_list(pa.string())),
        "score": pa.array([float("nan")], pa.float32()),
    }
    source, out = tmp_path / "in.parquet", tmp_path / "out.parquet"
    pq.write_table(pa.table({"text": [["salt", "oil"]], **kept}), source)
    options = ["tag", source, "--keep", ",".join(kept), "--fields", "name"]
    assert cli(*options, "-o", out).status == 0
    assert pq.read_table(out, columns=list(kept)).schema.types == [column.type for column in kept.values()]
    moment = "1970-01-01 00:00:00.000000001"
    assert list(cli(*options).records[1].values()) == ["oil", 3, "2020-01-02", moment, "1.50", "soup", ["a"], None]
    assert cli(*options, "--format", "csv").out.splitlines()[2] == f'oil,3,2020-01-02,{moment},1.50,soup,"[""a""]",,,,'


def test_a_large_kept_cell_is_repeated_for_only_so_many_lines_at_once(monkeypatch):
    monkeypatch.setattr(chunk, "_MAX_KEPT_BYTES", 10_000)
    whole = chunk.chunk_of(
        "f", Block(np.array([1]), pa.array([["salt"] * 100]), [pa.array(["x" * 1000])]), read_options()
    )
    sizes = [len(part) for part in whole.parts(1000)]
    assert sum(sizes) == 100
    assert max(sizes) <= 10
