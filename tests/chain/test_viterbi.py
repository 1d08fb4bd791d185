"""The contract of `viterbi`: one suite for every back end."""

import pytest
import torch
from enumeration import INF, no_path, problems, random_problem, ranked_paths
from helpers import every_backend, on_backend
from hypothesis import given

import torch_hmm
from torch_hmm import InputError


@pytest.fixture(scope="module", params=every_backend(), ids="-".join)
def viterbi(request):
    return on_backend(torch_hmm.viterbi, *request.param)


@given(problem=problems())
def test_agrees_with_enumeration_and_leaves_inputs_alone(viterbi, problem):
    before = {name: value.clone() for name, value in problem.items()}
    tags, scores = viterbi(**problem)
    assert tags.shape == problem["emissions"].shape[:2]
    assert tags.dtype == torch.int64
    for row in range(len(tags)):
        assert (scores[row].item(), tags[row].tolist()) == [*ranked_paths(problem, row), no_path(problem)][0]
    torch.testing.assert_close(problem, before, equal_nan=True, rtol=0, atol=0)


@pytest.mark.parametrize("states", [4, 15, 16, 17, 45])
def test_a_row_does_not_depend_on_its_batch_or_back_end(viterbi, states):
    problem = random_problem(9, 7, states)
    tags, scores = viterbi(**problem)
    for row in range(9):
        alone = {name: value if name == "transitions" else value[row, None] for name, value in problem.items()}
        want_tags, want_score = torch_hmm.viterbi(**alone, backend="torch")
        assert torch.equal(tags[row], want_tags[0])
        assert scores[row] == want_score[0]


@pytest.mark.parametrize("shape", [(0, 4), (3, 0), (0, 0)])
def test_empty_input(viterbi, shape):
    tags, scores = viterbi(emissions=torch.zeros(*shape, 2), transitions=torch.zeros(2, 2))
    assert tags.shape == shape
    assert scores.tolist() == [0] * shape[0]


def test_ties_go_to_the_lowest_index(viterbi):
    assert viterbi(emissions=torch.zeros(1, 3, 20), transitions=torch.zeros(20, 20))[0].tolist() == [[0, 0, 0]]


def test_a_row_with_no_path(viterbi):
    tags, scores = viterbi(emissions=torch.zeros(1, 2, 2), transitions=torch.full((2, 2), -INF))
    assert tags.tolist() == [[-1, -1]]
    assert scores.tolist() == [-INF]


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_summed_in_float32(viterbi, dtype):
    emissions = torch.full((1, 3, 2), 32768.0, dtype=dtype)
    _, scores = viterbi(emissions=emissions, transitions=torch.ones(2, 2, dtype=dtype))
    assert scores.dtype == torch.float32
    assert scores.item() == 3 * 32768 + 2


def test_float64_stays_float64(viterbi):
    emissions = torch.tensor([[[1, 1 + 1e-12]] * 2], dtype=torch.float64)
    tags, scores = viterbi(emissions=emissions, transitions=torch.zeros(2, 2))
    assert scores.dtype == torch.float64
    assert tags.tolist() == [[1, 1]]


def test_strided_inputs_that_need_gradients(viterbi):
    problem = random_problem(4, 5, 3)
    strided = {name: value.transpose(0, 1).contiguous().transpose(0, 1) for name, value in problem.items()}
    strided["emissions"].requires_grad_()
    strided["context"] = strided["context"].to(torch.uint8)
    assert torch.equal(viterbi(**strided)[0], viterbi(**problem)[0])


@pytest.mark.parametrize("gathered", [False, True])
def test_threads_and_blocks_on_a_large_batch(gathered):
    pytest.importorskip("numba")
    problem = random_problem(6000, 12, 15)
    if not gathered:
        del problem["context"]
        problem["transitions"] = problem["transitions"][0]
    results = [torch_hmm.viterbi(**problem, backend=backend) for backend in ("torch", "numba")]
    torch.testing.assert_close(*results, rtol=0, atol=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"emissions": torch.zeros(2, 3)}, r"\[batch, time, K\].*\[2, 3\]"),
        ({"emissions": torch.zeros(2, 3, 4).long()}, "floating-point"),
        ({"emissions": [[[0.0]]]}, "must be a tensor, not list"),
        ({"transitions": torch.zeros(4, 5)}, r"\[4, 4\], not \[4, 5\]"),
        ({"transitions": torch.zeros(2, 4, 4)}, "need a context"),
        ({"context": torch.zeros(2, 3).long()}, r"\[P, 4, 4\], not \[4, 4\]"),
        ({"transitions": torch.zeros(2, 4, 4), "context": torch.full((2, 3), 2)}, "0 to 1, but holds 2"),
        ({"transitions": torch.zeros(2, 4, 4), "context": torch.full((2, 3), -1)}, "holds -1"),
        ({"transitions": torch.zeros(2, 4, 4), "context": torch.zeros(2, 3)}, "integers"),
        ({"mask": torch.ones(3, 2).bool()}, r"\[2, 3\], not \[3, 2\]"),
        ({"mask": torch.ones(2, 3)}, "bool"),
        ({"mask": torch.full((2, 3), 2)}, "mask must be from 0 to 1, but holds 2"),
        ({"start": torch.zeros(3)}, r"start must have shape \[4\], not \[3\]"),
        ({"end": torch.zeros(4, device="meta")}, "end is on meta"),
        ({"backend": "cuda"}, "unknown backend 'cuda'"),
    ],
)
@pytest.mark.parametrize("function", [torch_hmm.viterbi, torch_hmm.log_likelihood])
def test_wrong_arguments_are_named(function, change, message):
    with pytest.raises(InputError, match=message):
        function(**{"emissions": torch.zeros(2, 3, 4), "transitions": torch.zeros(4, 4), **change})
