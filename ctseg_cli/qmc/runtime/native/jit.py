"""How kernel functions are compiled.

Nothing in the kernel allocates, so it is compiled without Numba's runtime and no array is ever
reference-counted. That is what makes it free to pass the state around as named tuples.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from llvmlite import binding
from numba import config, njit, types

from . import cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


@contextlib.contextmanager
def _loops_as_written() -> Iterator[None]:
    """The loops are short and already vectorized. LLVM's unrolled copies would only add to the compile time."""
    users_setting, config.LOOP_VECTORIZE = config.LOOP_VECTORIZE, 0
    binding.set_option("ctseg", "-unroll-runtime=false")
    try:
        yield
    finally:
        config.LOOP_VECTORIZE = users_setting
        binding.set_option("ctseg", "-unroll-runtime=true")


def _for_any_constants(dispatcher: Any) -> Any:
    """Numba would compile a function anew for each constant that it is called with. LLVM folds those anyway."""
    if not hasattr(dispatcher, "get_call_template"):  # an internal of Numba; without it, compiling only takes longer
        return dispatcher
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template(
        tuple(map(types.unliteral, arguments)), keywords
    )
    return dispatcher


def inline(function: Function) -> Function:
    """A step of a hot loop. Only compiled code may call it."""
    return _for_any_constants(njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function))


def pasted(function: Function) -> Function:
    """Glue around long steps. Its source goes into its caller's, since compiling it alone would compile them again."""
    return njit(**_OPTIONS, inline="always")(function)


def routine(function: Function) -> Function:
    """A step that is long or rare enough for a real call. Only compiled code may call it."""
    return _for_any_constants(njit(**_OPTIONS, no_cpython_wrapper=True)(function))


def entry(function: Function, name: str = "") -> Function:
    """A function that Python calls, always with the same types. It releases the GIL, and its code is kept on disk."""
    options = _OPTIONS | {"nogil": True}
    return cache.Cached(function, options, name or function.__name__, _loops_as_written)  # type: ignore[return-value]
