"""Many lines as one string, which is how they are tokenized."""

from collections.abc import Sequence

import numpy as np

MAX_LINE_LENGTH = 10_000  # code points
TOO_LONG = f"the line is longer than {MAX_LINE_LENGTH:,} characters"


def code_points(text: str) -> np.ndarray:
    if not text:
        return np.zeros(0, np.int32)
    return np.array([text]).view(np.int32)  # numpy keeps its strings as code points, and copies them once


class Joined:
    """Lines with a line feed before and after each. They may hold line feeds of their own."""

    def __init__(self, text: str, starts: np.ndarray) -> None:
        self.text = text
        self.codes = code_points(text)
        self.starts = starts  # [lines + 1]: where each line starts in `text`, and then its length

    @staticmethod
    def of(lines: Sequence[str]) -> "Joined":
        starts = np.ones(len(lines) + 1, np.int64)
        starts[1:] += np.fromiter(map(len, lines), np.int64, len(lines))
        return Joined("\n".join(["", *lines, ""]), starts.cumsum())
