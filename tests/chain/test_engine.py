"""n-best, second-order Viterbi and the masks, against enumeration."""

import pytest
import torch
from enumeration import no_path, problems, random_problem, ranked_paths
from hypothesis import given

import torch_hmm
from torch_hmm.chain import backends, second_order
from torch_hmm.chain.operator_impls import Scores, prepare


@given(problems())
def test_nbest(problem):
    tags, scores = torch_hmm.nbest(**problem, n=4)
    for row in range(len(tags)):
        want = [*ranked_paths(problem, row), *[no_path(problem)] * 4][:4]
        assert list(zip(scores[row].tolist(), tags[row].tolist(), strict=True)) == want


@pytest.mark.parametrize("max_scores", [1, 1 << 25])
@given(problem=problems(order=2))
def test_second_order(monkeypatch, max_scores, problem):
    monkeypatch.setattr(second_order, "_MAX_SCORES", max_scores)
    tags, scores = torch_hmm.viterbi_second_order(**problem)
    for row in range(len(tags)):
        assert (scores[row].item(), tags[row].tolist()) == [*ranked_paths(problem, row, 2), no_path(problem)][0]


def test_the_worked_forward_backward_example():
    emissions = torch.tensor([[0.5, 0.5], [0.4, 0.6]], dtype=torch.float64).T[[0, 1, 1]][None].log()
    half = torch.full((2, 2), 0.5, dtype=torch.float64).log()
    assert torch_hmm.log_likelihood(emissions, half, start=half[0]).exp().item() == pytest.approx(0.136125)
    alphas, shifts, _ = backends.forward(prepare(Scores(emissions, half, None, half[0], None, None))[0])
    alpha = (alphas + shifts.cumsum(0)[:, None]).exp()
    alpha_beta = torch_hmm.marginals(emissions, half, start=half[0])[0] * 0.136125
    assert alpha[-1].tolist() == pytest.approx([0.061875, 0.07425])
    assert (alpha_beta / alpha)[0].tolist() == pytest.approx([0.3025, 0.3025])
    assert alpha_beta.sum(1).tolist() == pytest.approx([0.136125] * 3)


@pytest.mark.parametrize("name", ["nbest", "viterbi_second_order"])
def test_a_back_end_that_lacks_the_function_says_so(name):
    with pytest.raises(torch_hmm.UnavailableError, match=f"{name} has no numba back end"):
        getattr(torch_hmm, name)(torch.zeros(1, 1, 1), torch.zeros(1, 1), backend="numba")


@pytest.mark.parametrize("dtype", [torch.int64, torch.int32, torch.uint8])
@pytest.mark.parametrize("name", ["viterbi", "log_likelihood", "marginals", "nbest", "viterbi_second_order"])
def test_an_integer_mask_is_the_bool_mask(name, dtype):
    problem = random_problem(5, 6, 3)
    problem["mask"] = problem["mask"].flip(1)
    if name == "viterbi_second_order":
        problem["transitions"] = problem["transitions"][:, None].expand(-1, 3, -1, -1)
    function = getattr(torch_hmm, name)
    torch.testing.assert_close(function(**problem | {"mask": problem["mask"].to(dtype)}), function(**problem))


@pytest.mark.parametrize("masked", [False, True])
def test_the_tag_minus_100_is_skipped_as_a_masked_token_is(masked):
    problem = random_problem(5, 6, 4)
    mask = problem.pop("mask") if masked else problem.pop("mask") | True
    tags = problem["context"].flip(0)
    is_labelled = tags != 1
    emissions = problem["emissions"].requires_grad_()
    got = torch_hmm.log_likelihood(**problem, mask=mask if masked else None, tags=tags.where(is_labelled, -100))
    want = torch_hmm.log_likelihood(**problem, mask=mask & is_labelled, tags=tags)
    torch.testing.assert_close(got, want)
    torch.testing.assert_close(torch.autograd.grad(got.sum(), emissions), torch.autograd.grad(want.sum(), emissions))
