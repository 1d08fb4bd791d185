"""What `auto` chooses, and what happens when a back end is broken."""

import itertools
import os
import sys
import warnings
from types import SimpleNamespace

import pytest
import torch
from helpers import TRITON_DEVICE, process
from torch.utils._python_dispatch import TorchDispatchMode

import torch_hmm
from torch_hmm import UnavailableError
from torch_hmm.chain import operator_impls
from torch_hmm.chain.backends import dispatch as backends
from torch_hmm.chain.backends.dispatch import Algorithm
from torch_hmm.chain.backends.torch import forward_backward as torch_forward_backward
from torch_hmm.chain.backends.torch import viterbi as torch_viterbi

PLAIN = {Algorithm.VITERBI: torch_viterbi, Algorithm.FORWARD_BACKWARD: torch_forward_backward}


@pytest.mark.parametrize("function", [torch_hmm.viterbi, torch_hmm.marginals])
def test_a_named_back_end_fails_loudly(monkeypatch, function):
    pytest.importorskip("triton")
    for algorithm in Algorithm:
        backends.named("triton", algorithm)
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    with pytest.raises(UnavailableError, match="runs on CUDA"):
        function(torch.zeros(1, 1, 2), torch.zeros(2, 2), backend="triton")


def wrong_paths(chain):
    tags, scores = torch_viterbi.decode(chain)
    return tags.flip(0), scores


def unweighted(chain, alphas, weights, counted):
    return torch_forward_backward.backward(chain, alphas, torch.ones_like(weights), counted)


def crash(_chain):
    raise OSError("no compiler")


@pytest.mark.parametrize(
    ("algorithm", "kernels", "cause"),
    [
        (Algorithm.VITERBI, {"decode": wrong_paths}, "paths differ"),
        (Algorithm.VITERBI, {"decode": crash}, "no compiler"),
        (
            Algorithm.FORWARD_BACKWARD,
            {"forward": torch_forward_backward.forward, "backward": unweighted},
            "results differ",
        ),
    ],
)
def test_auto_falls_back_from_a_bad_kernel_with_a_warning(monkeypatch, algorithm, kernels, cause):
    modules = {"torch": PLAIN[algorithm], "triton": SimpleNamespace(**kernels)}
    monkeypatch.setattr(backends, "named", lambda name, _algorithm: modules[name])
    with pytest.warns(RuntimeWarning, match=cause):
        assert backends._checked.__wrapped__("triton", algorithm, torch.device("cpu")) is PLAIN[algorithm]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", Algorithm)
def test_auto_accepts_the_real_triton_kernels(algorithm):
    pytest.importorskip("triton")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "the triton")
        chosen = backends._checked.__wrapped__("triton", algorithm, torch.device(TRITON_DEVICE))
    assert chosen is backends.named("triton", algorithm)


@pytest.mark.slow
def test_tagging_goes_on_after_numba_fails_its_self_check():
    pytest.importorskip("numba")
    code = "import torch_hmm; en = torch_hmm.load()\nfor _ in range(12): print(en.tag(['2 figs'], confidence=True))"
    ran = process("-c", code, command=[sys.executable], env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert ran.status == 0, ran.err
    assert ran.out.count("'name': 'figs'") == 12, ran.err
    assert "failed its self-check" in ran.err, ran.err


def double(number):
    return 2 * number


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_kernel_whose_cache_is_empty_is_compiled_again(tmp_path, monkeypatch, ending):
    numba = pytest.importorskip("numba")
    from torch_hmm.core.fast.compiling import compiled

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    compiled(double)(1)
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(b"")
    assert compiled(double)(2) == 4
    assert compiled(double)(3) == 6
    assert file.stat().st_size > 0


@pytest.mark.parametrize(("shape", "backend"), [((2500, 4), "torch"), ((1, 10_000), "numba")])
def test_a_first_call_goes_to_numba_if_a_row_is_long(monkeypatch, shape, backend):
    chosen = []
    monkeypatch.setattr(backends, "_cpu_calls", itertools.count())
    monkeypatch.setattr(backends, "_checked", lambda name, *_: chosen.append(name) or backends.named("numba"))
    pytest.importorskip("numba")
    torch_hmm.viterbi(torch.zeros(*shape, 4), torch.zeros(4, 4))
    assert chosen == ([] if backend == "torch" else ["numba"])


class LastAxes(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.sizes = set()

    def __torch_dispatch__(self, function, _types, arguments=(), options=None):
        if function.overloadpacket is torch.ops.aten.amax and arguments[0].dim() == 3:
            self.sizes.add(arguments[0].shape[-1])
        return function(*arguments, **(options or {}))


def test_with_many_states_and_few_rows_torch_puts_the_states_across_the_lanes():
    chain, _ = operator_impls.prepare(
        operator_impls.Scores(torch.randn(2, 3, 1000), torch.randn(1000, 1000), None, None, None, None)
    )
    with LastAxes() as seen:
        tags, _ = torch_viterbi.decode(chain)
    first, second = tags[:2].tolist()
    into_second = chain.emissions[0] + chain.transitions[0, :, second]
    assert seen.sizes == {1000}
    assert first == into_second.argmax()


def test_the_torch_back_end_runs_no_numba_kernel_once_another_tagger_has_loaded_them(monkeypatch):
    kernels = pytest.importorskip("torch_hmm.core.fast.numba_kernels")
    with_numba, plain = (torch_hmm.load("en", "cpu", backend=name) for name in ("numba", "torch"))
    records = with_numba.tag(["2 cups red or white wine"])
    for name in ("look_up", "kept_characters", "concat", "compiled_rule"):
        monkeypatch.setattr(kernels, name, None)
    assert plain.tag(["2 cups red or white wine"]) == records
    with pytest.raises(TypeError, match="not callable"):
        with_numba.tag(["2 cups red or white wine"])
