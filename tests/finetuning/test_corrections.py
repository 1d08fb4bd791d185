"""Tables that a user has corrected, as `review` and as `tag` write them."""

import csv

import pytest
from helpers import write

from torch_hmm.finetuning.corrections import read_corrections
from torch_hmm.finetuning.report import marked
from torch_hmm.training.config import Data
from torch_hmm.training.labelled import Wanted, read_examples

LINES = [
    "1 1/2 cups chicken or vegetable stock, warm (about 350 ml)",
    "- 2-3 eggs",
    "=2 cups flour; sifted",
    "1 (14 oz) can tomatoes, or 2 cups (1 lb) fresh",
    "1/4 cupmini chocolate chips",
    'salt, "to taste" ($0.05)',
]


def table_of(cli, folder, command, lines, delimiter=",", **changes):
    """The command's CSV of the lines, saved again with `changes` in its first row."""
    cli(command, write(folder / "lines.txt", "\n".join(lines)), "-o", folder / "made.csv")
    with open(folder / "made.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    rows[0] |= changes
    with open(folder / "saved.csv", "w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)
    return str(folder / "saved.csv")


def spans_by_line(examples):
    return {example.text: list(map(list, example.layers["spans"])) for example in examples}


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize("command", ["review", "tag"])
def test_an_untouched_table_gives_the_models_spans(cli, en, tmp_path, command, delimiter):
    table = table_of(cli, tmp_path, command, LINES, delimiter)
    assert spans_by_line(read_corrections([table], en, Data())) == {r["text"]: r["spans"] for r in en.tag(LINES)}


def test_a_review_table_gives_them_without_the_model(cli, en, tmp_path):
    examples = read_examples([table_of(cli, tmp_path, "review", LINES)], Wanted(("spans",)))
    assert spans_by_line(examples) == {record["text"]: record["spans"] for record in en.tag(LINES)}


@pytest.mark.parametrize(
    ("command", "line", "changes", "right"),
    [
        ("review", "3 parts gin", {"UNIT": "parts", "NAME": "gin"}, "[QTY 3] [UNIT parts] [NAME gin]"),
        ("review", "3 parts gin", {"UNIT": "Part"}, "[QTY 3] [UNIT parts] [NAME gin]"),
        ("review", "3 parts gin", {"NAME": "gin"}, "[QTY 3] parts [NAME gin]"),
        ("review", "½ x 2 figs", {"QTY": "0.5; 2", "UNIT": "", "NAME": "figs"}, "[QTY ½] x [QTY 2] [NAME figs]"),
        ("review", "1 cup (9 g) figs", {"QTY": "1", "UNIT": "cup"}, "[QTY 1] [UNIT cup] (9 g) [NAME figs]"),
        (
            "tag",
            "3 parts gin (90 ml)",
            {"unit": "part", "name": "gin"},
            "[QTY 3] [UNIT parts] [NAME gin] ([QTY 90] [UNIT ml])",
        ),
        ("tag", "3 parts gin", {"spans": '[[0,1,"QTY"],[8,11,"NAME"]]'}, "[QTY 3] parts [NAME gin]"),
        ("tag", "1 pound cake", {"unit": "", "name": "pound cake"}, "[QTY 1] [NAME pound cake]"),
    ],
)
def test_a_changed_cell(cli, en, tmp_path, command, line, changes, right):
    (example,) = read_corrections([table_of(cli, tmp_path, command, [line], **changes)], en, Data())
    assert marked(line, example.layers["spans"]) == right


def test_a_missing_column_keeps_the_models_labels(en, tmp_path):
    table = write(tmp_path / "c.csv", 'text,unit,name\n"3 parts gin, chilled",parts,gin\n')
    (example,) = read_corrections([str(table)], en, Data())
    assert marked(example.text, example.layers["spans"]) == "[QTY 3] [UNIT parts] [NAME gin], [PREP chilled]"


def test_a_row_that_does_not_fit_its_line_is_named(en, tmp_path):
    table = write(tmp_path / "c.csv", "text,QTY,NAME\n1/2 fig,2-Jan,fig\n2 eggs,2,eggs\n")
    with pytest.warns(UserWarning, match="line 2 does not align.*2-Jan"):
        assert len(read_corrections([str(table)], en, Data())) == 1


def test_rows_with_no_label_are_counted_in_one_note(tmp_path):
    table = write(tmp_path / "c.csv", "input,name,qty\n2 eggs,eggs,2\nsalt,,\n3 figs,,\n")
    with pytest.warns(UserWarning, match=r"2 row\(s\) with no label"):
        assert len(read_examples([table], Wanted(("spans",)))) == 1


def test_a_table_of_only_text_and_spans(cli, en, tmp_path):
    cli("tag", write(tmp_path / "lines.txt", "2 eggs\nsalt"), "--fields", "text,spans", "-o", tmp_path / "c.csv")
    examples = read_corrections([str(tmp_path / "c.csv")], en, Data())
    assert [marked(each.text, each.layers["spans"]) for each in examples] == ["[QTY 2] [NAME eggs]", "[NAME salt]"]
