"""`Solver`, in the place of `triqs_cthyb.Solver`."""

from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.grids import Array, adjoint, hermitian_part
from . import version
from .base import BaseSolver, Record, histogram_of
from .generic import CRMParams, LegendreParams, SolverResults, TailFitParams, filled_and_solved
from .library import atom_diag, formats, gf
from .sampling import Solved

__all__ = ["CRMParams", "LegendreParams", "Solver", "SolverCore", "TailFitParams", "solve_generic", "version"]

RESULTS = (
    *("G_tau", "G_l", "O_tau", "average_sign", "average_order", "auto_corr_time", "Sigma_moments", "Sigma_Hartree"),
    *("G_moments", "orbital_occupations", "perturbation_order", "perturbation_order_total", "density_matrix"),
    *("h_loc", "h_loc0", "Delta_infty", "solve_status", "kernel", "G_iw_raw", "Sigma_iw_raw"),
    *("hybridisation_is_complex", "local_hamiltonian_is_complex"),
)
"""They are None until a solve sets them."""

UNSERVED = (
    *("G2_tau", "G2_iw", "G2_iw_nfft", "G2_iw_ph", "G2_iw_ph_nfft", "G2_iw_pp", "G2_iw_pp_nfft", "G2_iwll_ph"),
    *("G2_iwll_pp", "G_tau_accum", "performance_analysis"),
)
"""They stay None, as in TRIQS when they are not measured."""


