"""The contract of `log_likelihood` and `marginals`: one suite for every back end."""

import math

import pytest
import torch
from enumeration import INF, indices, log_sum, path_score, problems, random_problem, ranked_paths
from helpers import every_backend, on_backend
from hypothesis import given

import torch_hmm
from torch_hmm.chain.backends.torch import forward_backward as torch_forward_backward

SCORES = ("emissions", "transitions", "start", "end")


@pytest.fixture(scope="module", params=every_backend(), ids="-".join)
def backend(request):
    return request.param


@pytest.fixture(scope="module")
def log_likelihood(backend):
    return on_backend(torch_hmm.log_likelihood, *backend)


@pytest.fixture(scope="module")
def marginals(backend):
    return on_backend(torch_hmm.marginals, *backend)


@given(problem=problems(whole=False))
def test_the_log_sum_the_marginals_and_the_gradient_that_they_are(log_likelihood, marginals, problem):
    before = {name: value.clone() for name, value in problem.items()}
    got = marginals(**problem)
    emissions = problem["emissions"].clone().requires_grad_()
    total = log_likelihood(**problem | {"emissions": emissions})
    for row in range(len(total)):
        paths = ranked_paths(problem, row)
        want_total = log_sum([score for score, _ in paths])
        want = torch.zeros_like(got[row])
        for score, tags in paths:
            for time in indices(problem, row):
                want[time, tags[time]] += math.exp(score - want_total)
        assert total[row].item() == pytest.approx(want_total)
        torch.testing.assert_close(got[row], want)
    torch.testing.assert_close(torch.autograd.grad(total.sum(), emissions)[0], got)
    torch.testing.assert_close(problem, before, equal_nan=True, rtol=0, atol=0)


@given(problem=problems(whole=False))
def test_the_probability_of_a_path_and_all_its_gradients(log_likelihood, problem):
    leaves = [problem[name].requires_grad_() for name in SCORES if name in problem]
    ranked = [ranked_paths(problem, row) for row in range(len(problem["emissions"]))]
    tags = torch.tensor([paths[-1][1] if paths else [0] * problem["emissions"].shape[1] for paths in ranked])
    got = log_likelihood(**problem, tags=tags.long().view(problem["emissions"].shape[:2]))
    want_sum = got_sum = sum(leaf.nan_to_num(0, 0, 0).sum() * 0 for leaf in leaves)
    for row, paths in enumerate(ranked):
        if not paths:
            assert got[row] == -INF
            continue
        scores = torch.stack([path_score(problem, row, [t for t in path if t >= 0]) for _, path in paths])
        want = scores[-1] - scores.logsumexp(0)
        torch.testing.assert_close(got[row], want)
        want_sum, got_sum = want_sum + want * (row + 1), got_sum + got[row] * (row + 1)
    gradients = [torch.autograd.grad(total, leaves, retain_graph=True) for total in (got_sum, want_sum)]
    torch.testing.assert_close(*gradients)


def with_gradients(function, problem, dtype=torch.float32):
    leaves = {name: problem[name].to(dtype, copy=True).requires_grad_() for name in ("emissions", "transitions")}
    result = function(**problem | leaves)
    weighted = result * torch.linspace(-1, 1, len(result))
    return [each.double() for each in (result, *torch.autograd.grad(weighted.sum(), list(leaves.values())))]


def exactly(problem):
    return with_gradients(on_backend(torch_hmm.log_likelihood, "torch", "cpu"), problem, torch.float64)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 60])
@pytest.mark.parametrize("states", [15, 17])
def test_float32_with_many_states_and_with_scores_that_underflow(log_likelihood, states, scale):
    problem = random_problem(19, 5, states)
    problem["emissions"] *= scale
    problem["transitions"] *= scale
    problem["transitions"][:, :, 3] = -INF
    torch.testing.assert_close(with_gradients(log_likelihood, problem), exactly(problem), rtol=1e-5, atol=1e-4)


def test_a_nan_reaches_the_result_of_its_own_row_only(log_likelihood):
    emissions = torch.zeros(2, 4, 15)
    emissions[0, 1, 2] = math.nan
    result = log_likelihood(emissions=emissions, transitions=torch.zeros(15, 15))
    assert result[0].isnan()
    assert result[1].item() == pytest.approx(4 * math.log(15))


@pytest.mark.slow
def test_float32_does_not_drift_along_a_row(backend, marginals, monkeypatch):
    """Large scores do in 150 tokens what ordinary ones do in 30,000. Every back end takes the step that a GPU takes."""
    monkeypatch.setattr(torch_forward_backward._ScaledStep, "is_accurate", lambda _: False)
    time, offset = (30_000, 0) if backend[0] == "numba" else (150, 500)
    generator = torch.Generator().manual_seed(0)
    problem = {
        "emissions": torch.randn(1, time, 15, generator=generator) + offset,
        "transitions": torch.randn(15, 15, generator=generator),
    }
    want = marginals(**{name: value.double() for name, value in problem.items()})
    torch.testing.assert_close(marginals(**problem).double(), want, rtol=0, atol=5e-5)


@pytest.mark.parametrize("gathered", [False, True])
def test_a_large_batch_on_numba_is_the_same_on_any_number_of_threads(gathered):
    pytest.importorskip("numba")
    problem = random_problem(3000, 12, 15)
    if not gathered:
        del problem["context"]
        problem["transitions"] = problem["transitions"][0]
    threads = torch.get_num_threads()
    results = []
    for count in (1, 3):
        torch.set_num_threads(count)
        results.append(with_gradients(on_backend(torch_hmm.log_likelihood, "numba", "cpu"), problem))
    torch.set_num_threads(threads)
    torch.testing.assert_close(*results, rtol=0, atol=0)
    torch.testing.assert_close(results[0], exactly(problem), rtol=1e-5, atol=1e-4)


def test_autocast_does_not_lower_the_precision_of_forward_backward(backend, log_likelihood):
    torch.manual_seed(0)
    emissions, transitions = torch.randn(3, 9, 15).bfloat16(), torch.randn(15, 15)
    with torch.autocast(backend[1], torch.bfloat16):
        inside = log_likelihood(emissions=emissions, transitions=transitions)
    assert torch.equal(inside, log_likelihood(emissions=emissions.float(), transitions=transitions))
