"""Small generated chains, and their answers found by listing every path."""

import itertools
import math

import torch
from hypothesis import strategies as st

INF = float("inf")


@st.composite
def problems(draw, order=1, whole=True):
    """Keyword arguments for the engine. Whole-number scores make sums exact and ties common."""
    batch, time, states = draw(st.integers(0, 3)), draw(st.integers(0, 5)), draw(st.integers(1, 3))
    generator = torch.Generator().manual_seed(draw(st.integers(0, 10**6)))
    forbidden = draw(st.sampled_from([0, 0, 0.15, 0.5]))
    scale = 1 if whole else draw(st.sampled_from([1, 1, 400]))

    def scores(*shape):
        values = torch.randn(shape, generator=generator, dtype=torch.float64) * 2 * scale
        values = values.round().float() if whole else values
        return values.masked_fill(torch.rand(shape, generator=generator) < forbidden, -INF)

    pairs = order == 2 and draw(st.booleans())
    problem = {"emissions": scores(batch, time, *[states] * (1 + pairs))}
    problem["transitions"] = scores(*[states] * (order + 1))
    if draw(st.booleans()):
        problem["transitions"] = scores(3, *[states] * (order + 1))
        problem["context"] = torch.randint(3, (batch, time), generator=generator)
    if draw(st.booleans()):
        problem["mask"] = mask = torch.rand(batch, time, generator=generator) < 0.7
        problem["emissions"][~mask] = float("nan")
        if "context" in problem:
            problem["context"][~mask] = -7
    for name in ("start", "end"):
        if draw(st.booleans()):
            problem[name] = scores(states)
    if order == 2 and draw(st.booleans()):
        problem["first_step"] = scores(states, states)
    return problem


def indices(problem, row):
    time = problem["emissions"].shape[1]
    return [t for t in range(time) if "mask" not in problem or problem["mask"][row, t]]


def path_score(problem, row, path, order=1):
    """A 0-dimensional tensor, so that autograd can differentiate the enumeration."""
    where = indices(problem, row)
    total = torch.zeros((), dtype=torch.float64)
    for step, (t, tag) in enumerate(zip(where, path, strict=True)):
        emission = problem["emissions"][row, t]
        total = total + (emission[tag] if emission.dim() == 1 else emission[path[step - 1] if step else 0, tag])
        if step >= order:
            table = problem["transitions"]
            if "context" in problem:
                table = table[problem["context"][row, where[step - 1]]]
            total = total + table[tuple(path[step - order : step + 1])]
        elif step == 1 and "first_step" in problem:
            total = total + problem["first_step"][path[0], tag]
    if path and "start" in problem:
        total = total + problem["start"][path[0]]
    if path and "end" in problem:
        total = total + problem["end"][path[-1]]
    return total


def ranked_paths(problem, row, order=1):
    """(score, padded tags) of every allowed path. Ties go to the lowest last tag, then the one before."""
    where = indices(problem, row)
    found = []
    for path in itertools.product(range(problem["emissions"].shape[-1]), repeat=len(where)):
        score = path_score(problem, row, path, order).item()
        if score > -INF:
            tags = dict(zip(where, path, strict=True))
            found.append((score, [tags.get(t, -1) for t in range(problem["emissions"].shape[1])]))
    return sorted(found, key=lambda item: (-item[0], item[1][::-1]))


def no_path(problem):
    return -INF, [-1] * problem["emissions"].shape[1]


def log_sum(scores):
    top = max(scores, default=-INF)
    return top if top == -INF else top + math.log(sum(math.exp(score - top) for score in scores))


def random_problem(batch, time, states, tables=4):
    generator = torch.Generator().manual_seed(states)
    return {
        "emissions": torch.randn(batch, time, states, generator=generator),
        "transitions": torch.randn(tables, states, states, generator=generator),
        "context": torch.randint(tables, (batch, time), generator=generator),
        "mask": torch.arange(time) < torch.randint(time + 1, (batch, 1), generator=generator),
    }
