"""`HMM` and `TransferHMM`, against enumeration and against hmmlearn."""

import copy
import itertools
import math
import pickle
import warnings

import numpy as np
import pytest
import torch
from helpers import every_backend
from hmm_cases import K, P, V, batch_for, random_model
from torch._dynamo.testing import CompileCounterWithBackend
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from torch_hmm import HMM, InputError, TransferHMM
from torch_hmm.chain import operators


@pytest.fixture(params=[HMM, TransferHMM], ids=["plain", "transfer"])
def model(request):
    return random_model(request.param)


def tables_of(model):
    """Probabilities: start [K], transitions [P, K, K] and emissions [P, K, V]."""
    return model.start.exp(), model.transitions.exp().view(-1, K, K), model.emissions.exp().view(-1, K, V)


def every_path(model, batch, row):
    """A row's symbols and tags, and the probability of each path."""
    start, transitions, emissions = tables_of(model)
    symbols = batch["symbols"][row][batch["mask"][row]].tolist()
    tags = batch["tags"][row][batch["mask"][row]].tolist() if "tags" in batch else [0] * len(symbols)
    paths = {}
    for path in itertools.product(range(K), repeat=len(symbols)):
        paths[path] = torch.ones((), dtype=torch.float64)
        for t, state in enumerate(path):
            step = transitions[tags[t - 1], path[t - 1], state] if t else start[state]
            paths[path] = paths[path] * step * emissions[tags[t], state, symbols[t]]
    return symbols, tags, paths


@pytest.fixture(params=every_backend(), ids="-".join)
def on_backend(request):
    """Calls a method on a copy of the model, wherever the back end runs."""
    backend, device = request.param
    if backend in ("numba", "triton"):
        pytest.importorskip(backend)

    def call(model, method, batch, **options):
        moved = {name: value.to(device) for name, value in batch.items()}
        return getattr(copy.deepcopy(model).to(device), method)(**moved, **options, backend=backend)

    return call


def test_paths_agree_with_enumeration(model, on_backend):
    batch = batch_for(model)
    states, scores = (each.cpu() for each in on_backend(model, "decode", batch))
    assert (states[~batch["mask"]] == -1).all()
    for row, mask in enumerate(batch["mask"]):
        *_, paths = every_path(model, batch, row)
        best = max(paths, key=paths.get)
        assert tuple(states[row][mask].tolist()) == best
        assert scores[row].item() == pytest.approx(paths[best].log().item())


def test_likelihoods_and_marginals_agree_with_enumeration(model, on_backend):
    batch = batch_for(model)
    likelihoods = on_backend(model, "log_likelihood", batch).cpu()
    marginals = on_backend(model, "marginals", batch).cpu()
    for row, mask in enumerate(batch["mask"]):
        *_, paths = every_path(model, batch, row)
        total = sum(paths.values())
        want = torch.zeros_like(marginals[row])
        for path, probability in paths.items():
            want[mask.nonzero()[:, 0], list(path)] += probability / total
        torch.testing.assert_close((likelihoods[row], marginals[row]), (total.log(), want))


def test_gradients_agree_with_enumeration(model):
    batch = batch_for(model)
    want = sum(sum(every_path(model, batch, row)[2].values()).log() for row in range(6))
    gradients = (torch.autograd.grad(total, list(model.parameters())) for total in (model(**batch).sum(), want))
    torch.testing.assert_close(*gradients)


