"""Each distinct line is tagged once, and no record shows it."""

import json
import random

import numpy as np
import pyarrow.parquet as pq
import pytest
from helpers import many_lines, write

import torch_hmm
from torch_hmm.tagger import record_store, repeats
from torch_hmm.tagger.decoder import Decoder

ODD = ["", "=1+1 eggs", '2 "big" figs; ripe', "salt\x00", "2 zorks of 🍋", "x" * 10_001, "كوب سكر", "3 Eier"]


def corpus(size, distinct=150):
    return random.Random(0).choices(many_lines(distinct) + ODD, k=size)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr("torch_hmm.tagger.inputs.CHUNK_LINES", 40)
    monkeypatch.setattr(repeats, "CHUNK_LINES", 50)
    monkeypatch.setattr(repeats, "MIN_LINES", 10)
    monkeypatch.setattr(record_store, "_SEGMENT_BYTES", 5000)


@pytest.fixture
def tagged_lines(monkeypatch):
    """How many lines each call of the model had."""
    counts = []
    decode = Decoder.decode

    def counting(self, tokens, given):
        counts.append(len(tokens.rows))
        return decode(self, tokens, given)

    monkeypatch.setattr(Decoder, "decode", counting)
    return counts


@pytest.mark.parametrize("max_bytes", [10**9, 20_000], ids=["large", "often full"])
def test_the_records_are_those_without_the_cache(auto, small_chunks, monkeypatch, max_bytes):
    monkeypatch.setattr(record_store, "MAX_BYTES", max_bytes)
    lines = [*corpus(1500), "2 \udc80 eggs"]
    cached = auto.tag(lines, fields=["all"], confidence=True), auto.tag_table(lines, fields=["all"])
    monkeypatch.setattr(repeats, "MIN_LINES", 10**9)
    assert cached == (auto.tag(lines, fields=["all"], confidence=True), auto.tag_table(lines, fields=["all"]))


@pytest.mark.parametrize("ending", ["jsonl", "csv", "conll", "parquet"])
def test_every_format_has_the_same_output(cli, tmp_path, small_chunks, monkeypatch, ending):
    lines = corpus(1500)
    rows = [{"id": first, "ingredients": lines[first : first + 5]} for first in range(0, len(lines), 5)]
    source = write(tmp_path / "in.jsonl", "\n".join(map(json.dumps, rows)))

    def output(name):
        path = tmp_path / f"{name}.{ending}"
        ran = cli("tag", source, "-m", "auto", "--keep", "id", "--fields", "all", "--workers", 1, "-o", path)
        return ran.err, pq.read_table(path) if ending == "parquet" else path.read_bytes()

    cached = output("cached")
    monkeypatch.setattr(repeats, "MIN_LINES", 10**9)
    assert cached == output("plain")


def test_a_line_is_tagged_once(en, small_chunks, tagged_lines):
    en.tag_table(random.Random(0).choices(many_lines(200), k=6000), fields=["name"])
    assert sum(tagged_lines) == 200


def test_tag_batches_remembers_from_batch_to_batch(tagged_lines):
    step = torch_hmm.TagBatches(fields=["name"], device="cpu")
    for _ in range(5):
        step({"text": many_lines(300)})
    assert len(tagged_lines) == 1


def test_lines_with_one_hash_keep_their_own_records(en, small_chunks, monkeypatch):
    lines = corpus(900)
    want = en.tag(lines)
    monkeypatch.setattr(repeats, "line_hashes", lambda lines: np.full(len(lines), 7))
    assert en.tag(lines) == want


def test_repeats_get_records_of_their_own(en):
    first, second, *_ = en.tag(["2 figs"] * 300)
    first["spans"].clear()
    assert second["spans"]


def test_a_later_call_sees_changed_weights():
    tagger = torch_hmm.load("en", "cpu")
    before = tagger.tag(["2 cups figs"] * 300, fields=["spans"])
    tagger.stack.last.weights.neg_()
    assert tagger.tag(["2 cups figs"] * 300, fields=["spans"]) != before


def test_distinct_lines_are_not_looked_up_until_they_come_again(tagged_lines):
    step = torch_hmm.TagBatches(fields=["name"], device="cpu")
    for _ in range(5):
        step({"text": many_lines(5000)})
    assert len(tagged_lines) == 2
