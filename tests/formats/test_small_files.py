"""A folder with one recipe in each file is read in bulk, and gives what each file gives alone."""

import json

import pytest
from helpers import write

from torch_hmm.formats.readers import json_members, json_rows
from torch_hmm.formats.reading import check_inputs, read_chunks
from torch_hmm.recipes.fragments import read_options

VALUES = [
    {"id": 1, "ingredients": ["salt", "crème"], "author": {"name": "Ann"}},
    {"id": 2.5, "ingredients": [], "author": {"name": None}},
    {"id": 3, "ingredients": ["oil"], "author": {"url": "x"}},
    {"ID": "4", "Ingredients": "2 figs\nrye", "author": "Bo"},
    {"ID": "5", "Ingredients": "[salt, oil]", "author": "Bo"},
    {"ID": "6", "Ingredients": "[Sauce]", "author": "Bo"},
    {"ID": "7", "Ingredients": 'c("salt", "oil")', "author": "Bo"},
    {"ID": "8", "Ingredients": "NA", "author": "Bo"},
    {"id": [9], "ingredients": [{"amount": 2, "name": "figs", "tip": "ripe"}], "amount": 2},
    {"id": 10, "title": "Air"},
    {"id": 11, "data": {"ingredients": ["salt"]}, "url": "x"},
    {"id": 12, "data": {"recipeIngredient": ["oil"]}, "url": "x"},
    {"@graph": [{"@type": "WebPage"}, {"id": 13, "recipeIngredient": ["rye"]}]},
    {"id": [14], "ingredients": ["salt", "oil"]},
    {"id": [15, 16], "ingredients": [["salt"], ["oil"]]},
    {"id": 17, "ingredients": ["\ud800"]},
    [{"id": 18, "ingredients": ["salt"]}],
]
BROKEN = ['{"id": 19, "ingredients": ["sa', '{"id": 20, "ingredients": ["a\nb"]}', ""]


def folder_of(path, texts):
    for number, text in enumerate(texts):
        write(path / f"{number:03d}.json", text)
    return path


@pytest.mark.parametrize("options", [[], ["--keep", "id"], ["--keep", "id,author.name", "--column", "ingredients"]])
def test_records_and_notes_are_those_of_each_file_alone(cli, tmp_path, monkeypatch, options):
    values = VALUES[:14] if "--column" in options else VALUES
    texts = [json.dumps(value, indent=indent) for indent in (None, 1) for value in values for _ in range(2)]
    command = ["tag", folder_of(tmp_path, texts + BROKEN), "--positions", "--fields", "text,item", *options]
    in_bulk = cli(*command)
    monkeypatch.setattr(json_members, "_layout", lambda *_: None)
    assert in_bulk.status == 1
    assert in_bulk == cli(*command)


def calls_to(monkeypatch, name):
    calls, real = [], getattr(json_rows, name)
    monkeypatch.setattr(json_rows, name, lambda *arguments: calls.append(name) or real(*arguments))
    return calls


@pytest.fixture
def alike(tmp_path):
    return folder_of(tmp_path, (json.dumps({"id": number, "ingredients": ["salt"]}, indent=1) for number in range(50)))


@pytest.mark.parametrize("read", [check_inputs, lambda *arguments: list(read_chunks(*arguments))])
def test_the_columns_of_like_files_are_chosen_once(alike, monkeypatch, read):
    calls = calls_to(monkeypatch, "choose_paths")
    read([alike], read_options())
    assert len(calls) == 1


def test_like_files_are_parsed_at_once(alike, monkeypatch):
    calls = calls_to(monkeypatch, "read_objects")
    list(read_chunks([alike], read_options()))
    assert len(calls) == 1


def test_a_bad_last_file_is_still_refused_before_any_work(cli, alike):
    write(alike / "last.json", '[{"a": 1, "b": 2}, {"a": 3, "b": 4}]')
    assert cli("tag", alike)[:2] == (2, "")
