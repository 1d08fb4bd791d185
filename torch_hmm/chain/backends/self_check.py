"""The self-check: before `auto` relies on a back end, it compares it with the torch back end on small batches."""

from types import ModuleType

import torch
from torch import Tensor

from torch_hmm.chain.problem import FORBIDDEN, Chain
from torch_hmm.core.tensors import Rows

_TOLERANCE = 1e-3


def _chains(device: torch.device) -> list[Chain]:
    """Two small random batches: one that shares its transitions, and one that gathers them by context."""
    generator = torch.Generator("cpu").manual_seed(0)

    def integers(limit: int, *shape: int) -> Tensor:
        # Small whole numbers: sums are exact, and ties are common.
        return torch.randint(limit, shape, generator=generator, device="cpu").to(device)

    batch = 40
    time = 4
    states = 15  # numba compiles once for K from 13 to 16, so this costs no more
    tables = 3
    rows = Rows(first=torch.arange(batch, device=device) * time, lengths=integers(time + 1, batch), size=batch * time)
    emissions = integers(6, rows.size, states).float()
    transitions = integers(6, tables, states, states).float()
    transitions[transitions == 0] = FORBIDDEN
    start = integers(3, states).float()
    end = integers(3, states).float()
    context = integers(tables, rows.size)
    return [
        Chain(emissions, transitions[:1], start, end, rows),
        Chain(emissions, transitions, start, end, rows, context),
    ]


def check_viterbi(backend: ModuleType, reference: ModuleType, device: torch.device) -> None:
    """Raise unless `backend` finds exactly the tags and scores that `reference` finds."""
    for chain in _chains(device):
        if not all(map(torch.equal, backend.decode(chain), reference.decode(chain))):
            raise RuntimeError("its paths differ from those of the torch back end")


def _forward_backward(backend: ModuleType, chain: Chain) -> list[Tensor]:
    forward = backend.forward(chain)
    weights = chain.rows.lengths.float()
    return [*forward, *backend.backward(chain, forward.alphas, weights, True)]


def check_forward_backward(backend: ModuleType, reference: ModuleType, device: torch.device) -> None:
    """Raise unless both passes of `backend` agree with those of `reference`, up to rounding."""
    for chain in _chains(device):
        for got, wanted in zip(_forward_backward(backend, chain), _forward_backward(reference, chain), strict=True):
            if not torch.allclose(got, wanted, _TOLERANCE, _TOLERANCE):
                raise RuntimeError("its forward-backward results differ from those of the torch back end")
