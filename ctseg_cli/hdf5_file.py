"""Opening an HDF5 file to read it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def open_for_reading(path: Path) -> Iterator[Any]:
    """Without HDF5's lock, which many cluster file systems lack."""
    import h5py

    with contextlib.ExitStack() as held:
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError:  # HDF5 refuses that while this process has the file open with a lock, as a notebook may
            file = h5py.File(held.enter_context(path.open("rb")), "r")
        yield held.enter_context(file)
