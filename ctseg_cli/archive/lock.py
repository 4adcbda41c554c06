"""One writer for each archive."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

import filelock

from ..errors import InputError

_NO_LOCKS_HERE = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """The operating system drops the lock when its process ends, however that happens.

    Where the file system has no locks, a file with the holder's host and process number stands in, and is ignored once
    that process is gone.
    """
    path = Path(os.path.realpath(path))
    if not path.parent.is_dir() or path.is_dir():
        problem = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(f"Cannot write {path}: {problem}. Choose another path with -o.")
    name = path.with_name(f".{path.name}.lock")
    try:
        lock = _acquire(name)
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing {path} (it holds {name}). Wait for it, or choose another path with -o."
        ) from None
    except OSError as problem:
        raise InputError(f"Cannot write {path}: {problem.strerror}. Choose another path with -o.") from None
    try:
        yield
    finally:
        if not isinstance(lock, filelock.SoftFileLock):
            with contextlib.suppress(OSError):
                name.unlink()  # while it is still held, so that nobody can lock a file that is about to go
        lock.release()


def _acquire(name: Path) -> filelock.BaseFileLock:
    lock: filelock.BaseFileLock = filelock.FileLock(name)
    try:
        lock.acquire(timeout=0.2)
    except OSError as problem:
        if problem.errno not in _NO_LOCKS_HERE:
            raise
        with contextlib.suppress(OSError):
            name.unlink()
        lock = filelock.SoftFileLock(name.with_suffix(".holder"))
        lock.acquire(timeout=0.5)
    return lock
