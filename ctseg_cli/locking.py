"""Locks between processes that end with their holder, however it ends."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path

import filelock

LEASE_SECONDS = 6.0
_NO_LOCKS_HERE = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, 524)
"""The last is the Linux kernel's own ENOTSUPP, which Cray's DVS and some NFS servers let out."""


@contextlib.contextmanager
def locked(name: Path, patience: float) -> Iterator[None]:
    """Raises `TimeoutError` if another process holds the lock for longer than `patience` seconds.

    Where the file system has no locks, a lease stands in: a file that its holder keeps touching, and that others
    take over once that stops.
    """
    lock: filelock.BaseFileLock = filelock.FileLock(name, fallback_to_soft=False)
    try:
        lock.acquire(timeout=patience)
    except OSError as problem:
        if problem.errno not in _NO_LOCKS_HERE:
            raise
        lock = filelock.SoftFileLease(name.with_suffix(".lease"), lease_duration=LEASE_SECONDS, heartbeat_interval=1.0)
        lock.acquire(timeout=patience + LEASE_SECONDS + 1)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            name.unlink()  # while it is still held, so that nobody can lock a file that is about to go
        lock.release()
