import csv
import io

import pyarrow as pa
import pytest
from helpers import EXAMPLES, write

from torch_hmm.finetuning.review import least_confident

LINES = (EXAMPLES / "cocktails.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize("chunk_lines", [1, 4, 100])
def test_it_finds_the_least_confident_however_the_corpus_is_cut(en, chunk_lines):
    records = en.tag(LINES, fields=["confidence", "text"])
    lowest = [line for _, line in sorted((record["confidence"], record["text"]) for record in records)[:5]]
    chunks = [pa.array(LINES[first : first + chunk_lines]) for first in range(0, len(LINES), chunk_lines)]
    assert least_confident(en, chunks, 5) == lowest


def test_lines_that_differ_only_in_numbers_case_or_spacing_count_once(en):
    chunks = [pa.array(["2 parts gin", "", "12 Parts  gin"]), pa.array(["2 parts gin", " ", "½ parts gin"])]
    assert len(least_confident(en, chunks, 10)) == 1


def test_a_spreadsheet_finds_no_date_or_formula(cli, tmp_path):
    ran = cli("review", write(tmp_path / "lines.txt", "1/2 cup figs\n2-3 eggs\n=2 limes\n"))
    rows = {row["text"]: row["QTY"] for row in csv.DictReader(io.StringIO(ran.out))}
    assert rows == {"1/2 cup figs": "1⁄2", "2-3 eggs": "2–3", "'=2 limes": "2"}


def test_an_empty_corpus_gives_only_the_header(cli, tmp_path):
    ran = cli("review", write(tmp_path / "lines.txt", ""))
    assert ran.out.split() == ["text,QTY,UNIT,NAME,SIZE,PREP,PURPOSE,COMMENT,confidence"]


def test_it_never_replaces_a_file(cli, tmp_path):
    corrected = write(tmp_path / "review.csv", "an hour of work")
    assert "may hold your corrections" in cli("review", EXAMPLES / "recipe.txt", "-o", corrected).refusal()
    assert corrected.read_text() == "an hour of work"
