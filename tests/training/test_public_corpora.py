"""Public corpora as they come: plain labels, their own tokens, inline tags and other names for labels."""

import json
import random
import re

import pytest
from helpers import EXAMPLES, write

import torch_hmm
from torch_hmm import InputError
from torch_hmm.evaluation.metrics import Tally, on_tokens
from torch_hmm.text.tokens import TextSettings, Tokenizer
from torch_hmm.training.labelled import Wanted, read_examples
from torch_hmm.training.labelled.tags import spans_of

pytestmark = pytest.mark.filterwarnings("ignore:.*has no B- or I-")
HMM = {"layers": [{"name": "spans", "model": "hmm"}]}
OIL = "2/QUANTITY cups/UNIT olive/NAME oil/NAME | 1/QUANTITY egg/NAME"


def columns(tagged, delimiter="\t"):
    """From `a/X b/Y | c/Z` to a token on each line."""
    return "".join("\n" if item == "|" else delimiter.join(item.rsplit("/", 1)) + "\n" for item in tagged.split())


def read(path, **options):
    examples = read_examples([path], Wanted(("spans",), **options))
    return [[f"{each.text[start:end]}/{label}" for start, end, label in each.layers["spans"]] for each in examples]


@pytest.mark.parametrize(
    ("tagged", "spans"),
    [
        (OIL, ["2/QUANTITY", "cups/UNIT", "olive oil/NAME"]),
        ("A./author B./author Ng/author On/title salt/title", ["A. B. Ng/author", "On salt/title"]),
        ("in/O New/LOC York/LOC it/O rains/O", ["New York/LOC"]),
        ("the/DT olive/NN oil/NN", ["the/DT", "olive/NN", "oil/NN"]),
        ("a/P b/Q c/P", ["a/P", "b/Q", "c/P"]),
        ("a/B_X b/I_X c/B_X", ["a b/X", "c/X"]),
        ("a/X-B b/X-I c/X-B", ["a b/X", "c/X"]),
        ("a/B b/I c/O d/B", ["a b/SPAN", "d/SPAN"]),
    ],
)
def test_labels_with_no_prefix_are_decided_from_the_data(tmp_path, tagged, spans):
    assert read(write(tmp_path / "a.conll", columns(tagged)))[0] == spans


def test_unclear_plain_labels_are_asked_about(cli, tmp_path):
    path = write(tmp_path / "a.conll", columns("a/P b/P c/Q d/R"))
    with pytest.raises(InputError, match=r"a\.conll: .*labelled P .*'plain_labels'"):
        torch_hmm.train(HMM, path)
    for reading, count in (("runs", 3), ("tokens", 4)):
        tagger = torch_hmm.train(HMM | {"data": {"plain_labels": reading}}, path)
        assert len(tagger.tag(["a b c d"])[0]["spans"]) == count
    tagger.save(tmp_path / "m")
    assert "--plain-labels" in cli("evaluate", "-m", tmp_path / "m", path).refusal()
    ran = cli("evaluate", "-m", tmp_path / "m", path, "--plain-labels", "runs", "--json")
    figures = json.loads(ran.out)["systems"][0]["mean"]
    assert (figures["token"], figures["conll_f1"]) == (100, 57.14)
    by_token = {"layers": [{"name": "spans", "model": "hmm", "scheme": "token"}]}
    assert torch_hmm.train(by_token, path).labels == {"spans": ["P", "Q", "R"]}


TAGGED = 'text/B-A ,/O "/O sea/B-B salt/I-B | #/B-A ---/O'


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.tsv", columns(TAGGED)),
        ("a.conll03", "-DOCSTART- O\n\n" + columns(TAGGED, " ")),
        ("eng.testa", columns(TAGGED, "  ")),
        ("train", "Token\tLabel\n" + columns(TAGGED)),
        ("a.csv", "word,tag\n" + columns(TAGGED, ",").replace("\n\n", "\n,\n")),
        ("a.csv", "word, tag\n" + columns(TAGGED, ", ")),
        ("a.tsv", re.sub(r"[^\t\n]+", r'"\g<0>"', columns(TAGGED).replace('"', '""'))),
        ("a.csv", columns(TAGGED, ";").replace('"', '""""')),
        ("a.csv", 'Sentence #,Word,Tag\n1,text,B-A\n,",",O\n,"""",O\n,sea,B-B\n,salt,I-B\n2,#,B-A\n,---,O'),
    ],
)
def test_a_token_on_each_line_whatever_the_extension(tmp_path, name, content):
    path = write(tmp_path / name, content)
    assert read(path) == [["text/A", "sea salt/B"], ["#/A"]]
    assert [each.text for each in read_examples([path], Wanted(()))] == ['text , " sea salt', "# ---"]