def test_a_baum_welch_step_agrees_with_enumeration(model, on_backend):
    batch = batch_for(model, batch=12)
    start, transitions, emissions = counts = [torch.zeros_like(table) for table in tables_of(model)]
    with torch.no_grad():
        for row in range(12):
            symbols, tags, paths = every_path(model, batch, row)
            total = sum(paths.values())
            for path, probability in paths.items():
                for t, state in enumerate(path):
                    (transitions[tags[t - 1], path[t - 1]] if t else start)[state] += probability / total
                    emissions[tags[t], state, symbols[t]] += probability / total
    fitted = on_backend(model, "fit", batch, iterations=1).cpu()
    torch.testing.assert_close(tables_of(fitted), [table / table.sum(-1, keepdim=True) for table in counts])


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-8), (torch.float32, 1e-3)])
def test_agrees_with_hmmlearn(dtype, tolerance):
    peer = pytest.importorskip("hmmlearn.hmm").CategoricalHMM(5, n_features=12, n_iter=4, tol=-np.inf, init_params="")
    torch.manual_seed(0)
    symbols, _ = HMM(5, 12).sample(80, 20)
    mask = torch.arange(20) < torch.randint(1, 21, (80, 1))
    data = symbols[mask].numpy()[:, None], mask.sum(1).numpy()
    hmm = HMM(5, 12).double().requires_grad_(False)
    peer.startprob_, peer.transmat_, peer.emissionprob_ = (
        table.exp().numpy() for table in (hmm.start, hmm.transitions, hmm.emissions)
    )
    peer.fit(*data)
    hmm.to(dtype).fit(symbols, mask=mask, iterations=4)
    ours = hmm.start.exp(), hmm.transitions.exp(), hmm.emissions.exp(), hmm.marginals(symbols, mask)[mask]
    theirs = peer.startprob_, peer.transmat_, peer.emissionprob_, peer.predict_proba(*data)
    for got, want in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(got, want, rtol=tolerance)
    assert hmm.log_likelihood(symbols, mask).sum().item() == pytest.approx(peer.score(*data), rel=tolerance)
    assert hmm.decode(symbols, mask)[0][mask].tolist() == peer.predict(*data).tolist()


def test_the_worked_example_of_counting():
    words = ["un", "ordinateur", "peut", "vous", "aider", "il", "veut", "nager"]
    symbols = torch.tensor([[0, 1, 2, 3, 4], [5, 6, 3, 4, -1], [5, 6, 0, 1, -1], [5, 2, 7, -1, -1]])
    states = torch.tensor([["DNVP".find(tag) for tag in row] for row in ("DNVPV", "PVPV-", "PVDN-", "PVV--")])
    hmm = HMM(4, 8).fit(symbols, states, symbols >= 0, smoothing=0)
    path, score = hmm.decode(torch.tensor([[words.index(word) for word in ("un", "ordinateur", "veut", "nager")]]))
    assert path.tolist() == [[0, 1, 2, 2]]
    assert score.exp().item() == pytest.approx(1 / 392)


def test_steps_count_under_the_previous_tag_and_symbols_under_their_own():
    ids = {"symbols": torch.tensor([[0, 1]]), "states": torch.tensor([[0, 1]]), "tags": torch.tensor([[1, 0]])}
    second = TransferHMM(2, 2, 2).fit(**ids, smoothing=1)
    assert (second.transitions.exp() * 6).round().tolist() == [[[3, 3], [3, 3]], [[2, 4], [3, 3]]]
    assert (second.emissions.exp() * 6).round().tolist() == [[[3, 3], [2, 4]], [[4, 2], [3, 3]]]
    second.fit(**ids, smoothing=0, backoff=5)
    assert second.transitions.exp()[0, 0].tolist() == [0, 1]  # the tag 0 has only what it takes from the tag 1


@pytest.mark.parametrize("smoothing", [0, None])
def test_a_state_or_tag_that_training_never_saw_gives_no_nan(model, smoothing):
    batch = batch_for(model)
    zeros = {name: torch.zeros_like(ids) for name, ids in batch.items() if name != "mask"}
    model.fit(states=zeros["symbols"], **zeros, smoothing=smoothing)
    model.fit(**zeros, iterations=2, smoothing=smoothing)
    for table in tables_of(model):
        torch.testing.assert_close(table.sum(-1), torch.ones_like(table.sum(-1)))
    likelihoods = model.log_likelihood(**batch)
    gradients = torch.autograd.grad(likelihoods.sum(), list(model.parameters()))
    results = [likelihoods, model.marginals(**batch), model.decode(**batch)[1], *gradients]
    assert not any(result.isnan().any() for result in results)


def test_baum_welch_keeps_zeros_and_says_which_rows_it_cannot_count():
    hmm = HMM.from_probabilities([1, 0], [[0.5, 0.5], [0, 1]], [[1, 0, 0], [0, 1, 0]])
    with pytest.warns(UserWarning, match="1 of 2 rows are impossible") as caught:
        hmm.fit(torch.tensor([[0, 1], [0, 2]]), iterations=2)
    assert caught[0].filename == __file__
    assert hmm.transitions.exp().tolist() == [[0, 1], [0, 1]]  # nothing left state 1, so its row stayed


