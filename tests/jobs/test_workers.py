"""How many workers a job gets, and on which devices. The GPUs and the limits here are made up."""

import os
import sys
from unittest.mock import MagicMock

import pytest
import torch
from helpers import many_lines, write

from torch_hmm import UnavailableError
from torch_hmm.jobs import capacity, local_engine, worker, workers
from torch_hmm.jobs.options import JobOptions
from torch_hmm.jobs.ray_engine import actors_for
from torch_hmm.jobs.run import _spec
from torch_hmm.jobs.worker import DeviceAssignment

GB = 1 << 30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sets up a box with 16 cores and 64 GB, and with the given files of its control groups."""
    monkeypatch.setattr(capacity, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(capacity, "_CGROUPS", tmp_path / "groups")
    monkeypatch.setattr(capacity.os, "sched_getaffinity", lambda _: range(16), raising=False)

    def make(groups="0::/", files=None):
        files = {f"groups/{name}": text for name, text in (files or {}).items()}
        for name, text in {"proc/self/cgroup": groups, "proc/meminfo": f"MemAvailable: {64 << 20} kB", **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            write(tmp_path / name, text)

    return make


@pytest.fixture
def two_gpus(monkeypatch):
    """Counting them is allowed, and starting CUDA in this process is not."""
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    for starts_cuda in ("is_available", "init", "_lazy_init"):
        monkeypatch.setattr(torch.cuda, starts_cuda, lambda: pytest.fail("CUDA was started"))


@pytest.mark.parametrize(
    ("groups", "files", "want"),
    [
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 16),
        ("0::/pod/box", {"pod/cpu.max": "250000 100000"}, 3),
        ("0::/box", {"box/memory.max": str(3 * GB), "box/memory.stat": f"anon {GB}\nfile {GB}"}, 5),
        ("0::/", {"memory.max": "1000"}, 1),
        ("3:cpu,cpuacct:/x", {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, 4),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, 16),
        ("4:memory:/", {"memory/memory.limit_in_bytes": str(GB)}, 2),
    ],
)
def test_the_default_fits_a_containers_limits(machine, groups, files, want):
    machine(groups, files)
    assert capacity.default_workers(gpus=0, forks=True) == want


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ([], ["cuda:0", "cuda:1"] * 8),
        (["--device", "cuda", "--workers", 3], ["cuda:0", "cuda:1", "cuda:0"]),
        (["--device", "cuda:1", "--workers", 2], ["cuda:1", "cuda:1"]),
        (["--device", "cpu", "--workers", 2], ["cpu", "cpu"]),
    ],
)
def test_workers_share_the_visible_gpus_and_only_they_start_cuda(
    cli, machine, two_gpus, tmp_path, monkeypatch, options, want
):
    started = []

    class OnTheCpu:
        def __init__(self, job, devices, forks):
            started.append((devices, forks))
            self.job = job

        def __call__(self, task):
            return workers.tag_in_this_process(self.job, task)

        def close(self):
            pass

    machine()
    monkeypatch.setattr(local_engine, "Workers", OnTheCpu)
    monkeypatch.setattr(local_engine, "SMALL_BYTES", 0)
    monkeypatch.setattr(local_engine, "SMALL_BYTES_TO_SPAWN", 0)
    ran = cli("tag", write(tmp_path / "in.txt", "\n".join(many_lines(10))), *options)
    ((devices, forks),) = started
    assert len(ran.records) == 10
    assert devices == want
    assert not (forks and "cuda" in want[0])


def test_a_few_lines_are_not_worth_starting_a_gpu(cli, two_gpus, tmp_path):
    assert cli("tag", write(tmp_path / "in.txt", "salt")).records[0]["name"] == "salt"


def test_a_gpu_that_is_not_there_is_named(two_gpus):
    with pytest.raises(UnavailableError, match="cuda:2 was asked for, but torch finds 2"):
        capacity.gpus_for("cuda:2")


@pytest.mark.parametrize(
    ("is_spare", "free", "stays"), [(True, 8 * GB, True), (True, GB // 2, False), (False, 0, True)]
)
def test_a_spare_worker_leaves_a_full_gpu(monkeypatch, tmp_path, is_spare, free, stays):
    current = []
    monkeypatch.setattr(torch.cuda, "set_device", current.append)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (free, 8 * GB))
    monkeypatch.setattr(worker, "Job", lambda _spec, device: device)
    spec = _spec(JobOptions([write(tmp_path / "in.txt", "")], device="cuda"))
    assert worker._job_at(DeviceAssignment("cuda:1", is_spare), spec) == ("cuda:1" if stays else None)
    assert current == ["cuda:1"]


@pytest.mark.slow
@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_auto_falls_back_in_real_workers_if_cuda_does_not_start(cli, en, two_gpus, tmp_path, monkeypatch):
    monkeypatch.setattr(local_engine, "SMALL_BYTES_TO_SPAWN", 0)
    ran = cli("tag", write(tmp_path / "in.txt", "salt"), "--workers", 2)
    assert ran.records == en.tag(["salt"])
    assert "tagging on the CPU" in ran.err


@pytest.mark.parametrize(
    ("cpus", "gpus", "want"), [(16, 0, (16, 0)), (16, 1, (8, 0.125)), (12, 4, (12, 0.333)), (1, 2, (2, 1))]
)
def test_ray_gets_several_actors_for_a_gpu(cpus, gpus, want):
    assert actors_for(cpus, gpus) == want


@pytest.fixture
def ray(monkeypatch):
    """A Ray with four GPUs, which notes those that it could see when it started."""
    ray = MagicMock(cluster_resources=lambda: {"CPU": 4, "GPU": 4})
    ray.exceptions.RayError = ZeroDivisionError
    ray.init.side_effect = lambda *_, **__: setattr(ray, "visible", os.environ.get("CUDA_VISIBLE_DEVICES"))
    monkeypatch.setitem(sys.modules, "ray", ray)
    monkeypatch.setitem(sys.modules, "ray.data", ray.data)
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,7")
    return ray


@pytest.mark.parametrize(("device", "visible"), [("cuda:1", "7"), ("cuda", "5,7")])
def test_a_local_ray_sees_only_the_gpu_that_is_named(cli, two_gpus, ray, tmp_path, device, visible):
    cli("tag", write(tmp_path / "in.txt", "salt"), "--engine", "ray", "--device", device, "-o", tmp_path / "out")
    assert ray.visible == visible
    assert os.environ["CUDA_VISIBLE_DEVICES"] == "5,7"


@pytest.mark.parametrize(("options", "cause"), [([], "finds 2 CUDA"), (["--ray-address", "made-up"], "Ray chooses")])
def test_a_gpu_that_ray_cannot_be_held_to_is_refused(cli, two_gpus, ray, tmp_path, options, cause):
    source = write(tmp_path / "in.txt", "salt")
    assert (
        cause in cli("tag", source, "--engine", "ray", "--device", "cuda:2", "-o", tmp_path / "out", *options).refusal()
    )
