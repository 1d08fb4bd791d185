"""What can be checked of the CUDA path without a GPU."""

import copy
import os
import sys

import pytest
import torch
from helpers import LAST_LAYERS, ROOT, many_lines, process, trained
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torch_hmm
from torch_hmm.chain import backends, torch_viterbi
from torch_hmm.columns.arrays import string_column
from torch_hmm.columns.python import python_records
from torch_hmm.core import fast, tensors
from torch_hmm.tagger.labelling import Lines
from torch_hmm.text import hashing, lexicon, words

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
def test_no_model_has_a_stray_cpu_tensor_or_waits_for_the_device(name, tmp_path, monkeypatch):
    tagger = torch_hmm.load(name, "cpu") if name in SHIPPED else trained(tmp_path, name)
    monkeypatch.setattr(backends, "_checked", lambda *_: torch_viterbi.decode)
    tags, scores = on_fake_gpu(tagger, ["2 cups rye flour", "", "salt"])
    assert {each.device.type for each in (*tags.values(), scores)} == {"cuda"} and tags["spans"].shape == (3, 4)


def test_the_fake_gpu_does_catch_a_stray_tensor(en, monkeypatch):
    monkeypatch.setattr(tensors.Constant, "like", lambda self, _: self._host)
    with pytest.raises(RuntimeError, match=r"same device|two different devices"):
        on_fake_gpu(en, ["2 eggs"])


class Waits(TorchDispatchMode):
    """Counts the operations for which the host must wait on a GPU."""

    WAITING = (aten._local_scalar_dense, aten.nonzero, aten.bincount, aten.masked_select, aten._unique2)

    def __init__(self):
        super().__init__()
        self.count = 0

    def __torch_dispatch__(self, function, _types, arguments=(), options=None):
        unsized = function is aten.repeat_interleave.Tensor and not options
        by_mask = function.overloadpacket in (aten.index, aten.index_put_) and any(
            each is not None and each.dtype == torch.bool for each in arguments[1]
        )
        self.count += function.overloadpacket in self.WAITING or unsized or by_mask
        result = function(*arguments, **(options or {}))
        assert not any(isinstance(each, torch.Tensor) and each.is_meta for each in tree_leaves(result)), function
        return result


@pytest.mark.parametrize("name", SHIPPED)
def test_from_code_points_to_columns_the_waits_are_few_and_fixed(name, monkeypatch):
    """With the host's shortcuts off, this is the code that a GPU runs."""
    tagger, counts = torch_hmm.load(name, "cpu", backend="torch"), []
    batches = [["ملح وفلفل", *many_lines(size), "salt or pepper " * words] for size, words in [(60, 1), (600, 30)]]
    selection = tagger.select(["all"])
    want = [tagger.tag(lines, fields=["all"]) for lines in batches]
    monkeypatch.setattr(fast, "kernels", None)
    for module in (tensors, hashing, words, lexicon):
        monkeypatch.setattr(module, "is_on_host", lambda _: False)
    for lines, records in zip(batches, want, strict=True):
        with torch.device("meta"), Waits() as waits:  # a tensor that is made with no device lands on meta
            columns = list(tagger.columns(Lines(string_column(lines)), selection))
        assert python_records(columns) == records
        counts.append(waits.count)
    assert counts[0] == counts[1] <= 40


def test_the_triton_kernel_compiles_for_real_gpus(tmp_path):
    pytest.importorskip("triton")
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    ran = process(
        ROOT / "tests/compile_triton.py",
        command=[sys.executable],
        env=environment | {"TRITON_CACHE_DIR": str(tmp_path)},
    )
    assert ran.status == 0 and ran.out.count("sm_80") == ran.out.count("sm_90") == 3, ran.err
