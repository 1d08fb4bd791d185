"""JSON files that are one object, which holds the rows."""

import json

import pandas as pd
import pytest
from corpus_samples import LINES, RECIPES, json_file, texts
from helpers import CASES, write

from torch_hmm.formats.readers import json_files
from torch_hmm.formats.reading import read_bundles, read_chunks
from torch_hmm.recipes.fragments import read_options

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FRAME = pd.DataFrame(RECIPES)
KEYED = {f"k{each['id']}": each for each in RECIPES}
DOCUMENTS = {
    "keyed": KEYED,
    "wrapped": {"users": [{"name": "x" * 50}] * 9, "meta": {"a": None}, "recipes": RECIPES, "total": 2},
    "wrapped twice": {"data": {"count": 2, "results": RECIPES}},
    "wrapped and keyed": {"version": 1, "recipes": KEYED},
    "in parts": {"train": RECIPES[:1], "test": RECIPES[1:]},
    "each wrapped": {"hits": [{"recipe": each} for each in RECIPES]},
    "graph": {"@graph": [{"@type": "WebPage"}, *({"@type": "Recipe", **each} for each in RECIPES)]},
    "lists": FRAME.to_dict("list"),
    **{orient: json.loads(FRAME.to_json(orient=orient)) for orient in ("columns", "index", "split", "table")},
}


@pytest.mark.parametrize("name", DOCUMENTS)
@pytest.mark.parametrize("indent", [None, 2])
def test_rows_in_one_object(cli, tmp_path, name, indent):
    ran = cli("tag", json_file(tmp_path, DOCUMENTS[name], indent=indent), "--keep", "title", "--fields", "text,item")
    want = zip(LINES, [1, 2, 1], ["Pot", "Pot", "Toast \\"], strict=True)
    assert ran.status == 0
    assert [tuple(record.values()) for record in ran.records] == list(want)


def many(count):
    return [{**RECIPES[number % 2], "id": number} for number in range(count)]


LARGE = {
    "keyed": lambda rows: {str(each["id"]): each for each in rows},
    "wrapped late": lambda rows: {"users": [{"name": "x" * 99}] * len(rows), "data": {"recipes": rows}, "n": 1},
    "graph": lambda rows: {"@graph": [{"@type": "Recipe", **each} for each in rows]},
    **{
        orient: lambda rows, orient=orient: json.loads(pd.DataFrame(rows).to_json(orient=orient))
        for orient in ("columns", "split", "table")
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGE)
@pytest.mark.parametrize("piece_bytes", [50, 5000])
def test_a_large_object_streams_wherever_its_blocks_end(tmp_path, monkeypatch, name, piece_bytes):
    monkeypatch.setattr(json_files, "MAX_ROW_LENGTH", 4096)
    monkeypatch.setattr(json_files, "_SAMPLE_BYTES", 4096)
    rows = many(700)
    options = read_options(keep=("id",), piece_bytes=piece_bytes)
    path = json_file(tmp_path, LARGE[name](rows))
    chunks = list(read_chunks([path], options))
    got = [
        (chunk.row_cells[0][row].as_py(), line)
        for chunk in chunks
        for row, line in zip(chunk.origin.tolist(), chunk.text.to_pylist(), strict=True)
    ]
    assert got == [(each["id"], line) for each in rows for line in each["ingredients"]]
    assert max(piece.size for bundle in read_bundles([path], options) for piece in bundle) < path.stat().st_size / 2


def test_the_key_of_a_keyed_object_can_be_kept(cli, tmp_path):
    path = CASES / "keyed-by-id.json"
    for name in ("key", "id"):
        assert [record[name] for record in cli("tag", path, "--keep", name).records] == ["kQ3x"] * 3 + ["Zp07"] * 3
    assert "--keep key" in cli("tag", path, "--keep", "url").refusal()
    indexed = write(tmp_path / "in.json", FRAME.set_index("title").to_json())
    assert [record["index"] for record in cli("tag", indexed, "--keep", "index").records] == ["Pot", "Pot", "Toast \\"]


@pytest.mark.parametrize("name", ["keyed", "wrapped"])
def test_a_cut_off_object_keeps_its_rows_and_says_so(cli, tmp_path, name):
    text = json.dumps(DOCUMENTS[name])
    ran = cli("tag", write(tmp_path / "in.json", text[: text.index("4 plums")]))
    assert ran.status == 1
    assert texts(ran)[:2] == LINES[:2]
    assert "ends before" in ran.records[-1]["error"]
