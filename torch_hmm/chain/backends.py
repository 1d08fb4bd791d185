"""Which back end decodes a chain."""

import itertools
import warnings
from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor

from torch_hmm.chain import torch_viterbi
from torch_hmm.chain.problem import FORBIDDEN, Chain
from torch_hmm.core.errors import InputError, UnavailableError, require
from torch_hmm.core.tensors import Rows

BACKENDS = ("auto", "torch", "numba", "triton")
_EXTRAS = {"numba": "fast", "triton": "dev"}
MOST_TRITON_STATES = 128  # a K × K table must fit in one program's registers

# Loading numba takes a few tenths of a second, which a few small calls never win back.
_SMALL_CALLS = 8
_SMALL_WORK = 20_000_000  # slots × K²
_cpu_calls = itertools.count()

Decoder = Callable[[Chain], tuple[Tensor, Tensor]]


def decode(chain: Chain, backend: str = "auto") -> tuple[Tensor, Tensor]:
    """The best tags [slots], -1 outside the rows and where there is no path, and their scores [batch]."""
    check_name(backend)
    decoder = _automatic(chain) if backend == "auto" else named(backend)
    return decoder(chain)


def check_name(backend: str) -> None:
    if backend not in BACKENDS:
        raise InputError(f"unknown backend {backend!r}: choose from {', '.join(BACKENDS)}")


def check_torch_only(what: str, backend: str) -> None:
    """Refuse any other back end for the algorithm `what`, which is only written in torch."""
    check_name(backend)
    if backend not in ("auto", "torch"):
        raise UnavailableError(f"{what} has no {backend} back end: use 'auto' or 'torch'")


@cache
def named(backend: str) -> Decoder:
    """Import a back end, or say which extra it needs."""
    if backend == "torch":
        return torch_viterbi.decode
    extra = _EXTRAS[backend]
    purpose = f"the {backend} back end"
    require(backend, extra, purpose)  # first, so that an error names the missing package and not our module
    return require(f"torch_hmm.chain.{backend}_viterbi", extra, purpose).decode


def prepare_cpu(backend: str) -> None:
    """Load now what `backend` will use for large batches on a CPU, so that forked workers share it."""
    if backend in ("auto", "numba"):
        _checked("numba", torch.device("cpu"))


def _automatic(chain: Chain) -> Decoder:
    device = chain.emissions.device
    if device.type == "cuda" and chain.states <= MOST_TRITON_STATES:
        return _checked("triton", device)
    if device.type == "cpu":
        small = chain.rows.size * chain.states**2 < _SMALL_WORK
        if not small or next(_cpu_calls) >= _SMALL_CALLS:
            return _checked("numba", device)
    return torch_viterbi.decode


@cache
def _checked(backend: str, device: torch.device) -> Decoder:
    """The back end if it is installed and agrees with torch on a small batch, else torch."""
    try:
        decoder = named(backend)
    except UnavailableError as error:
        if backend == "triton":
            warnings.warn(f"{error}; using the torch back end", RuntimeWarning, stacklevel=2)
        return torch_viterbi.decode
    try:
        for chain in _trial_chains(device):
            if not all(map(torch.equal, decoder(chain), torch_viterbi.decode(chain))):
                raise RuntimeError("its paths differ from those of the torch back end")
    except Exception as error:  # a compiler or a driver can raise anything
        warnings.warn(f"the {backend} back end failed its check ({error}); using torch", RuntimeWarning, stacklevel=2)
        return torch_viterbi.decode
    return decoder


def _trial_chains(device: torch.device) -> list[Chain]:
    """Two small random batches: one that shares its transitions, and one that gathers them by context."""
    generator = torch.Generator("cpu").manual_seed(0)

    def whole(limit: int, *shape: int) -> Tensor:
        # Small whole numbers: sums are exact, and ties are common.
        return torch.randint(limit, shape, generator=generator, device="cpu").to(device)

    batch = 40
    time = 4
    states = 15  # numba compiles once for K from 13 to 16, so this costs no more
    tables = 3
    rows = Rows(first=torch.arange(batch, device=device) * time, lengths=whole(time + 1, batch), size=batch * time)
    emissions = whole(6, rows.size, states).float()
    transitions = whole(6, tables, states, states).float()
    transitions[transitions == 0] = FORBIDDEN
    start = whole(3, states).float()
    end = whole(3, states).float()
    context = whole(tables, rows.size)
    return [
        Chain(emissions, transitions[:1], start, end, rows),
        Chain(emissions, transitions, start, end, rows, context),
    ]
