"""Many lines as one string, which is how they are read, sent between processes and tokenized."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from torch_hmm.core.lazy import cached_property


def code_points(text: str) -> np.ndarray:
    return np.frombuffer(bytearray(text, "utf-32-le", "surrogatepass"), np.int32)


class Joined(Sequence[str]):
    """A sequence of lines that is only split into strings if something asks for one."""

    def __init__(self, text: str) -> None:
        self.text, self._count = text, text.count("\n") - 1  # a line feed stands before and after each line

    @staticmethod
    def of(lines: Sequence[str]) -> "Joined":
        """These lines may hold line feeds of their own."""
        if isinstance(lines, Joined):
            return lines
        joined = Joined("\n".join(["", *lines, ""]))
        if len(joined) != len(lines):
            starts = np.cumsum([1, *(len(line) + 1 for line in lines)])
            vars(joined).update(_count=len(lines), starts=starts, _lines=list(lines))
        return joined

    @cached_property
    def codes(self) -> np.ndarray:
        return code_points(self.text)

    @cached_property
    def starts(self) -> np.ndarray:
        """[lines + 1]: where each line starts in `text`."""
        return (self.codes == ord("\n")).nonzero()[0] + 1

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")[1:-1]

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)

    def __getitem__(self, at: Any) -> Any:
        return self._lines[at]

    def may_exceed(self, longest: int) -> bool:
        """False only if no line is longer. Such a line covers a whole window, which is quick to look for."""
        if "starts" in vars(self):
            return bool(np.diff(self.starts).max(initial=0) > longest)
        window = longest // 2
        return any(self.text.find("\n", at, at + window) < 0 for at in range(0, len(self.text) - window + 1, window))
