"""Fields as a cook reads them, from the shipped models."""

import random
import unicodedata

import pytest
from helpers import EXAMPLES, ROOT

import torch_hmm
from torch_hmm.training.labelled import Wanted, read_examples


def read(tagger, line):
    alone, in_batch = tagger.tag([line])[0], tagger.tag(["1 or", line, "and a half cup"])[1]
    assert alone == in_batch
    return alone


def amounts(record):
    return [
        (each["quantity"] if each["quantity_max"] is None else (each["quantity"], each["quantity_max"]), each["unit"])
        for each in record["amounts"]
    ]


def test_the_whole_record(en):
    assert list(read(en, "2 (14 oz) cans plum tomatoes, drained").items()) == [
        ("text", "2 (14 oz) cans plum tomatoes, drained"),
        *[("name", "plum tomatoes"), ("quantity", 2), ("quantity_max", None), ("unit", "can"), ("size", None)],
        *[("preparation", "drained"), ("comment", None), ("purpose", None), ("names", ["plum tomatoes"])],
        (
            "amounts",
            [
                {"quantity": 2, "quantity_max": None, "unit": "can"},
                {"quantity": 14, "quantity_max": None, "unit": "ounce"},
            ],
        ),
        ("spans", [[0, 1, "QTY"], [3, 5, "QTY"], [6, 8, "UNIT"], [10, 14, "UNIT"], [15, 28, "NAME"], [30, 37, "PREP"]]),
    ]


@pytest.mark.parametrize(
    ("line", "name", "want"),
    [
        ("1 1/3 cups farro", "farro", [(1.333333, "cup")]),
        ("1-1/2 cups farro", "farro", [(1.5, "cup")]),
        ("11/2 cups farro", "farro", [(1.5, "cup")]),
        ("1¹⁄₂ cups farro", "farro", [(1.5, "cup")]),
        ("4 and 1/4 cups farro", "farro", [(4.25, "cup")]),
        ("one and a half cups farro", "farro", [(1.5, "cup")]),
        ("three quarters cup farro", "farro", [(0.75, "cup")]),
        ("half a dozen eggs", "eggs", [(6, None)]),
        ("a pinch of salt", "salt", [(1, "pinch")]),
        ("pinch of salt", "salt", [(None, "pinch")]),
        ("0,5 l water", "water", [(0.5, "liter")]),
        ("2,000 ml water", "water", [(2000, "milliliter")]),
        ("1.500 g pork belly", "pork belly", [(1500, "gram")]),
        ("1,250 kg beef", "beef", [(1.25, "kilogram")]),
        ("１２ oz tofu", "tofu", [(12, "ounce")]),
        ("1/0 cup tofu", "tofu", [(None, "cup")]),
        ("1 1/2 - 2 cups cream", "cream", [((1.5, 2), "cup")]),
        ("2 or 3 leeks", "leeks", [((2, 3), None)]),
        ("400g - 500g lamb", "lamb", [((400, 500), "gram")]),
        ("8 ounces / 225 grams cream cheese", "cream cheese", [(8, "ounce"), (225, "gram")]),
        ("1 28 oz. can tomatoes", "tomatoes", [(1, "can"), (28, "ounce")]),
        ("2 x 400g/14oz tins chickpeas", "chickpeas", [(2, "can"), (400, "gram"), (14, "ounce")]),
        ("2*400g tins chickpeas", "chickpeas", [(2, "can"), (400, "gram")]),
        ('1 2" knob ginger', "ginger", [(1, "knob"), (2, "inch")]),
        ("2 T honey", "honey", [(2, "tablespoon")]),
        ("2 t honey", "honey", [(2, "teaspoon")]),
        ("6 fl. oz. cream", "cream", [(6, "fluid ounce")]),
        ("2 heaped tbsp cocoa", "cocoa", [(2, "tablespoon")]),
        ("4 garlic cloves", "garlic", [(4, "clove")]),
        ("1 tsp cloves", "cloves", [(1, "teaspoon")]),
        ("2 cups 1% buttermilk", "1% buttermilk", [(2, "cup")]),
        ("Sugar - 200g", "Sugar", [(200, "gram")]),
        ("\x1b[32m2 cups \x1b[1mrye\x1b[0m flour", "rye flour", [(2, "cup")]),
        ("3eggs", "eggs", [(3, None)]),
        ("1. 2 cups rice ($0.80)", "rice", [(2, "cup")]),
        ("- [ ] 3 tbsp [tahini](https://shop.example/t)", "tahini", [(3, "tablespoon")]),
        ("<li>1&frac12; <b>cups</b> cr&egrave;me <i>fra&#238;che</i></li>", "crème fraîche", [(1.5, "cup")]),
        ("✅ 1\xa0tsp _smoked_  pap\u200brika", "smoked paprika", [(1, "teaspoon")]),
        (unicodedata.normalize("NFD", "2 jalapeños"), "jalapeños", [(2, None)]),
        ("٢٠٠ غرام فريكة", "فريكة", [(200, "gram")]),
        *(
            (heading, None, [])
            for heading in ("For the glaze:", "**For the crust**", "## Dressing", "Sauce:", "TOPPING", "  ")
        ),
    ],
)
def test_english_amounts(en, line, name, want):
    record = read(en, line)
    assert (record["name"], amounts(record)) == (name, want)


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("2 tbsp butter or olive oil", ["butter", "olive oil"]),
        ("2 cups chicken, beef or vegetable stock", ["chicken stock", "beef stock", "vegetable stock"]),
        ("2 red or green bell peppers", ["red bell peppers", "green bell peppers"]),
        ("salt and freshly ground black pepper", ["salt", "black pepper"]),
        ("1 cup half and half", ["half and half"]),
        ("4 teaspoons fresh (or 1 teaspoon dried) tarragon", ["fresh tarragon"]),
        ("30 ml double (heavy) cream", ["double cream", "heavy cream"]),
        ("1 tbsp fresh or 1 tsp dried thyme", ["fresh thyme"]),
        ("2 skinless, boneless chicken breasts", ["skinless boneless chicken breasts"]),
        ("1 can tomatoes with basil and garlic", ["tomatoes with basil and garlic"]),
    ],
)
def test_alternatives_and_lists(en, line, names):
    record = read(en, line)
    assert (record["name"], record["names"]) == (names[0], names)


