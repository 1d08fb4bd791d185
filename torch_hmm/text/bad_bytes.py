"""Bytes that are not valid in their encoding. Each is kept in the text as a lone surrogate, which marks its line."""

import codecs
import re

KEEP_BAD_BYTES = "torch_hmm"  # the name of an error handler for any codec
_FIRST_STAND_IN = 0xDC00
_SURROGATE = re.compile("[\ud800-\udfff]")


def _keep(error: UnicodeError) -> tuple[str, int]:
    """Decode bad bytes as `surrogateescape` does, but also the bytes below 128 that broken UTF-16 can have."""
    assert isinstance(error, UnicodeDecodeError), "this handler is only for decoding"
    return "".join(chr(_FIRST_STAND_IN + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error(KEEP_BAD_BYTES, _keep)


def has_bad_bytes(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return True
    return False


def show_bad_bytes(text: str) -> str:
    """The text with each bad byte as an escape such as `\\xe9`."""

    def shown(match: re.Match[str]) -> str:
        byte = ord(match[0]) - _FIRST_STAND_IN
        return f"\\x{byte:02x}" if 0 <= byte <= 0xFF else f"\\u{ord(match[0]):04x}"

    return _SURROGATE.sub(shown, text)