def test_a_title_and_a_label_typed_two_ways_get_notes(tmp_path):
    path = write(tmp_path / "a.tsv", "My corpus\n\n" + columns("a/B-X b/I-X c/B-x"))
    with pytest.warns(UserWarning) as notes:
        torch_hmm.train(HMM, path)
    assert all(part in " ".join(str(note.message) for note in notes) for part in ("line 1 is read as", "X and x"))


def test_tagging_refuses_only_the_broken_sentence_of_a_treebank(cli, tmp_path):
    row = "\t".join(["1", "salt", *"________"]) + "\n\n"
    records = cli("tag", write(tmp_path / "a.conllu", row * 2 + "1\tfigs\n\n" + row), "--positions").records
    assert [(each["row"], "error" in each) for each in records] == [(1, False), (3, False), (5, True), (7, False)]


def test_a_field_table_of_single_words_is_still_one(tmp_path):
    assert read(write(tmp_path / "a.tsv", "input\tfood\nsalt\tsalt\nfigs\tfigs\n")) == [["salt/food"], ["figs/food"]]


FIELDS = "<author>Ng &amp; Ode,</author>{0}<date>1992.</date>"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", "<author> Ng & Ode, </author> <date> 1992. </date>\n\n" * 2),
        ("a.xml", '<?xml version="1.0"?>\n<all>\n' + f"<one>\n  {FIELDS}\n</one>\n".format("\n  ") * 2 + "</all>"),
        ("a.xml", "<all>" + f'<one id="1">{FIELDS}</one><one/>'.format("") * 2 + "</all>"),
        ("a.sgml", f"<one>{FIELDS}</one>\n".format(" ") * 2),
    ],
)
def test_fields_in_inline_tags(tmp_path, name, content):
    examples = read_examples([write(tmp_path / name, content)], Wanted(("spans",)))
    expected = ("Ng & Ode, 1992.", [(0, 9, "author"), (10, 15, "date")])
    assert [(each.text, each.layers["spans"]) for each in examples] == [expected] * 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<a>x</a>\n<a>x</a> <b>y", "line 2: the tag <b> has no partner"),
        ("<all>\n<one><a>x</a></one>\n<one><a>x</b></one></all>", "line 3: .*mismatched tag"),
        ("<all>\n<one><a>x</a><b>y</b></one>\n<one><a>x <i>y</i></a></one></all>", "line 3: <i> is inside <a>"),
        ("<all><head><by>me</by></head>\n<one><a>x</a></one></all>", "line 2: <one> stands beside <head>"),
        ('<all><one><ne type="PER">x</ne></one></all>', "line 1: <ne> has the attribute 'type'"),
        ('<!DOCTYPE all [<!ENTITY e "x">]>\n<all><one><a>&e;</a></one></all>', "line 1: it is not valid XML"),
        ("<all>\n<one><a>x</a></one>", "line 2: it is not valid XML"),
    ],
)
def test_broken_tags_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "a.xml", content))


def test_pretokenized_text_is_cut_only_at_spaces():
    lines = ["ca n't U.S. * <b> 🙂  2cups", "", "\u200b e\u0301 كوبٌ 水水"]
    tokens = Tokenizer(TextSettings(pretokenized=True)).fit()(lines)
    found = zip(tokens.rows.owner.tolist(), tokens.starts.tolist(), tokens.ends.tolist(), strict=True)
    assert [lines[line][start:end] for line, start, end in found] == " ".join(lines).split()


@pytest.mark.slow
def test_a_corpus_keeps_its_own_tokens_in_training_scoring_and_tagging(cli, tmp_path):
    rows = [("1-2", "can't", "_"), ("1", "ca", "AUX"), ("2", "n't", "PART"), ("3", "U.S.", "X"), ("4", "10 000", "NUM")]
    content = "".join("\t".join([key, form, "_", upos, *"______"]) + "\n" for key, form, upos in rows)
    path = write(tmp_path / "a.conllu", f"# newdoc\n# text = can't U.S. 10 000\n{content}\n" * 2)
    config = {"text": {"pretokenized": True}, "layers": [{"name": "upos", "model": "hmm"}]}
    torch_hmm.train(config, path).save(tmp_path / "m")
    (system,) = torch_hmm.evaluate(torch_hmm.load(tmp_path / "m"), path)["systems"]
    assert (system["mean"]["token"], system["mean"]["conll_f1"], system["pooled"]["tokens"]) == (100, None, 8)
    written = "# text = ca n't U.S. 10_000\nca\tB-AUX\nn't\tB-PART\nU.S.\tB-X\n10_000\tB-NUM\n\n" * 2
    assert cli("tag", "-m", tmp_path / "m", path, "--format", "conll").out == written
    assert cli("tag", "-m", tmp_path / "m", write(tmp_path / "b.conll", written), "--format", "conll").out == written
    with pytest.raises(InputError, match=r"example 0: the span .* cuts a token"):
        torch_hmm.train(config, [{"text": "figs, cut", "upos": [[0, 4, "NOUN"]]}])


