"""One recipe in each file, against the same recipes in one file. The times are CPU time of all processes."""

import json
import os
import statistics
import subprocess
import zipfile
from collections.abc import Iterator
from pathlib import Path

from common import COMMAND
from corpora import LINES_IN_A_RECIPE, recipes_of

HEADER = ("input", "CPU-seconds", "as one file", "ratio", "ratio without start-up")
FILES = 20_000


def _cpu_seconds(source: Path) -> float:
    """The command waits for its workers, so their time is part of its own."""
    before = os.times()
    subprocess.run([*COMMAND, "tag", source, "-o", source.with_name("out.jsonl"), "--device", "cpu"], check=True)
    after = os.times()
    source.with_name("out.jsonl").unlink()
    return after.children_user + after.children_system - before.children_user - before.children_system


def _scraped(recipe: dict) -> dict:
    """A recipe with the keys that `recipe-scrapers` writes, some of which not every site has."""
    number = recipe["id"]
    return {
        "title": f"Recipe {number}",
        "canonical_url": f"https://example.org/recipes/{number}",
        "yields": f"{number % 8 + 1} servings",
        "total_time": number % 90 or None,
        "ingredients": recipe["ingredients"],
        "instructions_list": recipe["directions"],
        **({"nutrients": {"calories": f"{number % 700} kcal"}} if number % 3 else {}),
    }


def _page(recipe: dict) -> str:
    linked = json.dumps({"@type": "Recipe", "name": recipe["title"], "recipeIngredient": recipe["ingredients"]})
    steps = "".join(f"<li>{step}</li>" for step in recipe["instructions_list"])
    return f'<html><head><script type="application/ld+json">{linked}</script></head><body>{steps}</body></html>'


def write_inputs(folder: Path, lines: list[str]) -> dict[str, tuple[Path, Path]]:
    """Each input of many files, and the one file that it is compared with."""
    recipes = list(map(_scraped, recipes_of(lines[: FILES * LINES_IN_A_RECIPE])))
    texts = {
        "json": [json.dumps(recipe, indent=2, ensure_ascii=False) for recipe in recipes],
        "txt": ["\n".join(recipe["ingredients"]) + "\n" for recipe in recipes],
        "html": list(map(_page, recipes)),
    }
    for ending, contents in texts.items():
        (folder / ending).mkdir()
        for number, content in enumerate(contents):
            (folder / ending / f"{number:05d}.{ending}").write_text(content, "utf-8")
    with zipfile.ZipFile(folder / "json.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(texts["json"]):
            archive.writestr(f"{number:05d}.json", content)
    (rows := folder / "all.jsonl").write_text("".join(json.dumps(recipe) + "\n" for recipe in recipes), "utf-8")
    (text := folder / "all.txt").write_text("".join(texts["txt"]), "utf-8")
    return {
        f"A folder of {len(recipes):,} JSON files": (folder / "json", rows),
        "A zip of them": (folder / "json.zip", rows),
        "A folder of text files": (folder / "txt", text),
        "A folder of small web pages": (folder / "html", rows),
    }


def run(folder: Path, lines: list[str], rounds: int) -> Iterator[tuple[str, ...]]:
    """Start-up is the time of a job on one line."""
    inputs = write_inputs(folder, lines)
    (line := folder / "line.txt").write_text(lines[0], "utf-8")
    seconds: dict[Path, list[float]] = {source: [] for pair in [(line,), *inputs.values()] for source in pair}
    _cpu_seconds(folder / "all.txt")  # fills numba's cache
    for _ in range(rounds):
        for source, times in seconds.items():
            times.append(_cpu_seconds(source))
    start_up = statistics.median(seconds[line])
    for name, pair in inputs.items():
        many, one = (statistics.median(seconds[source]) for source in pair)
        yield name, f"{many:.1f}", f"{one:.1f}", f"{many / one:.1f}", f"{(many - start_up) / (one - start_up):.1f}"
