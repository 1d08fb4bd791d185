"""A job destroys neither its input nor another job's work, and notices an input that changes."""

import os

import pytest
from helpers import many_lines, write

from torch_hmm.jobs import run
from torch_hmm.jobs.job import Job
from torch_hmm.jobs.progress import work_files

TEXT = "".join(line + "\n" for line in many_lines(1200))
QUICK = ["--workers", 1, "--fields", "text", "--backend", "torch"]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(run, "PIECE_BYTES", 3000)


@pytest.mark.parametrize("way", ["file", "folder", "link", "link in a folder", "units"])
def test_an_input_inside_the_work_folder_is_refused(cli, tmp_path, way):
    (inner := tmp_path / "out.partial/inner").mkdir(parents=True)
    source = write(inner / "in.txt", "# salt")
    (links := tmp_path / "links").mkdir()
    (links / "in.txt").symlink_to(source)
    arguments = {
        "file": [source],
        "folder": [inner],
        "link": [links / "in.txt"],
        "link in a folder": [links],
        "units": [write(tmp_path / "other.txt", "oil"), "--units", source],
    }
    assert "which is an input" in cli("tag", *arguments[way], "-o", f"{tmp_path}/out/").refusal()
    assert source.exists()


def after_the_first_task(patch, action):
    real, calls = Job.__call__, []

    def call(job, task):
        calls.append(task)
        if len(calls) == 2:
            action()
        return real(job, task)

    patch.setattr(Job, "__call__", call)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize(("first", "second"), [("", "/"), ("/", "")])
def test_a_stopped_job_survives_one_with_the_other_kind_of_output(cli, tmp_path, monkeypatch, first, second):
    source, out = write(tmp_path / "in.txt", TEXT), tmp_path / "p.jsonl"
    with monkeypatch.context() as patch:
        after_the_first_task(patch, interrupt)
        cli("tag", source, "-o", f"{out}{first}", *QUICK)
    log = work_files(out).log.read_bytes()
    assert f"-o {out}{first} --resume" in cli("tag", source, "-o", f"{out}{second}", *QUICK).refusal()
    assert work_files(out).log.read_bytes() == log
    assert cli("tag", source, "-o", f"{out}{first}", "--resume", *QUICK).status == 0


CHANGES = {
    "shrinks": lambda path: os.truncate(path, len(TEXT) * 3 // 4),
    "is emptied": lambda path: os.truncate(path, 0),
    "grows": lambda path: write(path, TEXT + "salt\n"),
    "keeps its size": lambda path: write(path, TEXT.replace("rye", "oat")),
    "is replaced": lambda path: write(path.with_name("new"), "salt").replace(path),
    "is deleted": lambda path: path.unlink(),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("output", ["-", "out.jsonl", "out/"])
def test_an_input_that_changes_stops_the_job(cli, tmp_path, monkeypatch, change, output):
    monkeypatch.chdir(tmp_path)
    source = write(tmp_path / "in.txt", TEXT)
    after_the_first_task(monkeypatch, lambda: CHANGES[change](source))
    assert "changed during the job, at in.txt" in cli("tag", "in.txt", "-o", output, *QUICK).refusal()


@pytest.fixture
def folder(tmp_path):
    for name in ("a/1.txt", "b/2.txt", "b/3.txt"):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        write(tmp_path / "in" / name, TEXT)
    return tmp_path / "in"


@pytest.mark.parametrize("change", ["shrinks", "is emptied", "is deleted"])
def test_a_restored_input_resumes_to_the_whole_output(cli, folder, tmp_path, monkeypatch, change):
    command = ["tag", folder, "-o", tmp_path / "out.jsonl", "--resume", *QUICK]
    with monkeypatch.context() as patch:
        after_the_first_task(patch, lambda: CHANGES[change](folder / "b/2.txt"))
        cli(*command).refusal()
    write(folder / "b/2.txt", TEXT)
    cli(*command)
    assert (tmp_path / "out.jsonl").read_text("utf-8") == cli("tag", folder, *QUICK).out


@pytest.mark.parametrize(("name", "status"), [("a/0.txt", 2), ("b/4.txt", 2), ("b/job.log", 0)])
def test_a_new_file_stops_the_job_if_it_would_be_read(cli, folder, monkeypatch, name, status):
    after_the_first_task(monkeypatch, lambda: write(folder / name, "salt"))
    assert cli("tag", folder, *QUICK).status == status


def test_on_ray_no_shard_of_a_changed_input_is_kept(cli, tmp_path, monkeypatch):
    def on_ray(output):
        output.make_folder()
        write(output.names.folder / "part-00000-0000000.jsonl", "{}")
        os.truncate(source, 10)
        yield output.done

    source = write(tmp_path / "in.txt", TEXT)
    monkeypatch.setattr(run, "run_on_ray", on_ray)
    assert "changed during the job" in cli("tag", source, "-o", tmp_path / "out", "--engine", "ray").refusal()
    assert os.listdir(tmp_path) == ["in.txt"]
