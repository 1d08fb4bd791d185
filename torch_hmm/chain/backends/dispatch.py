"""Chooses the back end for a chain, and calls it.

`auto` takes Triton on CUDA. On a CPU it takes torch for the first few small calls, and numba from then on. It falls
back to torch if the other back end is not installed or fails its self-check.
"""

import itertools
import warnings
from contextlib import AbstractContextManager, nullcontext
from enum import Enum
from functools import cache
from importlib import import_module
from types import ModuleType

import torch
from torch import Tensor

from torch_hmm.chain.backends import self_check
from torch_hmm.chain.problem import MAX_TRITON_STATES, Backward, Chain, Forward
from torch_hmm.core import fast
from torch_hmm.core.errors import InputError, UnavailableError, require

BACKENDS = ("auto", "torch", "numba", "triton")
_EXTRAS = {"numba": "fast", "triton": "dev"}

# Loading numba takes a few tenths of a second, which a few small calls never win back.
_SMALL_CALLS = 8
_SMALL_WORK = 20_000_000  # slots × K²
_WORK_PER_STEP = 10_000  # what the torch back end pays for a time step, however few rows have one
_cpu_calls = itertools.count()
_passed_check: set[str] = set()  # the back ends that have passed their self-check in this process


class Algorithm(Enum):
    """Each back end's folder has a module for each algorithm."""

    VITERBI = "viterbi"  # with `decode`
    FORWARD_BACKWARD = "forward_backward"  # with `forward` and `backward`


def decode(chain: Chain, backend: str = "auto", symbols: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Run Viterbi. Return the best tags [slots], -1 outside the rows and where there is no path, and scores [batch].

    With `symbols` [slots], the chain's emissions are a table [V, K], in which each slot looks up its symbol's row.
    """
    return _chosen(backend, Algorithm.VITERBI, chain).decode(chain, symbols)


def _in_full_precision(chain: Chain) -> AbstractContextManager[object]:
    """Return a context that turns autocast off, since half precision would spoil the sums of probabilities."""
    device = chain.emissions.device.type
    return torch.autocast(device, enabled=False) if torch.amp.is_autocast_available(device) else nullcontext()


def forward(chain: Chain, backend: str = "auto") -> Forward:
    """Run the forward pass of forward-backward."""
    with _in_full_precision(chain):
        return _chosen(backend, Algorithm.FORWARD_BACKWARD, chain).forward(chain)


def backward(chain: Chain, alphas: Tensor, weights: Tensor, counted: bool, backend: str = "auto") -> Backward:
    """Run the backward pass from any back end's `alphas` [slots, K].

    Each row's marginals are multiplied by its entry of `weights` [batch]. If `counted`, the result also has the
    expected count of each transition.
    """
    with _in_full_precision(chain):
        return _chosen(backend, Algorithm.FORWARD_BACKWARD, chain).backward(chain, alphas, weights, counted)


def check_name(backend: str) -> None:
    if backend not in BACKENDS:
        raise InputError(f"unknown backend {backend!r}: choose from {', '.join(BACKENDS)}")


def check_torch_only(what: str, backend: str) -> None:
    """Refuse any other back end for the algorithm `what`, which is only written in torch."""
    check_name(backend)
    if backend not in ("auto", "torch"):
        raise UnavailableError(f"{what} has no {backend} back end: use 'auto' or 'torch'")


@cache
def named(backend: str, algorithm: Algorithm = Algorithm.VITERBI) -> ModuleType:
    """Import a back end, or say which extra it needs."""
    check_name(backend)
    module = f"torch_hmm.chain.backends.{backend}.{algorithm.value}"
    if backend == "torch":
        return import_module(module)
    extra = _EXTRAS[backend]
    purpose = f"the {backend} back end"
    require(backend, extra, purpose)  # first, so that an error names the missing package and not our module
    return require(module, extra, purpose)


def prepare_cpu(backend: str) -> None:
    """Load now what `backend` will use for large batches on a CPU, so that forked workers share it."""
    if backend in ("auto", "numba"):
        _checked("numba", Algorithm.VITERBI, torch.device("cpu"))


def _loaded_kernels() -> ModuleType | None:
    """The numba kernels for text, or None until numba is loaded anyway. A short job thus never pays to load it."""
    return import_module("torch_hmm.core.fast.numba_kernels") if "numba" in _passed_check else None


def host_kernels(backend: str) -> AbstractContextManager[None]:
    """A block in which tokens, features and rules use numba, unless `backend` is "torch"."""
    return fast.using(None if backend == "torch" else _loaded_kernels())


def _is_small(chain: Chain) -> bool:
    work = chain.rows.size * chain.states**2
    # The first test avoids computing `rows.active` for a large batch.
    return work < _SMALL_WORK and work + len(chain.rows.active) * _WORK_PER_STEP < _SMALL_WORK


def _chosen(backend: str, algorithm: Algorithm, chain: Chain) -> ModuleType:
    """The module that runs `algorithm` on this chain: that of the named back end, or the one that `auto` picks."""
    if backend != "auto":
        return named(backend, algorithm)
    device = chain.emissions.device
    if device.type == "cuda" and chain.states <= MAX_TRITON_STATES:
        return _checked("triton", algorithm, device)
    if device.type == "cpu" and (next(_cpu_calls) >= _SMALL_CALLS or not _is_small(chain)):
        return _checked("numba", algorithm, device)
    return named("torch", algorithm)


@cache
def _checked(backend: str, algorithm: Algorithm, device: torch.device) -> ModuleType:
    """The back end's module if it is installed and passes its self-check against torch, and else torch's module."""
    reference = named("torch", algorithm)
    try:
        module = named(backend, algorithm)
    except UnavailableError as error:
        if backend == "triton":
            warnings.warn(f"{error}; using the torch back end", RuntimeWarning, stacklevel=2)
        return reference
    try:
        compare = self_check.check_viterbi if algorithm is Algorithm.VITERBI else self_check.check_forward_backward
        compare(module, reference, device)
    except Exception as error:  # a compiler or a driver can raise anything
        warnings.warn(
            f"the {backend} back end failed its self-check ({error}); using torch", RuntimeWarning, stacklevel=2
        )
        return reference
    _passed_check.add(backend)
    return module
