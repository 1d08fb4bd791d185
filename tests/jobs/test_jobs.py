"""Long jobs: kills, resuming, and ends that are not the usual one."""

import errno
import json
import os
import random
import signal
import subprocess
import sys
import time

import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from helpers import COMMAND, many_lines, process, write

from torch_hmm.jobs import run
from torch_hmm.jobs.outputs import file as file_output
from torch_hmm.jobs.progress import Progress, fingerprint, work_files

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they need POSIX signals")


def slow_command(start="fork"):
    """The command with small pieces, each slow to log, so that a short file makes a long job."""
    code = f"""
import os, time
from torch_hmm import cli
from torch_hmm.jobs import local_engine, progress, run
run.PIECE_BYTES = 4000
local_engine.SMALL_BYTES_TO_SPAWN = 0
write = progress.write_all
progress.write_all = lambda file, data: (time.sleep(0.01), write(file, data))
if {start == "spawn"}:
    del os.fork
cli.run()
"""
    return [sys.executable, "-c", code]


either_start = pytest.mark.parametrize("start", ["fork", "spawn"])


@pytest.fixture
def corpus(tmp_path):
    return write(tmp_path / "in.txt", "\n".join([*many_lines(20_000), "x" * 10_001, "salt"]))


def chunks_done(out):
    log = work_files(out)[1]
    return log.read_bytes().count(b"\n") if log.exists() else 0


def under_way(corpus, out, *options, start="fork", **settings):
    before, job = (
        chunks_done(out),
        subprocess.Popen(
            [*slow_command(start), "tag", corpus, "-o", out, "--workers", "2", *options],
            stderr=subprocess.PIPE,
            **settings,
        ),
    )
    while chunks_done(out) < before + 5:
        assert job.poll() is None, job.stderr.read()
        time.sleep(0.002)
    return job


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kills", "start"),
    [("out.jsonl", 8, "fork"), ("out.jsonl", 2, "spawn"), ("out.csv.gz", 2, "fork"), ("out.parquet", 2, "fork")],
)
def test_kills_at_random_moments_lose_and_repeat_no_line(corpus, tmp_path, name, kills, start):
    read = pq.read_table if "parquet" in name else lambda path: path.read_bytes()
    chance, out, unbroken = random.Random(0), tmp_path / name, tmp_path / f"whole-{name}"
    for _ in range(kills):
        job = under_way(corpus, out, "--resume", start=start)
        time.sleep(chance.uniform(0, 0.05))
        job.kill()
        job.communicate(timeout=60)  # it returns only when the workers, too, have closed standard error
        assert not out.exists()
    resumed, whole = (
        process("tag", corpus, "-o", path, "--resume", command=slow_command()) for path in (out, unbroken)
    )
    assert resumed == whole
    assert resumed.status == 1
    assert "1 of 20,002" in resumed.err
    assert read(out) == read(unbroken)
    assert sorted(os.listdir(tmp_path)) == ["in.txt", name, unbroken.name]


@pytest.mark.slow
@either_start
def test_ctrl_c_ends_cleanly(corpus, tmp_path, start):
    job = under_way(corpus, tmp_path / "out.jsonl", start=start, start_new_session=True)
    os.killpg(job.pid, signal.SIGINT)
    message = job.communicate(timeout=60)[1].decode()
    assert job.returncode == 130
    assert message.count("\n") == 1
    assert "--resume" in message


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it finds the workers in /proc")
@either_start
def test_a_killed_worker_is_reported(corpus, tmp_path, start):
    job = under_way(corpus, tmp_path / "out.jsonl", start=start)
    with open(f"/proc/{job.pid}/task/{job.pid}/children") as children:
        os.kill(int(children.read().split()[-1]), signal.SIGKILL)
    assert b"worker process was killed" in job.communicate(timeout=60)[1]
    assert job.returncode == 2


