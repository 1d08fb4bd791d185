"""Python's limit on the size of a CSV cell belongs to the program that uses the library."""

import csv

import pytest
from helpers import write

from torch_hmm import LineDataset

LONG_CELL = "x" * 200_000


@pytest.fixture
def lines(tmp_path):
    """Read under a low limit. The short row makes Python read the file, where Arrow otherwise would."""
    before = csv.field_size_limit(1000)
    yield list(LineDataset(write(tmp_path / "in.csv", f'text,notes\nsalt,"{LONG_CELL}"\noil\n'), keep="notes"))
    csv.field_size_limit(before)


def test_a_cell_past_the_limit_is_read(lines):
    assert lines[0].kept == {"notes": LONG_CELL}


def test_the_limit_is_left_as_it_was(lines):
    assert csv.field_size_limit() == 1000
