"""What a job does differently on Windows, with that system's calls simulated."""

import os
import sys
from types import SimpleNamespace

import pytest

from torch_hmm import InputError
from torch_hmm.formats import pauses
from torch_hmm.formats.sources import File, byte_blocks
from torch_hmm.jobs import locks
from torch_hmm.jobs.progress import Progress

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they need POSIX signals")


def test_on_windows_too_a_block_ends_where_a_pipe_pauses(monkeypatch):
    monkeypatch.setattr(pauses, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(pauses, "select", None)
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe:
        blocks = byte_blocks(File("pipe", pipe, may_pause=True), lambda: 1_000_000)
        for line in (b"salt\n", b"oil\n" * 9000):
            os.write(writing, line)
            assert next(blocks) == line
        os.write(writing, b"no end")
        os.close(writing)
        assert list(blocks) == [b"no end"]


def test_on_windows_too_an_output_is_locked(tmp_path, monkeypatch):
    locked = set()

    def locking(descriptor, _mode, size):
        region = (os.fstat(descriptor).st_ino, os.lseek(descriptor, 0, os.SEEK_CUR), size)
        if region in locked:
            raise PermissionError
        locked.add(region)

    monkeypatch.setattr(locks, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    arguments = (tmp_path / "out.progress", {"input": []}, 1000, False)
    first = Progress(*arguments)
    with pytest.raises(InputError, match="another job"):
        Progress(*arguments)
    first.close()
    assert len(locked) == 1
    assert (tmp_path / "out.progress").stat().st_size < 100
