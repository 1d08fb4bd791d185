import random
import re
import unicodedata

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torch_hmm import InputError
from torch_hmm.columns.slices import Choice, Pool
from torch_hmm.core import fast
from torch_hmm.core.tensors import sum_rows
from torch_hmm.text import markup, templates
from torch_hmm.text.dictionary import Dictionary
from torch_hmm.text.features import Features
from torch_hmm.text.hashing import KeyTable, constant, nearly_distinct
from torch_hmm.text.layout import ANCHORS, COLUMNS, LineLayout
from torch_hmm.text.levenshtein import distances
from torch_hmm.text.lines import Joined
from torch_hmm.text.tokens import TextSettings, Tokenizer

TOKENIZER = Tokenizer(TextSettings()).fit()
PLAIN = Tokenizer(TextSettings(markup=False)).fit()


def split(lines, tokenizer=TOKENIZER):
    tokens = tokenizer(lines)
    found = [[] for _ in lines]
    for row, start, end in zip(
        *(each.tolist() for each in (tokens.rows.owner, tokens.starts, tokens.ends)), strict=True
    ):
        found[row].append(lines[row][start:end])
    return found


def keys(line, attribute="word"):
    tokens = TOKENIZER([line])
    return tokens.spread(getattr(tokens.words, attribute)).tolist()


@pytest.mark.parametrize(
    ("line", "want"),
    [
        ("350g all-purpose flour,sifted", "350|g|all-purpose|flour|,|sifted"),
        ("1 1/2 .75 2,5 2½oz 3⁄4 4-5", "1|1/2|.75|2,5|2½|oz|3⁄4|4|-|5"),
        ("٢٫٥كوب ۱۲ ४२ １２", "٢٫٥|كوب|۱۲|४२|１２"),
        ("ملح-فلفل، مُهَرّوس", "ملح|-|فلفل|،|مُهَرّوس"),
        ("▢ *2* <b class='x'>cups</b> &frac12; R&D;", "2|cups|&frac12;|R|&|D|;"),
        ("- [x] [miso](https://shop.example/a) 2*3", "miso|2|*|3"),
        ("wa\u200bter cafe\u0301 हिन्दी 豆腐", "wa\u200bter|cafe\u0301|हिन्दी|豆|腐"),
        ("a\nb\x00c", "a|b|c"),
    ],
)
def test_tokens(line, want):
    assert split(["", line, " "]) == [[], want.split("|"), []]


@pytest.mark.slow
@given(st.lists(st.text("abÉ19½ ,./-'(م", max_size=30), max_size=30))
def test_tokens_agree_with_a_regular_expression(lines):
    token = re.compile(r"[abÉ]+(?:[-'][abÉ]+)*|م+|(?:(?<![abÉ19½م])\.)?[19½]+(?:[.,/][19½]+)*|\S")
    assert split(lines, PLAIN) == [token.findall(line) for line in lines]


@pytest.mark.parametrize(
    "spellings",
    [
        ["jalapeño", unicodedata.normalize("NFD", "jalapeño"), "JALAPENO", "jalape&ntilde;o", "jala\xadpeno"],
        ["أرز", "ارز", "إرز", "أَرُزّ", "ارـــز", "\u200fارز"],
        ["حبة", "حبه"],
        ["على", "علي"],
        ["250", "٢٥٠", "۲۵۰", "999"],
    ],
)
def test_spellings_of_one_word_share_a_key(spellings):
    assert len(set(keys(" ".join(spellings)))) == 1


def test_long_words_and_clitics():
    assert len(set(keys(f"{'a' * 30}b {'a' * 30}c {'a' * 31}b"))) == 3
    assert set(keys("زيت الزيت والزيت للزيت وزيت بالزيت", "stem")) == set(keys("زيت"))
    assert keys("ورق", "stem") == keys("ورق")


@pytest.mark.parametrize("size", [0, 1, 1022, 32_766])
def test_key_table(size, with_and_without_numba):
    known, other = torch.randint(-(2**63), 2**63 - 1, (2, size), generator=torch.Generator().manual_seed(size))
    table = KeyTable()
    ids = table.fit(known)
    assert sorted(ids.tolist()) == list(range(1, size + 1))
    assert torch.equal(table(known).long(), ids)
    assert not table(other).any()


def test_nearly_distinct():
    values = torch.randint(3000, (20_000,), generator=torch.Generator().manual_seed(0)) * constant("spread")
    chosen, ids = nearly_distinct(values)
    assert torch.equal(values[chosen][ids], values)
    assert len(chosen) < 4000


@pytest.mark.parametrize("width", [3, 16, 21])
def test_sum_rows(width, with_and_without_numba):
    torch.manual_seed(0)
    table, ids = torch.randint(9, (7, width)).float(), torch.randint(7, (5, 11), dtype=torch.int32)
    assert torch.equal(sum_rows(table, ids, [2, 3]), torch.cat([table[ids[:2]].sum(0), table[ids[2:]].sum(0)]))
    assert torch.equal(sum_rows(table, ids, [5], onto=torch.ones(11, width)), table[ids].sum(0) + 1)


