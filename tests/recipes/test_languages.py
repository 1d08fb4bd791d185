"""`auto`: each line's language, and the words that it picks."""

import json
import math
import pickle
import warnings

import pytest
import torch
from helpers import ROOT, many_lines, write

import torch_hmm
from torch_hmm import InputError
from torch_hmm.jobs import run
from torch_hmm.models.base import TrainingData
from torch_hmm.models.labels import Labels
from torch_hmm.models.language_id import LanguageGuesser, LanguageSettings
from torch_hmm.recipes.languages import language_codes, language_file, with_separate_words
from torch_hmm.recipes.words.vocabulary import key, lexemes, vocabulary
from torch_hmm.text.features import Features, PerLine
from torch_hmm.text.tokens import TextSettings, Tokenizer

SIX = with_separate_words(language_codes())
CASES = [
    ("2 cups flour, sifted", "en", "flour", 2, "cup"),
    ("1,500 g plain flour", "en", "plain flour", 1500, "gram"),
    ("2 c. chopped walnuts", "en", "walnuts", 2, "cup"),
    ("كوب إلا ربع سكر", "ar", "سكر", 0.75, "cup"),
    ("2 EL Olivenöl", "de", "Olivenöl", 2, "tablespoon"),
    ("1 Eßlöffel Senf", "de", "Senf", 1, "tablespoon"),
    ("3 Zwiebel(n), gehackt", "de", "Zwiebel", 3, None),
    ("1.500 g Kartoffeln", "de", "Kartoffeln", 1500, "gram"),
    ("1,5 Tassen Milch", "de", "Milch", 1.5, "cup"),
    ("eine halbe Zitrone", "de", "Zitrone", 0.5, None),
    ("Für den Teig:", "de", None, None, None),
    ("2 c. à soupe de miel", "fr", "miel", 2, "tablespoon"),
    ("1 c. à s. d'huile d'olive", "fr", "huile d'olive", 1, "tablespoon"),
    ("½ c. à c. de cannelle", "fr", "cannelle", 0.5, "teaspoon"),
    ("deux gousses d’ail", "fr", "ail", 2, "clove"),
    ("20 cl de crème liquide", "fr", "crème liquide", 20, "centiliter"),
    ("Pour la pâte :", "fr", None, None, None),
    ("2 cucharadas de aceite de oliva", "es", "aceite de oliva", 2, "tablespoon"),
    ("una taza y media de leche", "es", "leche", 1.5, "cup"),
    ("1,250 kg de patatas", "es", "patatas", 1.25, "kilogram"),
    ("Para el relleno:", "es", None, None, None),
    ("Farina 00 300 g", "it", "Farina 00", 300, "gram"),
    ("Sale fino q.b.", "it", "Sale fino", None, None),
    ("2 spicchi d'aglio", "it", "aglio", 2, "clove"),
    ("mezzo cucchiaino di lievito", "it", "lievito", 0.5, "teaspoon"),
    ("2 el olijfolie", "nl", "olijfolie", 2, "tablespoon"),
    ("drie teentjes knoflook", "nl", "knoflook", 3, "clove"),
    ("2 colheres (sopa) de manteiga", "pt", "manteiga", 2, "tablespoon"),
    ("1 e 1/2 xícara (chá) de açúcar", "pt", "açúcar", 1.5, "cup"),
    ("2 a 3 dentes de alho", "pt", "alho", 2, "clove"),
]
LINES = [line for line, *_ in CASES]
FOREIGN = ["2 łyżki oleju rzepakowego", "200 г сливочного масла", "2 spsk hakket persille"]
GERMAN = [line for line, language, *_ in CASES if language == "de"] * 5


@pytest.mark.parametrize("case", CASES, ids=LINES)
def test_each_language_is_read_by_its_own_words(auto, case):
    (record,) = auto.tag([case[0]], fields=["text", "language", "name", "quantity", "unit"])
    assert tuple(record.values()) == case


def test_a_line_does_not_depend_on_its_batch_or_on_numba(auto, with_and_without_numba):
    lines = [*LINES, *FOREIGN, "", "7"]
    alone = [auto.tag([line], fields=["all"], confidence=True)[0] for line in lines]
    assert auto.tag(lines * 4, fields=["all"], confidence=True) == alone * 4


