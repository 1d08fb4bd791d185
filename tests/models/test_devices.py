"""What can be checked of the CUDA path without a GPU."""

import copy
import io
import os
import re
import sys
from dataclasses import replace
from functools import partial
from unittest.mock import Mock

import pytest
import torch
import tqdm
from helpers import LAST_LAYERS, ROOT, config_for, many_lines, process, trained
from other_device import OtherDevice
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torch_hmm
from torch_hmm.chain.backends import dispatch as backends
from torch_hmm.chain.backends.torch import viterbi as torch_viterbi
from torch_hmm.columns.arrays import string_column
from torch_hmm.columns.python import python_records
from torch_hmm.core import tensors, transfers
from torch_hmm.core.devices import resolve_device
from torch_hmm.models.crf import FeatureCrf
from torch_hmm.tagger.labelling import Lines
from torch_hmm.text import hashing, lexicon, words
from torch_hmm.training.config import read_config
from torch_hmm.training.data import read_corpus
from torch_hmm.training.fit import fit

SHIPPED = ["en", "en-hmm", "ar", "ar-hmm"]
GPU = torch.device("cuda:0")
aten = torch.ops.aten


class Unguarded(TorchFunctionMode):
    """A CPU build of torch refuses these few methods even on a fake GPU, so they run as if on the CPU."""

    GUARDED = ("__getitem__", "__setitem__", "__invert__", "contiguous", "copy_")

    def __torch_function__(self, function, _types, arguments=(), options=None):
        if getattr(function, "__name__", "") not in self.GUARDED or not arguments[0].is_cuda:
            return function(*arguments, **(options or {}))
        used = [each for each in tree_leaves(arguments) if isinstance(each, torch.Tensor)]
        assert all(each.is_cuda for each in used), f"{function} mixes devices"
        for each in used:
            each.fake_device = torch.device("cpu")
        result = function(*arguments, **(options or {}))
        for each in used if result is None else [*used, result]:
            each.fake_device = GPU
        return result


def on_fake_gpu(tagger, lines):
    """Any operation that mixes these tensors with a CPU tensor raises, and so does any look at their values."""
    batch, tagger = tagger.encode(lines), copy.deepcopy(tagger)
    active = batch.tokens.rows.active
    with FakeTensorMode(allow_non_fake_inputs=True), Unguarded():

        def fake(tensor):
            return torch.empty(tensor.shape, dtype=tensor.dtype, device=GPU)

        for module in tagger.modules():
            module._buffers.update({name: fake(buffer) for name, buffer in module._buffers.items()})
        batch = batch._apply(fake)
        assert batch.tokens.rows.active == active
        return tagger(batch)


@pytest.mark.parametrize("name", [*SHIPPED, *LAST_LAYERS])
def test_no_model_has_a_stray_cpu_tensor_or_a_host_sync(name, tmp_path, monkeypatch):
    tagger = torch_hmm.load(name, "cpu") if name in SHIPPED else trained(tmp_path, name)
    monkeypatch.setattr(backends, "_checked", lambda *_: torch_viterbi)
    tags, scores = on_fake_gpu(tagger, ["2 cups rye flour", "", "salt"])
    assert {each.device.type for each in (*tags.values(), scores)} == {"cuda"}
    assert tags["spans"].shape == (3, 4)


def test_the_fake_gpu_does_catch_a_stray_tensor(en, monkeypatch):
    monkeypatch.setattr(tensors.Constant, "like", lambda self, _: self._host)
    with pytest.raises(RuntimeError, match=r"same device|two different devices"):
        on_fake_gpu(en, ["2 eggs"])


class HostSyncs(TorchDispatchMode):
    """Counts the operations that would be host syncs on a GPU."""

    SYNCING = (aten._local_scalar_dense, aten.nonzero, aten.bincount, aten.masked_select, aten._unique2)

    def __init__(self):
        super().__init__()
        self.count = 0

    def __torch_dispatch__(self, function, _types, arguments=(), options=None):
        unsized = function is aten.repeat_interleave.Tensor and not options
        by_mask = function.overloadpacket in (aten.index, aten.index_put_) and any(
            each is not None and each.dtype == torch.bool for each in arguments[1]
        )
        self.count += function.overloadpacket in self.SYNCING or unsized or by_mask
        result = function(*arguments, **(options or {}))
        assert not any(isinstance(each, torch.Tensor) and each.is_meta for each in tree_leaves(result)), function
        return result