def test_an_optimiser_raises_the_likelihood_and_keeps_the_tables_normalised(model):
    batch = batch_for(model)
    before = model(**batch).sum().item()
    optimiser = torch.optim.Adam(model.parameters(), lr=0.1, weight_decay=0.01)
    for _ in range(20):
        optimiser.zero_grad()
        (-model(**batch).sum()).backward()
        optimiser.step()
    assert model(**batch).sum().item() > before + 1
    assert (model.transitions[..., 0, 1] == -math.inf).all()
    for table in tables_of(model):
        torch.testing.assert_close(table.sum(-1), torch.ones_like(table.sum(-1)))


def test_samples_are_counted_back_to_the_tables(model):
    generator = torch.Generator().manual_seed(0)
    tags = {"tags": torch.randint(P, (8000, 10), generator=generator)} if isinstance(model, TransferHMM) else {}
    counted = copy.deepcopy(model).fit(*model.sample(8000, 10, **tags, generator=generator), **tags, smoothing=0)
    torch.testing.assert_close(tables_of(counted), tables_of(model), atol=0.02, rtol=0)
    assert torch.equal(counted.emissions.isinf(), model.emissions.isinf())


def test_a_model_is_an_ordinary_module(model):
    batch = batch_for(model)
    want = model.decode(**batch)
    fresh = HMM(K, V) if isinstance(model, HMM) else TransferHMM(K, V, P)
    fresh.double().load_state_dict(model.state_dict())
    torch.testing.assert_close(fresh.decode(**batch), want)
    torch.testing.assert_close(pickle.loads(pickle.dumps(model)).decode(**batch), want)
    torch.testing.assert_close(model.decode(**batch | {"mask": batch["mask"].int()}), want)
    assert model.to(torch.bfloat16).fit(**batch, iterations=1).decode(**batch)[1].dtype == torch.float32


@pytest.mark.parametrize("shape", [(0, 3), (2, 0)])
def test_empty_batches(model, shape):
    ids = torch.zeros(shape).long()
    tags = {"tags": ids} if isinstance(model, TransferHMM) else {}
    assert model.decode(ids, **tags)[0].shape == model.sample(*shape, **tags)[0].shape == shape
    assert model.log_likelihood(ids, **tags).tolist() == [0] * shape[0]


@pytest.mark.slow
def test_every_method_compiles_once_for_batches_of_any_shape(model):
    def everything(**batch):
        return model.decode(**batch), model.marginals(**batch), model(**batch).sum()

    torch.compiler.reset()
    graphs = CompileCounterWithBackend("aot_eager")
    compiled = torch.compile(everything, fullgraph=True, backend=graphs)
    for shape in [(5, 6), (7, 9), (8, 2)]:
        batch = batch_for(model, *shape)
        got, want = compiled(**batch), everything(**batch)
        torch.testing.assert_close(got, want)
        torch.testing.assert_close(*(torch.autograd.grad(each[2], list(model.parameters())) for each in (got, want)))
    assert graphs.frame_count == 2
    with pytest.raises(InputError, match="symbols must be from 0 to 3"):
        compiled(**batch | {"symbols": batch["symbols"] + V})


@pytest.mark.slow
def test_opcheck():
    hmm = HMM(K, V).requires_grad_(False)
    symbols, mask = batch_for(hmm).values()
    calls = {
        operators.viterbi_by_symbol: (hmm.emissions.T, hmm.transitions, mask, hmm.start, None, None, "torch", symbols),
        operators.checked_ids: ("symbols", symbols.T, mask.T, V),
    }
    for operator, arguments in calls.items():
        assert set(torch.library.opcheck(operator, arguments).values()) == {"SUCCESS"}


class LargestTensor(TorchDispatchMode):
    size = 0

    def __torch_dispatch__(self, function, _types, arguments=(), options=None):
        result = function(*arguments, **(options or {}))
        self.size = max([self.size, *(each.numel() for each in tree_leaves(result) if torch.is_tensor(each))])
        return result


def test_no_token_gets_a_row_of_k_squared_or_of_v():
    second = TransferHMM(num_states=8, num_symbols=50, num_tags=2)
    tags = torch.zeros(30, 40).long()
    with LargestTensor() as largest, warnings.catch_warnings(action="error"):
        symbols, _ = second.sample(30, 40, tags=tags)
        second.fit(symbols, tags=tags, iterations=1, backend="torch")
        second(symbols, tags=tags, backend="torch").sum().backward()
        second.decode(symbols, tags=tags, backend="torch")
    assert largest.size == 30 * 40 * 8
