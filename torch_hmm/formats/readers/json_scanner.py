"""Finds the structure of JSON text with array operations, without parsing its values.

A byte lies in a string if an odd number of unescaped quotes come before it. The nesting depth is the running count of
opening less closing brackets outside strings. Both are prefix sums over the punctuation alone.
"""

from typing import NamedTuple

import numpy as np

from torch_hmm.formats.text_stream import LINE_FEED

QUOTE, COMMA, COLON, _BACKSLASH, _BAR, _OPEN, _CLOSE = b'",:\\|{}'
_TO_BRACE = 0x20  # setting this bit turns the bytes `[\]` into `{|}`
_BYTES_AT_ONCE = 1 << 17  # so that the masks stay in the cache

Buffer = bytes | np.ndarray


class Structure(NamedTuple):
    """The punctuation that `scan` found outside strings. Each array has one item for each character."""

    offsets: np.ndarray  # into the scanned bytes
    characters: np.ndarray
    steps: np.ndarray  # 1 for an opening bracket or quote, -1 for a closing one, and else 0
    depth: np.ndarray  # after the character
    regular_size: int  # how many bytes come before the first line feed inside a string
    ends_in_string: bool


def first_true(flags: np.ndarray) -> int:
    """The index of the first true flag, or `len(flags)` if there is none."""
    return int(flags.argmax()) if flags.any() else len(flags)


def _is_punctuation(data: np.ndarray, also: bytes) -> np.ndarray:
    is_bracket_or_backslash = (data | _TO_BRACE) - np.uint8(_OPEN) <= _CLOSE - _OPEN  # or a bar, which `scan` drops
    found = is_bracket_or_backslash | (data == QUOTE) | (data == LINE_FEED)
    for character in also:
        found |= data == character
    return found


def _unescaped_punctuation(data: np.ndarray, also: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and values of the quotes, brackets, line feeds and bytes of `also`. Escaped ones become bars."""
    starts = range(0, len(data) + 1, _BYTES_AT_ONCE)
    offsets = np.concatenate([_is_punctuation(data[at : at + _BYTES_AT_ONCE], also).nonzero()[0] + at for at in starts])
    characters = data.take(offsets)
    backslashes = offsets[characters == _BACKSLASH]
    # In a run of backslashes, the first, third and so on are escapes.
    starts_run = np.diff(backslashes, prepend=-2) > 1
    run_start = np.maximum.accumulate(np.where(starts_run, backslashes, 0))
    escaped = backslashes[(backslashes - run_start) % 2 == 0] + 1
    following = data.take(escaped, mode="clip")
    escaped = escaped[_is_punctuation(following, also) & (following != LINE_FEED) & (escaped < len(data))]
    characters[offsets.searchsorted(escaped)] = _BAR  # cheaper than deleting them, and `scan` drops bars
    return offsets, characters


def scan(data: Buffer, also: bytes = b"", with_quotes: bool = False, repairs_quotes: bool = False) -> Structure:
    """Finds the brackets and line feeds of `data` that lie outside strings, and the depth after each.

    Args:
        also: more characters to find, such as `b",:"`.
        with_quotes: also find the quotes around each string, and count a string as one more level.
        repairs_quotes: end a string at a line feed, assuming that its closing quote is lost.
    """
    offsets, characters = _unescaped_punctuation(np.frombuffer(data, np.uint8), also)
    is_quote = characters == QUOTE
    is_line_feed = characters == LINE_FEED
    in_string = np.logical_xor.accumulate(is_quote)  # after each character
    if repairs_quotes:  # count the quotes anew from the start of each line
        lines_before = is_line_feed.cumsum() - is_line_feed
        in_string ^= np.append(False, in_string[is_line_feed])[lines_before]
    first_break = first_true(in_string & is_line_feed)
    ends_in_string = bool(len(offsets) and in_string[-1] and not (repairs_quotes and is_line_feed[-1]))

    is_outside = ~(in_string | is_quote) & (characters | _TO_BRACE != _BAR)
    kept = (is_outside | is_quote if with_quotes else is_outside).nonzero()[0]
    characters = characters.take(kept)
    opens = characters | _TO_BRACE == _OPEN
    closes = characters | _TO_BRACE == _CLOSE
    if with_quotes:
        opens |= in_string.take(kept)
        closes |= (characters == QUOTE) & ~opens
    steps = opens.view(np.int8) - closes.view(np.int8)
    regular_size = int(offsets[first_break]) if first_break < len(offsets) else len(data)
    return Structure(offsets.take(kept), characters, steps, steps.cumsum(dtype=np.int32), regular_size, ends_in_string)


def completed(data: bytes, found: Structure) -> bytes:
    """Cuts an unfinished value after its last whole member, and closes its brackets: `[1, [2, 3` gives `[1, [2]]`."""
    last = ((found.steps != 0) | (found.characters == COMMA)).nonzero()[0][-1]
    closers = bytearray()
    for bracket in found.characters[found.steps != 0].tolist():
        if bracket | _TO_BRACE == _OPEN:
            closers.append(bracket + _CLOSE - _OPEN)
        else:
            closers.pop()
    return data[: found.offsets[last] + (found.characters[last] != COMMA)] + closers[::-1]
