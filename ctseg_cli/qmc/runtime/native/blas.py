"""SciPy's BLAS and LAPACK for compiled code, on views of larger arrays. Numba's own bindings would allocate copies.

BLAS may be built with integers of 32 or of 64 bits. All are passed as 64 bits: on a little-endian machine the address
of such a number is also that of its 32 bits, so either kind of library reads it right.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from ....errors import CtsegError
from ....model.grids import Array
from .jit import inline, routine

if sys.byteorder != "little":
    raise CtsegError("ctseg calls BLAS in a way that needs a little-endian machine.")

_AS_IT_IS, _TRANSPOSED = np.uint8(ord("N")), np.uint8(ord("T"))


def _fortran(library: str, name: str) -> Any:
    """A function of one tuple, which holds the routine's arguments. Each is passed by its address."""
    symbol = f"ctseg_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    @intrinsic
    def call(_: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            def address(value: Any, kind: Any) -> Any:
                if isinstance(kind, types.Array):
                    return context.make_array(kind)(context, builder, value).data
                return cgutils.alloca_once_value(builder, value)

            pairs = zip(cgutils.unpack_tuple(builder, values[0]), arguments, strict=True)
            addresses = [builder.bitcast(address(*pair), cgutils.voidptr_t) for pair in pairs]
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
            builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), addresses)

        return types.void(arguments), emit

    return call


_dgemm, _dgesv = _fortran("blas", "dgemm"), _fortran("lapack", "dgesv")


@inline
def _stride(matrix: Array) -> int:
    return max(matrix.strides[0], matrix.strides[1]) // 8


@inline
def _orientation(matrix: Array) -> np.uint8:
    return _AS_IT_IS if matrix.strides[1] == 8 else _TRANSPOSED


@routine
def multiply(target: Array, kept: float, factor: float, A: Array, B: Array) -> None:
    """target = kept · target + factor · A B. Fortran sees every matrix transposed, so it gets B first."""
    sizes = _orientation(B), _orientation(A), B.shape[1], A.shape[0], A.shape[1]
    _dgemm((*sizes, factor, B, _stride(B), A, _stride(A), kept, target, _stride(target)))


@routine
def invert(inverse: Array, matrix: Array, pivots: Array) -> None:
    """This destroys `matrix`. `pivots` is work space, of 64-bit integers so that it is large enough for any LAPACK."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            inverse[i, j] = i == j
    _dgesv((size, size, matrix, _stride(matrix), pivots, inverse, _stride(inverse), 0))
