"""Many lines as one string, which is how they are tokenized."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

LONGEST_LINE = 10_000  # code points
TOO_LONG = f"the line is longer than {LONGEST_LINE:,} characters"


def code_points(text: str) -> np.ndarray:
    return np.frombuffer(bytearray(text, "utf-32-le", "surrogatepass"), np.int32)


class Joined(NamedTuple):
    """Lines with a line feed before and after each. They may hold line feeds of their own."""

    text: str
    starts: np.ndarray  # [lines + 1]: where each line starts in `text`, and then its length

    @staticmethod
    def of(lines: Sequence[str]) -> "Joined":
        starts = np.ones(len(lines) + 1, np.int64)
        starts[1:] += np.fromiter(map(len, lines), np.int64, len(lines))
        return Joined("\n".join(["", *lines, ""]), starts.cumsum())
