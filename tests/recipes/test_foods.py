"""`food`, `food_id`, `food_category`, `grams` and `grams_basis`."""

import itertools
import pickle
import sys
import tomllib

import pyarrow.parquet as pq
import pytest
from helpers import EXAMPLES, ROOT, process, write

import torch_hmm
from torch_hmm import InputError
from torch_hmm.recipes.foods import files, portions
from torch_hmm.recipes.foods.food_names import FoodNames
from torch_hmm.recipes.foods.table import FoodTable
from torch_hmm.recipes.languages import language_codes
from torch_hmm.training.food_weights import Observation, learned_weights

FIVE = ["food", "food_id", "food_category", "grams", "grams_basis"]
LINKS = [
    ("1 cup water", "water", 173647),
    ("2 cups Flour", "flour", 168894),
    ("1 tsp Kosher salt", "salt", 173468),
    ("3 EGGS", "egg", 171287),
    ("2 egg yolks", "egg yolk", 172184),
    ("4 eggs, yolks and whites separated", "egg", 171287),
    ("2 courgettes", "zucchini", 169291),
    ("150ml double cream", "heavy cream", 170859),
    ("2 red chillies", "chili pepper", 170106),
    ("2 peppers", "bell pepper", 170108),
    ("salt and pepper", "salt", 173468),
    ("1 cup chicken or vegetable stock", "chicken stock", 174536),
    # Brands, slips, and words that change nothing
    ("100g Lurpak unsalted butter", "butter", 173430),
    ("1 cup organic low-sodium chicken bone broth", "chicken stock", 172888),
    ("2 cups brocoli florets", "broccoli", 170379),
    ("1 tsp cinnamno", "cinnamon", 171320),
    ("4 bone-in chicken thighs", "chicken thigh", 172385),
    ("1 cup full fat coconut milk", "coconut milk", 170173),
    ("1 shoulder of lamb", "lamb shoulder", 172496),
    ("100g sun-dried tomatoes packed in extra-virgin olive oil", "sun-dried tomato", 168567),
    # States
    ("1 cup rice", "rice", 168877),
    ("2 cups cooked rice", "rice", 168878),
    ("2 cups basmati rice, cooked and cooled", "rice", 168878),
    ("1 (14 oz) can plum tomatoes", "tomato", 170051),
    ("400g tomatoes (tinned)", "tomato", 170051),
    ("1 cup dried chickpeas", "chickpea", 173756),
    ("1 tbsp fresh thyme, or 1 tsp dried", "thyme", 173470),
    ("3 sprigs thyme", "thyme", 173470),
    ("1 tsp thyme", "thyme", 170938),
    ("1 cup basil leaves, washed and dried", "basil", 172232),
    ("1 cup fresh or frozen peas", "pea", 170419),
    ("1 tsp ginger", "ginger", 170926),
    ("1 tsp ginger, grated", "ginger", 169231),
    ("juice of 1 lemon", "lemon juice", 167747),
    ("1 can mandarin oranges, drained, juice reserved", "mandarin", 169106),
    ("1 tsp crushed red pepper", "red pepper flake", 170932),
    # No link is better than a wrong one
    ("1 tsp garam masala", "garam masala", None),
    ("1 cup chestnut flour", "chestnut flour", None),
    ("100g vegan cream cheese", "vegan cream cheese", None),
    ("1 cup sugar-free maple syrup", "sugar-free syrup", None),
    ("2 cups chicken ballotines", "chicken ballotine", None),
    ("1 cup pickled carrots", "carrot", None),
    ("8 wooden skewers", None, None),
    ("For the sauce:", None, None),
    ("", None, None),
]
WEIGHTS = [
    ("250 g flour", 250, "stated"),
    ("1 lb 4 oz beef", 566.99, "stated"),
    ("2 (14 oz) cans tomatoes", 793.79, "stated"),
    ("4 salmon fillets, 150 g each", 600, "stated"),
    ("1 cup (120 g) flour", 120, "stated"),
    ("200-300 g quinoa", 250, "stated"),
    ("100 g xyzzy", 100, "stated"),
    ("1 cup sugar", 200, "volume"),
    ("1 cup plus 2 tbsp sugar", 225, "volume"),
    ("1 cup minus 2 tbsp sugar", 175, "volume"),
    ("500 ml water", 500, "volume"),
    ("1 cup maple syrup", 315, "volume"),
    ("1 heaping tbsp sugar", 17.5, "volume"),
    ("1 scant cup sugar", 180, "volume"),
    ("1 cup packed brown sugar", 215, "volume"),
    ("1 cup loosely packed brown sugar", 210, "volume"),
    ("2 x 400ml cans coconut milk", 794.63, "volume"),
    ("a pinch of salt", 0.3614, "volume"),
    ("1 cup sugar or 300 g honey", 200, "volume"),
    ("2 eggs", 100, "count"),
    ("2 small eggs", 80, "count"),
    ("3 cloves garlic", 12, "count"),
    ("3 garlic cloves", 12, "count"),
    ("4 thyme sprigs", 3.2, "count"),
    ("1 stick butter", 113, "count"),
    ("2-inch piece ginger", 24, "count"),
    ("juice of 2 lemons", 90, "count"),
    ("salt to taste", None, None),
    ("2 flour", None, None),
    ("1 cup xyzzy", None, None),
    ("0 g sugar", None, None),
]
SAME_FOOD = {
    "onion": ["2 Zwiebeln", "2 oignons", "2 cebollas", "2 cipolle", "2 uien", "2 cebolas", "٢ حبة بصل"],
    "olive oil": [
        "2 EL Olivenöl",
        "2 c. à s. d’huile d’olive",
        "2 cucchiai di olio extravergine d'oliva",
        "زيت الزيتون",
    ],
    "cilantro": ["1 Bund Koriander", "1 bouquet de coriandre fraîche", "1 maço de coentro", "حزمة كزبرة خضراء"],
    "tomato": ["3 Fleischtomaten", "4 pomodori maturi", "2 tomates bien maduros", "3 rijpe tomaten"],
    "mozzarella": ["125 g Büffelmozzarella", "200 g di mozzarella di bufala", "200 g de queso mozzarella"],
}
LINES = [line for line, *_ in LINKS + WEIGHTS]


