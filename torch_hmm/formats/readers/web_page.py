"""A saved web page. Its rows are the recipes in its JSON-LD, or else the one in its microdata."""

import html
import json
import re
from collections.abc import Iterator
from functools import partial
from html.parser import HTMLParser
from typing import Any

from torch_hmm.core.errors import InputError
from torch_hmm.formats.encodings import decoded, encoded
from torch_hmm.formats.readers import text as plain_text
from torch_hmm.formats.readers.base import Piece, ReadOptions, Row, block_of
from torch_hmm.formats.readers.cells import recipes_in
from torch_hmm.formats.readers.json_rows import RowForm, pieces_of
from torch_hmm.formats.readers.json_values import line_values, parsed_or_none
from torch_hmm.formats.sniffing import is_page
from torch_hmm.formats.text_stream import TextStream

MAX_PAGE_BYTES = 50_000_000  # bytes

_HAS_DATA = re.compile(rb"ld\+json|ld&#x2B;json|itemprop", re.IGNORECASE)
_AROUND_SCRIPT = re.compile(
    r"^\s*(?://|/\*)?\s*(?:<!--|<!\[CDATA\[)\s*(?:\*/)?|(?://|/\*)?\s*(?:-->|\]\]>)\s*(?:\*/)?\s*$"
)
_INGREDIENT_PROPERTIES = ("recipeIngredient", "ingredients")


class _Page(HTMLParser):
    """Collects a page's JSON-LD scripts, and the text of its elements that microdata marks as ingredients."""

    def __init__(self) -> None:
        super().__init__()
        self.scripts: list[str] = []
        self.lines: list[str] = []  # from microdata
        self._open: list[str] | None = None  # which of the two the text now goes to
        self._tag = ""
        self._depth = 0

    def handle_starttag(self, tag: str, attributes: list[tuple[str, str | None]]) -> None:
        values = {name: value or "" for name, value in attributes}
        if self._open is not None:
            if tag != self._tag or tag not in ("li", "p"):
                self._depth += tag == self._tag
                return
            self._open = None  # these two need no end tag
        is_ingredient = not set(values.get("itemprop", "").split()).isdisjoint(_INGREDIENT_PROPERTIES)
        if is_ingredient and "content" in values:
            self.lines.append(values["content"])
        elif is_ingredient or (tag == "script" and "ld+json" in values.get("type", "").lower()):
            self._open = self.lines if is_ingredient else self.scripts
            self._open.append("")
            self._tag = tag
            self._depth = 1

    def handle_endtag(self, tag: str) -> None:
        self._depth -= tag == self._tag
        if not self._depth or (self._tag == "li" and tag in ("ul", "ol")):
            self._open = None

    def handle_data(self, data: str) -> None:
        if self._open is not None:
            self._open[-1] += data


def _loaded(script: str) -> Any:
    text = _AROUND_SCRIPT.sub("", script).strip().rstrip(";")
    value = parsed_or_none(text)
    return parsed_or_none(html.unescape(text)) if value is None else value


def _rows(data: bytes) -> tuple[list[dict[str, Any]], list[str]]:
    """Returns the page's recipes, and the scripts that seem to hold one but are not valid JSON."""
    page = _Page()
    page.feed(decoded(data))
    page.close()
    values = list(map(_loaded, page.scripts))
    broken = [text for text, value in zip(page.scripts, values, strict=True) if value is None and "Recipe" in text]
    recipes = [recipe for recipe in recipes_in(values) if any(key in recipe for key in _INGREDIENT_PROPERTIES)]
    for recipe in recipes:  # schema.org's older name, and a key that would make the column ambiguous
        recipe.setdefault("recipeIngredient", recipe.pop("ingredients", None))
        recipe.pop("text", None)
    if not recipes and page.lines:
        return [{"recipeIngredient": [" ".join(line.split()) for line in page.lines]}], []
    return recipes, broken


def _refused(text: TextStream, cell: str, error: str, options: ReadOptions) -> Piece:
    return Piece(text.name, len(cell), partial(block_of, [Row(1, cell, error=error)], len(options.keep)))


def cut(text: TextStream, options: ReadOptions) -> Iterator[Piece]:
    """Reads a whole page, and yields its recipes as pieces. A page with none gives one record with an error."""
    if not (is_page(text.peek()) or _HAS_DATA.search(text.peek())):  # only lines with some markup in them
        yield from plain_text.cut(text, options)
        return
    data = b""
    for block in text:
        data += block
        if len(data) > MAX_PAGE_BYTES:
            raise InputError(f"{text.name} is over {MAX_PAGE_BYTES // 1_000_000} MB, which is too large for a web page")
    recipes, broken = _rows(data)
    lines = "".join(json.dumps(recipe, ensure_ascii=False) + "\n" for recipe in recipes)
    yield from pieces_of(text, line_values([encoded(lines)] if lines else []), RowForm(), options)
    for script in broken:
        yield _refused(text, script.strip(), "the page's JSON-LD is not valid JSON", options)
    if not (recipes or broken):
        problem = "the page holds no recipe as JSON-LD or microdata; --input-format text tags its lines"
        yield _refused(text, "", problem, options)
