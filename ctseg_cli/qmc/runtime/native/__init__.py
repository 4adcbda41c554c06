"""The runtime as machine code. No other part of ctseg touches the internals of Numba or LLVM."""
