"""What a kept column holds in Parquet is what went in, however the input is cut into chunks and shards."""

import json
import tempfile
from decimal import Decimal
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import write
from hypothesis import given, settings
from hypothesis import strategies as st

from torch_hmm.cli import main
from torch_hmm.jobs import run

EDGES = [0, 4, 4.5, 7.0, -0.0, 2**53, 2**53 + 1, 1234567890123456789, 2**64, 1e300, True, "4", "", "é", None]
scalars = st.sampled_from(EDGES)
numbers = st.sampled_from([4, 4.5, None, 2**53 + 1])
anything = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("ab"), inner), max_leaves=4
)
alike = [scalars, numbers, st.lists(numbers, max_size=2), st.fixed_dictionaries({"a": numbers, "b": numbers}), anything]
# The values of each input file.
inputs = st.sampled_from(alike).flatmap(
    lambda each: st.lists(st.lists(each, min_size=1, max_size=4), min_size=1, max_size=3)
)


def tagged(folder, files, output):
    """The schema of each Parquet file that a job writes, and the kept values of all."""
    sources = [
        write(folder / f"{number}.jsonl", "\n".join(json.dumps({"text": "salt", "kept": value}) for value in values))
        for number, values in enumerate(files)
    ]
    options = ["--keep", "kept", "--fields", "text", "-m", "ar-hmm", "--workers", "1", "-o", f"{folder}/{output}"]
    assert main(["tag", *map(str, sources), *options]) == 0
    written = sorted((folder / output).iterdir()) if output.endswith("/") else [folder / output]
    tables = [pq.ParquetFile(file).read() for file in written]
    return [table.schema for table in tables], [value for table in tables for value in table["kept"].to_pylist()]


def is_same(got, want):
    if isinstance(want, list):
        return isinstance(got, list) and len(got) == len(want) and all(map(is_same, got, want))
    if isinstance(want, dict):
        return isinstance(got, dict) and got.keys() == want.keys() and all(is_same(got[key], want[key]) for key in want)
    return got == want and isinstance(got, bool) == isinstance(want, bool)


def as_text(value):
    return value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False, separators=",:")


@pytest.mark.slow
@settings(max_examples=150)
@given(inputs, st.sampled_from([10, 60, 10_000]), st.sampled_from(["out.parquet", "out.parquet/"]))
def test_what_is_read_back_is_what_went_in(files, piece_bytes, output):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "PIECE_BYTES", piece_bytes)
        schemas, got = tagged(Path(folder), files, output)
    values = [value for file in files for value in file]
    assert all(schema == schemas[0] for schema in schemas)
    is_text = schemas[0].field("kept").type == pa.string()
    assert is_same(got, list(map(as_text, values)) if is_text else values)


@pytest.mark.parametrize("files", [[[4], [4.5]], [[None], [4.5]]])
def test_duckdb_reads_shards_whose_inputs_differ_in_type(tmp_path, files):
    tagged(tmp_path, files, "out.parquet/")
    assert duckdb.sql(f"select kept from '{tmp_path}/out.parquet/*.parquet'").fetchall() == list(map(tuple, files))


@pytest.mark.parametrize("output", ["out.parquet", "out.parquet/"])
def test_long_ids_beside_a_float_become_text(tmp_path, monkeypatch, output):
    monkeypatch.setattr(run, "PIECE_BYTES", 100)
    ids = [1234567890123456789 + number for number in range(30)]
    assert tagged(tmp_path, [ids, [7.0]], output)[1] == [*map(str, ids), "7.0"]


def test_objects_with_different_keys_become_json_and_no_wide_struct(tmp_path):
    objects = [{f"key{number}": number} for number in range(3000)]
    assert list(map(json.loads, tagged(tmp_path, [objects], "out.parquet")[1])) == objects


def test_objects_with_the_same_keys_stay_a_struct(tmp_path):
    objects = [{"a": 1, "b": [None]}, {"b": ["x"], "a": 2.5}]
    assert tagged(tmp_path, [objects[:1], objects[1:]], "out.parquet/")[1] == objects


def test_a_decimal_from_parquet_is_not_rounded_to_a_float(cli, tmp_path):
    for name, value in {"a": Decimal("0.10000000000000000001"), "b": 0.5}.items():
        pq.write_table(pa.table({"text": ["salt"], "kept": [value]}), tmp_path / f"{name}.parquet")
    cli("tag", tmp_path / "a.parquet", tmp_path / "b.parquet", "--keep", "kept", "-o", f"{tmp_path}/out.parquet/")
    assert pq.read_table(tmp_path / "out.parquet")["kept"].to_pylist() == ["0.10000000000000000001", "0.5"]
