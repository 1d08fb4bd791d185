"""A lock on an open file, which ends when the file is closed or its process dies."""

import sys
from typing import BinaryIO

_LOCKED_BYTE = 1 << 30  # far past the end, since on Windows others could not even read a locked byte


def try_to_lock(file: BinaryIO) -> bool:
    """Locks the file, or returns False if someone else holds the lock. The file's position may move."""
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