@pytest.fixture(scope="module")
def table():
    return FoodTable({}, files.table("learned"))


def values(tagger, line, *fields):
    return tuple(tagger.tag([line], fields=fields)[0].values())


@pytest.mark.parametrize("case", LINKS, ids=lambda case: case[0])
def test_a_line_is_linked_to_its_food(en, case):
    assert values(en, case[0], "text", "food", "food_id") == case


@pytest.mark.parametrize("case", WEIGHTS, ids=lambda case: case[0])
def test_a_line_is_weighed(en, case):
    assert values(en, case[0], "text", "grams", "grams_basis") == case


def test_a_category_comes_with_an_id_and_a_basis_with_grams(en):
    assert values(en, "1 egg", "food_category") == ("Dairy and Egg Products",)
    for record in en.tag(LINES, fields=FIVE):
        assert (record["food_id"] is None) == (record["food_category"] is None)
        assert (record["grams"] is None) == (record["grams_basis"] is None)


def test_a_food_is_the_same_word_in_every_language(auto, ar):
    for food, lines in SAME_FOOD.items():
        assert [record["food"] for record in auto.tag(lines, fields=["food"])] == [food] * len(lines)
    assert values(ar, "كوب أرز مسلوق", "food", "food_id") == ("rice", 168878)
    assert values(auto, "2 etti di farina", "grams", "grams_basis") == (200, "stated")


