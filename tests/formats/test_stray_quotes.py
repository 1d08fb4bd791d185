"""No line of a broken or overlong cell comes out as a clean row, and none is lost."""

import csv
import io

import pytest
from helpers import write
from hypothesis import given
from hypothesis import strategies as st

from torch_hmm.columns.python import python_values
from torch_hmm.formats.readers import csv_records, delimited
from torch_hmm.formats.reading import read_chunks
from torch_hmm.recipes.fragments import read_options

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
either_delimiter = pytest.mark.parametrize("delimiter", [",", "\t"], ids=["csv", "tsv"])
any_edge = pytest.mark.parametrize("piece_bytes", [1, 25, 1_000_000])
FILLER = 31  # rows that are read at once to find the header, so no edge falls in them


def read(folder, body, delimiter=",", piece_bytes=1_000_000):
    """The id and text of each clean line, and the text of each refused one. `|` stands for the delimiter."""
    path = write(folder / "in.csv", ("id|text\n" + "0|x\n" * FILLER + body).replace("|", delimiter))
    clean, refused = [], []
    for chunk in read_chunks([path], read_options("text", ("id",), piece_bytes=piece_bytes)):
        ids = python_values(chunk.row_cells[0])
        for index, text in enumerate(chunk.text.to_pylist()):
            if index in chunk.errors:
                refused.append(text.replace(delimiter, "|"))
            else:
                clean.append((ids[chunk.origin[index]], text))
    return clean[FILLER:], refused


BROKEN_ROWS = [
    '1|"2 cups flour\n2 leeks| sliced\n1 9" pie crust\nsalt"',
    '1|"9" pie crust\n2 leeks| sliced\nsalt"',
    '1|"flour\n1 pie crust 9"\n2 leeks| sliced\nsalt"',
    '1|"1 pie crust 9"\n7|leeks\n8|salt"',
    '1|"flour\n1 crust 9"| baked\n7|leeks\ngas mark 4"',
    '1|"flour\n1 can "Rotel"\n7|leeks\n"Maldon" salt\n8|oil"',
    '1|"flour\n9" crust\n7|leeks\n"',
    '1|"\nflour\n9" crust\n7|leeks\nsalt"',
    '1|"flour\n7|leeks\nsalt',
]


@either_delimiter
@any_edge
@pytest.mark.parametrize("row", BROKEN_ROWS)
def test_each_line_of_a_broken_row_is_refused(tmp_path, row, delimiter, piece_bytes):
    found = read(tmp_path, f'{row}\n2|pepper\n3|"oil"\n', delimiter, piece_bytes)
    assert found == ([("2", "pepper"), ("3", "oil")], row.split("\n"))


@either_delimiter
@any_edge
def test_a_quote_at_any_index_of_a_cell_makes_no_false_row(tmp_path, delimiter, piece_bytes):
    cell = "2 cups flour\n2 leeks, sliced\n1,5 dl milk\nsalt"
    for index in range(len(cell) + 1):
        clean, _ = read(tmp_path, f'9|"{cell[:index]}"{cell[index:]}"\n2|pepper\n', delimiter, piece_bytes)
        if cell[:index].endswith("1,"):
            continue  # `1,"5 dl milk` is a valid row after one whose quote is not closed
        assert clean == [("2", "pepper")], cell[:index]


def test_the_error_names_the_lines_of_the_row(cli, tmp_path):
    ran = cli("tag", write(tmp_path / "in.csv", f"id,text\n{BROKEN_ROWS[0]}\n2,pepper\n".replace("|", ",")))
    assert "in lines 2 to 5" in ran.records[2]["error"]


@pytest.fixture
def low_limit(monkeypatch):
    for module in (csv_records, delimited):
        monkeypatch.setattr(module, "MAX_ROW_LENGTH", 100)


@either_delimiter
@any_edge
@pytest.mark.parametrize("start", ["flour", "x" * 150, "flour\n" + "x" * 150], ids=["short", "long", "long second"])
def test_each_line_of_a_cell_over_the_limit_is_refused(tmp_path, low_limit, start, delimiter, piece_bytes):
    for count in range(12, 40):
        row = f'1|"{start}\n' + '7|a 9"" b\n7|leek\n' * (count // 2) + "8|oil\n" * (count % 2) + '8|salt"'
        found = read(tmp_path, f'{row}\n2|pepper\n3|"oil"\n', delimiter, piece_bytes)
        assert found == ([("2", "pepper"), ("3", "oil")], row.split("\n"))


def test_a_line_that_is_shortened_keeps_its_closing_quote(tmp_path, low_limit):
    assert read(tmp_path, f'1|"{"x" * 9000}"\n2|pepper\n', piece_bytes=10)[0] == [("2", "pepper")]


@any_edge
def test_a_tsv_without_quoting_keeps_its_quotes(tmp_path, piece_bytes):
    texts = ['"Maldon" salt', 'tortilla 9"', 'the "best"', '"open', "oil", '"open too', "rye"]
    found = read(tmp_path, "".join(f"1|{text}\n" for text in texts), "\t", piece_bytes)
    assert found == ([("1", text) for text in texts], [])


@any_edge
def test_inch_marks_between_quoted_cells_are_text(tmp_path, piece_bytes):
    clean, _ = read(tmp_path, '1|"a| b"\n2|tortilla 9"\n3|2" figs\n4|the "best"\n', piece_bytes=piece_bytes)
    assert clean == [("1", "a, b"), ("2", 'tortilla 9"'), ("3", '2" figs'), ("4", 'the "best"')]


@given(st.lists(st.tuples(*[st.text('a9,"\n', max_size=5)] * 2), max_size=6))
def test_valid_csv_is_never_refused(rows):
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    found = csv_records.records(enumerate(text.getvalue().split("\n")[:-1], 1), ",", width=2)
    assert [tuple(record.cells) for record in found] == rows


@given(st.lists(st.sampled_from(["1|a", "b", '2|"c', 'd"', '9" e', '3|"f"', '"', "", "g| h", '4|9"']), max_size=12))
def test_the_edges_of_pieces_change_nothing(tmp_path, monkeypatch, lines):
    monkeypatch.setattr(csv_records, "LOOKAHEAD_LINES", 2)
    body = "\n".join(lines)
    assert read(tmp_path, body, piece_bytes=1) == read(tmp_path, body, piece_bytes=9) == read(tmp_path, body)
