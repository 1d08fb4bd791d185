"""The small batches on which `auto` compares a back end with the plain one, before it relies on it."""

from types import ModuleType

import torch
from torch import Tensor

from torch_hmm.chain.problem import FORBIDDEN, Chain
from torch_hmm.core.tensors import Rows

_TOLERANCE = 1e-3


def _chains(device: torch.device) -> list[Chain]:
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


def compare_paths(backend: ModuleType, plain: ModuleType, device: torch.device) -> None:
    for chain in _chains(device):
        if not all(map(torch.equal, backend.decode(chain), plain.decode(chain))):
            raise RuntimeError("its paths differ from those of the torch back end")


def _sums(backend: ModuleType, chain: Chain) -> list[Tensor]:
    forward = backend.forward(chain)
    weights = chain.rows.lengths.float()
    return [*forward, *backend.backward(chain, forward.alphas, weights, True)]


def compare_sums(backend: ModuleType, plain: ModuleType, device: torch.device) -> None:
    for chain in _chains(device):
        for got, wanted in zip(_sums(backend, chain), _sums(plain, chain), strict=True):
            if not torch.allclose(got, wanted, _TOLERANCE, _TOLERANCE):
                raise RuntimeError("its sums differ from those of the torch back end")
