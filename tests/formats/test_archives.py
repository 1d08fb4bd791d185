"""Folders, archives, compression and workbooks."""

import bz2
import gzip
import io
import json
import lzma
import os
import tarfile
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import many_lines, process, write

from torch_hmm.formats import expansion
from torch_hmm.jobs import run
from torch_hmm.jobs.outputs import file as file_output

TABLE = b"id,text\n1,salt\n2,oil\n"


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return data.getvalue()


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def parquet_of(columns):
    pq.write_table(pa.table(columns), data := io.BytesIO())
    return data.getvalue()


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


PACKED = {
    "in.csv.bz2": bz2.compress(TABLE),
    "in.csv.xz": lzma.compress(TABLE),
    "in.csv.zst": zstd(TABLE[:10]) + zstd(TABLE[10:]),
    "in.tar": tarred({"./d/a.csv": TABLE, "d/README.txt": b"words", "d/photo.jpg": b"\xff\xd8"}),
    "in.tgz": gzip.compress(tarred({"a.csv.gz": gzip.compress(TABLE)})),
    "in.tar.zst": zstd(tarred({"a.zip": zipped({"a.csv": TABLE})})),
    "in.zip": zipped({"__MACOSX/._a.csv": b"\0\5", "d/": b"", "a.csv": TABLE}),
    "parquet.zip": zipped({"a.parquet": parquet_of({"id": ["1", "2"], "text": ["salt", "oil"]})}),
    "book.zip": zipped({"a.xlsx": workbook({"A": [["id", "text"], ["1", "salt"], ["2", "oil"]]})}),
    "in.paprikarecipes": zipped(
        {
            f"{id_}.paprikarecipe": gzip.compress(json.dumps({"id": id_, "ingredients": line}).encode())
            for id_, line in (("1", "salt"), ("2", "oil"))
        }
    ),
}


@pytest.mark.parametrize("name", PACKED)
def test_each_packing_gives_the_plain_files_records(cli, tmp_path, name):
    ran = cli("tag", write(tmp_path / name, PACKED[name]), "--keep", "id", "--fields", "name")
    assert ran.status == 0
    assert ran.records == [{"name": "salt", "id": "1"}, {"name": "oil", "id": "2"}]
    assert ("left out 2 file(s)" in ran.err) == (name == "in.tar")
    assert os.listdir(tmp_path) == [name]


@pytest.mark.slow
def test_an_archive_may_come_through_a_pipe():
    ran = process("tag", "--positions", "--fields", "name", stdin=PACKED["in.zip"])
    assert ran.records[1] == {"name": "oil", "file": "standard input/a.csv", "row": 3}


@pytest.mark.parametrize("name", ["in.csv.bz2", "in.csv.xz", "in.csv.zst", "in.tgz", "in.zip", "book.zip"])
def test_a_damaged_file_is_named(cli, tmp_path, name):
    assert "damaged" in cli("tag", write(tmp_path / name, PACKED[name][:-12])).refusal()


def test_a_folder_of_one_recipe_a_file(cli, tmp_path):
    (tmp_path / "b").mkdir()
    write(tmp_path / "a.json", '{"id": 1, "ingredients": ["salt"]}')
    write(tmp_path / "b/c.json", '{"ingredients": ["oil"]}')
    write(tmp_path / "b/d.json", '{"id": 3, "title": "Air"}')
    write(tmp_path / "b/.hidden.json", "{")
    (tmp_path / "b/loop").symlink_to(tmp_path)
    ran = cli("tag", tmp_path, "--keep", "id", "--fields", "name", "--positions")
    assert [(each["name"], each["id"], each["file"], "error" in each) for each in ran.records] == [
        ("salt", 1, str(tmp_path / "a.json"), False),
        ("oil", None, str(tmp_path / "b/c.json"), False),
        (None, 3, str(tmp_path / "b/d.json"), True),
    ]
    assert "no column 'url'" in cli("tag", tmp_path, "--keep", "url").refusal()
    assert "which is an input" in cli("tag", tmp_path, "-o", tmp_path / "b/out.jsonl").refusal()


