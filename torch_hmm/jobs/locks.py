"""A lock on an open file, which ends when the file is closed or its process dies."""

import sys
from typing import BinaryIO

_LOCKED_BYTE = 1 << 30  # far past the end, since on Windows others could not even read a locked byte


def try_to_lock(file: BinaryIO) -> bool:
    """False if another holds the lock. It may move the file's position."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # some network file systems have no locks
    return True