class Solver(BaseSolver):
    """Fill `G0_iw`, or with `delta_interface` `Delta_tau`; for a retarded U also `D0_tau`. Then call `solve`."""

    _hdf5_format_ = "ctseg_cli_cthyb_Solver"

    def __init__(
        self,
        beta: float,
        gf_struct: Any,
        n_iw: int = 1025,
        n_tau: int = 10001,
        n_l: int = 30,
        delta_interface: bool = False,
        n_tau_bosonic: int | None = None,
    ) -> None:
        super().__init__(beta, gf_struct, n_iw=n_iw, n_tau=n_tau, n_l=n_l, n_tau_bosonic=n_tau_bosonic or n_tau)
        self.n_iw, self.n_tau, self.n_l = n_iw, n_tau, n_l
        self.delta_interface = bool(delta_interface)
        self.G0_iw, self.G_iw, self.Sigma_iw = (self._blocks(self._frequencies()) for _ in range(3))
        vars(self).update(dict.fromkeys(RESULTS + UNSERVED))
        self.last_constr_parameters["delta_interface"] = self.delta_interface
        self._diagonalization: Any = None

    def solve(self, **given: Any) -> int:
        """docs/triqs.md has the keywords. Every rank must call it. Returns 0, as TRIQS does for a finished solve."""
        structure = self._structure
        keywords, tuning = self._keywords(given)
        if keywords.measure_Sperp_tau:
            raise InputError("solve: measure_Sperp_tau belongs to the class in ctseg_cli.triqs.ctseg. Remove it.")
        if self.delta_interface == (keywords.h_loc0 is None):
            raise InputError(
                "solve: h_loc0 goes with delta_interface = True, and only with that. G0_iw holds the levels."
            )
        observed = [self._densities_of(operator) for operator in keywords.measure_O_tau or ()]
        in_h_int, V = structure.matrices_of(keywords.h_int, "h_int")
        h, in_h_loc0 = structure.matrices_of(0 if keywords.h_loc0 is None else keywords.h_loc0, "h_loc0")
        bath = {"Delta_tau": self._whole("Delta_tau")} if self.delta_interface else {"inverse_G0": self._inverse_G0()}
        solved = self._solve(keywords, tuning, h, in_h_int, V + in_h_loc0, **bath)

        arrays = solved.arrays
        within = structure.within_blocks(in_h_int)
        h = arrays["h"] - in_h_int
        found = self._containers(arrays, are_errors=False)
        errors = self._containers(solved.errors, are_errors=True)
        for name in ("G_iw", "Sigma_iw"):  # a script may hold on to these
            found[f"{name}_raw"] = found.pop(name)
            getattr(self, name) << found[f"{name}_raw"]
        if self.delta_interface:
            G0 = np.linalg.inv(np.moveaxis(arrays["inverse_G0"], -1, 0) + within)
            self.G0_iw << self._on_both_signs(np.moveaxis(G0, 0, -1), are_errors=False)
        else:
            self.Delta_tau << self._blocks(self._times(), arrays["Delta_tau"])
        if observed:
            found["O_tau"], errors["O_tau"] = self._correlation(observed[0], observed[-1], solved)
        if keywords.measure_pert_order:
            *by_block, found["perturbation_order_total"] = map(histogram_of, arrays["order_histograms"])
            found["perturbation_order"] = dict(zip(structure.places, by_block, strict=True))
        unit = np.eye(len(h))
        found["G_moments"] = self._by_block(np.array([0 * unit, unit, h + arrays["Sigma_moments"][..., 0]], complex))
        found |= {"h_loc0": self._operator(h), "Delta_infty": list(self._by_block(h + 0j).values()), "solve_status": 0}
        found |= {"auto_corr_time": arrays["autocorrelation_time"] / keywords.length_cycle, "kernel": arrays["kernel"]}
        found["hybridisation_is_complex"] = bool(arrays["Delta_tau"].imag.any())
        found["local_hamiltonian_is_complex"] = bool(np.any(arrays["h"].imag) or V.imag.any())
        found["h_loc"] = (keywords.h_loc0 if self.delta_interface else found["h_loc0"]) + keywords.h_int
        vars(self).update(dict.fromkeys(RESULTS) | found, errors=Record(**errors), _diagonalization=None)
        if given.get("performance_analysis"):
            self.performance_analysis: dict[str, Any] = {}
        if keywords.measure_density_matrix:
            self.density_matrix = self._in_eigenstates(arrays["fock_density_matrix"])
        return 0

    @property
    def h_loc_diagonalization(self) -> Any:
        """TRIQS's AtomDiag of `h_loc`, made when it is first asked for."""
        if self._diagonalization is None and (h_loc := vars(self)["h_loc"]) is not None:
            self._diagonalization = atom_diag.AtomDiag(h_loc, self._structure.indices)
        return self._diagonalization

    def _inverse_G0(self) -> Array:
        """The mean of what both signs of the frequency say."""
        G0 = np.moveaxis(self._whole("G0_iw"), -1, 0)
        if len(G0) != 2 * self.n_iw or not (np.isfinite(G0).all() and np.linalg.slogdet(G0)[0].all()):
            raise InputError(
                f"G0_iw is not set, or is singular, or lacks its {self.n_iw} frequencies. Fill it with "
                "`S.G0_iw << …`; or make the solver with delta_interface = True, and give Delta_tau and h_loc0."
            )
        inverse = np.linalg.inv(G0)
        return np.moveaxis(inverse[self.n_iw :] + adjoint(inverse[self.n_iw - 1 :: -1]), 0, -1) / 2

    def _containers(self, arrays: dict[str, Any], are_errors: bool) -> dict[str, Any]:
        moments = self._by_block(np.moveaxis(arrays["Sigma_moments"], -1, 0) + 0j)
        return {name: self._on_both_signs(arrays[name], are_errors) for name in ("G_iw", "Sigma_iw")} | {
            "G_tau": self._blocks(self._times(), arrays["G_tau"]),
            "G_l": self._blocks(gf.MeshLegendre(self.beta, "Fermion", self.n_l), arrays["G_l"]),
            "Sigma_moments": moments,
            "Sigma_Hartree": {name: of_block[0].copy() for name, of_block in moments.items()},
            "orbital_occupations": self._by_block(arrays["occupations"].T + 0j),
            **{name: float(arrays[name]) for name in ("average_sign", "average_order")},
        }

    def _densities_of(self, operator: Any) -> Array:
        """The coefficient of each density, and last the constant."""
        h, V = self._structure.matrices_of(operator, "measure_O_tau")
        if V.any() or np.any(h != np.diag(np.diag(h))):
            raise InputError(
                "solve: ctseg serves measure_O_tau for sums of densities only, such as S_z or N. Remove it."
            )
        return np.append(np.diag(h).real, sum(value.real for factors, value in operator if not factors))

    def _correlation(self, first: Array, second: Array, solved: Solved) -> list[Any]:
        """⟨O₁(τ) O₂(0)⟩, and a bound on its error."""
        n = np.diag(solved.arrays["occupations"]).real
        functions = []
        constant = first[-1] * second[-1] + first[-1] * second[:-1] @ n + second[-1] * first[:-1] @ n
        weights = np.outer(first[:-1], second[:-1])
        for values in (
            np.tensordot(weights, solved.arrays["nn_tau"], 2) + constant,
            np.tensordot(np.abs(weights), solved.errors["nn_tau"], 2),
        ):
            functions.append(gf.Gf(mesh=self._times("Boson"), target_shape=[]))
            functions[-1].data[:] = values
        return functions

    def _in_eigenstates(self, rho: Any) -> list[Array]:
        atom = self.h_loc_diagonalization
        blocks = (rho[states][:, states].toarray() for states in map(list, atom.fock_states))
        turned = [U.conj().T @ block @ U for U, block in zip(atom.unitary_matrices, blocks, strict=True)]
        turned = [hermitian_part(matrix) for matrix in turned]
        return [matrix if np.iscomplexobj(atom.unitary_matrices[0]) else matrix.real for matrix in turned]


formats.register_class(Solver)
SolverCore = Solver


def solve_generic(Delta_iw: Any, h_loc0: Any, h_int: Any, postprocess: Any = None, **given: Any) -> SolverResults:
    """TRIQS 4's one call. Σ comes from the improved estimators, whatever `postprocess` asks for."""
    given["measure_density_matrix"] = True
    solver = filled_and_solved(partial(Solver, delta_interface=True), Delta_iw, h_loc0, h_int, given)
    return SolverResults.of(solver, solver, solver.G_iw.mesh)
