"""Which column holds the lines, and lines that lie in several columns or tables."""

import json

import pandas as pd
import pytest
from corpus_samples import json_file, texts
from helpers import CASES, write

from torch_hmm import LineDataset, TagBatches
from torch_hmm.formats.readers import json_files
from torch_hmm.jobs import run
from torch_hmm.recipes.languages import column_words, language_codes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MEALS = [
    {"id": 7, "strIngredient1": "rye", "strIngredient10": "salt", "strIngredient2": "oil"}
    | {"strMeasure1": "2 cups ", "strMeasure10": " ", "strMeasure2": "1 tbsp"},
    {"id": 8, "strIngredient1": "figs", "strIngredient10": None, "strIngredient2": ""}
    | {"strMeasure1": "3", "strMeasure10": None, "strMeasure2": ""},
]
AMOUNTS = [{"id": 7, "Zutat": "Mehl", "Einheit": "g", "Menge": 200}, {"id": 8, "Zutat": "Salz", "Einheit": None}]
WRITERS = {
    "in.csv": lambda rows, path: pd.DataFrame(rows).convert_dtypes().to_csv(path, index=False, na_rep="NA"),
    "in.parquet": lambda rows, path: pd.DataFrame(rows).to_parquet(path),
    "in.feather": lambda rows, path: pd.DataFrame(rows).to_feather(path),
    "in.xlsx": lambda rows, path: pd.DataFrame(rows).to_excel(path, index=False),
    "columns.json": lambda rows, path: pd.DataFrame(rows).to_json(path),
    "in.jsonl": lambda rows, path: write(path, "\n".join(map(json.dumps, rows))),
    "wrapped.json": lambda rows, path: write(path, json.dumps({"meals": rows})),
    "in.yaml": lambda rows, path: write(path, json.dumps(rows)),
}


def with_ids(ran):
    return [(record["text"], int(record["id"])) for record in ran.records]


@pytest.mark.parametrize("name", WRITERS)
def test_numbered_columns(cli, tmp_path, name):
    WRITERS[name](MEALS, tmp_path / name)
    ran = cli("tag", tmp_path / name, "--keep", "id")
    assert with_ids(ran) == [("2 cups rye", 7), ("1 tbsp oil", 7), ("salt", 7), ("3 figs", 8)]


@pytest.mark.parametrize(
    ("table", "options", "want"),
    [
        ("Zutat 1,Menge 1,Einheit 1,Zutat 2\nMehl,200,g,Salz", [], ["200 g Mehl", "Salz"]),
        ("ingredients/0/name,ingredients/0/qty,ingredients/1/name\nfigs,2,oil", [], ["2 figs", "oil"]),
        ("Ingredient1,Weight1 (g),Ingredient2\nrye,200,oil", [], ["200 g rye", "oil"]),
        ("item1,qty1,item2\nfigs,2,oil", ["--column", "item"], ["2 figs", "oil"]),
        ("ingredient1,ingredient2\nfigs,oil", ["--column", "ingredient2"], ["oil"]),
        ("ingredients,ingredient1\n2 figs,figs", [], ["2 figs"]),
    ],
)
def test_other_numbered_columns(cli, tmp_path, table, options, want):
    assert texts(cli("tag", write(tmp_path / "in.csv", table), *options)) == want


def test_a_numbered_key_that_comes_late_is_not_lost_silently(cli, tmp_path):
    rows = [{"ingredient1": "a", "ingredient2": "b"}] * 200 + [{"ingredient1": "a", "ingredient3": "c"}]
    assert "ingredient3" in cli("tag", json_file(tmp_path, rows)).records[-1]["error"]


@pytest.mark.parametrize(
    "name", ["Menge", "Quantité", "CANTIDAD", "Quantità", "Quantidade", "Hoeveelheid", "كمية", "ingredient_qty", "Maß"]
)
def test_the_note_on_an_amount_column_names_a_flag_that_joins_it(cli, tmp_path, name):
    path = write(tmp_path / "in.csv", f"ingredient,unit_price,{name}\nrye,3,200 g")
    flag, value = cli("tag", path).err.split("; ")[-1].split()[:2]
    assert texts(cli("tag", path, flag, value.strip("'"))) == ["200 g rye"]


@pytest.mark.parametrize("name", ["Menge (g)", "Menge in g", "weight_g"])
def test_a_unit_in_a_columns_name_joins_its_numbers(cli, tmp_path, name):
    path = write(tmp_path / "in.csv", f"Zutat,{name}\nMehl,200\nÖl,1 EL")
    assert name in cli("tag", path).err
    assert texts(cli("tag", path, "--amount-columns", name)) == ["200 g Mehl", "1 EL Öl"]


