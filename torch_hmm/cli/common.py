"""What the commands share: messages on standard error, and flags."""

import argparse
import dataclasses
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from torch_hmm.core.terminal import visible

if TYPE_CHECKING:
    from torch_hmm.training.config import Data


def say(message: str, error: BaseException | None = None) -> None:
    """One line on standard error, with any notes that were added to `error` on its way up."""
    line = "; ".join([" ".join(message.splitlines()), *getattr(error, "__notes__", ())])
    print(f"torch-hmm: {visible(line)}", file=sys.stderr, flush=True)


def at_least(minimum: int) -> Callable[[str], int]:
    """An argparse type for a whole number from `minimum` up."""

    def whole_number(text: str) -> int:
        if int(text) < minimum:
            raise argparse.ArgumentTypeError(f"must be at least {minimum}")
        return int(text)

    return whole_number


def names(text: str) -> list[str]:
    """Split a flag's value at commas: `a, b` gives `["a", "b"]`."""
    return [name.strip() for name in text.split(",") if name.strip()]


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", default="auto", help="auto, cpu, cuda or cuda:N (default: auto)")


def add_backend(parser: argparse.ArgumentParser) -> None:
    backends = ("auto", "torch", "numba", "triton")
    parser.add_argument("--backend", default="auto", choices=backends, help="what decodes (default: auto)")


def add_encoding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--encoding", help="of the input, such as windows-1256 (default: detected)")


def _renames(text: str) -> list[tuple[str, str]]:
    pairs = [(old.strip(), new.strip()) for old, _, new in (pair.partition("=") for pair in names(text))]
    if not pairs or not all(old and new for old, new in pairs):
        raise argparse.ArgumentTypeError("must be like QUANTITY=QTY,STATE=PREP")
    return pairs


def add_label_options(parser: argparse.ArgumentParser) -> None:
    """The flags that say how labelled data is read. `with_label_options` applies them."""
    add = parser.add_argument
    add("--columns", type=names, default=[], metavar="NAMES", help="of a CoNLL file, such as word,pos,spans")
    add(
        "--plain-labels",
        choices=("runs", "tokens"),
        help="with no B- or I-, whether neighbours with one label are one span or one each (default: by the data)",
    )
    add("--rename", action="extend", type=_renames, default=[], metavar="OLD=NEW", help="labels, as QUANTITY=QTY")
    add_encoding(parser)


def with_label_options(data: "Data", options: argparse.Namespace) -> "Data":
    """A copy of `data` in which the flags of `add_label_options` override the config's keys."""
    return dataclasses.replace(
        data,
        columns=tuple(options.columns) or data.columns,
        encoding=options.encoding or data.encoding,
        plain_labels=options.plain_labels or data.plain_labels,
        rename=data.rename | dict(options.rename),
    )


def add_training_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--train",
        action="append",
        default=[],
        metavar="FILE",
        help="labelled data in place of the config's; repeatable",
    )
