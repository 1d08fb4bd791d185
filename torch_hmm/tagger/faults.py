"""Keeps one line from stopping a job. A line on which a rule raises an exception gets an `error` in its record."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import pyarrow as pa

from torch_hmm.core.errors import InputError
from torch_hmm.tagger.labelling import Lines

# What plain Python raises on odd text. A failure of the device or a lack of memory is no fault of one line.
_FAULTS = (ArithmeticError, LookupError, ValueError, RecursionError)


def with_faults_as_errors(
    columns: Callable[[Lines], Iterable[pa.RecordBatch]], lines: Lines
) -> Iterator[tuple[Lines, pa.RecordBatch]]:
    """The batches of `columns(lines)`, each with its own lines and their errors. Faulty lines are found by halving."""
    done = 0
    try:
        for records in columns(lines):
            yield lines.part(done, done + len(records)), records
            done += len(records)
        return
    except _FAULTS as fault:
        rest = lines.part(done, len(lines))
        if isinstance(fault, InputError) or len(rest.errors) == len(rest):  # then no line's text is the cause
            raise
        if len(rest) == 1:
            cause = "a number in it is too large" if isinstance(fault, OverflowError) else repr(fault)
            parts = [replace(rest, errors={0: f"the line could not be read: {cause}"})]
        else:
            parts = [rest.part(0, len(rest) // 2), rest.part(len(rest) // 2, len(rest))]
    for part in parts:
        yield from with_faults_as_errors(columns, part)
