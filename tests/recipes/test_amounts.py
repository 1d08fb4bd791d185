"""The grammar of amounts, the words that feed it, and the promise that no word is lost."""

import json
import random
from collections import defaultdict

import pytest
from helpers import ROOT, WORDS, lost_words

import torch_hmm
from torch_hmm.recipes.languages import language_file
from torch_hmm.recipes.words import vocabulary
from torch_hmm.recipes.words.classes import UNIT_CLASSES, word_classes


def rows(name):
    return [json.loads(line) for line in (ROOT / f"tests/lines/{name}.jsonl").read_bytes().splitlines()]


def is_as_stated(record, case):
    return all(
        record[key] == pytest.approx(case[key], abs=1e-3) for key in case.keys() - {"kind", "model", "amounts"}
    ) and (record["amounts"] == case.get("amounts", record["amounts"]))


@pytest.mark.parametrize("case", rows("cases"), ids=lambda case: case["kind"])
def test_each_kind_of_line(request, case):
    (record,) = request.getfixturevalue(case["model"]).tag([case["text"]], fields=["all"])
    stated = case.keys() - {"kind", "model"}
    assert {key: record[key] for key in stated} == {key: case[key] for key in stated}


def test_nine_in_ten_variations_of_each_kind(en, ar):
    wrong = defaultdict(list)
    for name, tagger in {"en": en, "ar": ar}.items():
        cases = [case for case in rows("variations") if case["model"] == name]
        for case, record in zip(cases, tagger.tag([case["text"] for case in cases], fields=["all"]), strict=True):
            if not is_as_stated(record, case):
                wrong[case["kind"]].append(case["text"])
    assert {kind: lines for kind, lines in wrong.items() if len(lines) > 1} == {}


NUMBERS = {
    "en": {
        "2 ": 2, "3": 3, "1/2 ": 0.5, "¾ ": 0.75, "1 1/2 ": 1.5, "2½ ": 2.5, "1.5 ": 1.5, "0,5 ": 0.5, ".25 ": 0.25,
        "2-3 ": 2, "2 to 3 ": 2, "two ": 2, "half a ": 0.5, "one and a half ": 1.5,
    },
    "ar": {
        "3 ": 3, "٤ ": 4, "5": 5, "1/2 ": 0.5, "¼ ": 0.25, "١٫٥ ": 1.5, "2-3 ": 2, "نصف ": 0.5, "ثلاث ": 3,
        "4/1 ": 0.25, "½1 ": 1.5,
    },
}  # fmt: skip
FOODS = {"en": ["barley", "goat cheese", "dried figs"], "ar": ["سميد", "زيت زيتون", "لوز"]}


@pytest.mark.parametrize("language", NUMBERS)
def test_every_listed_spelling_after_every_form_of_number(request, language):
    classes = word_classes(language)
    chance = random.Random(0)
    wanted = {}
    for spelling in (spelling for name in UNIT_CLASSES if name != "dual" for spelling in classes[name]):
        unit = WORDS.exact_units.get(spelling) or WORDS.units[tuple(vocabulary.lexemes(spelling))]
        for number, quantity in NUMBERS[language].items():
            food = chance.choice(FOODS[language])
            wanted[f"{number}{spelling} {food}"] = {"name": food, "quantity": quantity, "unit": unit}
    records = request.getfixturevalue(language).tag(wanted, fields=["name", "quantity", "unit"])
    assert [(line, record) for line, record in zip(wanted, records, strict=True) if record != wanted[line]] == []


