"""One writer for each archive."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from ..locking import locked
from .hdf5_writer import remove_partial_files


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Hold the lock on an output, or refuse it. Any partial file of it is then that of a run which was killed."""
    path = Path(os.path.realpath(path))
    if not os.path.isdir(path.parent) or os.path.isdir(path):
        problem = "it is a folder" if os.path.isdir(path) else f"there is no folder {path.parent}"
        raise InputError(f"Cannot write {path}: {problem}. Choose another path with -o.")
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(locked(path.with_name(f".{path.name}.lock"), patience=0.2))
        except TimeoutError:
            raise InputError(f"Another run is writing {path}. Wait for it, or choose another path with -o.") from None
        except OSError as problem:
            raise InputError(f"Cannot write {path}: {problem.strerror}. Choose another path with -o.") from None
        remove_partial_files(path, -math.inf)
        yield
