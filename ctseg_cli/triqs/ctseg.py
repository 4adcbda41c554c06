"""`Solver`, in the place of `triqs_ctseg.Solver`."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.grids import Array
from ..model.impurity import D_SHELL
from . import version
from .base import BaseSolver, Record, histogram_of, say
from .generic import SolverResults, TailFitParams, filled_and_solved
from .keywords import Keywords
from .library import formats, gf
from .outputs import Meshes

__all__ = ["Solver", "SolverCore", "TailFitParams", "solve_generic", "version"]

SLIGHT = 0.01
"""In units of T. A smaller hopping on the site is not worth the matrix kernel."""


class Orders(list[float]):
    """The probability of each order. For scripts that read its `data`, it also answers as a Histogram."""

    _hdf5_format_ = "List"

    def __reduce_to_dict__(self) -> dict[str, float]:
        return {str(order): probability for order, probability in enumerate(self)}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if "_histogram" not in vars(self):
            self._histogram = histogram_of(np.array(self))
        return getattr(self._histogram, name)


class Solver(BaseSolver):
    """Fill `Delta_tau`, and perhaps `D0_tau` and `Jperp_tau`. Then call `solve`, and read `results`."""

    _hdf5_format_ = "ctseg_cli_ctseg_Solver"

    def __init__(
        self, beta: float, gf_struct: Any, n_tau: int = 10001, n_tau_bosonic: int = 10001, n_iw: int = 200
    ) -> None:
        super().__init__(beta, gf_struct, n_iw=n_iw, n_tau=n_tau, n_l=2, n_tau_bosonic=n_tau_bosonic)
        del self.last_constr_parameters["n_l"]
        self.Jperp_tau = gf.Gf(mesh=self._times("Boson"), target_shape=[1, 1])
        self.results: Record | None = None

    def solve(self, **given: Any) -> None:
        """docs/triqs.md has the keywords. Every rank must call it."""
        keywords, tuning = self._keywords({"measure_pert_order": True} | given)
        for name in (name for name in ("measure_density_matrix", "measure_O_tau") if getattr(keywords, name)):
            raise InputError(f"solve: {name} belongs to the class in ctseg_cli.triqs.cthyb. Remove it, or use that.")
        if keywords.h_loc0 is None:
            raise InputError("solve needs h_loc0, the levels less μ, such as -mu * (n('up', 0) + n('down', 0)).")
        if keywords.measure_Sperp_tau and not self.Jperp_tau.data.any():
            raise InputError("solve: measure_Sperp_tau counts the lines of Jperp_tau, which is zero. Remove it.")
        in_h_int, V = self._structure.matrices_of(keywords.h_int, "h_int")
        h, in_h_loc0 = self._structure.matrices_of(keywords.h_loc0, "h_loc0")
        h, remarks = self._served(h, keywords.off_diag_threshold)
        functions = {"Delta_tau": self._whole("Delta_tau"), "Jperp_tau": self.Jperp_tau.data.ravel()}
        solved = self._solve(keywords, tuning, h, in_h_int, V + in_h_loc0, **functions)
        self.notes += remarks
        arrays = solved.arrays
        arrays["F_tau"] = arrays["F_tau"] + np.tensordot(in_h_int, arrays["G_tau"], 1)
        self.results = self._record(arrays, are_errors=False)
        self.errors = self._record(solved.errors, are_errors=True)
        self.results.average_order_Jperp = arrays.get("average_order_Jperp", 0.0)
        if keywords.measure_pert_order:
            self.results.pert_order_Delta = Orders(arrays["order_histograms"][-1].tolist())
            self.results.pert_order_Jperp = Orders(arrays.get("line_histograms", np.ones((1, 1)))[0].tolist())

    def _served(self, h: Array, threshold: float) -> tuple[Array, list[str]]:
        """TRIQS/ctseg drops every hopping on the site. Here one stays if it matters, and the matrix kernel can run."""
        levels = np.diag(np.diag(h))
        if (largest := np.abs(h - levels).max()) <= threshold:
            return h, []
        fits = len(h) <= 2 * D_SHELL and not self.Jperp_tau.data.any()
        is_kept = fits and largest * self.beta > SLIGHT
        fate = (
            "TRIQS/ctseg would drop them. Here they count, unless off_diag_threshold is larger."
            if is_kept
            else "They are dropped, as TRIQS/ctseg does."
        )
        remark = f"h_loc0 has off-diagonal terms of up to {largest:.2g}. {fate}"
        say(f"Note: {remark}")
        return h if is_kept else levels, [remark]

    def _result_meshes(self, keywords: Keywords) -> Meshes:
        meshes = self._meshes
        return replace(
            meshes, n_tau=keywords.n_tau_G or meshes.n_tau, n_tau_bosonic=keywords.n_tau_chi2 or meshes.n_tau_bosonic
        )

    def _record(self, arrays: dict[str, Any], are_errors: bool) -> Record:
        places = self._structure.places
        times = self._times(count=arrays["G_tau"].shape[-1])
        Sperp = None
        if "Sperp_tau" in arrays:
            Sperp = gf.Gf(mesh=self._times("Boson", len(arrays["Sperp_tau"])), target_shape=[1, 1])
            Sperp.data[:, 0, 0] = arrays["Sperp_tau"]
        return Record(
            **{name: self._blocks(times, arrays[name]) for name in ("G_tau", "F_tau")},
            **{name: self._on_both_signs(arrays[name], are_errors) for name in ("G_iw", "Sigma_iw")},
            Sigma_Hartree=self._by_block(arrays["Sigma_moments"][..., 0]),
            Sperp_tau=Sperp,
            nn_tau=self._pairs(arrays["nn_tau"]),
            nn_static={(a, b): arrays["nn_static"][places[a], places[b]] for a, b in product(places, repeat=2)},
            densities={
                name: np.diag(matrix).real.copy() for name, matrix in self._by_block(arrays["occupations"]).items()
            },
            average_sign=float(arrays["average_sign"]),
            average_order_Delta=float(arrays["average_order"]),
            state_hist=arrays["state_hist"],
        )


formats.register_class(Solver)
SolverCore = Solver


def solve_generic(Delta_iw: Any, h_loc0: Any, h_int: Any, postprocess: Any = None, **given: Any) -> SolverResults:
    """TRIQS 4's one call, with `D0_iw` for a retarded U. G and Σ come on the mesh of `Delta_iw`."""
    solver = filled_and_solved(Solver, Delta_iw, h_loc0, h_int, given)
    return SolverResults.of(solver, solver.results, Delta_iw.mesh)
