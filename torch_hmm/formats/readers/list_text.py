"""Lists and objects that are written as text: by JSON, Python, numpy, R, Postgres or DuckDB."""

import ast
import json
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from torch_hmm.formats.readers.splitting import FoodKnowledge, split_line

NOT_A_LIST = "the cell starts like a list, but is none that JSON, Python, numpy, R, Postgres or DuckDB writes"
SAMPLE_CELLS = 200  # how many cells of a column decide its style
_MAX_LITERAL_CHARS = 200_000  # the parser needs far more memory than the text

_STRING = r"""(?:'[^'\\]*(?:\\.[^'\\]*)*'|"[^"\\]*(?:\\.[^"\\]*)*")"""
_STRINGS = re.compile(_STRING, re.DOTALL)
_LIST_OF_STRINGS = re.compile(rf"\[\s*(?:{_STRING}(?:\s*,\s*|\s+|(?=\])))*\]", re.DOTALL)
# The tokens that numpy and pandas write unlike a Python literal. A string is matched whole, so it stays unchanged.
_PYTHON_TOKEN = re.compile(
    rf"""(?P<item>(?:np\.str_\()?[ub]?{_STRING}\)?|\b(?:nan|None)\b|[\]}}])(?P<gap>\s+(?=[ub]?['"\[{{]|nan\b|None\b))?""",
    re.DOTALL,
)
_ARRAY = re.compile(r"array\((\[.*\])(?:,\s*dtype=[^()]*)?\)", re.DOTALL)

_R_VECTOR = re.compile(r"""c\(\s*(?:["']|NA\b|[\d)])|character\(0\)$""")
_SURE_LIST = re.compile(
    rf"""\[\s*(?:\]$|[ub]?["']|[\[{{]\s*["'{{\]])|array\(\[|\[.*[,\s]\s*{_STRING}\s*[,\]]""", re.DOTALL
)
_SURE_IF_VALID = re.compile(rf"""\{{\s*(?:\}}|["'{{])|\(\s*{_STRING}\s*,|\{{.*,"[^"]*"[,}}]""", re.DOTALL)
_BRACKETS = {"[": "]", "{": "}"}
_ITEM = re.compile(
    rf"""\s*(?:(?P<quoted>{_STRING}+)\s*(?=[,\]}}])|(?P<bare>(?:[^,\[\]{{}}]|\[[^\[\],]*\])*))""", re.DOTALL
)
NULLS = ("NULL", "NA", "NA_character_", "None", "nan", "null")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_R_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


class ColumnStyle(NamedTuple):
    """What decides how to read a cell that could be either a list or text, such as `[salt]`."""

    foods: FoodKnowledge  # tells which commas of `[2 leeks, sliced, salt]` separate items
    has_r_vectors: bool = False  # then `"salt"` is a vector of one, and `NA` is none
    is_bracketed: bool = False  # then `[salt]` and `{salt}` are lists, and no headings


def _is_bracketed(text: str) -> bool:
    return text[-1:] == _BRACKETS.get(text[:1])


def column_style(cells: list[Any], foods: FoodKnowledge) -> ColumnStyle:
    """Infers a column's style from its first cells."""
    texts = [cell.strip() for cell in cells[:SAMPLE_CELLS] if isinstance(cell, str) and cell.strip()]
    bracketed = [text for text in texts if _is_bracketed(text)]
    is_bracketed = 2 * len(bracketed) > len(texts) and any("," in text for text in bracketed)
    return ColumnStyle(foods, any(map(_R_VECTOR.match, texts)), is_bracketed)


def _python_literal(text: str) -> Any:
    with warnings.catch_warnings(action="ignore"):  # of an escape that Python does not know, and so keeps
        return ast.literal_eval(text)


def _as_literal(token: re.Match[str]) -> str:
    """Rewrites a token as valid Python: numpy leaves out the commas, and pandas writes a null as `nan`."""
    item = token["item"].removeprefix("np.str_")
    return ("None" if item == "nan" else item) + ("," if token["gap"] else "")