def test_a_word_of_one_language_means_nothing_in_another(auto):
    lines = ["peper en zout", "thon en boîte", "1 tl zout of suiker", "cream of tartar", "sal y pimienta"]
    names = [["peper", "zout"], ["thon en boîte"], ["zout", "suiker"], ["cream of tartar"], ["sal", "pimienta"]]
    assert [record["names"] for record in auto.tag(lines)] == names


def test_the_other_fields_follow_the_language(auto):
    lines = ["ca. 200 g Mehl (optional)", "environ 2 tomates (facultatif)", "2 latas (400 g) de tomate pelado"]
    records = auto.tag(lines, fields=["approximate", "optional", "total_quantity"])
    assert [list(record.values()) for record in records] == [[True, True, 200], [True, True, 2], [False, False, 800]]


@pytest.mark.parametrize("code", SIX)
def test_every_listed_spelling_is_read_as_its_unit(code):
    food = {"de": "Mehl", "fr": "de farine", "es": "de harina", "it": "di farina", "nl": "bloem", "pt": "de farinha"}
    units = language_file(code)["units"]
    wanted = {f"2 {spelling} {food[code]}": unit for unit, spellings in units.items() for spelling in spellings}
    records = torch_hmm.load("auto", "cpu", language=code).tag(wanted, fields=["unit"])
    assert {line: record["unit"] for line, record in zip(wanted, records, strict=True)} == wanted


@pytest.mark.parametrize("code", SIX)
def test_a_language_has_english_units_one_meaning_for_each_spelling_and_a_card(code):
    units = language_file(code)["units"]
    meanings = {(tuple(lexemes(key(spelling))), unit) for unit, spellings in units.items() for spelling in spellings}
    assert len(meanings) == len(dict(meanings))
    assert set(units) <= vocabulary({}).unit_names
    assert "model-labelled" in (ROOT / f"torch_hmm/pretrained/languages/{code}.md").read_text("utf-8")


def test_the_default_record_ends_with_the_language(auto, en):
    assert list(auto.tag(["salt"])[0]) == [*en.tag(["salt"])[0], "language"]
    assert auto.tag_table(["2 Eier", None])["language"].to_pylist() == ["de", None]
    assert "language" not in en.tag(["salt"], fields=["all"])[0]
    with pytest.raises(InputError, match="-m auto"):
        en.tag(["salt"], fields=["language"])


def test_a_line_in_no_known_language_gets_a_best_effort_and_little_confidence(auto):
    records = auto.tag(FOREIGN, confidence=True)
    assert [(record["language"], record["quantity"]) for record in records] == [(None, 2), (None, 200), (None, 2)]
    assert all(record["name"] and max(record["confidence"], *record["span_confidences"]) <= 0.25 for record in records)


def test_a_language_can_be_fixed(cli, tmp_path):
    source = write(tmp_path / "in.txt", "2 c. sugar\n")
    ran = cli("tag", source, "--language", "fr", "--fields", "language,unit")
    assert ran.records == [{"language": "fr", "unit": "spoon"}]
    assert "choose from ar, de" in cli("tag", source, "-m", "auto", "--language", "other").refusal()
    assert "goes with the model auto" in cli("tag", source, "-m", "en", "--language", "de").refusal()
    step = pickle.loads(pickle.dumps(torch_hmm.TagBatches("auto", language="nl", fields=["language"])))
    assert step({"text": ["salt"]})["language"].to_pylist() == ["nl"]


def test_a_saved_auto_is_whole(auto, tmp_path):
    auto.save(tmp_path / "model")
    assert torch_hmm.load(tmp_path / "model", "cpu").tag(LINES) == auto.tag(LINES)


@pytest.mark.parametrize("output", ["out.jsonl", "out.csv", "out.parquet", "out.conll", "out/"])
def test_the_closing_note_counts_each_language_whatever_is_written(cli, tmp_path, monkeypatch, output):
    monkeypatch.setattr(run, "PIECE_BYTES", 60)
    source = write(tmp_path / "in.txt", "\n".join(["2 EL Zucker"] * 30 + ["2 cups flour"] * 9 + FOREIGN))
    ran = cli("tag", source, "-m", "auto", "--fields", "name", "-o", f"{tmp_path}/{output}")
    assert (ran.status, ran.err) == (0, "torch-hmm: lines by language: de 30, en 9, none 3\n")
    if output == "out.jsonl":
        assert json.loads((tmp_path / output).read_bytes().splitlines()[0]) == {"name": "Zucker"}


