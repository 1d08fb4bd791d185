"""What the commands share."""

import argparse
import sys
from collections.abc import Callable

from torch_hmm.core.terminal import visible


def say(message: str, error: BaseException | None = None) -> None:
    """One line on standard error, with any notes that were added to `error` on its way up."""
    line = "; ".join([" ".join(message.splitlines()), *getattr(error, "__notes__", ())])
    print(f"torch-hmm: {visible(line)}", file=sys.stderr, flush=True)


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return whole_number


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", default="auto", help="auto, cpu, cuda or cuda:N (default: auto)")


def add_backend(parser: argparse.ArgumentParser) -> None:
    backends = ("auto", "torch", "numba", "triton")
    parser.add_argument("--backend", default="auto", choices=backends, help="what decodes (default: auto)")


def add_encoding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--encoding", help="of the input, such as windows-1256 (default: detected)")


def add_training_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--train",
        action="append",
        default=[],
        metavar="FILE",
        help="labelled data in place of the config's; repeatable",
    )
