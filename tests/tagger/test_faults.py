"""No line stops a job, or makes a record far larger than itself."""

import json

import pytest
from helpers import EXAMPLES, many_lines, write

from torch_hmm.recipes.amounts import parts

HUGE = "dozen " * 290


@pytest.mark.parametrize("others", [0, 600])
@pytest.mark.parametrize("line", [HUGE, "1.5 " + HUGE])
def test_a_number_that_is_too_large_gets_an_error(en, line, others):
    lines = many_lines(others)
    records = en.tag([*lines[:300], line, *lines[300:]], fields=["all"])
    assert records.pop(len(lines[:300]))["error"] == "the line could not be read: a number in it is too large"
    assert records == en.tag(lines, fields=["all"])


def test_the_command_goes_on_and_counts_the_line(cli, tmp_path):
    ran = cli("tag", write(tmp_path / "in.txt", f"salt\n{HUGE}\n2 figs\n"))
    assert ran.status == 1
    assert [(record["text"], record.get("row")) for record in ran.records] == [
        ("salt", None),
        (HUGE, 2),
        ("2 figs", None),
    ]


def test_a_batch_goes_on_too(en):
    assert en.tag_table(en.encode(["salt", HUGE, "2 figs"]))["name"].to_pylist() == ["salt", None, "figs"]


def test_any_fault_of_a_rule_costs_only_its_line(en, monkeypatch):
    read = parts.read_quantities
    monkeypatch.setattr(parts, "read_quantities", lambda text, words: [][0] if "86421" in text else read(text, words))
    errors = [record.get("error", "") for record in en.tag(["2 figs", "86421 figs"])]
    assert errors == ["", "the line could not be read: IndexError('list index out of range')"]


@pytest.mark.parametrize("crash", [KeyError, RuntimeError, AssertionError])
def test_a_crash_is_status_2(cli, monkeypatch, crash):
    def fail(*_):
        raise crash

    monkeypatch.setattr("torch_hmm.tagger.decoder.Decoder.decode", fail)
    ran = cli("tag", EXAMPLES / "recipe.txt")
    assert ran.status == 2
    assert "Traceback" in ran.err


@pytest.mark.parametrize("ending", ["green " + "pepper " * 700, "beef " + "x" * 5000 + " stock"])
def test_a_record_grows_with_its_line(en, ending):
    line = "1 cup " + "red or " * 700 + ending
    assert len(json.dumps(en.tag([line]))) < 10 * len(line)
