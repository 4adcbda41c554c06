"""The commands `ctseg` and `ctseg-alps`."""

import atexit
import gc
import os


def _prepare() -> None:
    # Loading the libraries makes a million objects that stay. Searching them for garbage takes half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Chains are the only parallelism. This must be said before NumPy loads its BLAS.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"


def main() -> None:
    _prepare()
    from .cli.app import main as command_line

    command_line()


def alps() -> None:
    _prepare()
    from .alps.command import command_line
    from .cli.failures import explained

    with explained():
        command_line()


if __name__ == "__main__":
    main()