def test_a_line_depends_on_neither_its_batch_nor_what_is_remembered(auto, monkeypatch):
    lines = [*LINES, *itertools.chain(*SAME_FOOD.values()), "2 \udc80 eggs", "9" * 400 + " g salt", "- - -"]
    alone = [auto.tag([line], fields=FIVE)[0] for line in lines]
    monkeypatch.setattr("torch_hmm.recipes.cache.MAX_BYTES", 0)
    assert auto.tag(lines * 3, fields=FIVE) == alone * 3
    assert auto.tag([], fields=FIVE) == []
    assert set(values(auto, "", *FIVE)) == {None}


@pytest.mark.parametrize(
    ("measures", "milliliters"),
    [
        ("us", [236.6, 14.8, 473.2]),
        ("imperial", [284.1, 15, 568.3]),
        ("metric", [250, 15, 568.3]),
        ("australian", [250, 20, 570]),
        ("japanese", [200, 15, 473.2]),
    ],
)
def test_measures_by_country(measures, milliliters):
    lines = ["1 cup water", "1 tbsp water", "1 pint water", "1 cup plus 1 tbsp water"]
    records = torch_hmm.load("en", "cpu", measures=measures).tag(lines, fields=["grams"])
    assert [record["grams"] for record in records] == pytest.approx([*milliliters, sum(milliliters[:2])], rel=0.005)


def test_measures_follow_the_lines_language(auto, en):
    assert [values(auto, line, "grams") for line in ("1 cup water", "1 Tasse Wasser")] == [(236.59,), (250,)]
    assert values(en, "1 كوب ماء", "grams") == (250,)
    with pytest.raises(InputError, match="measures must be one of us, imperial"):
        torch_hmm.load("en", "cpu", measures="british")


def test_a_users_foods_add_and_override(cli, tmp_path):
    lines = [
        "1 cup fresh seaberries",
        "10 Sanddorn",
        "2 tsp coarse salt",
        "100 g sweet butter",
        "100 g unsalted butter",
    ]
    source = write(tmp_path / "in.txt", "\n".join(lines))
    ran = cli("tag", source, "--foods", EXAMPLES / "foods.toml", "--fields", "food,food_id,grams")
    assert [tuple(record.values()) for record in ran.records] == [
        ("sea buckthorn", None, 150),
        ("sea buckthorn", None, 4),
        ("salt", 173468, 5.6),
        ("butter", 173410, 100),
        ("butter", 173430, 100),
    ]
    page = (ROOT / "docs/foods.md").read_text("utf-8")
    assert all(line in page for line in (EXAMPLES / "foods.toml").read_text("utf-8").splitlines() if line[:1] == '"')


def test_a_users_weight_replaces_those_that_follow_from_it_and_pickles(tmp_path):
    foods = write(tmp_path / "foods.toml", "Onion = { id = 0, grams = { cup = 100, each = 10 } }")
    step = pickle.loads(
        pickle.dumps(torch_hmm.TagBatches(foods=foods, measures="japanese", fields=["food_id", "grams"]))
    )
    found = step({"text": ["2 large onions", "1 cup sliced onion"]})
    assert found["grams"].to_pylist() == [27, 84.54]
    assert found["food_id"].null_count == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ramp = 3", "'ramp' must be a table"),
        ("ramp = { gram = {} }", "did you mean 'grams'"),
        ("ramp = { grams = { each = 0 } }", "'ramp.grams.each' must be above 0"),
        ("ramp = { grams = { each = nan } }", "must be a number"),
        ("ramp = { grams = { bushel = 9 } }", "the food 'ramp': 'bushel' is no measure"),
        ("ramp = { id = 7 }", "the food 'ramp': 7 is not the FoodData Central id"),
        ("ramp = { names = ['-'] }", "must have a letter or a digit"),
        ("ramp = {", "not valid TOML"),
    ],
)
def test_a_bad_file_of_foods_is_refused(cli, tmp_path, text, message):
    assert message in cli("tag", EXAMPLES / "baking.txt", "--foods", write(tmp_path / "f.toml", text)).refusal()


