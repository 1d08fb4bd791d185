"""The output formats, as other programs read them."""

import csv
import gzip
import json
import os
import sys

import pyarrow as arrow
import pytest
from helpers import COMMAND, write
from pyarrow import parquet

LINES = ["½ cup crème fraîche, chilled", '2 3" jalapeños', "salt; to taste"]
TEXT = "".join(line + "\n" for line in LINES)


@pytest.mark.slow
def test_parquet_in_and_out(cli, en, tmp_path):
    parquet.write_table(arrow.table({"id": [7, 8], "ingredients": [LINES[:2], LINES[2:]]}), tmp_path / "in.parquet")
    assert cli("tag", tmp_path / "in.parquet").records == en.tag(LINES)
    assert cli("tag", tmp_path / "in.parquet", "--keep", "id", "--nbest", 2, "-o", tmp_path / "out.parquet").status == 0
    for row, record, key in zip(
        parquet.read_table(tmp_path / "out.parquet").to_pylist(), en.tag(LINES), [7, 7, 8], strict=True
    ):
        assert row.pop("nbest")[0]["name"] == record["name"]
        spans = [dict(zip(("start", "end", "label"), span, strict=True)) for span in record["spans"]]
        assert row == record | {"spans": spans, "id": key, "error": None, "file": None, "row": None}
    assert "not Parquet" in cli("tag", write(tmp_path / "bad.parquet", "PAR1 and no more")).refusal()


@pytest.mark.parametrize(
    ("ids", "want"), [([None, 1, 2.5], [None, 1.0, 2.5]), ([1, "b", [3]], ["1", "b", "[3]"]), ([], [])]
)
def test_a_kept_column_whose_type_changes_between_chunks(cli, tmp_path, ids, want):
    files = [
        write(tmp_path / f"{index}.jsonl", json.dumps({"id": key, "text": "salt"})) for index, key in enumerate(ids)
    ]
    cli("tag", *files, write(tmp_path / "empty.jsonl", ""), "--keep", "id", "-o", tmp_path / "out.parquet")
    assert parquet.read_table(tmp_path / "out.parquet")["id"].to_pylist() == want


@pytest.mark.parametrize(("name", "delimiter"), [("out.csv", ","), ("out.tsv.gz", "\t")])
def test_a_spreadsheet_keeps_text_as_text(cli, en, tmp_path, name, delimiter):
    lines = [*LINES, "=1+1", "+1 egg", "- salt", "@home", " =x"]
    cli("tag", write(tmp_path / "in.txt", "\n".join(lines)), "-o", tmp_path / name)
    with (gzip.open if name.endswith("gz") else open)(tmp_path / name, "rt", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file, delimiter=delimiter))
    assert [row["text"] for row in rows] == [*LINES, *("'" + line for line in lines[3:])]
    assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row.values())
    assert rows[0]["name"] == "crème fraîche"
    assert rows[0]["quantity"] == "0.5"
    assert json.loads(rows[0]["spans"]) == en.tag(LINES)[0]["spans"]


def test_conll_can_be_read_back(cli, tmp_path):
    cli("tag", write(tmp_path / "in.txt", TEXT + "\n# 2\teggs"), "--confidence", "-o", tmp_path / "out.conll")
    assert "\n½\tB-QTY\ncup\tB-UNIT\ncrème\tB-NAME\nfraîche\tI-NAME\n,\tO\n" in (tmp_path / "out.conll").read_text(
        "utf-8"
    )
    (system,) = json.loads(cli("evaluate", "-m", "en", tmp_path / "out.conll", "--json").out)["systems"]
    assert system["pooled"]["lines"] == 4
    assert system["mean"]["span_f1"] == 100


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
@pytest.mark.parametrize("options", [[], ["--format", "csv"], ["--format", "conll"], ["--format", "jsonl"]])
def test_no_control_character_reaches_a_terminal(tmp_path, options):
    import pty
    import subprocess

    ours, theirs = pty.openpty()
    path = write(tmp_path / "in.txt", "2 cups \x1b[2Jflour\x9b\u202e\n1 豆腐")
    subprocess.run([*COMMAND, "tag", path, *options], stdout=theirs, check=True)
    shown = os.read(ours, 1 << 16).decode()
    assert "flour" in shown
    assert not set(shown) & set("\x1b\x9b\u202e")
    if not options:
        header, _, first, second = shown.splitlines()
        assert (
            header.index("quantity") == first.index("  2 ") + 2 == second.index("  1 ") + 4
        )  # 豆腐 is four cells wide
