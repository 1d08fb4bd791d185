"""XML, by defusedxml. An element's attributes and children become keys, and a repeated child becomes a list."""

import html
import re
from functools import partial
from typing import Any

from defusedxml import DefusedXmlException, ElementTree

from torch_hmm.formats.readers import column_names, documents
from torch_hmm.formats.readers.line_objects import is_amount_key

_JOINERS = {"amt": " ", "qty": " ", "range": "-", "frac": "/"}  # RecipeML marks up the parts of these texts
_GROUP = re.compile(r"(?i)(div|group|section|part)$")
_HEADING = re.compile(r"(?i)(title|name|head|header|heading|description|notes?)$")
_DECLARATION = re.compile(r"^\s*<\?xml\s[^>]*>")  # the text is decoded already, and MasterCook's is invalid
# A bare `&`, or an entity such as `&frac12;` from a DTD that is not fetched. CDATA is matched so that it is left alone.
_ENTITY = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)|(&(?!(?:amp|lt|gt|quot|apos|#\w+);)(?:\w+;)?)", re.DOTALL)
_ATTRIBUTE = re.compile(r'="(.{0,500}?)"(?=(?:\s+\w+="|\s*[/?]?>))')


def _text(element: Any) -> str:
    parts = [(element.text or "").strip()]
    for child in element:
        parts += ["\n" if child.tag == "br" else _text(child), (child.tail or "").strip()]
    return "\n".join(map(str.strip, _JOINERS.get(element.tag, " ").join(filter(None, parts)).split("\n")))


def _value(element: Any, in_list: bool = False) -> Any:
    """An element as a string or a dict. In a list of ingredients, lines and groups go under one key, in order."""
    value = {name.rpartition("}")[2]: text for name, text in element.items()}
    is_list = column_names.says_ingredients(element.tag) or (in_list and bool(_GROUP.search(element.tag)))
    has_text = any(text and text.strip() for text in (element.text, *(child.tail for child in element)))
    if has_text or not len(element) or element.tag in _JOINERS:
        key = "value" if is_amount_key(element.tag) else "item" if any(map(is_amount_key, value)) else "text"
        own = {key: text} if (text := _text(element)) else {}
        return value | own if value and not (is_list and own) else text
    if is_list and not any(is_amount_key(child.tag) for child in element):
        lines = [child for child in element if not _HEADING.search(child.tag)] or list(element)
        key = next((child.tag for child in lines if column_names.is_for_ingredients(child.tag)), "items")
        headings = {child.tag: _text(child) for child in element if _HEADING.search(child.tag)}
        return value | headings | {key: [_value(child, in_list=True) for child in lines]}
    children: dict[str, list[Any]] = {}
    for child in element:
        children.setdefault(child.tag, []).append(_value(child))
    return value | {tag: values if values[1:] else values[0] for tag, values in children.items()}


def _load(source: str) -> list[Any]:
    source = _ENTITY.sub(lambda match: html.escape(html.unescape(match[1])) if match[1] else match[0], source)
    if "<mx2" in source[:500]:  # MasterCook does not escape the quote in `name="9" pie shell"`
        source = _ATTRIBUTE.sub(lambda text: '="' + text[1].replace('"', "&quot;") + '"', source)
    try:
        level = [root := ElementTree.fromstring(_DECLARATION.sub("", source))]
    except DefusedXmlException:
        raise ValueError("it declares entities, which are never expanded: write their text in place") from None
    for _ in range(documents.MAX_DEPTH):
        for element in level:
            element.tag = element.tag.rpartition("}")[2]  # without its namespace
        if not (level := [child for element in level for child in element]):
            return [_value(root)]
    raise ValueError(f"it is nested more than {documents.MAX_DEPTH} levels deep")


cut = partial(documents.cut, "XML", _load)
