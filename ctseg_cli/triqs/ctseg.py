"""`Solver`, in the place of `triqs_ctseg.Solver`."""

from itertools import product
from typing import Any

import numpy as np

from ..errors import InputError
from .base import BaseSolver, Record
from .keywords import Keywords
from .library import formats, gf

N_IW = 8
"""No frequencies are returned. The solve takes as many as its transforms need."""


class Solver(BaseSolver):
    """Fill `Delta_tau`, and perhaps `D0_tau` and `Jperp_tau`. Then call `solve`, and read `results`."""

    _hdf5_format_ = "ctseg_cli_ctseg_Solver"

    def __init__(self, beta: float, gf_struct: Any, n_tau: int = 10001, n_tau_bosonic: int = 10001) -> None:
        super().__init__(beta, gf_struct, n_iw=N_IW, n_tau=n_tau, n_l=2, n_tau_bosonic=n_tau_bosonic)
        self.Jperp_tau = gf.Gf(mesh=self._times("Boson"), target_shape=[1, 1])
        self.results: Record | None = None

    def solve(self, **given: Any) -> None:
        """docs/triqs.md has the keywords. Every rank must call it."""
        keywords, tuning = Keywords.of({"measure_pert_order": True} | given, self._structure.size)
        for name in (name for name in ("measure_density_matrix", "measure_O_tau") if getattr(keywords, name)):
            raise InputError(f"solve: {name} belongs to the class in ctseg_cli.triqs.cthyb. Remove it, or use that.")
        if keywords.h_loc0 is None:
            raise InputError("solve needs h_loc0, the levels less μ, such as -mu * (n('up', 0) + n('down', 0)).")
        in_h_int, V = self._structure.matrices_of(keywords.h_int, "h_int")
        h, in_h_loc0 = self._structure.matrices_of(keywords.h_loc0, "h_loc0")
        functions = {"Delta_tau": self._whole("Delta_tau"), "Jperp_tau": self.Jperp_tau.data.ravel()}
        solved = self._solve(keywords, tuning, h + in_h_int, V + in_h_loc0, **functions)
        arrays = solved.arrays
        arrays["F_tau"] = arrays["F_tau"] + np.tensordot(in_h_int, arrays["G_tau"], 1)
        self.results, self.errors = self._record(arrays), self._record(solved.errors)
        self.results.average_order_Jperp = arrays.get("average_order_Jperp", 0.0)
        if keywords.measure_pert_order:
            self.results.pert_order_Delta = self._histogram(arrays["order_histograms"][-1])

    def _record(self, arrays: dict[str, Any]) -> Record:
        places = self._structure.places
        return Record(
            **{name: self._blocks(self._times(), arrays[name]) for name in ("G_tau", "F_tau")},
            nn_tau=self._pairs(arrays["nn_tau"]),
            nn_static={(a, b): arrays["nn_static"][places[a], places[b]] for a, b in product(places, repeat=2)},
            densities={name: np.diag(own).real.copy() for name, own in self._by_block(arrays["occupations"]).items()},
            average_sign=float(arrays["average_sign"]),
            average_order_Delta=float(arrays["average_order"]),
            state_hist=arrays["state_hist"],
        )


formats.register_class(Solver)
