"""The format of a file whose name does not tell."""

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
_XML = re.compile(rb"\s*<\?xml")
_BYTES_TO_LOOK_AT = 4096


def is_page(opening: bytes) -> bool:
    return bool(_PAGE.match(opening[:_BYTES_TO_LOOK_AT]))


def _has_a_header(opening: bytes) -> bool:
    cells = re.split("[,;\t]", decoded(opening.partition(b"\n")[0]))
    return len(cells) > 1 and bool(matching(cells, None))


def sniffed_format(text: TextStream, options: ReadOptions) -> str:
    opening = text.peek()
    if options.column or options.keep:  # it has columns, so it is no plain text
        return "html" if is_page(opening) else "json" if opening.lstrip()[:1] in b"[{" else "csv"
    kind = "html" if is_page(opening) else "json" if _JSON.match(opening[:_BYTES_TO_LOOK_AT]) else "text"
    if kind != "text":
        warnings.warn(f"reading {text.name} as {kind.upper()}; --input-format text overrides that", stacklevel=2)
    elif _XML.match(opening):
        warnings.warn(f"{text.name} looks like XML, but each of its lines is tagged as text", stacklevel=2)
    elif _has_a_header(opening):
        note = f"{text.name} looks like a table, but each of its lines is tagged as text; give --input-format csv"
        warnings.warn(note, stacklevel=2)
    return kind
