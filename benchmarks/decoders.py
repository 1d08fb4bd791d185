"""`torch_hmm.viterbi` beside other decoders, on the same scores, with a check that the paths agree."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
import torch_struct
import torchcrf
from common import Row, medians, rate
from hmmlearn.base import BaseHMM
from torch import Tensor

import torch_hmm

TAGS = 35
LINES = 20_000  # about one chunk of the tagger's
SUSTAINED = 0.3


class Problem:
    def __init__(self, lengths: Tensor, states: int) -> None:
        generator = torch.Generator().manual_seed(states)
        self.lengths, self.tokens = lengths, int(lengths.sum())
        self.mask = torch.arange(int(lengths.max())) < lengths[:, None]
        self.emissions = torch.randn(*self.mask.shape, states, generator=generator)
        self.tables = torch.randn(TAGS, states, states, generator=generator).log_softmax(2)
        self.context = torch.randint(TAGS, self.mask.shape, generator=generator)

    def batches(self, size: int, rows: int, by_length: bool) -> list[tuple[Tensor, Tensor, Tensor, Tensor]]:
        """Row numbers, emissions, mask and context, each batch padded to its own longest row."""
        order = self.lengths[:rows].argsort(stable=True) if by_length else torch.arange(rows)
        cut = ((batch, int(self.lengths[batch].max())) for batch in order.split(size))
        return [
            (batch, *(each[batch, :time] for each in (self.emissions, self.mask, self.context))) for batch, time in cut
        ]


Paths = dict[int, list[int]]
Decoder = tuple[Callable[[], object], Callable[[object], Paths]]  # what is timed, and its result as paths


def _from_padded(batches: list, results: list) -> Paths:
    rows = (
        zip(batch[0].tolist(), tags.tolist(), batch[2].sum(1).tolist(), strict=True)
        for batch, tags in zip(batches, results, strict=True)
    )
    return {row: tags[:length] for each in rows for row, tags, length in each}


def ours(backend: str, gathered: bool, problem: Problem, rows: int, size: int, by_length: bool = True) -> Decoder:
    device = "cuda" if backend == "triton" else "cpu"
    batches = [[each.to(device) for each in batch] for batch in problem.batches(size, rows, by_length)]
    tables = (problem.tables if gathered else problem.tables[0]).to(device)

    def run() -> list[Tensor]:
        decode = partial(torch_hmm.viterbi, backend=backend)
        return [
            decode(emissions, tables, mask, context=context if gathered else None)[0]
            for _, emissions, mask, context in batches
        ]

    return run, partial(_from_padded, batches)


def pytorch_crf(problem: Problem, rows: int, size: int) -> Decoder:
    crf, batches = (
        torchcrf.CRF(problem.tables.shape[1], batch_first=True),
        problem.batches(size, rows, by_length=True),
    )
    crf.requires_grad_(False).transitions.copy_(problem.tables[0])
    crf.start_transitions.zero_()
    crf.end_transitions.zero_()
    order = torch.cat([batch[0] for batch in batches]).tolist()
    return (
        lambda: [path for _, emissions, mask, _ in batches for path in crf.decode(emissions, mask)],
        lambda paths: dict(zip(order, paths, strict=True)),
    )


class GivenScores(BaseHMM):
    def _compute_log_likelihood(self, scores: np.ndarray) -> np.ndarray:
        return scores

    @staticmethod
    def of(problem: Problem, implementation: str = "log") -> "GivenScores":
        states = problem.tables.shape[1]
        model = GivenScores(states, implementation=implementation)
        model.startprob_ = np.full(states, 1 / states)
        model.transmat_ = problem.tables[0].double().softmax(1).numpy()
        return model


def hmmlearn(problem: Problem, rows: int, _size: int) -> Decoder:
    model = GivenScores.of(problem)
    lengths = problem.lengths[:rows].numpy()
    scores = problem.emissions[:rows][problem.mask[:rows]].double().numpy()
    return (
        lambda: model.decode(scores, lengths)[1],
        lambda tags: {row: path.tolist() for row, path in enumerate(np.split(tags, lengths.cumsum()[:-1]))},
    )


def struct(problem: Problem, rows: int, size: int) -> Decoder:
    batches = [batch for batch in problem.batches(size, rows, by_length=True) if batch[1].shape[1] > 1]

    def decode(emissions: Tensor, mask: Tensor) -> Tensor:
        edges = emissions[:, 1:, :, None] + problem.tables[0].T  # [batch, step, to, from]
        edges[:, 0] += emissions[:, 0, None, :]
        with warnings.catch_warnings(action="ignore"):
            best = torch_struct.LinearChainCRF(edges, mask.sum(1).clamp(min=2)).argmax
        return torch.cat([best[:, :1].sum(2).argmax(2), best.sum(3).argmax(2)], 1)

    def paths(results: list) -> Paths:
        return {row: path for row, path in _from_padded(batches, results).items() if len(path) > 1}

    return lambda: [decode(emissions, mask) for _, emissions, mask, _ in batches], paths


def plain_loop(problem: Problem, rows: int, _size: int) -> Decoder:
    """The paper's recursion with transfer as it is written: a P × K table at every token."""
    tables, states = problem.tables.tolist(), range(problem.tables.shape[1])

    def decode(emissions: list[list[float]], tags: list[int]) -> list[int]:
        delta, pointers = [emissions[0]] * TAGS, []
        for emission, previous in zip(emissions[1:], tags, strict=False):
            best = [
                [max((delta[previous][j] + tables[previous][j][k], -j) for j in states) for k in states]
                for _ in range(TAGS)
            ]
            delta = [[score + emission[k] for k, (score, _) in enumerate(row)] for row in best]
            pointers.append([-j for _, j in best[previous]])
        path = [max(states, key=delta[tags[-1]].__getitem__)]
        for step in reversed(pointers):
            path.insert(0, step[path[0]])
        return path

    lines = [
        [each[row, : problem.lengths[row]].tolist() for each in (problem.emissions, problem.context)]
        for row in range(rows)
    ]
    return lambda: [decode(*line) for line in lines], lambda paths: dict(enumerate(paths))