def test_every_language_has_words_for_columns():
    assert len(column_words()) == len(language_codes())


@pytest.mark.parametrize("name", WRITERS)
def test_amounts_are_joined_in_any_format(cli, tmp_path, name):
    WRITERS[name](AMOUNTS, tmp_path / name)
    ran = cli("tag", tmp_path / name, "--column", "Zutat", "--amount-columns", "Menge,Einheit", "--keep", "id")
    assert with_ids(ran) == [("200 g Mehl", 7), ("Salz", 8)]


def test_amounts_are_joined_in_python(tmp_path):
    options = {"column": "Zutat", "amount_columns": ["Menge", "Einheit"]}
    assert [line.text for line in LineDataset(json_file(tmp_path, AMOUNTS), **options)] == ["200 g Mehl", "Salz"]
    assert TagBatches(**options)(pd.DataFrame(AMOUNTS))["text"].to_pylist() == ["200 g Mehl", "Salz"]


def test_lists_of_amounts_are_paired_or_refused(cli, tmp_path):
    rows = [{"ingredients": 'c("figs", "oil")', "n": n} for n in ('c("2", NA)', '"2"')]
    *paired, uneven = cli("tag", json_file(tmp_path, rows), "--amount-columns", "n").records
    assert [record["text"] for record in paired] == ["2 figs", "oil"]
    assert "as many amounts" in uneven["error"]


def test_plain_text_has_no_amount_columns(cli, tmp_path):
    assert "no column 'n'" in cli("tag", write(tmp_path / "in.txt", "text\noil"), "--amount-columns", "n").refusal()


@pytest.mark.parametrize("flags", [[], ["--amount-columns", "Menge"]])
def test_the_flag_is_in_a_jobs_fingerprint_only_if_it_is_given(cli, tmp_path, monkeypatch, flags):
    seen = {}
    fingerprint = run.fingerprint
    monkeypatch.setattr(run, "fingerprint", lambda *parts: seen.update(parts[2]) or fingerprint(*parts))
    cli("tag", CASES / "german-amount-column.csv", *flags, "-o", tmp_path / "out.jsonl")
    assert ("amount_columns" in seen) == bool(flags)


@pytest.mark.parametrize(
    "value",
    [
        [{"text": "Stir.", "recipe_ingredients": ["oil"]}],
        [{"text": "Stir.", "Cleaned_Ingredients": ["oil"], "n_ingredients": 1}],
        [{"text": "Stir.", "recipe": {"ingredients": ["oil"]}}],
        [{"text": "oil", "parsed": {"ingredient": "Stir."}}],
        {"comments": [{"text": "Stir."}], "recipes": [{"ingredients": ["oil"]}]},
        {"steps": [{"text": "Stir."}], "wet_ingredients": [{"name": "oil"}]},
    ],
)
def test_a_key_called_text_does_not_beat_ingredients(cli, tmp_path, value):
    assert texts(cli("tag", json_file(tmp_path, value))) == ["oil"]


BLANK = {"recipe_id": "r1", "note": "", "unit_id": None, "food_id": None, "quantity": 1.0, "original_text": None}
MEALIE = {
    "alembic_version": [{"version_num": "0a1b"}],
    "ingredient_foods": [{"id": "f1", "name": "rye", "description": "A grain"}],
    "ingredient_units": [{"id": "u1", "name": "cup", "abbreviation": "c"}],
    "recipe_instructions": [{"recipe_id": "r1", "text": "Stir."}] * 200,
    "recipes_ingredients": [
        BLANK | {"note": "600 g celeriac"},
        BLANK | {"note": "salt"},
        BLANK | {"food_id": "f1", "unit_id": "u1", "note": "sifted"},
        BLANK | {"food_id": "f1", "quantity": 2.0, "original_text": "two ryes"},
    ],
    "recipes": [{"id": "r1", "name": "Bake"}],
}


@pytest.mark.parametrize("sample_bytes", [5000, 5_000_000])
def test_a_mealie_backup_gives_its_ingredients(cli, tmp_path, monkeypatch, sample_bytes):
    monkeypatch.setattr(json_files, "MAX_ROW_LENGTH", sample_bytes)
    ran = cli("tag", json_file(tmp_path, MEALIE), "--keep", "recipe.name")
    assert texts(ran) == ["600 g celeriac", "salt", "1 cup rye, sifted", "two ryes"]
    assert {record["recipe.name"] for record in ran.records} == {"Bake"}


def test_another_table_of_a_backup_can_be_named(cli, tmp_path):
    assert set(texts(cli("tag", json_file(tmp_path, MEALIE), "--column", "recipe_instructions.text"))) == {"Stir."}