def built_amount(chance):
    """A line from the grammar, with its roles, total and unit."""
    number, value = chance.choice([("1", 1), ("2", 2), ("3", 3), ("1 1/2", 1.5), ("2½", 2.5), ("4", 4)])
    large, unit, small, share = chance.choice(
        [
            ("cups", "cup", "tbsp", 1 / 16),
            ("tablespoons", "tablespoon", "teaspoons", 1 / 3),
            ("lb", "pound", "oz", 1 / 16),
        ]
    )
    few = chance.choice([1, 2])
    count = chance.randint(2, 6)
    grams = chance.choice([125, 250, 400])
    food = chance.choice(FOODS["en"])
    main = f"{number} {large}"
    return chance.choice(
        [
            (f"{main} {food}", ["main"], value, unit),
            (f"{main} plus {few} {small} {food}", ["main", "plus"], value + few * share, unit),
            (f"{main} + {few} {small} {food}", ["main", "plus"], value + few * share, unit),
            (f"{main} minus {few} {small} {food}", ["main", "minus"], value - few * share, unit),
            (f"{count} lb {few} oz {food}", ["main", "plus"], count + few / 16, "pound"),
            (f"{main} ({grams} g) {food}", ["main", "same"], value, unit),
            (f"{main} {food} (about {grams} g)", ["main", "same"], value, unit),
            (f"{grams} g ({main} plus {few} {small}) {food}", ["main", "same", "plus"], grams, "gram"),
            (f"{main} ({grams} g) plus {few} {small} {food}", ["main", "same", "plus"], value + few * share, unit),
            (f"{count} ({grams} g) cans {food}", ["main", "each"], count * grams, "gram"),
            (f"{count} x {grams}g/14oz jars {food}", ["main", "each", "each"], count * grams, "gram"),
            (f"{count} packets ({grams} g) {food}", ["main", "each"], count * grams, "gram"),
            (f"{count} trout ({grams} g each)", ["main", "each"], count * grams, "gram"),
            (f"{count} trout ({grams} g total)", ["main", "same"], count, None),
            (f"{count} (9 inch) pie crusts", ["main", "each"], count, None),
            (f"{main} {food}, or {grams} g millet", ["main", "or"], value, unit),
        ]
    )


def test_an_amount_from_the_grammar_reads_back_to_its_value(en):
    chance = random.Random(0)
    built = [built_amount(chance) for _ in range(1000)]
    records = en.tag([line for line, *_ in built], fields=["text", "amount_roles", "total_quantity", "total_unit"])
    for record, (line, roles, total, unit) in zip(records, built, strict=True):
        assert list(record.values()) == [line, roles, pytest.approx(total, abs=1e-5), unit]


@pytest.mark.parametrize(
    ("line", "roles", "total", "unit"),
    [
        ("salt", [], None, None),
        ("2-3 cups rice", ["main"], 2, "cup"),
        ("2 to 3 dozen clams", ["main"], 24, None),
        ("1 tbsp cornstarch + 1 tbsp water", ["main", "other"], 1, "tablespoon"),
        ("1 cup or 240 ml milk", ["main", "same"], 1, "cup"),
        ("1 stick plus 2 tbsp butter", ["main", "plus"], None, "stick"),  # a stick has no size
        ("14 oz can tomatoes", ["main", "same"], 14, "ounce"),
        ("2 lamb fillets, about 175g/6oz each", ["main", "each", "each"], 350, "gram"),
    ],
)
def test_roles_and_totals(en, line, roles, total, unit):
    (record,) = en.tag([line], fields=["amount_roles", "total_quantity", "total_unit"])
    assert list(record.values()) == [roles, total, unit]


@pytest.mark.parametrize(
    ("line", "names", "comment"),
    [
        ("1 cup milk of your choice", ["milk"], "of your choice"),
        ("A little bit of kosher salt", ["kosher salt"], "A little bit of"),
        ("Your favorite salsa", ["salsa"], "Your favorite"),
        ("2 tbsp butter or oil of choice", ["butter", "oil"], "of choice"),
        ("2 tbsp olive or avocado oil", ["olive oil", "avocado oil"], None),
        ("2 tbsp extra virgin olive oil", ["extra virgin olive oil"], None),
        ("1 block extra firm tofu", ["extra firm tofu"], None),
        ("1 kg sweet potatoes around 3 sweet potatoes", ["sweet potatoes"], "around 3 sweet potatoes"),
        ("270 mlcoconut cream", ["coconut cream"], None),
        ("1 lb choice beef", ["choice beef"], None),
    ],
)
def test_loose_words_go_from_the_name_to_the_comment(en, line, names, comment):
    assert en.tag([line], fields=["names", "comment"]) == [{"names": names, "comment": comment}]


