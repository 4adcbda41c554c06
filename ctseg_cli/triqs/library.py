"""TRIQS itself. No other module imports it."""

from importlib import import_module
from importlib.util import find_spec

if find_spec("triqs") is None:
    raise ModuleNotFoundError(
        "ctseg_cli.triqs needs TRIQS, which pip cannot install. Get it with `micromamba create -n triqs -c conda-forge "
        "triqs pip`, or with conda, and install ctseg into that environment with its pip.",
        name="triqs",
    )

gf = import_module("triqs.gfs" if find_spec("triqs.gfs") else "triqs.gf")
operators = import_module("triqs.operators")
atom_diag = import_module("triqs.atom_diag")
histograms = import_module("triqs.stat.histograms")
mpi = import_module("triqs.utility.mpi")
h5 = import_module("h5")
formats = import_module("h5.formats")
