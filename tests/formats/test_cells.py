"""Cells that hold lists, objects or a whole recipe in one line."""

import pytest
from corpus_samples import cells_file, json_file, texts

from torch_hmm.formats.readers.splitting import split_line
from torch_hmm.recipes.fragments import FOOD_KNOWLEDGE

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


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
    assert ran.status == 0
    assert texts(ran) == (want or cells)


@pytest.mark.parametrize("cell", ['c("a", "b', "['a' 'b' ... 'z']", "['a', 'b'", '[{"text": 2 eggs}]'])
def test_a_broken_list_is_refused_whole(cli, tmp_path, cell):
    good, broken = cli("tag", cells_file(tmp_path, "salt", cell)).records
    assert broken["text"] == cell
    assert "error" in broken
    assert "error" not in good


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
    assert ran.status == 0
    assert ran.records[-1] == {"item": 2000}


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
    assert ran.status == 0
    assert texts(ran) == want
