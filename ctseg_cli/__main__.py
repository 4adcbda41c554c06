"""The `ctseg` command."""

import os


def main() -> None:
    # Chains are the only parallelism. This must be said before NumPy loads its BLAS.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    from .cli.app import main as command_line

    command_line()


if __name__ == "__main__":
    main()