@pytest.mark.parametrize(
    ("line", "names", "want"),
    [
        ("2 ملعقةكبيرة زيت", ["زيت"], [(2, "tablespoon")]),
        ("كوبين دقيق", ["دقيق"], [(2, "cup")]),
        ("كوب ونصف سكر", ["سكر"], [(1.5, "cup")]),
        ("2 كوب ونص حليب", ["حليب"], [(2.5, "cup")]),
        ("ملعقتان كبيرتان عسل", ["عسل"], [(2, "tablespoon")]),
        ("نص معلقة صغيرة كمون", ["كمون"], [(0.5, "teaspoon")]),
        ("ملعقة سكر صغيرة", ["سكر"], [(1, "teaspoon")]),
        ("ثلاثة أرباع كوب ماء", ["ماء"], [(0.75, "cup")]),
        ("فص ثوم واحد", ["ثوم"], [(1, "clove")]),
        ("بيضتين", ["بيضتين"], [(2, None)]),
        ("١ ١/٢ كوباية رز مصري", ["رز مصري"], [(1.5, "cup")]),
        ("زوز كعبات بطاطا", ["بطاطا"], [(2, "piece")]),
        ("١٬٢٠٠ غرام طحيين", ["طحيين"], [(1200, "gram")]),
        ("\u200f١٫٢٥ لتر مـــاء", ["ماء"], [(1.25, "liter")]),
        ("٢-٣ ملاعق كبيرة من السمن أو الزبدة", ["السمن", "الزبدة"], [((2, 3), "tablespoon")]),
        ("سماق وزعتر", ["سماق", "زعتر"], []),
        ("كوب ماء ورد", ["ماء ورد"], [(1, "cup")]),
        ("للحشوة:", [], []),
    ],
)
def test_arabic(ar, line, names, want):
    record = read(ar, line)
    assert (record["names"], amounts(record)) == (names, want)


def test_text_fields_join_their_spans_and_drop_filler(en):
    record = read(en, "a handful of large figs, peeled, halved (optional), to serve")
    assert [record[key] for key in ("preparation", "comment", "purpose")] == ["peeled, halved", "optional", "to serve"]


@pytest.mark.slow
def test_a_line_alone_and_in_a_large_batch_gives_the_same_record(en):
    lines = [
        each.text.split()
        for each in read_examples(sorted(ROOT.glob("torch_hmm/recipes/languages/[ae][rn]/lines.toml")), Wanted(()))
    ][::5]
    spliced = [" ".join(a[:3] + b[1:]) for a, b in zip(lines, lines[::-1], strict=True)] + list(map(" ".join, lines))
    assert en.tag(spliced) == [en.tag([line])[0] for line in spliced]


@pytest.mark.slow
def test_scraps_do_not_depend_on_their_neighbours(en):
    scraps = [
        "1",
        "½",
        "/",
        "-",
        "(",
        ")",
        ",",
        "or",
        "and",
        "&amp;",
        "half",
        "a",
        "cup",
        "g",
        '"',
        "red",
        "stock",
        "و",
    ]
    chance = random.Random(0)
    lines = [" ".join(chance.choices(scraps, k=chance.randint(1, 7))) for _ in range(1500)]
    assert en.tag(lines) == [en.tag([line])[0] for line in lines]


def test_a_users_own_units(cli, tmp_path):
    (tmp_path / "in.txt").write_text("2 EL honey\n1 c. à s. miel\n1 smidge saffron\n", "utf-8")
    records = cli("tag", tmp_path / "in.txt", "--units", EXAMPLES / "units.toml").records
    assert [(each["unit"], each["name"]) for each in records] == [
        ("tablespoon", "honey"),
        ("tablespoon", "miel"),
        ("smidgen", "saffron"),
    ]
    with pytest.raises(torch_hmm.InputError, match="'cup' must be a string"):
        torch_hmm.load("en", units={"cup": 3})
