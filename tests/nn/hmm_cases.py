"""A small random HMM, and a batch for it."""

import torch

from torch_hmm import TransferHMM

K, V, P = 3, 4, 2


def random_model(kind):
    """Random tables, in which state 0 never steps to state 1 and state 2 never emits symbol 0."""
    generator = torch.Generator().manual_seed(0)
    tags = (P,) if kind is TransferHMM else ()
    shapes = [(K,), (*tags, K, K), (*tags, K, V)]
    start, transitions, emissions = (torch.rand(shape, generator=generator).double() for shape in shapes)
    transitions[..., 0, 1] = emissions[..., 2, 0] = 0
    return kind.from_probabilities(*(t / t.sum(-1, keepdim=True) for t in (start, transitions, emissions)))


def batch_for(model, batch=6, time=4):
    """Rows with holes, left padding and no token at all. Under the mask lie ids that are out of range."""
    generator = torch.Generator().manual_seed(batch)
    mask = torch.rand(batch, time, generator=generator) < 0.7
    mask[0], mask[1] = True, False
    ids = {"symbols": V, "tags": P} if isinstance(model, TransferHMM) else {"symbols": V}
    drawn = {name: torch.randint(size, mask.shape, generator=generator).where(mask, -100) for name, size in ids.items()}
    return drawn | {"mask": mask}