@pytest.mark.slow
def test_a_closed_pipe_ends_quietly(corpus):
    job = subprocess.Popen([*COMMAND, "tag", corpus], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    job.stdout.readline()
    job.stdout.close()
    assert job.wait(60) == 141
    assert job.stderr.read() == b""


@pytest.mark.slow
def test_a_slow_pipe_gets_its_answers_as_it_goes():
    with subprocess.Popen([*COMMAND, "tag"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as job:
        for name in (b"salt", b"oil"):
            job.stdin.write(name + b"\n")
            assert b'"name":"%b"' % name in job.stdout.readline()


@pytest.fixture
def stopped_by_a_full_disk(cli, corpus, tmp_path, monkeypatch):
    real, out = file_output.write_all, write(tmp_path / "out.jsonl", "an earlier result")

    def filling(file, data):
        real(file, data[: len(data) // 2] if file.tell() else data)
        if file.tell() > len(data):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(run, "PIECE_BYTES", 100_000)
        patch.setattr(file_output, "write_all", filling)
        message = cli("tag", corpus, "-o", out, "--workers", 1).refusal()
    assert "disk is full" in message
    assert "--resume" in message
    assert out.read_text() == "an earlier result"
    return out


@pytest.mark.slow
def test_a_job_goes_on_after_a_full_disk(cli, corpus, stopped_by_a_full_disk):
    partial = work_files(stopped_by_a_full_disk)[0]
    write(
        partial, partial.read_bytes().replace(b"rye", b"RYE", 1)
    )  # a mark that shows that this part is not done again
    assert cli("tag", corpus, "-o", stopped_by_a_full_disk, "--resume", "--workers", 1).status == 1
    assert stopped_by_a_full_disk.read_text("utf-8") == cli("tag", corpus, "--workers", 1).out.replace("rye", "RYE", 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "options"), [("input", []), ("model", ["-m", "en-hmm"]), ("options", ["--confidence"])]
)
def test_resume_refuses_another_job(cli, corpus, stopped_by_a_full_disk, part, options):
    if part == "input":
        write(corpus, corpus.read_bytes().replace(b"salt", b"malt"))
    refusal = cli("tag", corpus, "-o", stopped_by_a_full_disk, "--resume", "--workers", 1, *options).refusal()
    assert f"the {part} changed" in refusal
    assert chunks_done(stopped_by_a_full_disk) > 1


@pytest.mark.slow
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
    first = Progress(tmp_path / "out.jsonl.progress", fingerprint([source], source, {}), 1000, resume=False)
    assert "another job" in cli("tag", source, "-o", tmp_path / "out.jsonl").refusal()
    first.remove()


@pytest.mark.slow
@either_start
def test_workers_and_back_ends_do_not_change_the_output(cli, corpus, start):
    alone = cli("tag", corpus, "--workers", 1, "--backend", "torch")
    assert process("tag", corpus, "--workers", 2, command=slow_command(start)) == alone
    assert len(alone.records) == 20_002


@pytest.mark.slow
def test_a_large_pipe_gets_workers_part_of_the_way_in(cli, corpus):
    piped = process(
        "tag", "--format", "parquet", "-o", corpus.with_name("out"), stdin=corpus.read_bytes(), command=slow_command()
    )
    assert piped.status == 1
    assert pq.read_table(corpus.with_name("out"))["name"].to_pylist() == [
        each["name"] for each in cli("tag", corpus).records
    ]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["file", "pipe"])
def test_ten_lines_start_no_worker(tmp_path, source):
    code = "from torch_hmm import cli; from torch_hmm.jobs import local_engine; local_engine.Workers = None; cli.run()"
    ten = write(tmp_path / "ten.txt", "\n".join(many_lines(10)))
    files = [ten] if source == "file" else []
    ran = process("tag", *files, "--workers", 4, command=[sys.executable, "-c", code], stdin=ten.read_bytes())
    assert ran.status == 0
    assert len(ran.records) == 10


@pytest.mark.slow
def test_a_workers_note_is_shown_once(tmp_path):
    rows = [json.dumps({"text": "salt", "pos": [[0, 4, "HYPH"]]})] * 6000
    source = write(tmp_path / "in.jsonl", "\n".join(rows))
    ran = process("tag", "-m", "en-hmm", "--given", "pos", source, "--workers", 2, command=slow_command())
    assert ran.status == 0
    assert len(ran.records) == 6000
    assert ran.err.count("HYPH") == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out", "out.csv.gz", "out.parquet"])
def test_a_folder_gets_shards_which_sort_in_the_inputs_order(cli, corpus, tmp_path, monkeypatch, name):
    monkeypatch.setattr(run, "PIECE_BYTES", 40_000)
    want = cli("tag", corpus, "--positions", "--workers", 1).records
    assert cli("tag", corpus, "-o", f"{tmp_path / name}/", "--workers", 1).status == 1
    shards = sorted((tmp_path / name).iterdir())
    read = pq.read_table if "parquet" in name else pyarrow.csv.read_csv
    if name == "out":
        assert [json.loads(line) for shard in shards for line in shard.read_bytes().splitlines()] == want
    else:
        assert [row for shard in shards for row in read(shard)["row"].to_pylist()] == [each["row"] for each in want]
    assert len(shards) > 3
    assert sorted(os.listdir(tmp_path)) == ["in.txt", name]
    assert "new or empty folder" in cli("tag", corpus, "-o", f"{tmp_path / name}/").refusal()
    assert f"give {tmp_path / name}/" in cli("tag", corpus, "-o", tmp_path / name).refusal()


@pytest.mark.slow
def test_shards_are_resumed(cli, corpus, tmp_path):
    out = tmp_path / "out"
    job = subprocess.Popen([*slow_command(), "tag", corpus, "-o", f"{out}/", "--workers", "2"], stderr=subprocess.PIPE)
    while not (early := sorted(work_files(out).partial.glob("*.jsonl"))):
        assert job.poll() is None, job.stderr.read()
        time.sleep(0.001)
    job.kill()
    job.communicate(timeout=60)
    made = early[0].stat().st_mtime_ns
    resumed = cli("tag", corpus, "-o", f"{out}/", "--resume", "--workers", 1)  # with pieces of another size by default
    assert "1 of 20,002" in resumed.err
    assert (out / early[0].name).stat().st_mtime_ns == made
    written = "".join(shard.read_text("utf-8") for shard in sorted(out.iterdir()))
    assert written == cli("tag", corpus, "--positions", "--workers", 1).out
