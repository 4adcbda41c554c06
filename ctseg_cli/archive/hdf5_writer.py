"""Writing HDF5 so that no crash, kill or full disk can damage what is already there.

A file is never changed in place. It is written beside its target, flushed to the disk and renamed, so readers need no
lock and always see one whole version.
"""

import contextlib
import io
import math
import os
import re
import secrets
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import CtsegError
from ..estimate.results import Quantity

ABANDONED = 600.0
"""A partial file that nobody has written to for so many seconds is that of a process which was killed."""

SMALLEST_COMPRESSED, CHUNK_BYTES = 2**13, 2**17


@dataclass
class Tagged:
    """A group or a dataset with attributes."""

    content: Any
    attributes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Link:
    """A second name for the entry at this path."""

    path: str


def write_file(path: Path, root: Tagged, is_final: bool = True) -> None:
    """Mappings become groups, and a `Quantity` a group with `mean` and `error`. None is left out.

    Only a file that `is_final` is compressed, so that checkpoints stay quick.
    """
    with replacing(path) as file, h5py.File(file, "w") as archive:
        _fill(archive, root.content, is_final)
        archive.attrs.update(root.attributes)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Any]:
    """A binary file that takes the place of `path` once it is complete. Each writer has one of its own."""
    path = Path(os.path.realpath(path))
    remove_partial_files(path, ABANDONED)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with _removed_at_a_signal(partial), _PatientFile(partial, "x+") as file:
            yield file
            if file.failure:
                raise file.failure
            os.fsync(file.fileno())
        partial.replace(path)
        _sync_folder(path.parent)
    except OSError as problem:
        kept = " What it held before is intact; free some space or mend the cause, and try again." * path.is_file()
        raise CtsegError(f"Cannot write {path}: {problem.strerror or problem}.{kept}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def remove_partial_files(path: Path, age: float) -> None:
    """Those that writers of this path have left, and last wrote to at least so many seconds ago."""
    pattern = re.compile(rf"\.{re.escape(path.name)}(\.[0-9a-f]{{8}})?\.partial")
    with contextlib.suppress(OSError):
        for name in filter(pattern.fullmatch, os.listdir(path.parent)):
            if time.time() - path.with_name(name).stat().st_mtime >= age:
                path.with_name(name).unlink()


@contextlib.contextmanager
def _removed_at_a_signal(path: Path) -> Iterator[None]:
    """A signal that would end the process on the spot first removes this file. Those that a run handles are its own."""

    def remove_and_end(number: int, _: Any) -> None:
        path.unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    names = ("SIGTERM", "SIGHUP", "SIGUSR1") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    fatal = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, remove_and_end)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _sync_folder(folder: Path) -> None:
    """Until then, a crash of the machine could undo the renaming. Not every file system can do it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class _PatientFile(io.FileIO):
    """Keeps a failed write to itself until the end. The HDF5 library can crash when it closes a file after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while len(rest) and not self.failure:
            try:
                rest = rest[super().write(rest) :]
            except OSError as failure:
                self.failure = failure
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as failure:
            self.failure = self.failure or failure
            return size or 0


def _fill(group: Any, content: Mapping[str, Any], compresses: bool) -> None:
    for name, value in content.items():
        value = _as_group(value) if isinstance(value, Quantity) else value
        attributes, value = (value.attributes, value.content) if isinstance(value, Tagged) else ({}, value)
        if isinstance(value, Mapping):
            _fill(member := group.create_group(str(name)), value, compresses)
        elif isinstance(value, Link):
            group[name] = group.file[value.path]
        elif value is not None:
            member = group.create_dataset(name, data=_storable(value), **(_filters(value) if compresses else {}))
        for key, attribute in attributes.items():
            member.attrs[key] = attribute


def _filters(value: Any) -> dict[str, Any]:
    """Those that every HDF5 library has. A chunk runs across the flavors, where the zeros and the copies are."""
    if not isinstance(value, np.ndarray) or value.nbytes < SMALLEST_COMPRESSED or value.dtype.kind not in "fciu":
        return {}
    chunk = list(value.shape)
    for axis in reversed(range(value.ndim)) if value.shape[-1] > 16 else range(value.ndim):
        chunk[axis] = max(min(chunk[axis], CHUNK_BYTES * chunk[axis] // (math.prod(chunk) * value.itemsize)), 1)
    return {"chunks": tuple(chunk), "shuffle": True, "compression": "gzip", "compression_opts": 3}


def _as_group(quantity: Quantity) -> Tagged:
    content = {name: value for name, value in vars(quantity).items() if name not in ("description", "axes")}
    attributes: dict[str, Any] = {"description": quantity.description, "axes": " ".join(quantity.axes or ())}
    if quantity.components is not None:  # `report` shows this without reading the whole box
        largest = np.abs(quantity.mean).max()
        attributes["relative_noise"] = np.median(np.abs(quantity.error)) / largest if largest else 0.0
    return Tagged(content, attributes)


def _storable(value: Any) -> Any:
    """Text is stored as UTF-8. A path may hold bytes that are none."""
    if isinstance(value, str):
        return value.encode("utf-8", "replace").decode()
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        return np.array([_storable(item) for item in value], h5py.string_dtype())
    return value
