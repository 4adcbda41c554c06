"""The self-consistency conditions: the lattice's bath, the μ for a filling, and EDMFT's retarded interaction.

All that the loop adjusts is one real vector, so that mixing and the test of convergence need no physics.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..deck.job import Job
from ..estimate.jackknife import Results, standard_error
from ..estimate.solution import Solution
from ..model import bath, screening
from ..model.bath import Bath
from ..model.grids import Array, bosonic, fermionic, sparse_indices
from ..model.impurity import Impurity, spins
from ..model.plan import Measure, Plan
from ..model.pole_fit import as_real, causal_weights, mirrored, pole_grid
from ..model.screening import Screening

WATCHED = np.array([0, 1, 2, 4, 8])
"""The frequencies on which convergence is judged. Higher ones follow them."""
PROBED_OMEGAS = 32


@dataclass
class Unknowns:
    """Each field may have a leading axis of samples. Those that a run does not adjust are empty or constant."""

    Delta: Array  # [flavor, ν]
    strength: Array  # the coefficient of 1/iν in each flavor's Δ
    Lambda: Array
    mu: Array
    filling: Array  # Λ couples to n − filling

    def vector(self) -> Array:
        lead = self.mu.shape[:-1]
        return np.concatenate([as_real(part).reshape(*lead, -1) for part in vars(self).values()], axis=-1)


class Consistency:
    def __init__(self, job: Job) -> None:
        self.job, self.lattice, self.model = job, job.lattice, job.impurity
        beta, scale = self.model.beta, self.model.energy_scale + (self.lattice.half_bandwidth if self.lattice else 0)
        self.is_extended = bool(self.lattice and self.lattice.V is not None)
        self.staggered = job.dmft.symmetry == "antiferromagnetic"
        self.unit = float(
            np.sqrt((self.lattice.second_moments if self.lattice else self.model.bath.strength).max()) + 1 / beta
        )
        n_nu, n_omega = max(64, int(beta * scale / np.pi)), int(np.clip(beta * scale / (2 * np.pi), 16, 256))
        self.measure = Measure(n_nu if self.lattice else 16, n_omega if self.is_extended else 1, n_tau=3)
        self.n = sparse_indices(n_nu) if self.lattice else np.zeros(0, int)
        self.m = sparse_indices(n_omega) if self.is_extended else np.zeros(0, int)
        self.nu, self.omega = fermionic(beta, self.n), bosonic(beta, self.m)
        self.poles = mirrored(pole_grid(beta, 4 * scale))
        self.modes = pole_grid(beta, 2 * scale)[4:]
        # The noise of Δ falls like 1/ν² once ν is above the band and the Hubbard bands.
        self.fit_weight = 1 + (self.nu / (self.unit + np.abs(self.model.U_scr).max() / 2)) ** 2

    def first_guess(self) -> Array:
        model, job = self.model, self.job
        Delta, strength = np.einsum("aan->an", model.bath.at_frequency(self.nu)), model.bath.strength
        if self.lattice and not job.has_bath:
            level = model.centered_levels
            if job.filling is not None or model.U_scr.any():
                level = np.clip(level, -self.unit, self.unit)  # the interaction keeps the band near half filling
            Delta, strength = self.lattice.hybridization(1j * self.nu - level[:, None]), self.lattice.second_moments
        if self.lattice and self.staggered and np.allclose(Delta[::2], Delta[1::2], rtol=0.05):
            field = self.unit / 2 * spins(model.flavors)[:, None]
            Delta = (
                self.lattice.hybridization(1j * self.nu + field, staggered=True)
                * (strength / self.lattice.second_moments)[:, None]
            )
        if self.lattice and job.dmft.start == "insulator":  # an almost isolated atom
            Delta, strength = 1e-3 * Delta, 1e-3 * strength
        Lambda = np.zeros(len(self.m))
        if earlier := job.source.tables.get("bath_Lambda"):
            Lambda = Screening(earlier.grid, earlier.values).at_frequency(self.omega)[0, 0]
        filling = job.filling or model.flavors / 2
        return Unknowns(
            self._spin_averaged(Delta),
            self._spin_averaged(strength[:, None])[:, 0],
            Lambda,
            np.array([model.mu]),
            np.array([filling]),
        ).vector()

    def unknowns(self, vector: Array) -> Unknowns:
        flavors, count = self.model.flavors, len(self.n)
        Delta, *rest = np.split(vector, np.cumsum([2 * flavors * count, flavors, len(self.m), 1]))
        parts = Delta.reshape(flavors, 2, count)
        return Unknowns(parts[:, 0] + 1j * parts[:, 1], *rest)

    def watched(self, vector: Array) -> Array:
        """The few numbers by which convergence is judged, without units."""
        x = self.unknowns(vector)
        return self._watch(replace(x, Delta=x.Delta[:, self._watched(self.n)], Lambda=x.Lambda[self._watched(self.m)]))

    def retarded_part(self, vector: Array) -> Screening:
        """Λ as a sum of modes."""
        if not self.is_extended:
            return Screening.none(self.model.flavors)
        weights = causal_weights(screening.frequency_kernel(self.modes, self.omega), self.unknowns(vector).Lambda)
        return Screening.on_charge(self.modes, weights, self.model.flavors)

    def impurity(self, vector: Array) -> Impurity:
        x, Lambda = self.unknowns(vector), self.retarded_part(vector)
        return replace(
            self.model,
            mu=float(x.mu[0] + Lambda.static[0, 0] * x.filling[0]),
            screening=self.model.screening + Lambda,
            bath=self._causal_bath(x) if self.lattice else self.model.bath,
        )

    def plan(self, impurity: Impurity, is_probe: bool = False) -> Plan:
        """A probe measures χ on more frequencies, to find how each responds."""
        n_omega = max(self.measure.n_omega, min(self.job.measure.n_omega, PROBED_OMEGAS) * is_probe)
        return Plan(impurity, replace(self.measure, n_omega=n_omega), self.job.symmetrize, brief=True)

    def respond(self, vector: Array, solution: Solution, mu_step_limit: float) -> tuple[Array, Array, Array]:
        """What a solve at `vector` calls for: the vector, and jackknife samples of its watched numbers and of itself.

        In the last, the filling that is missing stands in place of μ: see `as_step`.
        """
        x = self.unknowns(vector)
        step = self._mu_step(solution, mu_step_limit)[:, None]
        image = self._image(x, solution, x.mu + step, slice(None), slice(None), slice(None))
        watched = replace(
            image, Delta=image.Delta[..., self._watched(self.n)], Lambda=image.Lambda[:, self._watched(self.m)]
        )
        missing = (
            0 * step if self.job.filling is None else self.job.filling - solution.statics.density.sum(axis=1)[:, None]
        )
        return image.vector()[0], self._watch(watched), replace(image, mu=missing).vector()

    def as_step(self, outputs: Array, inputs: Array, compressibility: float) -> Array:
        """Outputs in which the missing filling has become Newton's μ, with no limit on the step and none in a gap."""
        outputs = outputs.copy()
        outputs[..., -2] = inputs[..., -2] + (
            0 if self._in_gap(compressibility) else outputs[..., -2] / compressibility
        )
        return outputs

    def as_solved(self, vector: Array) -> Array:
        """The vector with Δ and Λ as their causal fits have them."""
        x = self.unknowns(vector)
        Delta = np.einsum("aan->an", self._causal_bath(x).at_frequency(self.nu)) if self.lattice else x.Delta
        return replace(x, Delta=Delta, Lambda=self.retarded_part(vector).at_frequency(self.omega)[0, 0]).vector()

    def metric(self, compressibility: float) -> Array:
        """For each unknown, 1 over the change that would alter the impurity altogether."""
        flavors, per_energy = self.model.flavors, 1 / self.unit
        Delta = np.ones((flavors, 1)) * (1 + 1j) / (self.unit + self.nu)
        mu = np.array([max(per_energy, 2 * compressibility)])
        Lambda = max(per_energy, 2 * compressibility) / (1 + self.omega * per_energy)
        return Unknowns(Delta, np.full(flavors, per_energy**2), Lambda, mu, np.ones(1)).vector()

    def direct_changes(self, changes: Array, results: Results) -> dict[str, Array]:
        """What small changes [draw, unknown] do to the results that depend on them even if Σ stays as it is."""
        nu, G = results.arrays["nu"], np.einsum("aan->an", results["G_iv"].mean)
        xs = [self.unknowns(change) for change in changes]
        mu, Delta = np.array([x.mu[0] for x in xs]), np.zeros((len(xs), *G.shape), complex)
        if self.lattice:
            Delta = np.array([[np.interp(nu, self.nu, row, right=0) for row in x.Delta] for x in xs])
        diagonal, omega = np.eye(len(G))[:, :, None], results.arrays["omega"]
        Lambda = np.array([np.interp(omega, self.omega, x.Lambda) if len(self.m) else 0 * omega for x in xs])
        return {
            "mu": mu + Lambda[:, 0] * results["filling"].mean,
            "mu_lattice": mu,
            "Lambda_iw": Lambda,
            "Delta_iv": diagonal * Delta[:, None],
            "G_iv": diagonal * (G**2 * (Delta - mu[:, None, None]))[:, None],
        }

    def compressibility(self, solution: Solution) -> float:
        """The impurity's own ∂n/∂μ = −χ_charge(0)."""
        return max(-float(solution.chi.charge[0, 0]), 1e-12 / self.unit)

    def _in_gap(self, compressibility: float) -> bool:
        """Inside a gap every μ gives the filling, and steps made of noise would only walk μ to the gap's edge."""
        return self.job.filling is not None and self.job.filling.is_integer() and compressibility * self.unit < 0.05

    def inverse_polarization(self, vector: Array, solution: Solution) -> Array:
        """Samples of χ⁻¹ + Λ."""
        return (
            1 / np.minimum(solution.chi.charge[:, self.m], -1e-200)
            + self.retarded_part(vector).at_frequency(self.omega)[0, 0]
        )

    def _image(
        self, x: Unknowns, solution: Solution, mu: Array, samples: slice, n: Array | slice, m: Array | slice
    ) -> Unknowns:
        mu = mu[samples]
        Delta, Lambda = np.zeros((len(mu), self.model.flavors, 0), complex), np.zeros((len(mu), 0))
        strength, filling = x.strength, np.broadcast_to(x.filling, mu.shape)
        if self.lattice:
            Sigma = np.swapaxes(solution.blocks.diagonal(lambda block: block.Sigma[samples, self.n[n]]), 1, 2)
            zeta = 1j * self.nu[n] - solution.plan.impurity.centered_levels[:, None] - self._spin_averaged(Sigma)
            zeta = zeta.real + 1j * np.maximum(zeta.imag, self.nu[n] / 2)  # noise must not cross the real axis
            Delta, strength = self.lattice.hybridization(zeta, self.staggered), self.lattice.second_moments
            if self.is_extended:
                Lambda = self.lattice.retarded_interaction(
                    self.inverse_polarization(x.vector(), solution)[samples][:, m]
                )
                filling = solution.statics.density[samples].sum(axis=1, keepdims=True)
        return Unknowns(Delta, np.broadcast_to(strength, (len(mu), len(strength))), Lambda, mu, filling)

    def _mu_step(self, solution: Solution, limit: float) -> Array:
        """Samples of Newton's step, with the impurity's own compressibility −χ_charge(0)."""
        filling = solution.statics.density.sum(axis=1)
        if self.job.filling is None:
            return np.zeros_like(filling)
        missing, compressibility = self.job.filling - filling, self.compressibility(solution)
        in_gap = self._in_gap(compressibility)
        step = 0.0 if in_gap and abs(missing[0]) < 3 * standard_error(filling) + 5e-4 else missing[0] / compressibility
        noise = (missing - missing[0]) / compressibility
        shrink = min(1.0, limit / max(abs(step), 4 * float(standard_error(noise)), 1e-300))
        return (step + noise) * shrink

    def _causal_bath(self, x: Unknowns) -> Bath:
        """The nearest bath with positive weights and the exact 1/iν tail. Its Δ(τ) is smooth, whatever the noise."""
        pin = 1e3 / self.unit
        kernel = np.column_stack(
            [as_real(bath.frequency_kernel(self.poles, self.nu) * self.fit_weight), np.full(len(self.poles), pin)]
        )
        data = np.column_stack([as_real(x.Delta * self.fit_weight), pin * x.strength])
        rows, index = np.unique(data, axis=0, return_inverse=True)
        weights = np.array([causal_weights(kernel, row) for row in rows])[index.ravel()]
        if np.abs(x.Delta.real).max() <= 1e-9 * np.abs(x.Delta).max():  # keep particle-hole symmetry exact
            weights = (weights + weights[:, ::-1]) / 2
        return Bath.diagonal(self.poles, weights * (x.strength / np.maximum(weights.sum(axis=1), 1e-300))[:, None])

    def _spin_averaged(self, values: Array) -> Array:
        """[..., flavor, ν]"""
        return (values + values[..., np.arange(self.model.flavors) ^ 1, :]) / 2 if self.job.paramagnetic else values

    def _watch(self, x: Unknowns) -> Array:
        return Unknowns(
            x.Delta / self.unit, x.strength[..., :0], x.Lambda / self.unit, x.mu / self.unit, x.filling
        ).vector()

    @staticmethod
    def _watched(indices: Array) -> Array:
        return WATCHED[len(indices) > WATCHED]
