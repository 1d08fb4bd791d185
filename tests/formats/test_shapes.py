"""Recipe corpora in the shapes in which they are published."""

import csv
import io
import json
import sys

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from corpus_samples import LINES, RECIPES, cells_file, json_file, texts
from helpers import CASES, EXAMPLES, ROOT, process, write

from torch_hmm import Collate, InputError, LineDataset, TagBatches

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KINDS = {case["kind"]: case for case in json.loads((CASES / "cases.json").read_bytes())}


@pytest.mark.parametrize("kind", KINDS)
def test_each_published_kind_gives_its_lines(cli, kind):
    case = KINDS[kind]
    ran = cli("tag", CASES / case["file"], *case["args"])
    assert ran.status == 0
    assert texts(ran) == case["lines"]
    assert case.get("note_names", "") in ran.err

    options = {flag.lstrip("-"): value for flag, value in zip(case["args"][::2], case["args"][1::2], strict=True)}
    options.pop("m", None)
    lines = list(LineDataset(CASES / case["file"], **options))
    assert [line.text for line in lines] == case["lines"]
    if "keep" in options:
        kept = [list(record.values())[-1] for record in ran.records]
        assert [line.kept[options["keep"]] for line in lines] == kept
        assert None not in kept


@pytest.mark.parametrize(
    ("name", "content", "note"),
    [
        ("in.csv", (CASES / "comma-joined.csv").read_text(), "--split ','"),
        ("in.csv", (CASES / "semicolon-joined.csv").read_text(), "--split ';'"),
        ("in.csv", (CASES / "bar-joined.csv").read_text(), "--split '|'"),
        ("in.csv", "qty,unit,ingredient\n2,cup,rye", "'qty', 'unit' are not part"),
        ("in.txt", "salt\n['2 figs', 'oil']", "look like lists"),
        ("in.jsonl", json.dumps({"text": [json.dumps(LINES)]}), "look like lists"),
        ("in.txt", "id,ingredients\n1,salt", "--input-format csv"),
        ("in.txt", "<?xml version='1.0'?>\n<a>salt</a>", "as XML"),
        ("in.txt", json.dumps(RECIPES), "as JSON"),
        ("in.csv", "id,text\n", "holds no lines"),
        ("in.json", "[]", "holds no lines"),
    ],
)
def test_nothing_is_misread_without_a_note(cli, tmp_path, name, content, note):
    ran = cli("tag", write(tmp_path / name, content))
    assert ran.status == 0
    assert ran.err.count(note) == 1


def test_plain_lines_get_no_note(cli, tmp_path):
    lines = [*(EXAMPLES / "recipe.txt").read_text("utf-8").splitlines(), "[rye](/a) (dark, fine)", "[Sauce]"]
    assert cli("tag", cells_file(tmp_path, *lines)).err == ""


STEPS = [
    {
        "id": 1,
        "author": {"name": "Mona"},
        "steps": [
            {"title": "Base", "ingredients": [{"note": "2 figs", "code": 5}, {"note": "oil", "code": 6}]},
            {"title": "Top", "ingredients": [{"note": "salt", "code": 7}]},
        ],
    }
]


@pytest.mark.parametrize("name", ["in.json", "in.parquet", "in.csv"])
def test_paths_for_the_text_and_for_kept_values(cli, tmp_path, name):
    path = json_file(tmp_path, STEPS).with_name(name)
    pq.write_table(pa.Table.from_pylist(STEPS), tmp_path / "in.parquet")
    pd.DataFrame(STEPS).to_csv(tmp_path / "in.csv", index=False)
    keep = "author.name,steps.title,steps.ingredients.code"
    ran = cli("tag", path, "--column", "steps.ingredients.note", "--keep", keep, "--fields", "text,item")
    assert [list(record.values()) for record in ran.records] == [
        ["2 figs", 1, "Mona", "Base", 5],
        ["oil", 2, "Mona", "Base", 6],
        ["salt", 3, "Mona", "Top", 7],
    ]
    unaided = cli("tag", path)
    assert texts(unaided) == texts(ran)
    assert "steps.ingredients" in unaided.err


def test_paths_and_splitting_in_a_ray_step():
    step = TagBatches(column="steps.ingredients.note", keep=["id", "steps.title"], fields=["text"], split=" ")
    records = step(pa.Table.from_pylist(STEPS)).drop_columns("error").to_pydict()
    assert records == {"text": ["2", "figs", "oil", "salt"], "id": [1] * 4, "steps.title": ["Base"] * 3 + ["Top"]}