@pytest.mark.parametrize(
    ("line", "amounts"),
    [
        ("2 - 15 oz cans beans", [(2, None, "can"), (15, None, "ounce")]),
        ("14-16 oz can beans", [(14, 16, "ounce"), (None, None, "can")]),
        ("2 teasoons vanilla extract", [(2, None, "teaspoon")]),
        ("2 each garlic cloves", [(2, None, "clove")]),
    ],
)
def test_amounts_that_are_not_as_they_look(en, line, amounts):
    assert [tuple(amount.values()) for amount in en.tag([line])[0]["amounts"]] == amounts


def test_arabic_differences(ar):
    records = ar.tag(["كوب إلا ربع سكر", "4/3 كوب سكر", "كوباً من السكر"], fields=["amount_roles", "total_quantity"])
    assert [list(record.values()) for record in records] == [[["main"], 0.75], [["main"], 0.75], [["main"], 1]]


@pytest.mark.parametrize(
    ("line", "approximate", "optional"),
    [
        ("approx. 200 g leeks", True, False),
        ("~2 cups rice", True, False),
        ("2 cups rice, or so", True, False),
        ("2 cups rice (approx.)", True, False),
        ("1 cup roughly chopped walnuts, if desired", False, True),
        ("4 quinces (about 2 pounds)", False, False),
        ("1 tsp salt (not optional)", False, False),
        ("Optional: chives", False, True),
        ("", False, False),
    ],
)
def test_flags(en, line, approximate, optional):
    assert en.tag([line], fields=["approximate", "optional"]) == [{"approximate": approximate, "optional": optional}]


@pytest.mark.slow
def test_no_word_is_lost_and_no_field_depends_on_the_batch(en):
    words = [word for case in rows("cases") if case["model"] == "en" for word in case["text"].split()]
    chance = random.Random(0)
    lines = [" ".join(chance.choices(words, k=chance.randint(1, 9))) for _ in range(400)]
    records = en.tag(lines, fields=["all"])
    assert records == [en.tag([line], fields=["all"])[0] for line in lines]
    assert [record for record in records if lost_words(record)] == []


def test_a_spelling_that_is_added_needs_no_retraining(en, monkeypatch, tmp_path):
    en.save(tmp_path / "en.safetensors")
    spellings = ["noggin", "quaich", "blorp", "tass", "pottle", "firkins", "wee dram", "mutchkin", "apple"]
    lines = [f"{number}{spelling} barley" for spelling in spellings for number in ("2 ", "3", "1 1/2 ", "2-3 ")]
    lines += ["two noggin barley", "half a quaich barley"]
    before = torch_hmm.load(tmp_path / "en.safetensors").tag(lines, fields=["spans"])
    monkeypatch.setitem(language_file("en")["units"], "pint", spellings)
    assert torch_hmm.load("en").tag(lines, fields=["name", "unit"]) == [{"name": "barley", "unit": "pint"}] * len(lines)
    # A file reads text as it did when it was saved.
    assert torch_hmm.load(tmp_path / "en.safetensors").tag(lines, fields=["spans"]) == before


def test_only_a_listed_word_is_cut_from_a_known_one(en):
    batch = en.encode(["cupalmond", "cupcake", "200gflour", "gflour", "cupxyzzy", "cupsugar", "cupsflour"])
    assert batch.ends.tolist() == [[3, 9, -1], [7, -1, -1], [3, 4, 9], [6, -1, -1], [8, -1, -1], [3, 8, -1], [4, 9, -1]]
