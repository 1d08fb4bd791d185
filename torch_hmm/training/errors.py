"""Adds the location of a mistake in a config or in labelled data to its error message."""

from collections.abc import Iterator
from contextlib import contextmanager

from torch_hmm.core.errors import InputError


@contextmanager
def error_prefix(location: str) -> Iterator[None]:
    """Put `location` in front of any `InputError` of the block, as in `example 3: the layer 'pos' is missing`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{location}: {error}") from None
