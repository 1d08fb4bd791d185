"""Files as people save them give the clean file's result."""

import csv
import gzip
import io
import json
import os
import unicodedata

import pytest
from helpers import process, write

from torch_hmm import InputError
from torch_hmm.formats.reading import read_chunks
from torch_hmm.formats.text_stream import BLOCK_BYTES
from torch_hmm.recipes.fragments import read_options

LINES = ["½ cup crème fraîche, chilled", '2 3" jalapeños', "salt; to taste"]
ARABIC = ["كوبين دقيق", "½ كوب سكر، ناعم", "ملح"]
TEXT = "".join(line + "\n" for line in LINES)


def table(rows, delimiter=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **options).writerows(rows)
    return text.getvalue()


ROWS = [["id", "Ingredient"], *enumerate(LINES)]
OBJECTS = [{"id": number, "text": line} for number, line in enumerate(LINES)]
FORMS = {
    "no-last-end.txt": TEXT[:-1],
    "crlf.txt": TEXT.replace("\n", "\r\n"),
    "cr.txt": TEXT.replace("\n", "\r"),
    **{
        f"{name}.txt": TEXT.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "packed.txt.gz": gzip.compress(TEXT.encode("utf-16")),
    "plain.csv": table(ROWS),
    "PLAIN.TSV": table(ROWS, "\t").encode("utf-16"),
    "unquoted.tsv": "".join(f"{key}\t{line}\n" for key, line in ROWS),
    "semicolons.csv": table(ROWS, ";").encode("cp1252"),
    "declared.csv": "sep=;\n" + table(ROWS, ";", quoting=csv.QUOTE_ALL),
    "titled.csv": table([["Ingredients", ""], ["Saved by me, today"], [], *ROWS]),
    "gaps.csv": table([["", "", ""], *([*row, ""] for row in ROWS[:2]), ["", "", ""], [], *ROWS[2:]]),
    "fenced.csv": "```csv\n" + table(ROWS) + "```\n",
    "no-header.csv": "sep=;\n" + table([[line, ""] for line in LINES], ";"),
    "one-column.csv": "text\n" + TEXT,
    "json-cell.csv": table([["title", "ingredients"], ["Dip", json.dumps(LINES)]]),
    "python-cell.csv": table([["title", "ingredients"], ["Dip", repr(LINES)]]),
    "numpy-cell.csv": table([["title", "ingredients"], ["Dip", "[" + "\n ".join(map(repr, LINES)) + "]"]]),
    "lines-cell.csv": table([["title", "ingredients"], ["Dip", "\r\n\r\n".join(LINES)]]),
    "objects.jsonl": "\ufeff" + "\r\n\r\n".join(map(json.dumps, OBJECTS)),
    "strings.ndjson.gz": gzip.compress("\n".join(map(json.dumps, LINES)).encode()),
    "array.json": json.dumps(OBJECTS, indent=2, ensure_ascii=False),
    "really-array.jsonl": json.dumps(OBJECTS, indent=1),
    "strings.json": json.dumps(LINES),
    "really-lines.json": "\n".join(map(json.dumps, OBJECTS)),
    "recipe.json": json.dumps({"@type": "Recipe", "name": "Dip", "recipeIngredient": LINES}, indent=1),
    "graph.jsonl": json.dumps({"@graph": [{"@type": "WebPage"}, {"name": "Dip", "recipeIngredient": LINES}]}),
    "nested.jsonl": json.dumps({"id": 1, "ingredients": [{"text": line} for line in LINES]}),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_clean_result(cli, en, tmp_path, name):
    ran = cli("tag", write(tmp_path / name, FORMS[name]))
    assert ran.status == 0
    assert ran.records == en.tag(LINES)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("size", [7, 30])
def test_the_edges_of_blocks_do_not_matter(tmp_path, name, size):
    chunks = read_chunks([write(tmp_path / name, FORMS[name])], read_options(piece_bytes=size))
    assert [line for chunk in chunks for line in chunk.text.to_pylist()] == LINES


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp1256", "utf-16-le"])
def test_arabic_encodings(cli, ar, tmp_path, encoding):
    ran = cli("tag", "-m", "ar", write(tmp_path / "in.txt", "\r\n".join(ARABIC).encode(encoding)))
    assert ran.records == ar.tag(ARABIC)
    assert ("windows-1256" in ran.err) == (encoding == "cp1256")


def test_decomposed_accents_give_the_same_fields(cli, en, tmp_path):
    decomposed = unicodedata.normalize("NFD", TEXT)
    records = cli("tag", write(tmp_path / "in.txt", decomposed)).records
    assert [record["text"] for record in records] == decomposed.splitlines()
    assert [record | {"text": 0, "spans": 0} for record in records] == [
        record | {"text": 0, "spans": 0} for record in en.tag(LINES)
    ]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("2 стакана муки", "cp1251"),
        ("2 szklanki mąki", "cp1250"),
        ("1 cup crème", "mac_roman"),
        ("½ cup oats", "cp437"),
        ("砂糖 大さじ2", "shift_jis"),
    ],
)
@pytest.mark.parametrize("lines_before", [0, BLOCK_BYTES // 5])
def test_an_ambiguous_encoding_is_named_even_far_into_the_file(tmp_path, text, encoding, lines_before):
    path = write(tmp_path / "in.txt", b"salt\n" * lines_before + b"oil\n" + text.encode(encoding))
    with pytest.raises(InputError, match=f"line {lines_before + 2} .*--encoding"):
        list(read_chunks([path], read_options()))
    assert list(read_chunks([path], read_options(encoding=encoding)))[-1].text[-1].as_py() == text


def test_mixed_encodings_are_never_garbled(cli, tmp_path):
    ran = cli("tag", write(tmp_path / "in.txt", TEXT.encode() + b"caf\xe9\nsalt"))
    broken = ran.records[3]
    assert ran.status == 1
    assert broken["text"] == "caf\\xe9"
    assert broken["row"] == 4
    assert broken["name"] is None
    assert "--encoding" in broken["error"]
    assert ran.records[4]["name"] == "salt"
    assert (
        "line 4 is UTF-8" in cli("tag", write(tmp_path / "in.txt", TEXT.encode("cp1252") + "café".encode())).refusal()
    )


@pytest.mark.parametrize(
    ("name", "content", "row", "cause"),
    [
        ("long.txt", "salt\n" + "x" * 3_000_000 + "\noil", 2, "10,000"),
        ("quote.csv", 'id,text\n1,salt\n2,"open\n3,oil\n', 3, "quote"),
        ("ragged.csv", "id,text\n1,salt\n2,a,b\n3,oil\n", 3, "3 cells"),
        ("list.csv", "id,text\n1,salt\n2,['a\n3,oil\n", 3, "list"),
        ("bad.jsonl", '{"text": "salt"}\n{"text": \n{"TEXT": "oil"}', 2, "JSON"),
        ("deep.jsonl", '"salt"\n' + "[" * 100_000 + '\n"oil"', 2, "JSON"),
        ("keyless.jsonl", '{"text": "salt"}\n{"id": 2}\n{"text": "oil"}', 2, "no 'text'"),
        ("surrogate.jsonl", '"salt"\n"\\ud800"\n"oil"', 2, "not valid"),
        ("huge.jsonl", '"salt"\n"' + "x" * 6_000_000 + '"\n"oil"', 2, "5,000,000"),
        ("bad.json", '[{"text": "salt"}, {"text": a, "b": [1, "]"]}, {"text": "oil"}]', 2, "JSON"),
    ],
    ids=lambda value: str(value)[:15],
)
def test_a_broken_row_gets_an_error_and_the_job_goes_on(cli, tmp_path, name, content, row, cause):
    ran = cli("tag", write(tmp_path / name, content), "--workers", 1)
    first, broken, last = ran.records
    assert ran.status == 1
    assert first["name"] == "salt"
    assert last["name"] == "oil"
    assert "1 of 3" in ran.err
    assert broken["file"] == str(tmp_path / name)
    assert broken["row"] == row
    assert broken["spans"] == []
    assert cause in broken["error"]
    assert len(broken["text"]) <= 10_000


def test_a_cut_off_array_is_reported(cli, tmp_path):
    assert "ends before" in cli("tag", write(tmp_path / "in.json", '["salt", "oil"')).records[-1]["error"]


@pytest.mark.parametrize("name", ["e.txt", "e.csv", "e.jsonl", "e.json"])
def test_an_empty_file_gives_no_record_and_a_note(cli, tmp_path, name):
    assert cli("tag", write(tmp_path / name, "")) == (0, "", f"torch-hmm: note: {tmp_path / name} holds no lines\n")


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("in.txt", bytes(range(256)) * 9, [], "binary"),
        ("in.xlsx", b"PK\x03\x04...", [], "Excel"),
        ("in.gz", gzip.compress(b"salt\n" * 9, mtime=0)[:-9], [], "damaged gzip"),
        ("in.txt", "salt", ["--encoding", "klingon"], "unknown encoding"),
        ("in.csv", "id,what\n1,salt", [], "--column. Its columns are 'id', 'what'"),
        ("in.csv", "id\n1\n2", [], "--column"),
        ("in.csv", "text,ingredients\na,b", [], "--column"),
        ("in.csv", "id,text\n1,salt", ["--keep", "url"], "no column 'url'"),
        ("in.jsonl", '{"id": 1, "what": "salt"}', ["--column", "text"], "no column 'text'"),
    ],
)
def test_what_cannot_be_read_is_refused_in_one_line(cli, tmp_path, name, content, options, message):
    ran = cli("tag", write(tmp_path / name, content), *options, "-o", tmp_path / "out.csv")
    assert message in ran.refusal()
    assert os.listdir(tmp_path) == [name]


