"""Whether a pipe has more to give at once, or has paused."""

import queue
import select
import sys
import threading
from io import BufferedReader, RawIOBase
from typing import Any

_PAUSE_SECONDS = 0.05
_PART_BYTES = 1 << 16
_MAX_PARTS_AHEAD = 64


class _Relay(RawIOBase):
    """A pipe that a thread reads ahead. On Windows `select` takes only sockets, so only a thread can wait for one."""

    def __init__(self, pipe: BufferedReader) -> None:
        self._parts: queue.Queue[bytes | Exception] = queue.Queue(_MAX_PARTS_AHEAD)
        self._next: bytes | Exception | None = None  # empty at the end
        threading.Thread(target=self._read_ahead, args=(pipe,), daemon=True).start()

    def _read_ahead(self, pipe: BufferedReader) -> None:
        try:
            while part := pipe.read1(_PART_BYTES):
                self._parts.put(part)
            self._parts.put(b"")
        except (OSError, ValueError) as error:
            self._parts.put(error)

    def wait(self, seconds: float | None) -> bool:
        """Waits up to `seconds`, and returns whether data or the end of the pipe has arrived."""
        if self._next is None:
            try:
                self._next = self._parts.get(timeout=seconds)
            except queue.Empty:
                return False
        return True

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.wait(None)
        part = self._next
        if not isinstance(part, bytes):
            raise part or EOFError
        size = min(len(buffer), len(part))
        buffer[:size] = part[:size]
        if part:
            self._next = part[size:] or None
        return size


def watchable(pipe: BufferedReader) -> BufferedReader:
    """Wraps a pipe, where the system needs it, so that `more_is_waiting` works on it."""
    return BufferedReader(_Relay(pipe)) if sys.platform == "win32" else pipe


def more_is_waiting(pipe: BufferedReader) -> bool:
    """Whether more data, or the end of the pipe, arrives within a twentieth of a second."""
    if isinstance(pipe.raw, _Relay):
        return pipe.raw.wait(_PAUSE_SECONDS)
    return bool(select.select([pipe], [], [], _PAUSE_SECONDS)[0])
