"""`torch-hmm check`, with GPUs that are made up."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest
import torch

import torch_hmm
from torch_hmm.evaluation import device_check, environment
from torch_hmm.tagger import pretrained


@pytest.fixture(autouse=True)
def few_lines(monkeypatch):
    monkeypatch.setattr(device_check, "COMPARED_LINES", 50)
    monkeypatch.setattr(device_check, "TIMED_LINES", 50)


@pytest.fixture
def check_gpu(cli, monkeypatch):
    """Checks `en` on one GPU, whose tagger is a CPU's after the given change."""
    card = SimpleNamespace(name="Mock 100", major=8, minor=0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "device", nullcontext)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: card)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (1 << 30, 2 << 30))
    monkeypatch.setattr(pretrained, "shipped", lambda: ["en"])

    def check(change):
        def load(model, device, **options):
            tagger = torch_hmm.load(model, "cpu", **options)
            if device != "cpu":
                change(tagger)
            return tagger

        monkeypatch.setattr(device_check, "load", load)
        return cli("check")

    return check


@pytest.mark.slow
def test_every_shipped_model_passes_on_the_cpu(cli):
    ran = cli("check", "--device", "cpu")
    assert ran.status == 0
    assert [row.split()[0] for row in ran.out.splitlines() if row.endswith(" ok")] == pretrained.shipped()


def test_a_gpu_that_agrees_is_named_and_passes(check_gpu):
    ran = check_gpu(lambda _: None)
    assert ran.status == 0
    assert "Mock 100, compute capability 8.0, 1.0 of 2.0 GB free" in ran.out


def test_a_gpu_that_disagrees_fails_the_check(check_gpu):
    def lose_spans(tagger):
        tag = tagger.tag
        tagger.tag = lambda *args, **kwargs: [record | {"spans": []} for record in tag(*args, **kwargs)]

    ran = check_gpu(lose_spans)
    assert ran.status == 1
    assert "differ from the CPU's" in ran.out


def test_a_gpu_that_raises_fails_the_check(check_gpu):
    def fail(_):
        raise RuntimeError("CUDA error: no kernel image is available\nFor debugging consider")

    ran = check_gpu(fail)
    assert ran.status == 1
    assert "FAILED: CUDA error: no kernel image is available\n" in ran.out


def test_a_missing_c_compiler_is_named(monkeypatch, tmp_path):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "a C compiler" in environment.backend_states()["triton"]
