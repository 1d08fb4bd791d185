"""A page as a tree, and the ingredients that it marks by microdata or by a class, as in `<li class="ingredient">`."""

import re
from html.parser import HTMLParser
from xml.etree.ElementTree import Element, SubElement

# These search an element's `marks`: its classes and id, in lower case and without hyphens.
_RECIPE = re.compile(r"\b(h|wprm)?recipe\b")
_NAME = re.compile(r"\b(fn|p?name|title|\w*recipe(name|title))\b")
_LINE = re.compile(r"\b(?!tag|category)\w*ingredient(s?(list)?(item|line))?\b")
_LIST = re.compile(r"\b(?!tag|category)\w*(ingredients|ingredients?list)\b")
_PROPERTY = re.compile(r"(?<!\S)(recipeIngredient|ingredients)(?!\S)")
_MAX_DEPTH = 200  # deeper elements become siblings


class Tree(HTMLParser):
    """Builds the tree under `open[0]`, and collects the JSON-LD scripts. Text lies in elements with no tag."""

    def __init__(self) -> None:
        super().__init__()
        self.open = [Element("")]
        self.scripts: list[str] = []

    def handle_starttag(self, tag: str, attributes: list[tuple[str, str | None]]) -> None:
        around = (each.tag for each in reversed(self.open) if each.tag in (tag, "ul", "ol", "table"))
        if tag in ("li", "p", "td", "tr") and next(around, None) == tag:  # these need no end tag
            self.handle_endtag(tag)
        del self.open[_MAX_DEPTH:]
        values = {name: value or "" for name, value in attributes}
        marks = values["marks"] = (
            re.sub("[-_]", "", f"{values.get('class', '')} {values.get('id', '')}").lower().strip()
        )
        if self.open[-1].tag in ("li", "tr") and _LINE.search(marks):  # the amount stands beside the marked food
            self.open[-1].set("marks", marks)
        element = SubElement(self.open[-1], tag, values)
        element.text = "\n" if tag == "br" else " " if marks or tag in ("td", "div", "p") else ""
        if tag not in ("br", "img", "input", "meta", "link", "hr"):
            self.open.append(element)

    def handle_endtag(self, tag: str) -> None:
        if depth := next((at for at in reversed(range(len(self.open))) if self.open[at].tag == tag), 0):
            del self.open[depth:]

    def handle_data(self, data: str) -> None:
        if self.open[-1].tag not in ("script", "style"):
            SubElement(self.open[-1], "").text = data.replace("\n", " ")
        elif "ld+json" in self.open[-1].get("type", "").lower():
            self.scripts.append(data)


def _marked(element: Element, mark: re.Pattern[str], key: str = "marks") -> list[Element]:
    """The outermost elements below `element` that have the mark."""
    nested = ([each] if mark.search(each.get(key, "")) else _marked(each, mark, key) for each in element)
    return [found for some in nested for found in some]


def _texts(elements: list[Element]) -> list[str]:
    """A line for each element, or for each item or `<br>` inside one that is no item itself."""
    items = (item for each in elements for item in (each.tag != "li" and each.findall(".//li")) or [each])
    texts = ((each.tag, each.get("content") or "".join(each.itertext())) for each in items)
    lines = (line for tag, text in texts for line in ([text] if tag == "li" else text.split("\n")))
    return [" ".join(line.split()) for line in lines if line.strip()]


def _lines(recipe: Element) -> list[str]:
    items = (each.findall(".//li") or each.findall(".//tr") or list(each.iter("p")) for each in _marked(recipe, _LIST))
    return _texts(_marked(recipe, _LINE) or [item for each in items for item in each])


def marked_recipes(page: Element) -> list[dict]:
    if lines := _texts(_marked(page, _PROPERTY, "itemprop")):
        return [{"recipeIngredient": lines}]
    recipes = list(filter(_lines, _marked(page, _RECIPE))) or list(filter(_lines, [page]))
    return [{"name": "".join(_texts(_marked(each, _NAME))[:1]), "recipeIngredient": _lines(each)} for each in recipes]