@pytest.mark.parametrize("ending", ["jsonl", "csv", "tsv", "parquet", "table"])
def test_the_fields_in_every_format(cli, en, tmp_path, ending):
    source = write(tmp_path / "in.txt", "2 eggs\nFor the sauce:\n")
    out = tmp_path / f"out.{ending}"
    assert cli("tag", source, "--fields", ",".join(FIVE), "-o", out, "--format", ending).status == 0
    if ending == "parquet":
        assert pq.read_table(out).select(FIVE).equals(en.tag_table(["2 eggs", ""], fields=FIVE).select(FIVE))
    else:
        text = out.read_text("utf-8")
        assert all(value in text for value in ("egg", "171287", "Dairy and Egg Products", "100", "count"))


@pytest.mark.slow
def test_a_job_that_does_not_ask_loads_no_table():
    code = "import sys; from torch_hmm import cli; cli.main(['tag', '--measures', 'us', sys.argv[1]])\n"
    code += "assert not [name for name in sys.modules if name.startswith('torch_hmm.recipes.foods')]"
    ran = process("-c", code, EXAMPLES / "baking.txt", command=[sys.executable])
    assert (ran.status, ran.err) == (0, "")


def test_a_pattern_is_spelled_out():
    assert files.spelled_out("red/green (bell) pepper") == [
        "red bell pepper",
        "red pepper",
        "green bell pepper",
        "green pepper",
    ]
    assert files.spelled_out("(creme de) cassis") == ["creme de cassis", "cassis"]


def test_the_tables_hold_together(table):
    assert files.languages() == language_codes()
    assert all(food.food == food.food.lower() and len(food.food.split()) <= 4 for food in table.foods)
    assert set(files.table("learned")) <= set(table.row_of_key) >= set(files.language("en")["have_kinds"])
    cups = table.grams[:, portions.COLUMN["cup"]]
    assert not (cups < 3).any()
    assert not (cups > 360).any()
    assert not (table.grams <= 0).any()
    for code in files.languages():
        assert len(FoodNames(code, table).as_written) > 400


def test_authors_move_a_weight_only_when_several_agree(table):
    leek = table.row_of_key["leek"]
    listed = tomllib.loads((files.TABLES / "foods.toml").read_text("utf-8"))["leek"]["grams"]["each"]

    def each(*ratios):
        observed = [Observation(leek, "each", listed * ratio) for ratio in ratios]
        return learned_weights(observed).get("leek", {}).get("each", listed) / listed

    assert each(1.8) == 1
    assert each(1.5, 1.45, 1.55, 1.5, 1.5, 1.5, 0.1) == pytest.approx(1.4, abs=0.1)
    assert learned_weights([Observation(table.row_of_key["flour"], "each", 28)] * 5) == {}


@pytest.mark.slow
def test_the_example_counts_weighs_and_plots(tmp_path):
    ran = process(
        EXAMPLES / "commonest_foods.py", EXAMPLES / "baking.txt", tmp_path / "p.png", command=[sys.executable]
    )
    rows = [line.split() for line in ran.out.splitlines()]
    assert rows[1:3] == [["flour", "4", "4", "220.0"], ["butter", "3", "3", "100.0"]], ran.err
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_the_readme_shows_what_the_command_prints(cli):
    fields = "text,food,food_id,grams,grams_basis"
    ran = cli("tag", "-m", "auto", EXAMPLES / "pantry.txt", "--fields", fields, "--format", "table")
    assert "tomato" in ran.out
    assert ran.out in (ROOT / "README.md").read_text("utf-8")


def test_all_fields_are_the_same_with_and_without_numba():
    pytest.importorskip("numba")
    plain, compiled = (torch_hmm.load("auto", "cpu", backend=name) for name in ("torch", "numba"))
    assert plain.tag(LINES, fields=["all"]) == compiled.tag(LINES, fields=["all"])
