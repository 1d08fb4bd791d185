"""A saved web page. Its rows are the recipes in its JSON-LD, or else in its microdata or its classes."""

import html
import re
from collections.abc import Iterator
from typing import Any

from torch_hmm.formats.readers import documents, html_tree
from torch_hmm.formats.readers import text as plain_text
from torch_hmm.formats.readers.base import Piece, ReadOptions
from torch_hmm.formats.readers.cells import recipes_in
from torch_hmm.formats.readers.json_rows import pieces_of_objects
from torch_hmm.formats.readers.json_values import parsed_or_none
from torch_hmm.formats.sniffing import is_page
from torch_hmm.formats.text_stream import TextStream

_HAS_DATA = re.compile(rb"ld\+json|ld&#x2B;json|itemprop|class=[^<>]{0,200}ingredient", re.IGNORECASE)
_AROUND_SCRIPT = re.compile(
    r"^\s*(?://|/\*)?\s*(?:<!--|<!\[CDATA\[)\s*(?:\*/)?|(?://|/\*)?\s*(?:-->|\]\]>)\s*(?:\*/)?\s*$"
)
_INGREDIENT_PROPERTIES = ("recipeIngredient", "ingredients")


def _loaded(script: str) -> Any:
    text = _AROUND_SCRIPT.sub("", script).strip().rstrip(";")
    value = parsed_or_none(text)
    return parsed_or_none(html.unescape(text)) if value is None else value


def _rows(source: str) -> tuple[list[dict[str, Any]], list[str]]:
    """Returns the page's recipes, and the scripts that seem to hold one but are not valid JSON."""
    page = html_tree.Tree()
    page.feed(source)
    page.close()
    values = list(map(_loaded, page.scripts))
    broken = [text for text, value in zip(page.scripts, values, strict=True) if value is None and "Recipe" in text]
    recipes = [recipe for recipe in recipes_in(values) if any(key in recipe for key in _INGREDIENT_PROPERTIES)]
    for recipe in recipes:  # schema.org's older name, and a key that would make the column ambiguous
        recipe.setdefault("recipeIngredient", recipe.pop("ingredients", None))
        recipe.pop("text", None)
    marked = [] if recipes else html_tree.marked_recipes(page.open[0])
    return (marked, []) if marked else (recipes, broken)


def cut(text: TextStream, options: ReadOptions) -> Iterator[Piece]:
    """Reads a whole page, and yields its recipes as pieces. A page with none gives one record with an error."""
    if not (is_page(text.peek()) or _HAS_DATA.search(text.peek())):  # only lines with some markup in them
        yield from plain_text.cut(text, options)
        return
    recipes, broken = _rows(documents.whole_text(text))
    yield from pieces_of_objects(text, recipes, options)
    for script in broken:
        yield documents.refused(text, script.strip(), "the page's JSON-LD is not valid JSON", options)
    if not (recipes or broken):
        problem = "the page holds no recipe as JSON-LD, microdata or classes; --input-format text tags its lines"
        yield documents.refused(text, "", problem, options)
