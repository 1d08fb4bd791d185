"""Configs and word lists."""

import tomllib
from typing import Any

from torch_hmm.core import settings
from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source, name_of
from torch_hmm.formats.text_stream import numbered_lines


def read_toml(source: Source) -> dict[str, Any]:
    """Reads a TOML file, which may be compressed. Invalid TOML raises an `InputError`."""
    try:
        return tomllib.loads("\n".join(line for _, line in numbered_lines(source)))
    except InputError as error:
        error.add_note("a TOML file takes no --encoding: save it as UTF-8")
        raise
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{name_of(source)} is not valid TOML: {error}") from None


def read_word_lists(source: Source) -> dict[str, tuple[str, ...]]:
    """A TOML file of named lists of strings."""
    table = read_toml(source)
    try:
        return settings.word_lists(table)
    except InputError as error:
        raise InputError(f"{name_of(source)}: {error}") from None
