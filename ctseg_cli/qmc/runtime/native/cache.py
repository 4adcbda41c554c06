"""The compile cache, made safe for clusters.

Numba's own cache misses edits in other files, has no lock and trusts what it reads. So each entry point
gets a folder named after everything that its machine code depends on. One process fills the folder under
a lock and seals it with a checksum; the others wait, and nobody loads from a folder whose seal is broken.
"""

import atexit
import contextlib
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding

from ....locking import locked
from ...clock import clock_stopped

LONGEST_WAIT = 600.0
"""Seconds to wait for another process's compilation before compiling alone."""
UNUSED_DAYS = 30
"""An entry that nobody has loaded for so long is removed at the next compilation."""

_one_at_a_time = threading.Lock()


class Cached:
    """A Numba function that is loaded from the cache, or compiled into it, at its first call."""

    def __init__(self, function: Any, options: dict[str, Any], name: str, settings: Callable[[], Any]) -> None:
        """`options` are those of `njit`, and `settings` makes the context in which it is compiled."""
        self.options, self.name, self.settings = options, name, settings
        self.dispatcher = numba.njit(**options)(function)
        self.ready = False

    def __call__(self, *arguments: Any) -> Any:
        if not self.ready:
            with _one_at_a_time, clock_stopped(), self.settings():
                if not self.ready:
                    self._load(tuple(map(numba.typeof, arguments)))
                    self.ready = True
        return self.dispatcher(*arguments)

    def _load(self, signature: tuple[Any, ...]) -> None:
        try:
            folder = cache_root() / f"{self.name}-{_fingerprint(self.dispatcher.py_func.__module__)}"
            if not _is_sealed(folder):
                with locked(folder.with_suffix(".lock"), LONGEST_WAIT):
                    if not _is_sealed(folder):
                        shutil.rmtree(folder, ignore_errors=True)
                        self._compile_in(folder, signature)
                        (folder / "seal").write_text(_checksum(folder))
                        _remove_unused(folder.parent)
                        return
            with contextlib.suppress(OSError):
                (folder / "seal").touch()
            self._compile_in(folder, signature)
        except (OSError, RuntimeError, AttributeError):
            # A full disk, a lock that is never released, or a Numba with other internals: do without the cache.
            self.dispatcher = numba.njit(**self.options)(self.dispatcher.py_func)
            self.dispatcher.compile(signature)
        finally:
            self.dispatcher.disable_compile(bool(self.dispatcher.signatures))

    def _compile_in(self, folder: Path, signature: tuple[Any, ...]) -> None:
        folder.mkdir(exist_ok=True)
        users_setting = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            self.dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_setting
        self.dispatcher.compile(signature)


@functools.cache
def cache_root() -> Path:
    """The first usable one of CTSEG_CACHE_DIR, the user's cache folder and a private temporary folder."""
    for root in _candidate_roots():
        with contextlib.suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            return root
    root = Path(tempfile.mkdtemp(prefix="ctseg-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


def _candidate_roots() -> Iterator[Path]:
    if chosen := os.environ.get("CTSEG_CACHE_DIR"):
        yield Path(chosen)
    base = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if base.is_absolute() and base.parent.is_dir():
        yield base / "ctseg"
    with contextlib.suppress(OSError, AttributeError):
        # Cached code gets executed, so a folder in a shared place must be ours alone.
        shared = Path(tempfile.gettempdir(), f"ctseg-{os.getuid()}")
        shared.mkdir(mode=0o700, exist_ok=True)
        if shared.lstat().st_uid == os.getuid() and not shared.lstat().st_mode & 0o077:
            yield shared


@functools.cache
def _fingerprint(module: str) -> str:
    """A hash of the sources that a module's code can call, the compiler and the CPU.

    Numba also keys on paths and time stamps.
    """
    cpu = numba.config.CPU_NAME or binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES, numba.core.codegen.get_host_cpu_features()
    digest = hashlib.sha256(
        repr((sys.version, numba.__version__, llvmlite.__version__, np.__version__, cpu, features)).encode()
    )
    qmc = Path(__file__).parents[2]
    folders = [folder for folder in qmc.iterdir() if folder.name in ("runtime", "common", *module.split("."))]
    sources = [qmc / "lanes.py", *(source for folder in folders for source in folder.rglob("*.py"))]
    for source in sorted(sources):
        digest.update(os.fsencode(source) + str(source.stat().st_mtime_ns).encode() + source.read_bytes())
    return digest.hexdigest()[:20]


def _remove_unused(root: Path) -> None:
    """Each load touches an entry's seal. Whatever else lies in the folder is not ours."""
    for entry in root.iterdir():
        if re.fullmatch(r"\w+-[0-9a-f]{20}", entry.name):
            with contextlib.suppress(OSError):
                if time.time() - max(path.stat().st_mtime for path in (entry, *entry.iterdir())) > UNUSED_DAYS * 86400:
                    shutil.rmtree(entry)


def _checksum(folder: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.rglob("*.nb[ic]")))).hexdigest()


def _is_sealed(folder: Path) -> bool:
    try:
        return (folder / "seal").read_bytes() == _checksum(folder).encode()
    except OSError:
        return False
