"""The JSON cursor finds the same rows wherever the blocks of its file end."""

import pytest

from torch_hmm import InputError
from torch_hmm.formats.readers.json_cursor import Cursor


def cursor_on(data, size):
    return Cursor([data[start : start + size] for start in range(0, len(data), size)], "in.json")


@pytest.mark.parametrize("size", [1, 2, 3, 7, 1000])
@pytest.mark.parametrize(
    "rows",
    [
        [b'{"a": "]\\"}"}', b'"b\\\\"', b"[1, [2]]"],
        [b"null", b"12", b'"a, b"'],
        [b'{"a": x}', b"oops", b'{"a": 1}'],
        [b'{"a": "lost quote\n}', b'{"a": 1}'],
    ],
    ids=["escapes", "scalars", "broken values", "a lost quote"],
)
def test_each_item_of_an_array_is_one_row(rows, size):
    cursor = cursor_on(b"[" + b", ".join(rows) + b"]", size)
    assert [text for values in cursor.remaining_rows() for text in values.texts()] == rows


def test_a_valid_string_may_hold_a_line_feed():
    cursor = cursor_on(b'[{"a": "x\ny"}, {"a": 1}]', 1000)
    assert [text for values in cursor.remaining_rows() for text in values.texts()] == [b'{"a": "x\ny"}', b'{"a": 1}']


def test_skipping_a_value_with_no_end_is_an_error():
    with pytest.raises(InputError, match="no end"):
        cursor_on(b'{"a": [1, "]"', 3).skip()
