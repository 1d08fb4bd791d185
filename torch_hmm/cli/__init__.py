"""The `torch-hmm` command: arguments and messages only. No module here imports torch until it runs."""

import argparse
import errno
import functools
import gc
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import NoReturn

from torch_hmm import __version__
from torch_hmm.cli import check, evaluate, explain, review, tag, train
from torch_hmm.cli.common import say
from torch_hmm.core.errors import TorchHmmError
from torch_hmm.core.startup import let_idle_threads_sleep, skip_unused_imports

_COULD_NOT_RUN = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def _parser() -> argparse.ArgumentParser:
    # No abbreviations: a later flag would break a script that used one.
    parser = argparse.ArgumentParser("torch-hmm", description="Tag text in large batches.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"torch-hmm {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for command in (tag, review, train, evaluate, explain, check):
        name = command.__name__.rpartition(".")[2]
        summary = command.__doc__
        subparser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    return parser


def main(arguments: Sequence[str] | None = None, owns_process: bool = False) -> int:
    """Run a command, and return its exit status."""
    options = _parser().parse_args(arguments)
    if owns_process and (options.run is train.run or (options.run is tag.run and options.engine == "local")):
        skip_unused_imports()
    if owns_process and options.run in (train.run, evaluate.run):
        let_idle_threads_sleep()
    with warnings.catch_warnings():
        note = functools.cache(lambda message: say(f"note: {message}"))  # each is said once
        warnings.showwarning = lambda message, *_: note(str(message))  # type: ignore[assignment]
        try:
            status = options.run(options)
            sys.stdout.flush()
            return status
        except BrokenPipeError:
            return _PIPE_CLOSED
        except KeyboardInterrupt as error:
            say("interrupted", error)
            return _INTERRUPTED
        except TorchHmmError as error:
            say(f"error: {error}", error)
        except OSError as error:
            cause = "the disk is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else error.strerror or error
            say(f"error: {error.filename}: {cause}" if error.filename else f"error: {cause}", error)
        except MemoryError as error:
            say("error: out of memory", error)
        except Exception as error:  # Python's own status for a crash would be 1, which means that a job is done
            if type(error).__name__ == "OutOfMemoryError":
                say("error: out of GPU memory, even for one line", error)
            else:
                traceback.print_exc()
    return _COULD_NOT_RUN


def run(command: str | None = None) -> NoReturn:
    """Runs the command as a whole process, and exits.

    It seldom collects garbage and skips Python's teardown, which with torch would cost a short job a third of its time.
    """
    gc.set_threshold(1_000_000)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = main([command, *sys.argv[1:]] if command else None, owns_process=True)
    if "ray" in sys.modules:  # it cleans up at exit
        sys.exit(status)
    sys.stderr.flush()
    os._exit(status)
