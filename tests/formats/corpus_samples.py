"""Two small recipes, and ways to write them to files and to read the result."""

import csv
import io
import json

from helpers import write

RECIPES = [
    {"id": 7, "title": "Pot", "ingredients": ["200 g barley", '2 leeks, "sliced": {thin}']},
    {"id": 8, "title": "Toast \\", "ingredients": ["4 plums"]},
]
LINES = [line for recipe in RECIPES for line in recipe["ingredients"]]


def texts(ran):
    return [record["text"] for record in ran.records]


def cells_file(folder, *cells):
    text = io.StringIO()
    csv.writer(text).writerows([["id", "ingredients"], *enumerate(cells)])
    return write(folder / "in.csv", text.getvalue())


def json_file(folder, value, **options):
    return write(folder / "in.json", json.dumps(value, **options))