@pytest.mark.filterwarnings("ignore:many of these lines")
@pytest.mark.parametrize("name", [*SHIPPED, "auto"])
def test_a_chunk_needs_few_host_syncs_and_one_download(name, monkeypatch):
    """With the host's shortcuts off, this is the code that a GPU runs."""
    tagger = torch_hmm.load(name, "cpu", backend="torch")
    batches = [["ملح وفلفل", *many_lines(size), "salt or pepper " * words] for size, words in [(60, 1), (600, 30)]]
    want = [tagger.tag(lines, fields=["all"]) for lines in batches]
    monkeypatch.setattr("torch_hmm.chain.backends.dispatch._loaded_kernels", lambda: None)
    for module in (tensors, hashing, words, lexicon, transfers):
        monkeypatch.setattr(module, "is_on_host", lambda _: False)
    downloads = []
    monkeypatch.setattr(transfers, "to_host", lambda tensor: downloads.append(tensor) or tensor.numpy())
    counts = []
    for lines, records in zip(batches, want, strict=True):
        with torch.device("meta"), HostSyncs() as syncs:  # a tensor that is made with no device lands on meta
            columns = list(tagger.columns(Lines(string_column(lines)), tagger.select(["all"])))
        assert python_records(columns) == records
        counts.append(syncs.count)
    assert len(downloads) == len(batches)
    assert counts[0] == counts[1] <= 11


@pytest.mark.slow
@pytest.mark.parametrize("name", ["crf", "memm", "baum_welch"])
def test_training_takes_its_steps_on_the_device(name, tmp_path, monkeypatch):
    config = read_config(config_for(tmp_path, LAST_LAYERS[name]))
    arguments = (config, config.systems[0], read_corpus(config))
    monkeypatch.setattr("torch_hmm.chain.backends.dispatch._loaded_kernels", lambda: None)
    monkeypatch.setattr(backends, "_checked", lambda _, algorithm, __: backends.named("torch", algorithm))
    with OtherDevice() as device:
        tagger = fit(*arguments, device=OtherDevice.NAME)
    assert device.operations > 100
    assert {type(buffer) for buffer in tagger.buffers()} == {torch.Tensor}
    torch.testing.assert_close(tagger.state_dict(), fit(*arguments).state_dict(), atol=0.11, rtol=0.01)


def test_the_other_device_does_catch_a_stray_tensor():
    with OtherDevice(), pytest.raises(AssertionError, match="mixes devices"):
        torch.ones(2, device=OtherDevice.NAME) + torch.ones(2)


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_training_on_a_gpu_that_is_not_there(cli, tmp_path):
    config = ROOT / "configs/example.toml"
    assert "no CUDA GPU" in cli("train", config, "-o", tmp_path / "model", "--device", "cuda").refusal()
    with pytest.raises(torch_hmm.UnavailableError, match="no CUDA GPU"):
        torch_hmm.train(config, device="cuda")


def test_training_goes_to_a_gpu_that_is_there(cli, tmp_path, monkeypatch):
    devices = []
    fit_on_cpu = FeatureCrf.fit

    def fit_crf(layer, data):
        devices.append(data.device.type)
        fit_on_cpu(layer, replace(data, device=torch.device("cpu")))

    monkeypatch.setattr(FeatureCrf, "fit", fit_crf)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch_hmm.Tagger, "to", lambda tagger, _: tagger)
    config = config_for(tmp_path, 'model = "crf"\niterations = 1')
    assert torch_hmm.train(config).device.type == "cpu"
    assert cli("train", config, "-o", tmp_path / "model").status == cli("evaluate", config).status == 0
    assert devices == ["cuda"] * 3


def test_training_shows_a_bar_with_its_loss(tmp_path, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, mininterval=0))
    trained(tmp_path, "crf")
    assert re.search(r"training.* 15/15 .*loss [0-9]", terminal.getvalue())


def test_a_tagger_on_the_cpu_waits_for_a_batch_from_a_gpu(en, monkeypatch):
    batch = en.encode(["2 figs"])
    copies = []
    monkeypatch.setattr(type(batch), "device", GPU)
    monkeypatch.setattr(type(batch), "to", lambda self, _, non_blocking: copies.append(non_blocking) or self)
    en(batch)
    assert copies == [False]


@pytest.mark.parametrize(
    ("mode", "gpus", "device"), [("worker", [], "cpu"), ("worker", [3], "cuda"), ("driver", [], "cuda")]
)
def test_auto_takes_no_gpu_that_ray_did_not_give(monkeypatch, mode, gpus, device):
    ray = Mock(WORKER_MODE="worker", get_gpu_ids=lambda: gpus)
    ray.get_runtime_context().worker.mode = mode
    monkeypatch.setitem(sys.modules, "ray", ray)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert resolve_device("auto").type == device


@pytest.mark.slow
def test_the_triton_kernels_compile_for_real_gpus(tmp_path):
    pytest.importorskip("triton")
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    ran = process(
        ROOT / "tests/chain/compile_triton.py",
        command=[sys.executable],
        env=environment | {"TRITON_CACHE_DIR": str(tmp_path)},
    )
    assert ran.status == 0, ran.err
    assert ran.out.count("sm_80") == ran.out.count("sm_90") == 5, ran.err
