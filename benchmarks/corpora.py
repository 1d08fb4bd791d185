"""The benchmarks' input: lines, and the same lines as recipes in each format."""

import csv
import gzip
import json
import random
import subprocess
import sys
import zipfile
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
from common import ROOT, SHARED

from torch_hmm.training.labelled import Wanted, read_examples

LINES_IN_A_RECIPE = 10
_STEPS = 5
_WORDS_IN_A_STEP = 18


def write_corpus(path: Path, lines: int, repeats: bool = False) -> None:
    """The start of one line joined to the end of another: real lines if they are there, else written ones.

    With `repeats`, which needs the real ones, lines recur as they do in a real corpus.
    """
    with open(path, "w", encoding="utf-8") as file:
        if (SHARED / "make_corpus.py").exists():
            arguments = [str(lines), *(["--repeats"] if repeats else [])]
            subprocess.run([sys.executable, SHARED / "make_corpus.py", *arguments], stdout=file, check=True)
            return
        words = [
            example.text.split()
            for example in read_examples([ROOT / "torch_hmm/recipes/languages/en/lines.toml"], Wanted(()))
        ]
        chance = random.Random(0)
        file.writelines(" ".join(chance.choice(words)[:2] + chance.choice(words)[2:]) + "\n" for _ in range(lines))


def write_mixed_corpus(path: Path, english: Sequence[str]) -> bool:
    """As many lines, an eighth in each language of `auto`, made in the same way. False without the real ones."""
    if not SHARED.exists():
        return False
    files = [SHARED / f"data/languages/{code}.jsonl.gz" for code in ("de", "fr", "es", "it", "nl", "pt")]
    chance = random.Random(0)
    lines = list(english[: len(english) // 8])
    for file in (*files, SHARED / "data/recipes-ar/unlabelled.jsonl.gz"):
        words = [json.loads(row)["text"].split() for row in gzip.decompress(file.read_bytes()).splitlines()]
        lines += (" ".join(chance.choice(words)[:2] + chance.choice(words)[2:]) for _ in range(len(english) // 8))
    chance.shuffle(lines)
    path.write_text("".join(line + "\n" for line in lines), "utf-8")
    return True


def recipes_of(lines: Sequence[str]) -> list[dict]:
    """Ten lines to a row, with an id, and directions that take more bytes than the lines do."""
    chance = random.Random(0)
    words = " ".join(lines[:3000]).split()
    return [
        {
            "id": number,
            "ingredients": lines[start : start + LINES_IN_A_RECIPE],
            "directions": [" ".join(chance.choices(words, k=_WORDS_IN_A_STEP)) + "." for _ in range(_STEPS)],
        }
        for number, start in enumerate(range(0, len(lines), LINES_IN_A_RECIPE))
    ]


def write_table(path: Path, recipes: list[dict], delimiter: str = ",", list_text=json.dumps) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerow(recipes[0])
        writer.writerows(
            [each["id"], list_text(each["ingredients"]), list_text(each["directions"])] for each in recipes
        )


def write_recipes(folder: Path, recipes: list[dict]) -> dict[str, Path]:
    """The recipes' file in each format, by its extension."""
    files = {ending: folder / f"recipes.{ending}" for ending in ("jsonl", "json", "csv", "tsv", "parquet")}
    files["jsonl"].write_text("".join(json.dumps(each) + "\n" for each in recipes), "utf-8")
    files["json"].write_text(json.dumps(recipes), "utf-8")
    write_table(files["csv"], recipes)
    write_table(files["tsv"], recipes, "\t")
    pyarrow.parquet.write_table(pa.Table.from_pylist(recipes), files["parquet"])
    return files


def write_shapes(folder: Path, recipes: list[dict]) -> dict[str, Path]:
    """The recipes in three of the shapes in which corpora are published, by a description of each."""
    keyed = folder / "keyed.json"
    with open(keyed, "w", encoding="utf-8") as file:
        for index, recipe in enumerate(recipes):
            file.write(("," if index else "{") + f'"{index}":{json.dumps(recipe)}')
        file.write("}")
    python_lists = folder / "python-lists.csv"
    write_table(python_lists, recipes, list_text=repr)
    zipped = folder / "recipes.zip"
    write_table(table := folder / "zipped.csv", recipes)
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(table, table.name)
    table.unlink()
    return {"a keyed JSON object": keyed, "Python lists in CSV": python_lists, "a zip of CSV": zipped}
