"""What the kernels are written with: four decorators, vectors of eight numbers, and two routines of BLAS.

`native/` makes machine code of them. With NUMBA_DISABLE_JIT=1, `plain.py` gives the same in NumPy, a thousand times
slower, so that a debugger can step through a kernel.
"""

from typing import TYPE_CHECKING

from numba import config

if TYPE_CHECKING or config.DISABLE_JIT:
    from .plain import (
        bit_field,
        conjugate,
        copysign,
        count_below,
        entry,
        first_equal,
        from_lanes,
        inline,
        interpolate,
        invert,
        lane,
        load,
        magnitude,
        minimum,
        move_items,
        multiply,
        multiply_add,
        pasted,
        routine,
        splat,
        store,
        total,
        zeros,
    )
else:
    from .native.blas import invert, multiply
    from .native.jit import entry, inline, pasted, routine
    from .native.vectors import (
        bit_field,
        conjugate,
        copysign,
        count_below,
        first_equal,
        from_lanes,
        interpolate,
        lane,
        load,
        magnitude,
        minimum,
        move_items,
        multiply_add,
        splat,
        store,
        total,
        zeros,
    )

__all__ = [
    "bit_field",
    "chunks",
    "conjugate",
    "copysign",
    "count_below",
    "entry",
    "first_equal",
    "from_lanes",
    "inline",
    "interpolate",
    "invert",
    "lane",
    "load",
    "magnitude",
    "minimum",
    "move_items",
    "multiply",
    "multiply_add",
    "pasted",
    "routine",
    "splat",
    "store",
    "total",
    "zeros",
]


@inline
def chunks(length: int) -> int:
    """How many vectors cover this length."""
    return (length + 7) >> 3
