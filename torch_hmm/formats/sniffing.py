"""Guesses a file's format from its content, if its extension does not tell."""

import re
import warnings

from torch_hmm.formats.encodings import decoded
from torch_hmm.formats.readers.base import ReadOptions
from torch_hmm.formats.readers.column_names import matching
from torch_hmm.formats.text_stream import TextStream

_JSON = re.compile(rb'\s*(\[\s*)*\{\s*"[^\n]*?"\s*:|\s*(\[\s*)+"[^\n]*?"\s*(,|\]\s*(\n|$))')
_PAGE = re.compile(
    rb"\s*(<!--.*?-->\s*|<\?xml[^>]*>\s*)*<(!doctype\s+html|html[\s>]|head[\s>])", re.IGNORECASE | re.DOTALL
)
_XML = re.compile(rb"\s*<(\?xml|recipeml|mx2)\b")
_BYTES_TO_LOOK_AT = 4096


def is_page(head: bytes) -> bool:
    """Whether a file's first bytes are those of an HTML page."""
    return bool(_PAGE.match(head[:_BYTES_TO_LOOK_AT]))


def _has_a_header(head: bytes) -> bool:
    cells = re.split("[,;\t]", decoded(head.partition(b"\n")[0]))
    return len(cells) > 1 and bool(matching(cells, None))


def sniffed_format(text: TextStream, options: ReadOptions) -> str:
    """Returns "html", "xml", "json", "csv" or "text", and warns if the guess may surprise the user."""
    head = text.peek()
    markup = "html" if is_page(head) else "xml" if _XML.match(head) else None
    if options.names_columns:  # so it is no plain text
        return markup or ("json" if head.lstrip()[:1] in b"[{" else "csv")
    kind = markup or ("json" if _JSON.match(head[:_BYTES_TO_LOOK_AT]) else "text")
    if kind != "text":
        warnings.warn(f"reading {text.name} as {kind.upper()}; --input-format text overrides that", stacklevel=2)
    elif _has_a_header(head):
        note = f"{text.name} looks like a table, but each of its lines is tagged as text; give --input-format csv"
        warnings.warn(note, stacklevel=2)
    return kind
