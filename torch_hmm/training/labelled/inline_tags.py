"""Fields in inline tags: `<author>Cau, A.</author> <date>1992.</date>`. A tag's name is its field's label.

A record is either a line of the file, as Cora has it, or an XML element around the fields, as AnyStyle has it.
"""

import html
import re
from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element, ParseError, XMLPullParser
from xml.parsers.expat import ErrorString

from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source
from torch_hmm.models.labels import Span, plain_label
from torch_hmm.training.labelled.example import Example, Wanted, data_lines, errors_at_line, line_error

_NAME = r"[^\W\d][\w.-]*"
FIELD = re.compile(rf"<({_NAME})>(.*?)</\1>")
_TAG = re.compile(rf"</?{_NAME}>")
_DOCUMENT = re.compile(rf"\s*(<\?xml|<!|<{_NAME}(\s[^<>]*)?>\s*<[^/])")  # a declaration, or a tag inside a tag
_DECLARATION = re.compile(r"^\s*<\?xml.*?\?>|<!DOCTYPE[^\[>]*>")
_SPACES = re.compile(r"[ \t\n]+")


def _example(segments: Iterable[tuple[str, str | None]]) -> Example:
    """Join segments of text, each with a label or None. Runs of spaces become one, as tags are often padded."""
    text = ""
    spans: list[Span] = []
    for segment, label in segments:
        segment = _SPACES.sub(" ", segment)
        if not text or text.endswith(" "):
            segment = segment.lstrip(" ")
        if label and segment.strip():
            start = len(text) + len(segment) - len(segment.lstrip())
            spans.append((start, len(text) + len(segment.rstrip()), plain_label(label)))
        text += segment
    return Example(text.rstrip(" "), {"spans": spans})


def _of_line(line: str) -> Example:
    before, *rest = FIELD.split(line)  # then a label, its text and what follows, for each field
    segments: list[tuple[str, str | None]] = [(before, None)]
    for label, inside, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        segments += [(inside, label), (after, None)]
    for segment, _ in segments:
        if stray := _TAG.search(segment):
            raise InputError(f"the tag {stray[0]} has no partner on its line, or is inside another field")
    return _example((html.unescape(segment), label) for segment, label in segments)


def _of_element(record: Element) -> Example:
    segments: list[tuple[str, str | None]] = [(record.text or "", None)]
    for field in record:
        if len(field):
            raise InputError(f"<{field[0].tag}> is inside <{field.tag}>, but fields cannot be nested")
        if named := {"label", "type", "class"}.intersection(field.attrib):
            raise InputError(f"<{field.tag}> has the attribute '{min(named)}', but a field's label is its tag's name")
        segments += [(field.text or "", field.tag), (field.tail or " ", None)]  # a minified file has no spaces
    return _example(segments)


def _parsed(source: Source, lines: list[tuple[int, str]]) -> tuple[Element, dict[Element, int]]:
    """Parse the file inside an added root element, since it may have none. Return that, and each element's line."""
    parser: XMLPullParser = XMLPullParser(["start"])
    numbers: dict[Element, int] = {}
    # Inside that root a DTD is an error, so no entity is ever defined or expanded.
    for number, line in [(1, "<root>"), *lines, (lines[-1][0], "</root>")]:
        try:
            parser.feed(_DECLARATION.sub("", line) + "\n")
            numbers.update((event[1], number) for event in parser.read_events())  # type: ignore[misc]
        except ParseError as error:
            raise line_error(source, number, f"it is not valid XML: {ErrorString(error.code)}") from None
    return next(iter(numbers)), numbers


def _records(parent: Element) -> list[Element]:
    """The elements of the first level whose children are fields, which is to say that some hold only text."""
    level = list(parent)
    while True:
        children = [child for element in level for child in element]
        fields = [child for child in children if not len(child) and (child.text or "").strip()]
        if not children or 2 * len(fields) >= sum(len(child) > 0 for child in children) + len(fields):
            return level
        level = children


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    """Yield each record as an example, with the number of its line."""
    lines = [(number, line) for number, line in data_lines(source, wanted.encoding) if line.strip()]
    if not _DOCUMENT.match("\n".join(line for _, line in lines[:2])):
        for number, line in lines:
            with errors_at_line(source, number):
                example = _of_line(line)
            yield number, example
        return
    root, numbers = _parsed(source, lines)
    records = _records(root)
    for record in records:
        with errors_at_line(source, numbers[record]):
            if record.tag != records[0].tag:
                raise InputError(f"<{record.tag}> stands beside <{records[0].tag}>, but all records must have one tag")
            example = _of_element(record)
        if example.text:
            yield numbers[record], example