def _compare(
    work: str, problem: Problem, own: dict[str, Callable], peers: dict[str, tuple], rounds: int
) -> Iterator[Row]:
    """`peers` gives each one's maker, its share of the rows and its batch sizes. Each side's best size counts."""
    total, done = len(problem.lengths), problem.lengths.cumsum(0)
    sides = {name: (make, total, {max(1, total // part) for part in (1, 2, 4)}) for name, make in own.items()}
    for name, (make, share, sizes) in peers.items():
        sides[name] = make, max(1, int(total * share)), sizes
    best, paths = {}, {}
    for name, (make, rows, sizes) in sides.items():
        made = {size: make(problem, rows, size) for size in sizes}
        seconds = medians({size: run for size, (run, _) in made.items()}, 1, SUSTAINED)
        best[name], as_paths = made[min(seconds, key=seconds.get)]
        paths[name] = as_paths(best[name]())
    reference = next(iter(paths.values()))
    for name, found in paths.items():
        # A peer that sums in float64 may break a near tie the other way.
        if "gathered" not in name and sum(reference[row] != path for row, path in found.items()) > len(found) // 1000:
            raise SystemExit(f"{work}: {name} returns other paths")
    speeds = {
        name: int(done[sides[name][1] - 1]) / seconds for name, seconds in medians(best, rounds, SUSTAINED).items()
    }
    peer = max(peers, key=speeds.get)
    for name in own:
        yield Row(
            f"`viterbi`, {work}, {name}",
            rate(speeds[name], 1, "tokens"),
            f"{peer}: {rate(speeds[peer], 1, 'tokens')}",
            speeds[name] / speeds[peer],
        )


def run(lines: list[str], rounds: int) -> Iterator[Row]:
    lengths = torch_hmm.load("en", "cpu").encode(lines[:LINES]).mask.sum(1).clamp(min=1)
    backends = ["numba", "torch", *["triton"] * torch.cuda.is_available()]
    shared = {backend: partial(ours, backend, False) for backend in backends}
    gathered = {f"gathered by P = {TAGS}, {backend}": partial(ours, backend, True) for backend in backends}
    peers = {"pytorch-crf": (pytorch_crf, 0.25, {256, 1024, 4096}), "hmmlearn": (hmmlearn, 1, {0})}
    usual = Problem(lengths, 15)
    unsorted = {f"unsorted batches, {backend}": partial(shared[backend], by_length=False) for backend in backends}
    yield from _compare("K = 15", usual, shared | gathered | unsorted, peers, rounds)
    fastest = {"numba": shared["numba"]}
    yield from _compare("K = 15", usual, fastest, {"torch-struct": (struct, 0.05, {32, 256})}, rounds)
    own = {f"P = {TAGS}, {backend}": partial(ours, backend, True) for backend in backends}
    yield from _compare("K = 15", usual, own, {"the paper's loop": (plain_loop, 0.002, {0})}, rounds)
    for states in (4, 45):
        yield from _compare(f"K = {states}", Problem(lengths, states), shared, peers, rounds)
    long = torch.randint(1, 513, (1000,), generator=torch.Generator().manual_seed(0))
    yield from _compare("K = 15, lengths to 512", Problem(long, 15), shared, peers, rounds)
