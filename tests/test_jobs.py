"""Long jobs: kills, resuming, and ends that are not the usual one."""

import errno
import os
import random
import signal
import subprocess
import sys
import time

import pytest
from helpers import COMMAND, many_lines, process, write

from torch_hmm.jobs import output, run
from torch_hmm.jobs.progress import Progress, fingerprint

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they need POSIX signals")
# Small chunks, each slow to write, so that a short file makes a long job.
SLOW = [
    *(sys.executable, "-c"),
    "import os, time; from torch_hmm.jobs import run; run.BLOCK_BYTES = 4000; sync = os.fsync\n"
    "os.fsync = lambda file: (time.sleep(0.01), sync(file)); from torch_hmm import cli; cli.run()",
]


@pytest.fixture
def corpus(tmp_path):
    return write(tmp_path / "in.txt", "\n".join([*many_lines(20_000), "x" * 10_001, "salt"]))


def chunks_done(out):
    log = output.work_files(out)[1]
    return log.read_bytes().count(b"\n") if log.exists() else 0


def under_way(corpus, out, *options, **settings):
    before, job = (
        chunks_done(out),
        subprocess.Popen([*SLOW, "tag", corpus, "-o", out, *options], stderr=subprocess.PIPE, **settings),
    )
    while chunks_done(out) < before + 5:
        assert job.poll() is None, job.stderr.read()
        time.sleep(0.002)
    return job


@pytest.mark.parametrize(("name", "kills"), [("out.jsonl", 10), ("out.csv.gz", 2), ("out.parquet", 2)])
def test_kills_at_random_moments_lose_and_repeat_no_line(corpus, tmp_path, name, kills):
    read = pytest.importorskip("pyarrow.parquet").read_table if "parquet" in name else lambda path: path.read_bytes()
    chance, out, unbroken = random.Random(0), tmp_path / name, tmp_path / f"whole-{name}"
    for _ in range(kills):
        job = under_way(corpus, out, "--resume")
        time.sleep(chance.uniform(0, 0.05))
        job.kill()
        job.communicate(timeout=60)  # it returns only when the workers, too, have closed standard error
        assert not out.exists()
    resumed, whole = (process("tag", corpus, "-o", path, "--resume", command=SLOW) for path in (out, unbroken))
    assert resumed == whole and resumed.status == 1 and "1 of 20,002" in resumed.err
    assert read(out) == read(unbroken) and sorted(os.listdir(tmp_path)) == ["in.txt", name, unbroken.name]


def test_ctrl_c_ends_cleanly(corpus, tmp_path):
    job = under_way(corpus, tmp_path / "out.jsonl", start_new_session=True)
    os.killpg(job.pid, signal.SIGINT)
    message = job.communicate(timeout=60)[1].decode()
    assert job.returncode == 130 and message.count("\n") == 1 and "--resume" in message


@pytest.mark.skipif(sys.platform != "linux", reason="only there are workers processes")
def test_a_killed_worker_is_reported(corpus, tmp_path):
    job = under_way(corpus, tmp_path / "out.jsonl", "--workers", "2")
    with open(f"/proc/{job.pid}/task/{job.pid}/children") as children:
        os.kill(int(children.read().split()[0]), signal.SIGKILL)
    assert b"worker process was killed" in job.communicate(timeout=60)[1] and job.returncode == 2


def test_a_closed_pipe_ends_quietly(corpus):
    job = subprocess.Popen([*COMMAND, "tag", corpus], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    job.stdout.readline()
    job.stdout.close()
    assert (job.wait(60), job.stderr.read()) == (141, b"")


def test_a_slow_pipe_gets_its_answers_as_it_goes():
    with subprocess.Popen([*COMMAND, "tag"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as job:
        for name in (b"salt", b"oil"):
            job.stdin.write(name + b"\n")
            assert b'"name":"%b"' % name in job.stdout.readline()


@pytest.fixture
def stopped_by_a_full_disk(cli, corpus, tmp_path, monkeypatch):
    real, out = output.write_all, write(tmp_path / "out.jsonl", "an earlier result")

    def filling(file, data):
        real(file, data[: len(data) // 2] if file.tell() else data)
        if file.tell() > len(data):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(run, "BLOCK_BYTES", 100_000)
        patch.setattr(output, "write_all", filling)
        message = cli("tag", corpus, "-o", out, "--workers", 1).refusal()
    assert "disk is full" in message and "--resume" in message and out.read_text() == "an earlier result"
    return out


def test_a_job_goes_on_after_a_full_disk(cli, corpus, stopped_by_a_full_disk):
    partial = output.work_files(stopped_by_a_full_disk)[0]
    write(
        partial, partial.read_bytes().replace(b"rye", b"RYE", 1)
    )  # a mark that shows that this part is not done again
    assert cli("tag", corpus, "-o", stopped_by_a_full_disk, "--resume", "--workers", 1).status == 1
    assert stopped_by_a_full_disk.read_text("utf-8") == cli("tag", corpus, "--workers", 1).out.replace("rye", "RYE", 1)


@pytest.mark.parametrize(
    ("part", "options"), [("input", []), ("model", ["-m", "en-hmm"]), ("options", ["--confidence"])]
)
def test_resume_refuses_another_job(cli, corpus, stopped_by_a_full_disk, part, options):
    if part == "input":
        write(corpus, corpus.read_bytes().replace(b"salt", b"malt"))
    refusal = cli("tag", corpus, "-o", stopped_by_a_full_disk, "--resume", "--workers", 1, *options).refusal()
    assert f"the {part} changed" in refusal and chunks_done(stopped_by_a_full_disk) > 1


def test_an_output_never_replaces_an_input(cli, tmp_path):
    source = write(tmp_path / "in.partial", "salt")
    (tmp_path / "link").symlink_to(source)
    for out in (source, tmp_path / "link", tmp_path / "in"):
        assert "is an input" in cli("tag", source, "-o", out).refusal()
    with open(source, "ab") as appended:
        assert subprocess.run([*COMMAND, "tag", source], stdout=appended, stderr=subprocess.DEVNULL).returncode == 2
    assert source.read_text() == "salt"


def test_two_jobs_cannot_write_one_output(cli, tmp_path):
    source = write(tmp_path / "in.txt", "salt")
    first = Progress(tmp_path / "out.jsonl.progress", fingerprint([source], source, {}), resume=False)
    assert "another job" in cli("tag", source, "-o", tmp_path / "out.jsonl").refusal()
    first.remove()


def test_workers_and_back_ends_do_not_change_the_output(corpus):
    alone = process("tag", corpus, "--workers", 1, "--backend", "torch")
    assert process("tag", corpus, "--workers", 3) == alone and len(alone.records) == 20_002
