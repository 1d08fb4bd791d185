"""Which steps between tags a BIO or BIOES scheme allows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.core.errors import InputError

_LABEL = re.compile(r"O|(?P<prefix>[BIESLU])(?:-(?P<name>.+))?")
_BILOU_TO_BIOES = {"L": "E", "U": "S"}


class _Label(NamedTuple):
    prefix: str  # one of B, I, O, E and S
    name: str | None = None


def _parse(label: str) -> _Label:
    match = _LABEL.fullmatch(label) if isinstance(label, str) else None
    if match is None:
        raise InputError(f"the label {label!r} is neither 'O' nor a name after B-, I-, E- or S-")
    prefix = match["prefix"] or "O"
    return _Label(_BILOU_TO_BIOES.get(prefix, prefix), match["name"])


def _is_allowed(source: _Label, target: _Label, marks_ends: bool) -> bool:
    """Whether `target` may follow `source`. If the scheme `marks_ends`, a span must be closed by an E- label."""
    is_open = source.prefix in "BI"
    if target.prefix in "IE":
        return is_open and source.name == target.name
    return not (is_open and marks_ends)


def allowed_steps(labels: Sequence[str]) -> Tensor:
    """[K + 1, K + 1] bool, as [from, to]. The last row is the start of a sequence, and the last column its end.

    The scheme is BIOES if any label starts with E- or S- (or L- or U-, as in BILOU), and else BIO.
    """
    parsed = list(map(_parse, labels))
    for label, (prefix, name) in zip(labels, parsed, strict=True):
        if parsed.count(_Label(prefix, name)) > 1:
            raise InputError(f"the label {label!r} is listed twice")
        if prefix in "IE" and _Label("B", name) not in parsed:
            raise InputError(f"the label {label!r} could never be used, since no B- label starts its span")
    marks_ends = any(label.prefix in "ES" for label in parsed)
    with_edge = [*parsed, _Label("O")]  # either edge of a sequence is outside every span
    allowed = [[_is_allowed(source, target, marks_ends) for target in with_edge] for source in with_edge]
    return torch.tensor(allowed, device="cpu")
