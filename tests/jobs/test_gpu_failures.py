"""A GPU that fails, at a worker's start or later, costs no record and gives no traceback."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest.mock import Mock

import mock_gpus
import pyarrow as pa
import pytest
import torch
from helpers import many_lines, write
from mock_gpus import MB, REASONS

from torch_hmm import UnavailableError
from torch_hmm.chain.backends import dispatch
from torch_hmm.formats.reading import read_bundles
from torch_hmm.jobs import device_choice, gpu_workers, local_engine, ray_engine, run, worker
from torch_hmm.jobs.gpu_job import GpuError, GpuJob
from torch_hmm.jobs.job import Task
from torch_hmm.jobs.options import JobOptions
from torch_hmm.jobs.self_check import disagreement, expected_records

LINES = many_lines(300)


@pytest.fixture
def corpus(tmp_path):
    return write(tmp_path / "in.txt", "\n".join(LINES))


@pytest.fixture
def tag(cli, corpus, monkeypatch):
    """Tags several pieces on mock GPUs with the given faults. `auto` finds that they pay."""
    monkeypatch.setattr(run, "PIECE_BYTES", 300)
    monkeypatch.setattr(local_engine, "SMALL_BYTES_TO_SPAWN", 0)
    monkeypatch.setattr(device_choice, "GPU_START_SECONDS", -1)

    def tag_on(faults, *options, workers=1):
        mock_gpus.install(faults, monkeypatch.setattr)
        monkeypatch.setattr(worker, "main", partial(mock_gpus.worker_main, faults))
        if workers > 1:
            monkeypatch.setattr(torch.cuda, "is_available", lambda: pytest.fail("the parent started CUDA"))
        return cli("tag", corpus, "--workers", workers, *options)

    return tag_on


@pytest.mark.parametrize("fault", REASONS)
def test_auto_goes_on_with_the_cpu_and_says_why(tag, en, fault):
    ran = tag([fault])
    assert ran.records == en.tag(LINES)
    assert REASONS[fault] in ran.err
    assert "tagging on the CPU" in ran.err


@pytest.mark.parametrize("fault", REASONS)
def test_cuda_stops_with_one_line(tag, fault):
    assert REASONS[fault] in tag([fault], "--device", "cuda").refusal()


@pytest.mark.parametrize("fault", ["full", "starved"])
def test_a_single_worker_moves_to_the_next_gpu(tag, en, fault):
    ran = tag([fault, None], "--device", "cuda")
    assert ran.records == en.tag(LINES)
    assert f"cuda:0: {REASONS[fault]}" in ran.err


def test_a_healthy_gpu_passes_with_confidences(tag):
    assert tag([None], "--device", "cuda", "--confidence").err == ""


def test_a_healthy_gpu_passes_with_given_tags(cli, tmp_path, monkeypatch):
    mock_gpus.install([None], monkeypatch.setattr)
    source = write(tmp_path / "in.jsonl", '{"text": "salt", "pos": [[0, 4, "NN"]]}')
    assert cli("tag", source, "-m", "en-hmm", "--given", "pos", "--device", "cuda").status == 0


def test_the_self_check_does_not_hide_a_foreign_corpus(cli, tmp_path, monkeypatch):
    mock_gpus.install([None], monkeypatch.setattr)
    source = write(tmp_path / "in.txt", "\n".join(f"{number} große Zwiebeln, gewürfelt" for number in range(50)))
    assert "-m auto" in cli("tag", source, "--device", "cuda").err


@pytest.mark.parametrize(("confidence", "agrees"), [(0.5001, True), (0.6, False), (float("nan"), False)])
def test_a_confidence_may_differ_only_by_rounding(confidence, agrees):
    found = disagreement([{"text": "salt", "confidence": confidence}], [{"text": "salt", "confidence": 0.5}])
    assert (found is None) == agrees


@pytest.mark.parametrize(("backend", "loaded"), [("auto", ["numba"]), ("torch", [])])
def test_a_gpu_worker_loads_numba_for_its_host_work(corpus, monkeypatch, backend, loaded):
    mock_gpus.install([None], monkeypatch.setattr)
    spec = run._spec(JobOptions([corpus], backend=backend))
    checked = []
    monkeypatch.setattr(dispatch, "_checked", lambda name, *_: checked.append(name))
    monkeypatch.setattr("torch_hmm.jobs.gpu_job.sample_records", lambda _: [])
    GpuJob(spec, "cuda:0", [])
    assert checked == loaded


@pytest.mark.slow
def test_real_workers_hand_their_tasks_to_a_healthy_one(tag, en):
    ran = tag(["crashing", "starved", None], "--device", "cuda", workers=2)
    assert ran.records == en.tag(LINES)
    assert "cuda:0: a worker process was killed" in ran.err


@pytest.mark.slow
def test_real_workers_that_all_fail_are_replaced_on_the_cpu(tag, en):
    ran = tag(["old", "starved"], workers=2)
    assert ran.records == en.tag(LINES)
    assert "tagging on the CPU" in ran.err


@pytest.mark.slow
def test_real_workers_that_all_fail_stop_cuda_with_one_line(tag):
    assert "no kernel image" in tag(["old", "full"], "--device", "cuda", workers=2).refusal()


@pytest.fixture
def pool(monkeypatch):
    """Runs tasks on a pool of 8 whose workers are objects. Returns the device of each worker that was started."""

    def run_tasks(free_mb, tasks=32, is_exclusive=False, **options):
        started = []

        def process(_job, assignment, forks):
            is_refused = is_exclusive and assignment.device in started
            started.append(assignment.device)
            start = Mock(return_value=free_mb[assignment.device] * MB, side_effect=GpuError if is_refused else None)
            return Mock(device=assignment.device, wait_for_start=start, tag=lambda _: time.sleep(0.05))

        monkeypatch.setattr(gpu_workers, "WorkerProcess", process)
        job = Mock()
        job.spec.options = JobOptions(device="cuda", **options)
        with ThreadPoolExecutor(8) as threads:
            list(threads.map(gpu_workers.GpuWorkers(job, list(free_mb), 8, []), range(tasks)))
        return sorted(started)

    return run_tasks


@pytest.mark.parametrize(("confidence", "want"), [(False, 3), (True, 2)])
def test_no_more_workers_start_than_the_gpus_memory_holds(pool, confidence, want):
    assert len(pool({"cuda:0": 2500}, confidence=confidence)) == want


def test_a_large_gpu_takes_the_workers_that_a_small_one_cannot(pool):
    assert pool({"cuda:0": 500, "cuda:1": 40_000}) == ["cuda:0"] + ["cuda:1"] * 7


def test_no_more_gpu_workers_start_than_tasks_arrive(pool):
    assert len(pool({"cuda:0": 40_000}, tasks=2)) <= 2


def test_an_exclusive_gpu_keeps_its_first_worker(pool):
    with pytest.warns(UserWarning, match="gave up its GPU"):
        pool({"cuda:0": 40_000}, tasks=8, is_exclusive=True)


def on_an_actor(corpus, device):
    """The outcome and the notes of one task on a Ray actor that has a GPU."""
    spec = run._spec(JobOptions([corpus], device=device))
    task = Task(next(read_bundles([corpus], spec.options.reading(1 << 20))))
    threads = torch.get_num_threads()
    actor = ray_engine._ShardWriter(spec, expected_records(spec))
    torch.set_num_threads(threads)
    return pickle.loads(actor(pa.table(ray_engine._row(task, [])))["work"][0])


def test_a_ray_actor_goes_on_with_the_cpu_under_auto(corpus, monkeypatch):
    mock_gpus.install(["old"], monkeypatch.setattr)
    done, notes = on_an_actor(corpus, "auto")
    assert done.lines == len(LINES)
    assert "no kernel image" in notes[0]


def test_a_ray_actor_reports_its_gpu_under_cuda(corpus, monkeypatch):
    mock_gpus.install(["old"], monkeypatch.setattr)
    assert isinstance(on_an_actor(corpus, "cuda")[0], UnavailableError)