def test_languages_are_counted_alike_without_tagging(auto):
    lines = [*LINES, *FOREIGN, ""]
    tagged = [record["language"] for record in auto.tag(lines)]
    assert auto.count_languages(lines) == {code: tagged.count(code) for code in tagged}


@pytest.mark.parametrize(("model", "lines"), [("en", GERMAN), ("en-hmm", GERMAN), ("ar", many_lines(30))])
def test_another_model_says_once_that_a_corpus_is_foreign(cli, tmp_path, monkeypatch, model, lines):
    monkeypatch.setattr(run, "PIECE_BYTES", 900)
    ran = cli("tag", write(tmp_path / "in.txt", "\n".join(lines * 5)), "-m", model)
    assert ran.status == 0
    assert ran.err.count("\n") == 1
    assert "-m auto" in ran.err


@pytest.mark.parametrize("lines", [many_lines(100), many_lines(100) + GERMAN[:20], GERMAN[:7]])
def test_a_few_foreign_lines_get_no_note(lines):
    with warnings.catch_warnings(action="error"):
        assert len(torch_hmm.load("en", "cpu").tag(lines)) == len(lines)


def test_a_word_and_the_lines_tag_make_the_features_that_they_would_for_each_token():
    tokens = Tokenizer(TextSettings()).fit()(["a b a", "a b", "b a a"] * 20)
    tags = {"line": torch.tensor([0, 1, 0] * 20)[tokens.rows.owner]}
    templates = ["U:%x[0,word]/%x[0,line]"]
    plain = Features(templates, [], tags)(tokens, tags).by_token[0]
    keys = Features(templates, [], tags, PerLine("line", 2))(tokens, tags)
    grouped = keys.by_word[0, keys.word_at[0]]
    assert not len(keys.by_token)
    assert torch.equal(plain[:, None] == plain, grouped[:, None] == grouped)


def test_the_first_layer_against_its_equations():
    tokenizer = Tokenizer(TextSettings()).fit()
    tokens = tokenizer(["ab ab 7", "b"])
    layer = LanguageGuesser(LanguageSettings(trust_in_letters=1), Labels(["x", "y"], "token", False), {})
    layer.fit(TrainingData(tokens, tokens.rows.owner))
    # In x, each of a, b and the end is a third of the letters, and certain after the one and the two before it.
    spelled = (0.15 / 3 + 0.3 + 0.55) ** 3
    found = layer(tokenizer(["ab, 3", "b b"]), {})
    assert found.tags.tolist() == [0, 0, 0, 1, 1]
    style = 1 + 0.03  # all its lines are without capitals
    assert found.scores[0].item() == pytest.approx(math.log((0.9 + 0.1 * spelled) * style), abs=1e-3)


@pytest.mark.slow
def test_a_config_with_languages_trains_and_sets_sources_aside(tmp_path):
    write(tmp_path / "de.toml", '[[lines]]\npatterns = ["[QTY 2] [UNIT EL] [NAME Mehl]"]')
    write(tmp_path / "xx.jsonl", '{"text": "qqq", "source": "a"}\n{"text": "Mehl Mehl", "source": "b"}')
    config = """
        [data.languages]
        de.train = "de.toml"
        xx = { unlabelled = "xx.jsonl", set_aside = "%s" }
        [[layers]]
        name = "language"
        model = "language"
        [[layers]]
        name = "spans"
        model = "crf"
        knowledge = "language"
    """
    tagger = torch_hmm.train(write(tmp_path / "config.toml", config % "b"))
    records = tagger.tag(["2 EL Mehl", "Mehl", "qqq"])
    assert [record["language"] for record in records] == ["de", "de", "xx"]
    assert records[0]["unit"] == "tablespoon"
    with pytest.raises(InputError, match="'c', which is the source of no line"):
        torch_hmm.train(write(tmp_path / "config.toml", config % "c"))
