"""Recipe corpora in the shapes in which they are published."""

import csv
import io
import json
import sys

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import CASES, EXAMPLES, ROOT, process, write

from torch_hmm import Collate, InputError, LineDataset, TagBatches
from torch_hmm.formats.readers import json_files
from torch_hmm.formats.readers.splitting import split_line
from torch_hmm.formats.reading import read_bundles, read_chunks
from torch_hmm.recipes.fragments import FOOD_KNOWLEDGE, read_options

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KINDS = {case["kind"]: case for case in json.loads((CASES / "cases.json").read_bytes())}
RECIPES = [
    {"id": 7, "title": "Pot", "ingredients": ["200 g barley", '2 leeks, "sliced": {thin}']},
    {"id": 8, "title": "Toast \\", "ingredients": ["4 plums"]},
]
LINES = [line for recipe in RECIPES for line in recipe["ingredients"]]


def texts(ran):
    return [record["text"] for record in ran.records]


def cells_file(folder, *cells):
    text = io.StringIO()
    csv.writer(text).writerows([["id", "ingredients"], *enumerate(cells)])
    return write(folder / "in.csv", text.getvalue())


def json_file(folder, value, **options):
    return write(folder / "in.json", json.dumps(value, **options))


@pytest.mark.parametrize("kind", KINDS)
def test_each_published_kind_gives_its_lines(cli, kind):
    case = KINDS[kind]
    ran = cli("tag", CASES / case["file"], *case["args"])
    assert (ran.status, texts(ran)) == (0, case["lines"])

    options = {flag.lstrip("-"): value for flag, value in zip(case["args"][::2], case["args"][1::2], strict=True)}
    options.pop("m", None)
    lines = list(LineDataset(CASES / case["file"], **options))
    assert [line.text for line in lines] == case["lines"]
    if "keep" in options:
        kept = [list(record.values())[-1] for record in ran.records]
        assert [line.kept[options["keep"]] for line in lines] == kept and None not in kept


@pytest.mark.parametrize(
    ("cells", "want"),
    [
        (['c("a \\"b\\"", NA, "c\\u00e9, d")', "character(0)", '"salt"', "NA"], ['a "b"', "", "cé, d", "", "salt", ""]),
        (['{salt,"2 figs, ripe",NULL,"9\\" pie"}', "{oil}", "{}"], ["salt", "2 figs, ripe", "", '9" pie', "oil", ""]),
        (["{salt,oil}", "{{a,b},{c}}"], ["salt", "oil", "a", "b", "c"]),
        (["[salt, 'cook\\'s oil, hot', 'a''b', NULL]", "[rye]"], ["salt", "cook's oil, hot", "a'b", "", "rye"]),
        (["[2 leeks, sliced, 1 tsp salt (flaky, fine)]"], ["2 leeks, sliced", "1 tsp salt (flaky, fine)"]),
        (["['a' \"b's\"\n 'c']", "array(['d', 'e'], dtype=object)", "[np.str_('f'), nan]"], [*"a", "b's", *"cdef", ""]),
        (["['9\" \"00\" x', \"it's 'a' 'b'\", None]"], ['9" "00" x', "it's 'a' 'b'", ""]),
        (["[u'1\\xa0egg']", "('a', 'b')", "{'c', 'd'}"], ["1\xa0egg", "a", "b", "c", "d"]),
        (["[{'text': '2 figs'} {'text': 'oil'}]", '{"text": "rye"}'], ["2 figs", "oil", "rye"]),
        (['"00" flour', "[For the sauce]", "{optional} salt", "(2) figs", "NA"], None),
    ],
)
def test_lists_as_each_program_writes_them(cli, tmp_path, cells, want):
    ran = cli("tag", cells_file(tmp_path, *cells))
    assert (ran.status, texts(ran)) == (0, want or cells)


@pytest.mark.parametrize("cell", ['c("a", "b', "['a' 'b' ... 'z']", "['a', 'b'", '[{"text": 2 eggs}]'])
def test_a_broken_list_is_refused_whole(cli, tmp_path, cell):
    good, broken = cli("tag", cells_file(tmp_path, "salt", cell)).records
    assert broken["text"] == cell and "error" in broken and "error" not in good


@pytest.mark.parametrize(
    ("line", "separator", "want"),
    [
        (
            "1,5 l milk,1,200 g rye (dark, fine), sifted,salt",
            ",",
            ["1,5 l milk", "1,200 g rye (dark, fine), sifted", "salt"],
        ),
        (
            "salt, to taste, chopped dill, figs, stems removed",
            ",",
            ["salt, to taste", "chopped dill", "figs, stems removed"],
        ),
        (
            "2 boneless, skinless thighs, cut into strips, 3 eggs",
            ",",
            ["2 boneless, skinless thighs, cut into strips", "3 eggs"],
        ),
        ("2 onions, 300 g, flaxseed, 4 cloves", ",", ["2 onions, 300 g", "flaxseed", "4 cloves"]),
        ("2 بصل، مفروم، ملح", "،", ["2 بصل، مفروم", "ملح"]),
        ("salt &amp; pepper;; 1 (a; b) fig;sliced;", ";", ["salt &amp; pepper", "1 (a; b) fig", "sliced"]),
        ("1/2 cup rye/oil (open|x", "/", ["1/2 cup rye", "oil (open|x"]),
        ("a<br>b", "<br>", ["a", "b"]),
        (" | ", "|", [""]),
    ],
)
def test_splitting(line, separator, want):
    assert split_line(line, separator, FOOD_KNOWLEDGE) == want


