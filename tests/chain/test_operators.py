"""The engine as PyTorch's own tools meet it: torch.compile, torch.func, opcheck and deterministic algorithms."""

import pytest
import torch
from enumeration import random_problem
from helpers import many_lines, trained
from torch._dynamo.testing import CompileCounterWithBackend

import torch_hmm
from torch_hmm.chain import operators, padding
from torch_hmm.core import tensors


def labelled(batch, time):
    problem = random_problem(batch, time, 15)
    problem["mask"] = problem["mask"].flip(1)
    return problem | {"tags": problem["context"] * 3}


@pytest.mark.slow
@pytest.mark.parametrize("as_on_a_gpu", [False, True])
def test_a_training_step_compiles_once_for_batches_of_any_shape(monkeypatch, as_on_a_gpu):
    if as_on_a_gpu:
        for module in (padding, tensors):
            monkeypatch.setattr(module, "is_on_host", lambda _: False)
    torch.manual_seed(0)
    network = torch.nn.Linear(15, 15)
    crf = torch_hmm.CRF(15, num_contexts=4)
    parameters = [*network.parameters(), *crf.parameters()]

    def loss(emissions, tags, mask, context):
        return crf.loss(network(emissions), tags, mask, context)

    torch.compiler.reset()
    graphs = CompileCounterWithBackend("aot_eager")
    compiled = torch.compile(loss, fullgraph=True, backend=graphs)
    for shape in [(3, 5), (4, 9), (7, 2), (6, 11), (2, 6)]:
        problem = labelled(*shape)
        del problem["transitions"]
        got, want = (function(**problem) for function in (compiled, loss))
        torch.testing.assert_close(got, want)
        torch.testing.assert_close(torch.autograd.grad(got, parameters), torch.autograd.grad(want, parameters))
    assert graphs.frame_count == 2  # one for the first shape, and one for all others


@pytest.mark.slow
def test_every_other_function_compiles():
    def everything(emissions, transitions, mask, context):
        tags, scores = torch_hmm.viterbi(emissions * 2, transitions, mask, context=context)
        cube = transitions[:, None].expand(-1, 4, -1, -1)
        return (
            (tags + 1, scores / 2),
            torch_hmm.marginals(emissions, transitions, mask, context=context) * 2,
            torch_hmm.nbest(emissions, transitions, mask, context=context, n=3),
            torch_hmm.viterbi_second_order(emissions, cube, mask, context=context),
        )

    compiled = torch.compile(everything, fullgraph=True, backend="aot_eager")
    for batch, time in [(3, 5), (4, 9)]:
        problem = random_problem(batch, time, 4)
        problem["mask"] = problem["mask"].flip(1)
        problem["transitions"].requires_grad_()
        torch.testing.assert_close(compiled(**problem), everything(**problem))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["log_likelihood", "log_likelihood_backward", "marginals", "viterbi", "nbest"])
def test_opcheck(name):
    problem = labelled(3, 4)
    emissions = problem["emissions"].transpose(0, 1).contiguous().transpose(0, 1)
    scores = [emissions, problem["transitions"], problem["mask"], torch.ones(15), None, problem["context"], "torch"]
    own = {"log_likelihood": [problem["tags"]], "nbest": [2]}.get(name, [])
    if name == "log_likelihood":
        for index in (0, 1, 3):
            scores[index].requires_grad_()
    if name == "log_likelihood_backward":
        own = [problem["tags"], *operators.log_likelihood(*scores, problem["tags"]), torch.ones(3)]
    assert set(torch.library.opcheck(getattr(operators, name), (*scores, *own)).values()) == {"SUCCESS"}


@pytest.mark.skipif(not hasattr(torch.Tag, "cudagraph_unsafe"), reason="this torch has no such tag")
@pytest.mark.parametrize("name", ["viterbi", "viterbi_second_order", "nbest", "marginals", "log_likelihood"])
def test_no_operator_is_captured_in_a_cuda_graph(name):
    assert torch.Tag.cudagraph_unsafe in getattr(operators, name).tags


def test_torch_func_gives_the_gradients_of_autograd_for_a_batch_and_for_each_row():
    problem = labelled(3, 4)
    transitions = problem.pop("transitions")

    def of_batch(transitions, batch):
        return torch_hmm.log_likelihood(transitions=transitions, **batch).sum()

    (want,) = torch.autograd.grad(of_batch(transitions.requires_grad_(), problem), transitions)
    torch.testing.assert_close(torch.func.grad(of_batch)(transitions, problem), want)
    rows = {name: value[:, None] for name, value in problem.items()}
    by_row = torch.func.vmap(torch.func.grad(of_batch), (None, 0))(transitions, rows)
    torch.testing.assert_close(by_row.sum(0), want)


def test_a_second_derivative_is_an_error_and_not_zero():
    def total(emissions):
        return torch_hmm.log_likelihood(emissions, torch.zeros(3, 3)).sum()

    emissions = torch.zeros(1, 2, 3, requires_grad=True)
    (first,) = torch.autograd.grad(total(emissions), emissions, create_graph=True)
    second_derivatives = [
        lambda: (first.square().sum() + emissions.sum()).backward(),
        lambda: torch.autograd.functional.hessian(total, emissions),
        lambda: torch.func.jacrev(torch.func.grad(total))(emissions),
    ]
    for differentiate in second_derivatives:
        with pytest.raises(torch_hmm.UnavailableError, match="no second derivative"):
            differentiate()


@pytest.fixture
def deterministic():
    torch.use_deterministic_algorithms(True)
    yield
    torch.use_deterministic_algorithms(False)


@pytest.mark.parametrize("name", ["en", "en-hmm", "ar", "ar-hmm"])
@pytest.mark.filterwarnings("ignore:many of these lines")
def test_a_model_loads_and_tags_with_deterministic_algorithms(name, request, monkeypatch):
    lines = [*many_lines(60), "كوب سكر"]
    want = torch_hmm.load(name, "cpu").tag(lines, fields=["all", "confidence"])
    request.getfixturevalue("deterministic")  # which also fills new tensors with NaN
    monkeypatch.setattr("torch_hmm.chain.backends.dispatch._loaded_kernels", lambda: None)
    assert torch_hmm.load(name, "cpu", backend="torch").tag(lines, fields=["all", "confidence"]) == want


@pytest.mark.usefixtures("deterministic")
def test_training_with_deterministic_algorithms(tmp_path):
    first, second = (trained(tmp_path, "crf").state_dict() for _ in range(2))
    torch.testing.assert_close(first, second, rtol=0, atol=0)
