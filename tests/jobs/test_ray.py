"""Jobs on a real local Ray. `make test-ray` runs these in a network namespace that has only loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from helpers import CASES, EXAMPLES, many_lines, process, write

pytestmark = pytest.mark.ray
# Small shards, so that a short file makes many.
COMMAND = [
    sys.executable,
    "-c",
    "from torch_hmm.jobs import run; run.PIECE_BYTES = 6000; from torch_hmm import cli; cli.run()",
]


@pytest.fixture(autouse=True)
def only_loopback():
    if [name for _, name in socket.if_nameindex() if Path("/proc/net/route").read_text().count(name + "\t")]:
        pytest.fail("these tests must not reach a network: run them with `make test-ray`")


@pytest.fixture
def files(tmp_path):
    lines = many_lines(60_000)
    return [
        write(tmp_path / "a.txt", "\n".join(lines[:50_000])),
        write(tmp_path / "b.jsonl", "\n".join([*map(json.dumps, lines[50_000:]), "{"])),
    ]


def descendants(pid):
    children = [
        int(child) for task in Path(f"/proc/{pid}/task").glob("*/children") for child in task.read_text().split()
    ]
    return [*children, *(each for child in children for each in descendants(child))]


def under_way(files, out):
    job = subprocess.Popen([*COMMAND, "tag", *files, "--engine", "ray", "-o", out], stderr=subprocess.PIPE)
    while len(list(out.parent.glob("out.partial/*.jsonl"))) < 3:
        assert job.poll() is None, job.stderr.read()
        time.sleep(0.01)
    return job


def assert_same_as_one_process(files, out):
    shards = sorted(out.iterdir())
    assert len(shards) > 20
    assert "".join(shard.read_text("utf-8") for shard in shards) == process("tag", *files, "--positions").out
    assert sorted(os.listdir(out.parent)) == ["a.txt", "b.jsonl", "out"]


def test_killing_a_worker_loses_and_repeats_no_line(files, tmp_path):
    job = under_way(files, tmp_path / "out")
    actors = [pid for pid in descendants(job.pid) if b"_ShardWriter" in Path(f"/proc/{pid}/cmdline").read_bytes()]
    os.kill(actors[0], signal.SIGKILL)
    assert not (tmp_path / "out").exists()
    assert b"1 of 60,001 lines were refused" in job.communicate(timeout=300)[1]
    assert job.returncode == 1
    assert_same_as_one_process(files, tmp_path / "out")


def test_foods_and_grams_with_a_users_file_and_measures(tmp_path):
    source = write(tmp_path / "in.txt", "1 cup seaberries\n2 eggs\n")
    options = ["--fields", "food,food_id,grams", "--foods", EXAMPLES / "foods.toml", "--measures", "japanese"]
    assert process("tag", source, *options, "--engine", "ray", "-o", tmp_path / "out").status == 0
    (shard,) = (tmp_path / "out").iterdir()
    records = [list(json.loads(line).values())[:3] for line in shard.read_bytes().splitlines()]
    assert records == [["sea buckthorn", None, 126.8], ["egg", 171287, 100]]


def test_an_interrupted_job_resumes(files, tmp_path):
    job = under_way(files, tmp_path / "out")
    job.send_signal(signal.SIGINT)
    assert b"--resume" in job.communicate(timeout=300)[1]
    assert job.returncode == 130
    assert process("tag", *files, "--engine", "ray", "-o", tmp_path / "out", "--resume", command=COMMAND).status == 1
    assert_same_as_one_process(files, tmp_path / "out")


def test_parquet_shards_with_a_kept_column(tmp_path):
    ran = process("tag", EXAMPLES / "recipes.csv", "--keep", "id", "--engine", "ray", "-o", tmp_path / "out.parquet")
    table = pq.read_table(tmp_path / "out.parquet")
    assert ran.status == 0
    assert table["id"].to_pylist() == [*"111222"]
    assert table["row"].to_pylist() == [2, 2, 2, 3, 3, 3]


def test_an_error_in_a_reader_arrives_as_one_line(tmp_path):
    ran = process("tag", write(tmp_path / "in.csv", "a,b\n1,2"), "--engine", "ray", "-o", tmp_path / "out")
    assert ran.status == 2
    assert "--column" in ran.err.splitlines()[-1]
    assert "Traceback" not in ran.err
    assert os.listdir(tmp_path) == ["in.csv"]


def test_the_map_batches_example():
    code = "import runpy, sys; from torch_hmm.jobs.local_ray import ray_session\n"
    code += "with ray_session(None): runpy.run_path(sys.argv[1])"
    ran = process("-c", code, EXAMPLES / "ray_data.py", command=[sys.executable])
    assert "1 spelt flour\n" in ran.out, ran.err
    assert "2 dill\n" in ran.out, ran.err


def test_an_actor_that_was_given_no_gpu_takes_none():
    code = """
import torch, torch_hmm
from torch_hmm.jobs.local_ray import ray_session

class Actor:
    def device(self):
        torch.cuda.is_available = lambda: True
        return torch_hmm.TagBatches()._tagger.device.type

with ray_session(None) as ray:
    actor = ray.remote(Actor).remote()
    print("on", ray.get(actor.device.remote()))
"""
    ran = process("-c", code, command=[sys.executable])
    assert "on cpu" in ran.out, ran.err


def test_published_shapes_with_their_notes(tmp_path):
    files = [
        CASES / name for name in ("keyed-by-id.json", "folder", "zip.csv.zip", "pandas-to-json.json", "workbook.xlsx")
    ]
    options = ["tag", *files, CASES / "ingredient-groups.json", "--keep", "title", "--fields", "text,item"]
    ran = process(*options, "--engine", "ray", "-o", tmp_path / "out")
    shards = "".join(shard.read_text("utf-8") for shard in sorted((tmp_path / "out").iterdir()))
    assert shards == process(*options, "--positions").out
    assert shards.count("\n") == 36
    assert "'purpose'" in ran.err


def test_parquet_shards_share_one_schema(tmp_path):
    inputs = [
        write(tmp_path / name, json.dumps({"rating": rating, "ingredients": ["1 egg"]}))
        for name, rating in (("a.jsonl", 4), ("b.jsonl", 4.5))
    ]
    process("tag", *inputs, "--keep", "rating", "--engine", "ray", "-o", tmp_path / "out.parquet")
    tables = [pq.read_table(shard) for shard in sorted((tmp_path / "out.parquet").iterdir())]
    assert len(tables) == 2
    assert tables[0].schema == tables[1].schema
    assert [table["rating"].to_pylist() for table in tables] == [[4], [4.5]]
