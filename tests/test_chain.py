"""The rest of the engine against enumeration."""

import math

import pytest
import torch
from enumeration import INF, log_sum, no_path, path_score, places, problems, ranked_paths
from hypothesis import given

import torch_hmm
from torch_hmm.chain import second_order
from torch_hmm.chain.api import _prepare
from torch_hmm.chain.forward import Lattice

SCORES = ("emissions", "transitions", "start", "end")


@given(problems(whole=False))
def test_log_likelihood_and_marginals(problem):
    total, marginals = torch_hmm.log_likelihood(**problem), torch_hmm.marginals(**problem)
    for row in range(len(total)):
        paths = ranked_paths(problem, row)
        want_total = log_sum([score for score, _ in paths])
        want = torch.zeros_like(marginals[row])
        for score, tags in paths:
            for time in places(problem, row):
                want[time, tags[time]] += math.exp(score - want_total)
        assert total[row].item() == pytest.approx(want_total)
        torch.testing.assert_close(marginals[row], want)


@given(problems(whole=False))
def test_the_gradient_of_log_likelihood_is_the_marginals(problem):
    problem["emissions"].requires_grad_()
    (gradient,) = torch.autograd.grad(torch_hmm.log_likelihood(**problem).sum(), problem["emissions"])
    torch.testing.assert_close(gradient, torch_hmm.marginals(**problem))


@given(problems(whole=False))
def test_the_probability_of_a_path_and_all_its_gradients(problem):
    leaves = [problem[name].requires_grad_() for name in SCORES if name in problem]
    ranked = [ranked_paths(problem, row) for row in range(len(problem["emissions"]))]
    tags = torch.tensor([paths[-1][1] if paths else [0] * problem["emissions"].shape[1] for paths in ranked])
    got = torch_hmm.log_likelihood(**problem, tags=tags.long().view(problem["emissions"].shape[:2]))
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


@given(problems())
def test_nbest(problem):
    tags, scores = torch_hmm.nbest(**problem, n=4)
    for row in range(len(tags)):
        want = [*ranked_paths(problem, row), *[no_path(problem)] * 4][:4]
        assert list(zip(scores[row].tolist(), tags[row].tolist(), strict=True)) == want


@pytest.mark.parametrize("most_scores", [1, 1 << 25])
@given(problem=problems(order=2))
def test_second_order(monkeypatch, most_scores, problem):
    monkeypatch.setattr(second_order, "_MOST_SCORES", most_scores)
    tags, scores = torch_hmm.viterbi_second_order(**problem)
    for row in range(len(tags)):
        assert (scores[row].item(), tags[row].tolist()) == [*ranked_paths(problem, row, 2), no_path(problem)][0]


def test_the_worked_forward_backward_example():
    emissions = torch.tensor([[0.5, 0.5], [0.4, 0.6]], dtype=torch.float64).T[[0, 1, 1]][None].log()
    half = torch.full((2, 2), 0.5, dtype=torch.float64).log()
    assert torch_hmm.log_likelihood(emissions, half, start=half[0]).exp().item() == pytest.approx(0.136125)
    alpha = Lattice(_prepare(emissions, half, None, half[0], None, None)[0]).alphas().exp()
    alpha_beta = torch_hmm.marginals(emissions, half, start=half[0])[0] * 0.136125
    assert alpha[-1].tolist() == pytest.approx([0.061875, 0.07425])
    assert (alpha_beta / alpha)[0].tolist() == pytest.approx([0.3025, 0.3025])
    assert alpha_beta.sum(1).tolist() == pytest.approx([0.136125] * 3)


@pytest.mark.parametrize("name", ["log_likelihood", "marginals", "nbest", "viterbi_second_order"])
def test_a_back_end_that_lacks_the_function_says_so(name):
    with pytest.raises(torch_hmm.UnavailableError, match=f"{name} has no numba back end"):
        getattr(torch_hmm, name)(torch.zeros(1, 1, 1), torch.zeros(1, 1), backend="numba")


def test_autocast_does_not_lower_the_precision_of_sums():
    torch.manual_seed(0)
    emissions, transitions = torch.randn(3, 9, 5).bfloat16(), torch.randn(5, 5)
    with torch.autocast("cpu", torch.bfloat16):
        inside = torch_hmm.log_likelihood(emissions, transitions)
    assert torch.equal(inside, torch_hmm.log_likelihood(emissions.float(), transitions))


def test_the_crf_layer_learns_from_context_alone():
    torch.manual_seed(0)
    context = torch.randint(3, (40, 6))
    tags = torch.cat([torch.zeros(40, 1).long(), context[:, :-1]], 1)
    crf, emissions = torch_hmm.CRF(3, num_contexts=3), torch.zeros(40, 6, 3)
    optimiser = torch.optim.SGD(crf.parameters(), lr=1)
    for _ in range(30):
        optimiser.zero_grad()
        crf.loss(emissions, tags, context=context).backward()
        optimiser.step()
    assert torch.equal(crf.decode(emissions, context=context)[0], tags)
