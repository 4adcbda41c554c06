"""How kernel functions are compiled.

Nothing in the kernel allocates, so it is compiled without Numba's runtime and no array is ever
reference-counted. That is what makes it free to pass the state around as named tuples.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

from . import cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def inline(function: Function) -> Function:
    """A step of a hot loop. Only compiled code may call it."""
    return njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function)


def routine(function: Function) -> Function:
    """A step that is long or rare enough for a real call. Only compiled code may call it."""
    return njit(**_OPTIONS, no_cpython_wrapper=True)(function)


def entry(function: Function) -> Function:
    """A function that Python calls. It releases the GIL, and its machine code is kept on disk."""
    return cache.Cached(njit(**_OPTIONS, nogil=True)(function))  # type: ignore[return-value]


def entry_with_reordered_sums(function: Function) -> Function:
    """An `entry` whose long sums LLVM may vectorize by itself."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}}
    return cache.Cached(njit(**options, nogil=True)(function))  # type: ignore[return-value]