def _python_value(text: str) -> Any:
    """Parses what Python's `repr`, numpy or pandas wrote for a list, a tuple, a set or a dict."""
    if array := _ARRAY.fullmatch(text):
        text = array[1]
    if _LIST_OF_STRINGS.fullmatch(text):  # by far the commonest, and ten times as fast this way
        strings = _STRINGS.findall(text)
        return [_python_literal(string) if "\\" in string else string[1:-1] for string in strings]
    if len(text) > _MAX_LITERAL_CHARS:
        raise ValueError(NOT_A_LIST)
    value = _python_literal(_PYTHON_TOKEN.sub(_as_literal, text))
    if isinstance(value, set):  # it has no order, but the text has
        return _python_value(f"[{text[1:-1]}]")
    return value


def _unquoted(string: str, is_r: bool) -> str:
    def unescaped(escape: re.Match[str]) -> str:
        if len(escape[1]) > 1:
            return chr(int(escape[1][1:], 16))
        return _R_ESCAPES.get(escape[1], escape[1]) if is_r else escape[1]

    quote = string[0]  # SQL doubles it, which makes several strings in a row
    return quote.join(_ESCAPE.sub(unescaped, part[1:-1]) for part in _STRINGS.findall(string))


def _items(text: str, index: int, is_r: bool) -> tuple[list[Any], int]:
    """Parses the SQL or R list that starts at `index`, whose items may be unquoted. Also returns where it ends."""
    closing = _BRACKETS[text[index]]
    items: list[Any] = []
    while text[index] != closing:
        index += 1
        while text[index].isspace():
            index += 1
        if text[index] == text[0]:
            inner, index = _items(text, index, is_r)
            items.append(inner)
        else:
            item = _ITEM.match(text, index)
            assert item is not None, "an item may be empty"
            bare = (item["bare"] or "").strip()
            if item["quoted"]:
                items.append(_unquoted(item["quoted"], is_r))
            elif bare == "..." or bare[:1] in ("'", '"'):
                raise ValueError(NOT_A_LIST)
            elif bare:
                items.append(None if bare in NULLS else bare)
            index = item.end()
        if text[index] not in ("," + closing):
            raise ValueError(NOT_A_LIST)
    return items, index + 1


def _sql_list(text: str, foods: FoodKnowledge) -> list[Any]:
    if text.startswith("[") and not re.search(r"""[\[,]\s*['"\[{]|\bNULL\b""", text):
        return split_line(text[1:-1], ",", foods)  # an older DuckDB quotes nothing, not even an item with a comma
    if len(text) > _MAX_LITERAL_CHARS:
        raise ValueError(NOT_A_LIST)
    items, end = _items(text, 0, is_r=False)
    if end < len(text):
        raise ValueError(NOT_A_LIST)
    return items


def _parsed(text: str, foods: FoodKnowledge) -> list[Any] | tuple[Any, ...] | dict[Any, Any] | None:
    """Tries the parsers of JSON, Python and SQL in turn. Returns None if none finds a list or an object."""
    parsers: list[Callable[[str], Any]] = [partial(json.loads, strict=False), _python_value]
    if text.startswith('{"'):  # Postgres before Python, for which `{"a","b"}` is a set with other escapes
        parsers.insert(1, partial(_sql_list, foods=foods))
    elif _is_bracketed(text):
        parsers.append(partial(_sql_list, foods=foods))
    for parse in parsers:
        try:
            value = parse(text)
        except (ValueError, SyntaxError, TypeError, IndexError, RecursionError, MemoryError):
            continue
        if isinstance(value, list | tuple | dict) and ... not in value:  # numpy shortens a long array with `...`
            return value
    return None


def structure_in(cell: str, style: ColumnStyle) -> Any:
    """The list or object that a cell holds, or None if it is plain text. A broken list is a `ValueError`."""
    text = cell.strip()
    if _R_VECTOR.match(text):
        try:
            return [] if text.startswith("character") else _items(f"[{text[2:].removesuffix(')')}]", 0, is_r=True)[0]
        except (IndexError, RecursionError):
            raise ValueError(NOT_A_LIST) from None
    if style.has_r_vectors and (text == "NA" or (text[:1] == '"' and _STRINGS.fullmatch(text))):
        return [] if text == "NA" else [_unquoted(text, is_r=True)]
    if text[:1] not in ("[", "{", "(", "a"):
        return None
    is_sure = _SURE_LIST.match(text) or (text.startswith("{") and "recipeIngredient" in text)
    if is_sure or _SURE_IF_VALID.match(text) or (style.is_bracketed and _is_bracketed(text)):
        value = _parsed(text, style.foods)
        if value is None and is_sure:
            raise ValueError(NOT_A_LIST)
        return value
    return None