def test_a_joined_recipe_may_be_longer_than_a_line(cli, tmp_path):
    ran = cli("tag", cells_file(tmp_path, "|".join(["1 cup rye"] * 2000)), "--split", "|", "--fields", "item")
    assert (ran.status, ran.records[-1]) == (0, {"item": 2000})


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
        ("in.txt", "<?xml version='1.0'?>\n<a>salt</a>", "like XML"),
        ("in.txt", json.dumps(RECIPES), "as JSON"),
        ("in.csv", "id,text\n", "holds no lines"),
        ("in.json", "[]", "holds no lines"),
    ],
)
def test_nothing_is_misread_without_a_note(cli, tmp_path, name, content, note):
    ran = cli("tag", write(tmp_path / name, content))
    assert ran.status == 0 and ran.err.count(note) == 1


def test_plain_lines_get_no_note(cli, tmp_path):
    lines = [*(EXAMPLES / "recipe.txt").read_text("utf-8").splitlines(), "[rye](/a) (dark, fine)", "[Sauce]"]
    assert cli("tag", cells_file(tmp_path, *lines)).err == ""


@pytest.mark.parametrize(
    ("item", "want"),
    [
        ({"amount": 2.0, "unit": "cups", "name": "rye", "notes": "sifted"}, ["2 cups rye, sifted"]),
        ({"quantity": 0.5, "unit": {"name": "cup"}, "food": {"id": 3, "name": "rye"}, "note": ""}, ["0.5 cup rye"]),
        ({"amount": {"value": 2, "unit": "g"}, "item": "salt"}, ["2 g salt"]),
        ({"quantity": 2, "text": "2 cups rye"}, ["2 cups rye"]),
        ({"quantity": "2 cups", "text": "rye"}, ["2 cups rye"]),
        ({"quantity": 0, "name": "salt"}, ["salt"]),
        ({"quantity": 1, "name": "1% milk"}, ["1 1% milk"]),
        ({"measure": "1 tsp", "ingredient": "salt"}, ["1 tsp salt"]),
        ({"name": "Sauce", "items": [{"raw": "oil"}, "salt"]}, ["oil", "salt"]),
        ({"Sauce": ["oil"], "Dough": ["rye"]}, ["oil", "rye"]),
        ({"rye": "2 cups", "eggs": 3, "salt": "a pinch"}, ["2 cups rye", "3 eggs", "a pinch salt"]),
    ],
)
def test_lines_inside_objects(cli, tmp_path, item, want):
    ran = cli("tag", json_file(tmp_path, [{"id": 1, "ingredients": [item]}]))
    assert (ran.status, texts(ran)) == (0, want)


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
    assert texts(unaided) == texts(ran) and "steps.ingredients" in unaided.err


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
    assert (ran.status, [tuple(record.values()) for record in ran.records]) == (0, list(want))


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
    assert ran.status == 1 and texts(ran)[:2] == LINES[:2] and "ends before" in ran.records[-1]["error"]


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
    assert (texts(ran), ran.records[0]["row"]) == (lines, 1) and "no header" in ran.err


def test_every_inputs_columns_are_checked_before_any_work(cli, tmp_path):
    files = [write(tmp_path / "a.csv", "id,text\n1,salt"), write(tmp_path / "b.csv", "code,text\n1,oil")]
    for inputs in (files, [tmp_path]):
        ran = cli("tag", *inputs, "--keep", "id")
        assert "b.csv has no column 'id'" in ran.refusal() and not ran.out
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


def test_the_page_on_joining_back_shows_what_its_example_does():
    ran = process(EXAMPLES / "join_back.py", command=[sys.executable])
    page = (ROOT / "docs/joining.md").read_text("utf-8")
    code = (EXAMPLES / "join_back.py").read_text("utf-8").partition("# pandas\n")[2]
    assert ran.status == 0 and "refused: 1" in ran.out and ran.out in page, ran.out + ran.err
    assert all(line in page for line in code.replace("# DuckDB", "").splitlines())


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_a_page_is_read_in_the_encoding_that_it_declares_unless_it_is_utf8(cli, tmp_path, encoding):
    page = '<html><meta charset="windows-1251"><p itemprop="recipeIngredient">2 стакана муки</p></html>'
    assert texts(cli("tag", write(tmp_path / "in.html", page.encode(encoding)))) == ["2 стакана муки"]
