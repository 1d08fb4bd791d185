"""Forward-backward beside other libraries, on the same scores, with a check that the results agree."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
import torchcrf
from common import Row, medians, rate
from decoders import LINES, SUSTAINED, GivenScores, Problem

import torch_hmm

BATCH = 32
LENGTHS = (32, 128)
BATCH_SIZES = (1024, 2048, 4096)  # for `marginals`; the best counts
PEER_LINES = 4000


def _loss(states: int, rounds: int) -> Row:
    generator = torch.Generator().manual_seed(0)
    problem = Problem(torch.randint(LENGTHS[0], LENGTHS[1] + 1, (BATCH,), generator=generator), states)
    emissions = problem.emissions.requires_grad_()
    tags = torch.randint(states, problem.mask.shape, generator=generator)
    ours = torch_hmm.CRF(states)
    peer = torchcrf.CRF(states, batch_first=True)
    ours.load_state_dict(
        {"transitions": peer.transitions, "start": peer.start_transitions, "end": peer.end_transitions}
    )

    def of_ours() -> tuple[torch.Tensor, ...]:
        return torch.autograd.grad(ours.loss(emissions, tags, problem.mask), [emissions, *ours.parameters()])

    def of_peer() -> tuple[torch.Tensor, ...]:
        loss = -peer(emissions, tags, problem.mask, reduction="mean")
        return torch.autograd.grad(loss, [emissions, peer.transitions, peer.start_transitions, peer.end_transitions])

    seconds = medians({"ours": of_ours, "peer": of_peer}, rounds, SUSTAINED)
    torch.testing.assert_close(of_ours(), of_peer(), rtol=1e-3, atol=1e-3)
    return Row(
        f"`CRF.loss` and its gradient, K = {states}",
        f"{1000 * seconds['ours']:.2f} ms",
        f"pytorch-crf: {1000 * seconds['peer']:.1f} ms",
        seconds["peer"] / seconds["ours"],
    )


def _marginals(lines: list[str], rounds: int) -> Row:
    lengths = torch_hmm.load("en", "cpu").encode(lines[:LINES]).mask.sum(1).clamp(min=1)
    problem = Problem(lengths, 15)
    table = problem.tables[0]
    scores = problem.emissions[:PEER_LINES][problem.mask[:PEER_LINES]].double().numpy()

    def in_batches(batches: list) -> list[torch.Tensor]:
        return [torch_hmm.marginals(emissions, table, mask) for _, emissions, mask, _ in batches]

    runs = {size: partial(in_batches, problem.batches(size, LINES, by_length=True)) for size in BATCH_SIZES}
    for implementation in ("log", "scaling"):
        model = GivenScores.of(problem, implementation)
        runs[implementation] = partial(model.predict_proba, scores, lengths[:PEER_LINES].numpy())
    seconds = medians(runs, rounds, SUSTAINED)

    mask = problem.mask[:PEER_LINES]
    found = torch_hmm.marginals(problem.emissions[:PEER_LINES], table, mask)[mask]
    np.testing.assert_allclose(found, runs["scaling"](), atol=1e-4)
    ours = problem.tokens / min(seconds[size] for size in BATCH_SIZES)
    peer = len(scores) / min(seconds["log"], seconds["scaling"])
    return Row("`marginals`, K = 15", rate(ours, 1, "tokens"), f"hmmlearn: {rate(peer, 1, 'tokens')}", ours / peer)


def run(lines: list[str], rounds: int) -> Iterator[Row]:
    for states in (9, 50):
        yield _loss(states, rounds)
    yield _marginals(lines, rounds)
