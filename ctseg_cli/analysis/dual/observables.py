"""What the dual fermions say of the lattice, with errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...estimate.results import Quantity, Results
from ...estimate.samples import Kind, Samples
from ...model.grids import Array, bosonic, fermionic
from ..geometry import Geometry
from ..solved_run import SolvedRun
from ..susceptibility import ladder
from ..susceptibility.boxed import Boxed
from ..susceptibility.local import CHANNELS, Local
from .fermions import State
from .iteration import Equations

Outcome = tuple[Equations, State]
PATH_POINTS = 121

AXES_AND_DESCRIPTIONS = {
    "Sigma_k": ("k nu", "Σ(k, iν), with its Hartree term"),
    "Sigma_correction_k": ("k nu", "Σ(k, iν) less DMFT's Σ(iν)"),
    "Sigma_limit_k": ("k", "that correction at infinite frequency"),
    "G_k": ("k nu", "G(k, iν)"),
    "n_k": ("k", "the momentum distribution of one spin"),
    "filling": ("", "of the correlated orbital, with both spins"),
    "cell_filling": ("", "with the ligands"),
    "mu": ("", "the bare chemical potential"),
    "Sigma_path": ("k_path", "Σ(k, iν₀), interpolated linearly along the path"),
}


@dataclass(frozen=True, eq=False)
class Observables:
    """`outcomes` has the result; if that has converged, then also a reference and each draw, at the share `small`."""

    run: SolvedRun
    locals: list[dict[str, Local]]
    u: Array
    outcomes: list[Outcome]
    in_smaller_box: Outcome
    small: float

    def results(self) -> Results:
        fermions, state = self.outcomes[0]
        mesh = fermions.fermions.mesh
        zone = Geometry.of(self.run).zone
        beta = self.run.impurity(0).beta
        assert zone
        path = zone.path(None, PATH_POINTS)
        n = np.arange(len(state.Sigma))
        results = Results(
            arrays={"k": mesh.k[:, : len(zone.directions)], "nu": fermionic(beta, n), "k_class": mesh.class_of}
        )
        results.arrays |= path.as_arrays("k_path") | {"omega": bosonic(beta, np.arange(len(self.locals)))}
        found = [self._of_one(*outcome, n, path.points) for outcome in (*self.outcomes, self.in_smaller_box)]
        for name in found[0]:
            mean, *varied, smaller = (of_draw[name] for of_draw in found)
            changes = (np.array(varied[1:]) - varied[0]) / self.small if varied else np.nan * np.array([mean])
            boxed = Boxed(Samples(np.concatenate([[mean], changes]), Kind.CHANGES), smaller - mean)
            self._add(results, name, boxed, *AXES_AND_DESCRIPTIONS[name])
        self._add_response(results)
        results.arrays |= _on_fermi_surface(results)
        local = self.run.archive["Sigma_iv"]
        results.add("Sigma_dmft", Quantity(local.mean[0, 0, n], local.error[0, 0, n]), "nu", "DMFT's Σ(iν)")
        return results

    def _of_one(self, equations: Equations, state: State, n: Array, path: Array) -> dict[str, Array]:
        fermions, archive = equations.fermions, self.run.archive
        correction = fermions.correction(n, state)
        extra, ligands = fermions.extra_charges(state)
        Sigma = (fermions.z(n, state) - state.shift - fermions.propagator.levels - fermions.propagator.zeta(n)[0])[
            :, None
        ] + correction
        gain = 2 * fermions.mesh.mean(extra)
        found = {
            "Sigma_k": Sigma.T,
            "Sigma_correction_k": correction.T,
            "Sigma_limit_k": state.limit,
            "G_k": fermions.lattice_G(n, state, correction).T,
            "n_k": archive["filling"].mean / 2 + extra,
            "filling": archive["filling"].mean + gain,
            "mu": np.array(fermions.propagator.mu + state.shift),
            "Sigma_path": fermions.mesh.interpolation(path) @ Sigma[0],
        }
        if fermions.band.ligands.size:
            found["cell_filling"] = archive["cell_filling"].mean + gain + 2 * ligands
        return found

    def _add(self, results: Results, name: str, boxed: Boxed, axes: str, description: str) -> None:
        """A function of momentum comes on the distinct points, and is stored on all."""
        if axes.partition(" ")[0] in ("k", "q"):
            class_of = self.outcomes[0][0].fermions.mesh.class_of
            boxed = boxed.map(lambda values: values[:, class_of])
        quantity = boxed.quantity()
        quantity.error = np.round(quantity.error, 9)  # a symmetry leaves only rounding
        if name in ("n_k", "filling", "cell_filling"):  # the draws lack the noise of the impurity's own density
            quantity.error = np.hypot(quantity.error, self.run.archive["filling"].error / (1 + (name == "n_k")))
        results.add(name, quantity, axes, description)

    def _add_response(self, results: Results) -> None:
        """χ(q, iω) and the eigenvalues of `ctseg susceptibility`, with the dressed G̃ in its bubble."""
        smaller, _ = self.in_smaller_box
        beta = self.run.impurity(0).beta
        whole, *varied, cut = (
            np.array(equations.fermions.bubbles(equations.fermions.lines(state)), np.complex128)[..., None, None]
            for equations, state in (*self.outcomes, self.in_smaller_box)
        )
        X = np.array([whole, *((draw - varied[0]) / self.small for draw in varied[1:])])

        def solved(solve: Callable[..., Array], channel: str, m: int) -> Boxed:
            local = self.locals[m][channel]
            u = self.u[m] * (channel == "charge")
            local = local.map(lambda part: part[: len(X)])
            parts = np.array_split(np.arange(len(u)), 1 + len(u) // 256)
            values = np.hstack([solve(local, X[:, m, q], u[q], beta) for q in parts]).real.reshape(-1, len(u))
            if not varied:  # the error is unknown
                values = np.concatenate([values, np.nan * values])
            box_change = np.zeros(len(u))
            if m < len(cut):
                local = local.cut(smaller.fermions.n_nu)
                in_smaller_box = np.hstack([solve(local, cut[None, m, q], u[q], beta) for q in parts])
                box_change = in_smaller_box.real.ravel() - values[0]
            return Boxed(Samples(values, Kind.CHANGES), box_change)

        for channel in CHANNELS:
            eigenvalue = solved(ladder.leading_eigenvalue, channel, 0)
            by_frequency = smaller.pool.map(partial(solved, ladder.susceptibility, channel), range(len(self.u)))
            chi = Boxed.joined(list(by_frequency), partial(np.stack, axis=-1))
            chi.blank(np.s_[eigenvalue.samples.mean >= 1, 0])
            self._add(
                results, f"chi_{channel}_q", chi, "q omega", f"Re χ_{channel}(q, iω), negative like the impurity's"
            )
            self._add(results, f"eigenvalue_{channel}", eigenvalue, "q", "the leading eigenvalue at ω = 0")
        results.arrays["q"] = results.arrays["k"]


def _on_fermi_surface(results: Results) -> dict[str, Array]:
    """The mesh's points nearest to it: on the zone's diagonal, and on the way from Γ through X to M."""
    k = results.arrays["k"]
    distance = np.abs((1 / results["G_k"].mean[:, 0]).real)
    k = k[:, k.any(axis=0)] if k.any() else k
    is_first_half = np.all(k <= 0.5, axis=1)
    on_edges = np.all(k[:, 2:] == 0, axis=1) & (np.all(k[:, 1:] == 0, axis=1) | (k[:, 0] == k[is_first_half, 0].max()))
    places = {"node": np.ptp(k, axis=1) == 0, "antinode": on_edges}
    return {
        name: np.array(np.argmin(np.where(is_at_place & is_first_half, distance, np.inf)))
        for name, is_at_place in places.items()
    }
