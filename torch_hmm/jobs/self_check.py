"""Compares a device's records with the CPU's, so that a GPU that computes wrongly never writes a record."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from torch_hmm.jobs.job import Job, JobSpec

Record = dict[str, Any]

_PROBABILITIES = ("confidence", "span_confidences")
_TOLERANCE = 1e-3  # for a probability, which a GPU sums in another order
# Fewer than 20, or else `ForeignCheck` would judge these lines in place of the user's.
_LINES = (
    "2 (14 oz) cans plum tomatoes, drained",
    "1½ cups chicken or vegetable stock",
    "350g dried chickpeas, soaked overnight",
    "2-3 large leeks, finely sliced",
    "",
    "salt",
    "For the stew:",
    "• <b>1 T</b> smoked paprika (optional) 🌶",
    "1.5kg/3lb 4oz pork shoulder, boned, rolled and tied, at room temperature, plus a little lard for the tin",
    "٢ كوب دقيق منخول",
    "ملح وفلفل",
    "3 Eier, verquirlt",
    "2 c. à soupe de crème fraîche",
)


def sample_records(job: Job) -> list[Record]:
    """The default records of a few fixed lines, on the job's device."""
    options = job.spec.options
    given: dict[str, Any] = {layer: [[] for _ in _LINES] for layer in options.given}
    return job.builder.tagger.tag(_LINES, knowledge=given, confidence=options.confidence)


def expected_records(spec: JobSpec) -> list[Record]:
    """What `sample_records` must give on every device: its result on the CPU, with the torch back end."""
    return sample_records(Job(replace(spec, options=replace(spec.options, backend="torch")), "cpu"))


def _is_close(found: Any, expected: Any) -> bool:
    if isinstance(found, list) and isinstance(expected, list):
        return len(found) == len(expected) and all(map(_is_close, found, expected))
    if isinstance(found, float) and isinstance(expected, float):
        return math.isclose(found, expected, abs_tol=_TOLERANCE)
    return found == expected


def _agree(found: Record, expected: Record) -> bool:
    return found.keys() == expected.keys() and all(
        _is_close(found[field], value) if field in _PROBABILITIES else found[field] == value
        for field, value in expected.items()
    )


def disagreement(found: Sequence[Record], expected: Sequence[Record]) -> str | None:
    """Says how many records differ from the CPU's, with an example. None if they all agree."""
    lines = [wanted["text"] for record, wanted in zip(found, expected, strict=True) if not _agree(record, wanted)]
    if not lines:
        return None
    return f"{len(lines):,} of {len(expected):,} records differ from the CPU's, such as that of {lines[0]!r}"