@pytest.mark.parametrize(
    ("value", "options", "shown"),
    [
        ([{"ingredients": [{"en": "2 figs", "fr": "2 figues"}]}], [], "ingredients.en ('2 figs'), ingredients.fr ('2"),
        ([{"a": {"ingredients": ["x"]}, "b": {"ingredients": ["y"]}}], [], "a.ingredients ('x'), b.ingredients ('y')"),
        (STEPS, ["--column", "steps.ingredients.nose"], "steps.ingredients.note ('2 figs')"),
        ({"k1": {"a": "x", "b": "2 figs"}, "k2": {"a": "y", "b": "oil"}}, [], "are a ('x'), b ('2 figs')"),
    ],
)
def test_where_it_is_ambiguous_the_paths_are_listed_with_examples(cli, tmp_path, value, options, shown):
    assert shown in cli("tag", json_file(tmp_path, value), *options).refusal()


@pytest.mark.parametrize(
    ("body", "want"),
    [
        (
            '<script type="application/ld+json">[{}, {"@type": ["Recipe"], "ingredients": ["a"]}]</script>',
            ["a"],
        ),
        ('<SCRIPT TYPE=\'application/ld+json\'>//<![CDATA[\n{"x": {"recipeIngredient": ["a"]}}\n//]]></SCRIPT>', ["a"]),
        (
            '<ul><li itemprop="recipeIngredient">2 <b>figs</b><li itemprop="recipeIngredient">oil</ul>x',
            ["2 figs", "oil"],
        ),
        ("<p>No recipe</p>", "holds no recipe"),
        ('<script type="application/ld+json">{"@type": "Recipe", "recipeIngredient": [a]}</script>', "not valid JSON"),
    ],
)
def test_saved_pages(cli, tmp_path, body, want):
    ran = cli("tag", write(tmp_path / "page", f"<!doctype html>\n<html><body>{body}</body></html>"))
    assert texts(ran) == want if isinstance(want, list) else want in ran.records[0]["error"]


def test_a_file_with_one_column_needs_no_header(cli, tmp_path):
    lines = ["2 leeks, sliced", "salt", "3 figs, ripe"]
    ran = cli("tag", write(tmp_path / "in.csv", "\n".join(lines)), "--positions")
    assert texts(ran) == lines
    assert ran.records[0]["row"] == 1
    assert "no header" in ran.err


def test_every_inputs_columns_are_checked_before_any_work(cli, tmp_path):
    files = [write(tmp_path / "a.csv", "id,text\n1,salt"), write(tmp_path / "b.csv", "code,text\n1,oil")]
    for inputs in (files, [tmp_path]):
        ran = cli("tag", *inputs, "--keep", "id")
        assert "b.csv has no column 'id'" in ran.refusal()
        assert not ran.out
    with pytest.raises(InputError, match="no column 'id'"):
        LineDataset(files, keep="id")


def test_item_counts_within_a_cell_everywhere(en, tmp_path):
    dataset = LineDataset(json_file(tmp_path, RECIPES))
    assert en.tag(Collate(en)(list(dataset)), fields=["item"]) == [{"item": 1}, {"item": 2}, {"item": 1}]
    assert TagBatches(fields=["item"])(pa.Table.from_pylist(RECIPES))["item"].to_pylist() == [1, 2, 1]
    assert en.tag(["a", "b"], fields=["item"]) == [{"item": 1}] * 2


def test_a_plain_number_is_never_escaped_and_other_cells_get_a_note(cli, tmp_path):
    def ids_after(ids, *options):
        source = write(tmp_path / "in.csv", "id,text\n" + "".join(f"{each},salt\n" for each in ids))
        ran = cli("tag", source, "--keep", "id", "--format", "csv", *options)
        return [row["id"] for row in csv.DictReader(io.StringIO(ran.out))], "--no-escape" in ran.err

    numbers = ["-3", "+4", "-0.5", "-1e-3"]
    assert ids_after(numbers) == (numbers, False)
    assert ids_after(["-3+1", "-Mx2"]) == (["'-3+1", "'-Mx2"], True)
    assert ids_after(["-3+1", "-Mx2"], "--no-escape") == (["-3+1", "-Mx2"], False)


@pytest.mark.slow
def test_the_page_on_joining_back_shows_what_its_example_does():
    ran = process(EXAMPLES / "join_back.py", command=[sys.executable])
    page = (ROOT / "docs/joining.md").read_text("utf-8")
    code = (EXAMPLES / "join_back.py").read_text("utf-8").partition("# pandas\n")[2]
    assert ran.status == 0, ran.out + ran.err
    assert "refused: 1" in ran.out, ran.out + ran.err
    assert ran.out in page, ran.out + ran.err
    assert all(line in page for line in code.replace("# DuckDB", "").splitlines())


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_a_page_is_read_in_the_encoding_that_it_declares_unless_it_is_utf8(cli, tmp_path, encoding):
    page = '<html><meta charset="windows-1251"><p itemprop="recipeIngredient">2 стакана муки</p></html>'
    assert texts(cli("tag", write(tmp_path / "in.html", page.encode(encoding)))) == ["2 стакана муки"]