def test_concat_agrees_with_join(with_and_without_numba):
    chance = random.Random(0)
    strings = [chance.randbytes(size) for size in (0, 1, 5, 16, 31, 32, 33, 64, 65, 300)]
    left, right = np.random.default_rng(0).integers(len(strings), size=(2, 9000))
    pool = Pool(10)
    slices = pool.add_strings(strings)
    joined = pool.join([slices.take(left), b"--", Choice(strings, right), Choice([b"", b"!"], left > 4)], len(left))
    want = (strings[a] + b"--" + strings[b] + b"!" * int(a > 4) for a, b in zip(left, right, strict=True))
    assert bytes(pool.bytes_of(joined)) == b"".join(want)


scraps = st.sampled_from(
    [*"a1.,/-' *&<>[]()\t½وé\u0301\u200b\n", "1. ", "12) ", "- ", "&amp;", "<b>", "](/a)", "\x1b[1m"]
)
scraped_lines = st.lists(st.lists(scraps, max_size=8).map("".join), min_size=1, max_size=12)


@given(scraped_lines)
def test_the_numba_kernels_give_the_same_tokens(lines):
    def tokens_with(kernels):
        with fast.using(kernels):
            tokens = TOKENIZER(lines * 30)
        return [each.tolist() for each in (tokens.starts, tokens.ends, tokens.spread(tokens.words.form))]

    assert tokens_with(pytest.importorskip("torch_hmm.core.fast.numba_kernels")) == tokens_with(None)


@given(scraped_lines)
def test_searching_only_some_lines_for_markup_misses_none(lines):
    joined = Joined.of([*lines, "plain " * 400, *lines])
    assert markup.blanked_codes(joined).tolist() == list(map(ord, markup.blank(joined.text)))


def edit_distance(left, right):
    row = list(range(len(right) + 1))
    for i, a in enumerate(left, 1):
        before, row = row, [i]
        for j, b in enumerate(right, 1):
            row.append(min(before[j] + 1, row[-1] + 1, before[j - 1] + (a != b)))
    return row[-1]


spelled = st.lists(st.lists(st.integers(1, 3), min_size=1, max_size=20), min_size=1, max_size=4)


@given(spelled, spelled)
def test_levenshtein_agrees_with_the_table(words, entries):
    entries.sort(key=len, reverse=True)
    matrices = [torch.tensor([each + [0] * (20 - len(each)) for each in side]).T for side in (words, entries)]
    left = [sum(len(entry) > index for entry in entries) for index in range(len(entries[0]))]
    assert distances(*matrices, left, 4).tolist() == [
        [edit_distance(word, entry) for word in words] for entry in entries
    ]


def test_the_nearest_dictionary_entry():
    dictionary = Dictionary()
    dictionary.fit({"unit": TOKENIZER(["tablespoon", "ملعقة"]), "food": TOKENIZER(["tomato"])})
    words = TOKENIZER(["tomato tomatoe tablespon والملعقه ملعة saffron"]).words
    food, unit = constant("food"), constant("unit")
    assert dictionary(words).tolist() == [food, 0, 0, unit, 0, 0]
    assert dictionary.nearest(words).tolist() == [food, food, unit, unit, unit, 0]


def test_layout():
    layout = LineLayout(TOKENIZER(["a ( b", "2 b (c d), e"]))
    assert COLUMNS["bracketed"](layout).tolist() == [0, 0, 1, 0, 0, 0, 1, 1, 1, 0, 0]
    assert COLUMNS["commas_before"](layout).tolist() == [0] * 10 + [1]
    assert COLUMNS["commas_after"](layout).tolist() == [0] * 3 + [1] * 6 + [0, 0]
    assert COLUMNS["numbers_before"](layout).tolist() == [0] * 4 + [1] * 7
    assert ANCHORS["clause_first"](layout).tolist() == [0, 1, 2, 3, 3, 5, 6, 6, 8, 9, 10]
    assert ANCHORS["after_clause"](layout).tolist() == [1, 2, 11, 5, 5, 6, 8, 8, 9, 10, 11]


@given(st.lists(st.lists(st.sampled_from(["a", "b", "cd"]), max_size=5), min_size=1, max_size=40))
def test_two_tokens_share_a_feature_just_when_the_template_reads_the_same(sentences):
    features = Features(["# words", "U1:%x[-2,0]", "U2:%x[-1,0]/%x[1,1]", "B"], ["word", "length"], [])
    found = features(TOKENIZER([" ".join(words) for words in sentences]), {})
    got = zip(found.by_word[0][found.word_at[0]].tolist(), found.by_token[0].tolist(), strict=True)
    padded = [["", "", *words, ""] for words in sentences]
    want = [(row[at - 2], (row[at - 1], len(row[at + 1]))) for row in padded for at in range(2, len(row) - 1)]
    for got_keys, want_values in zip(zip(*got, strict=True), zip(*want, strict=True), strict=True):
        assert len(set(got_keys)) == len(set(want_values)) == len(set(zip(got_keys, want_values, strict=True)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("U1:%x[0,3]", "no column 3"),
        ("U1:%x[up,0]", "row 'up'"),
        ("U1:%x[0,hue]", "column 'hue'"),
        ("U1:%y", "form"),
        ("B1:%x[0,0]", "context"),
    ],
)
def test_a_wrong_template_is_named(line, message):
    with pytest.raises(InputError, match=message):
        templates.parse([line], ["word"], ["word"])