def test_columns_keep_and_several_files(cli, tmp_path):
    first = write(
        tmp_path / "a.csv", table([["ID", "Name", "What"], ["007", "Dip", '["salt", "oil"]'], ["8", "Air", ""]])
    )
    second = write(tmp_path / "b.jsonl", '{"id": 9, "name": NaN, "what": []}')
    records = cli("tag", first, second, "--column", "WHAT", "--keep", "id,name", "--positions").records
    assert [[each[key] for key in ("text", "id", "input_name", "row")] for each in records] == [
        *(["salt", "007", "Dip", 2], ["oil", "007", "Dip", 2], ["", "8", "Air", 3], ["", 9, None, 1])
    ]


@pytest.mark.slow
def test_standard_input(en):
    assert process("tag", stdin=TEXT.encode()).records == en.tag(LINES)
    assert process("tag", "-", "--column", "ingredient", stdin=gzip.compress(table(ROWS).encode())).records == en.tag(
        LINES
    )


def test_given_tags_from_a_column(cli, tmp_path):
    rows = [{"text": "salt", "pos": [[0, 4, "NN"]]}, {"text": "oil", "pos": [[0, 9, "NN"]]}]
    good, bad = cli("tag", "-m", "en-hmm", "--given", "pos", write(tmp_path / "in.json", json.dumps(rows))).records
    assert good["name"] == "salt"
    assert "pos" not in good
    assert "out of range" in bad["error"]
