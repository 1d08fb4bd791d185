"""How many workers a job gets, and on which devices. The GPUs and the limits here are made up."""

import os
import sys
from unittest.mock import MagicMock

import pytest
import torch
from helpers import many_lines, write

from torch_hmm import UnavailableError
from torch_hmm.jobs import capacity, device_choice, local_engine, workers
from torch_hmm.jobs.options import JobOptions
from torch_hmm.jobs.ordering import count_ahead
from torch_hmm.jobs.ray_engine import actors_for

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
        ("0::/box", {"box/memory.max": str(3 * GB), "box/memory.stat": f"anon {GB}\nfile {GB}"}, 4),
        ("0::/", {"memory.max": "1000"}, 1),
        ("3:cpu,cpuacct:/x", {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, 4),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, 16),
        ("4:memory:/", {"memory/memory.limit_in_bytes": str(GB)}, 2),
    ],
)
def test_the_default_fits_a_containers_limits(machine, groups, files, want):
    machine(groups, files)
    assert capacity.default_workers(gpus=0, forks=True) == want


@pytest.fixture
def pools(machine, two_gpus, monkeypatch):
    """Notes the GPUs and the size of each pool that a job asks for. A piece is about 20 lines."""
    started = []

    class OnTheCpu:
        def __init__(self, job, gpus, count):
            started.append((gpus, count))
            self.job = job

        def __call__(self, task):
            return workers.tag_in_this_process(self.job, task)

        def close(self):
            pass

    machine()
    monkeypatch.setattr(local_engine, "Workers", lambda job, count, _: OnTheCpu(job, [], count))
    monkeypatch.setattr(local_engine, "GpuWorkers", lambda job, gpus, count, _: OnTheCpu(job, gpus, count))
    monkeypatch.setattr(local_engine, "SMALL_BYTES", 0)
    monkeypatch.setattr(local_engine, "SMALL_BYTES_TO_SPAWN", 0)
    monkeypatch.setattr("torch_hmm.jobs.run._piece_bytes", lambda *_: 500)
    return started


@pytest.mark.parametrize(
    ("options", "want"),
    [
        (["--device", "cuda"], (["cuda:0", "cuda:1"], 16)),
        (["--device", "cuda:1", "--workers", 2], (["cuda:1"], 2)),
        (["--device", "cpu", "--workers", 2], ([], 2)),
    ],
)
def test_workers_share_the_visible_gpus_and_only_they_start_cuda(cli, pools, tmp_path, options, want):
    cli("tag", write(tmp_path / "in.txt", "\n".join(many_lines(500))), *options)
    assert pools == [want]


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_no_more_workers_start_than_there_are_pieces(cli, pools, tmp_path, device):
    cli("tag", write(tmp_path / "in.txt", "\n".join(many_lines(60))), "--device", device, "-o", f"{tmp_path}/out/")
    assert [count for _, count in pools] == [len(os.listdir(tmp_path / "out"))]


@pytest.mark.parametrize(("size", "gpus", "said"), [(10**8, [], "CPU"), (10**10, ["cuda:0", "cuda:1"], "GPU")])
def test_auto_follows_its_estimate_and_says_so(cli, pools, tmp_path, monkeypatch, size, gpus, said):
    monkeypatch.setattr(device_choice, "estimated_size", lambda _: size)
    ran = cli("tag", write(tmp_path / "in.txt", "\n".join(many_lines(500))))
    assert pools == [(gpus, 16)]
    assert f"auto chose the {said}: about" in ran.err


def test_auto_keeps_to_the_cpu_if_the_gpus_would_have_too_few_workers(monkeypatch):
    monkeypatch.setattr(device_choice, "estimated_size", lambda _: 10**12)
    assert not device_choice.choose_device(JobOptions(), cpu_workers=32, gpu_workers=8).uses_gpus


def test_auto_says_that_it_cannot_estimate_a_pipe():
    assert "pipe" in device_choice.choose_device(JobOptions(), cpu_workers=2, gpu_workers=2).note


def test_a_compressed_file_counts_for_more(tmp_path):
    files = [str(write(tmp_path / name, "x" * 100)) for name in ("a.txt", "b.txt.gz")]
    assert device_choice.estimated_size(files) == 500


def test_reading_ahead_keeps_an_error_after_the_items_before_it():
    count, items = count_ahead(map(int, "12x"), 5)
    assert count == 2
    assert [next(items), next(items)] == [1, 2]
    with pytest.raises(ValueError, match="x"):
        next(items)


def test_a_few_lines_are_not_worth_starting_a_gpu(cli, two_gpus, tmp_path):
    assert cli("tag", write(tmp_path / "in.txt", "salt")).records[0]["name"] == "salt"


def test_a_gpu_that_is_not_there_is_named(two_gpus):
    with pytest.raises(UnavailableError, match="cuda:2 was asked for, but torch finds 2"):
        capacity.gpus_for("cuda:2")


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


def test_ray_gets_no_more_actors_than_there_are_pieces(cli, ray, tmp_path):
    cli("tag", write(tmp_path / "in.txt", "salt"), "--engine", "ray", "-o", tmp_path / "out")
    ray.data.ActorPoolStrategy.assert_called_once_with(size=1)


def test_auto_follows_its_estimate_on_ray_too(cli, ray, tmp_path):
    cli("tag", write(tmp_path / "in.txt", "salt"), "--engine", "ray", "-o", tmp_path / "out")
    assert ray.data.from_items().map_batches().map_batches.call_args.kwargs["num_gpus"] == 0


@pytest.mark.parametrize(("options", "cause"), [([], "finds 2 CUDA"), (["--ray-address", "made-up"], "Ray chooses")])
def test_a_gpu_that_ray_cannot_be_held_to_is_refused(cli, two_gpus, ray, tmp_path, options, cause):
    source = write(tmp_path / "in.txt", "salt")
    assert (
        cause in cli("tag", source, "--engine", "ray", "--device", "cuda:2", "-o", tmp_path / "out", *options).refusal()
    )