def test_an_archive_with_nothing_to_read_says_what_it_holds(cli, tmp_path):
    path = write(tmp_path / "in.zip", zipped({"a.dat": "salt"}))
    assert "only " + str(path / "a.dat") in cli("tag", path).refusal()
    assert cli("tag", path, "--input-format", "text").records[0]["name"] == "salt"


BOMB = b"salt\n" * 1_000_000


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("in.zip", lambda: zipped({"a.txt": BOMB})),
        ("in.zip", lambda: zipped({"a.txt": "oil", "b.txt.gz": gzip.compress(BOMB)})),
        ("in.zip", lambda: zipped({"b.zip": zipped({"a.txt": BOMB})})),
        ("in.tar.gz", lambda: gzip.compress(tarred({"a.txt": BOMB}))),
        ("in.tar.gz", lambda: gzip.compress(tarred({"a.txt": b"oil", "a.jpg": BOMB, "b.txt": b"oil"}))),
        ("in.txt.zst", lambda: zstd(BOMB) * 200),
        ("in.xlsx", lambda: zipped({"xl/workbook.xml": BOMB})),
    ],
)
def test_what_expands_past_the_limit_is_refused_before_any_work(cli, tmp_path, monkeypatch, name, pack):
    monkeypatch.setattr(expansion, "FREE_BYTES", 2_000_000)
    ran = cli("tag", write(tmp_path / name, pack()))
    assert "expands to more than" in ran.refusal()
    assert not ran.out


def test_what_is_nested_too_deep_is_refused(cli, tmp_path):
    data = zipped({"a.txt": "salt"})
    for depth in range(2, 6):
        data = zipped({"a.zip": data})
        ran = cli("tag", write(tmp_path / "in.zip", data))
        assert ran.status == 0 if depth <= 4 else "more than 4 levels" in ran.refusal()


def test_every_sheet_with_the_columns_is_read(cli, tmp_path):
    sheets = {
        "Notes": [["Read me"]],
        "Soups": [
            ["Ingredients"],
            [],
            ["id", None, "Ingredients"],
            [7, "x", "2 figs\noil"],
            [None, None, None],
            [8, "y", 3],
        ],
        "Cakes": [["ingredients", "id"], ["rye"]],
    }
    ran = cli("tag", write(tmp_path / "in.xlsx", workbook(sheets)), "--keep", "id", "--fields", "text", "--positions")
    got = [(each["text"], each["id"], each["file"].rpartition("/")[2], each["row"]) for each in ran.records]
    assert got == [("2 figs", 7, "Soups", 4), ("oil", 7, "Soups", 4), ("3", 8, "Soups", 6), ("rye", None, "Cakes", 2)]
    assert "in.xlsx/Notes is not read" in ran.err


def recipes():
    lines = many_lines(3000)
    return {str(number): {"id": number, "ingredients": lines[number : number + 3]} for number in range(0, 3000, 3)}


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["keyed", "zip", "folder"])
def test_a_job_on_a_new_shape_resumes(cli, tmp_path, monkeypatch, shape):
    files = {f"{key}.json": json.dumps(recipe) for key, recipe in recipes().items()}
    source = tmp_path / shape
    if shape == "folder":
        source.mkdir()
        for name, content in files.items():
            write(source / name, content)
    else:
        write(source, zipped(files) if shape == "zip" else json.dumps(recipes()))
    monkeypatch.setattr(run, "PIECE_BYTES", 20_000)
    options = ["tag", source, "--keep", "id", "--positions", "--workers", 1]
    out = tmp_path / "out.jsonl"
    write_at = file_output._write_at

    def filling(path, offset, data):
        if offset > 100_000:
            raise OSError(28, "No space left on device")
        write_at(path, offset, data)

    with monkeypatch.context() as patch:
        patch.setattr(file_output, "_write_at", filling)
        assert "--resume" in cli(*options, "-o", out).refusal()
    assert cli(*options, "-o", out, "--resume").status == 0
    assert out.read_text("utf-8") == cli(*options).out
    assert out.read_text("utf-8").count("\n") == 3000