@pytest.mark.slow
@pytest.mark.parametrize("prefixes", ["BI", "BIES"])
def test_the_f1_of_any_tags_is_seqevals(prefixes):
    metrics = pytest.importorskip("seqeval.metrics")
    chance = random.Random(0)
    tags = ["O", *(f"{prefix}-{label}" for prefix in prefixes for label in "XY")]
    gold = [chance.choices(tags, k=chance.randint(1, 8)) for _ in range(300)]
    predicted = [[chance.choice([tag, tag, *chance.choices(tags)]) for tag in row] for row in gold]
    tally = Tally()
    for rows in zip(gold, predicted, strict=True):
        tokens = [(3 * index, 3 * index + 2) for index in range(len(rows[0]))]
        tally.add_chunks(*(on_tokens(tokens, spans_of(tokens, row)) for row in rows))
    assert tally.report()["conll_f1"] == round(100 * metrics.f1_score(gold, predicted), 2)


@pytest.mark.slow
def test_evaluate_gives_seqevals_figures_for_the_tags_that_tag_writes(cli, tmp_path):
    metrics = pytest.importorskip("seqeval.metrics")

    def tags(text):
        sentences = [sentence.splitlines()[1:] for sentence in text.strip().split("\n\n")]
        return [[row.split("\t")[-1] for row in rows] for rows in sentences]

    gold = (EXAMPLES / "train.conll").read_text("utf-8")
    few = write(tmp_path / "few.conll", "\n\n".join(gold.split("\n\n")[:3]))
    tagger = torch_hmm.train(HMM | {"text": {"pretokenized": True}}, few)
    tagger.save(tmp_path / "m")
    predicted = tags(cli("tag", "-m", tmp_path / "m", EXAMPLES / "train.conll", "--format", "conll").out)
    figures = torch_hmm.evaluate(tagger, EXAMPLES / "train.conll")["systems"][0]["mean"]
    assert figures["conll_f1"] == round(100 * metrics.f1_score(tags(gold), predicted), 2) < 100
    assert figures["token"] == round(100 * metrics.accuracy_score(tags(gold), predicted), 2) < 100


def test_a_token_that_the_model_cuts_goes_to_its_first_span():
    assert on_tokens([(0, 5), (6, 9)], [(0, 1, "QTY"), (1, 5, "UNIT"), (7, 8, "NAME")]) == [
        (0, 1, "QTY"),
        (1, 2, "NAME"),
    ]


def test_labels_are_renamed_and_a_model_with_no_quantities_says_so(cli, tmp_path):
    path = write(tmp_path / "a.tsv", columns(OIL))
    note = 'gives no quantities.*rename = { QUANTITY = "QTY" }'
    with pytest.warns(UserWarning, match=note):
        tagger = torch_hmm.train(HMM, path)
    with pytest.warns(UserWarning, match=note):
        assert tagger.tag(["2 cups olive oil"])[0]["quantity"] is None
    renamed = torch_hmm.train(HMM | {"data": {"rename": {"QUANTITY": "QTY", "UNIT": "O"}}}, path)
    (record,) = renamed.tag(["2 cups olive oil"], fields=["name", "quantity", "unit"])
    assert record == {"name": "olive oil", "quantity": 2, "unit": None}

    assert "lacks the label(s) QUANTITY" in cli("evaluate", "-m", "en", path).err
    ran = cli("evaluate", "-m", "en", path, "--rename", "QUANTITY=QTY", "--json")
    assert json.loads(ran.out)["systems"][0]["mean"]["conll_f1"] == 100
    assert "lacks" not in ran.err


def test_a_first_layer_may_learn_from_other_lines(tmp_path):
    tagged = write(tmp_path / "pos.jsonl", '{"text": "3 plums", "pos": [[0, 1, "CD"], [2, 7, "NNS"]]}')
    layers = [{"name": "pos", "model": "hmm"}, {"name": "spans", "model": "transfer", "knowledge": "pos"}]
    rows = [{"text": "2 figs", "spans": [[0, 1, "QTY"], [2, 6, "NAME"]]}]
    tagger = torch_hmm.train({"data": {"extra": tagged, "optional": "pos"}, "layers": layers}, rows)
    assert tagger.labels["pos"] == ["CD", "NNS"]
    assert tagger.tag(["2 figs"])[0]["name"] == "figs"
    with pytest.raises(InputError, match="not one of the layers before the last"):
        torch_hmm.train({"data": {"optional": "spans"}, "layers": layers}, rows)


def test_deduplicate_keeps_training_lines_out_of_the_test(cli, tmp_path):
    files = f"train = '{EXAMPLES / 'train.conll'}'\ntest = ['{EXAMPLES / 'train.conll'}', '{EXAMPLES / 'test.jsonl'}']"
    config = write(tmp_path / "c.toml", f"[data]\n{files}\ndeduplicate = true\n[[layers]]\nname='spans'\nmodel='hmm'")
    assert json.loads(cli("evaluate", config, "--json").out)["method"] == "15 test lines"
