"""From the solution of a static model back to the model with bosons: the Lang-Firsov scaling, and the DALA."""

import numpy as np

from ..model import bath
from ..model.grids import Array, fermionic
from ..model.impurity import Impurity
from ..model.lattice.embedding import slices_of
from ..model.pole_fit import as_real, mirrored, pole_grid
from ..model.problem import Problem
from ..model.rotated_copy import RotatedCopy
from .low_frequency import add_Z
from .results import Quantity, Results
from .samples import Samples
from .solution import Solution

STATIC_ONLY = (
    *("F_iv", "F_tau", "F_l", "G_l", "G_improved_iv", "Sigma_0", "Sigma_1", "D_iw", "Pi_iw"),
    *("G_compact", "Sigma_compact"),
    *("Sigma_dyson_iv", "Sigma_one_sided_iv", "Sigma_symmetric_iv", "Sigma_legendre_iv"),
)


def undo_approximation(problem: Problem, solutions: list[Solution], results: list[Results]) -> None:
    """Add to each site's results, or put in their place, what its static model says of the model with bosons."""
    if problem.approximation in ("none", "static"):
        return
    trues = [problem.with_bosons(site, solution.plan.impurity) for site, solution in enumerate(solutions)]
    if problem.approximation == "lang-firsov":
        for solution, true, of_site in zip(solutions, trues, results, strict=True):
            add_rescaled_Sigma(of_site, solution.plan.impurity, true)
        return
    G, G_tau = zip(*map(_dressed, results, solutions, trues), strict=True)
    nu, lattice = results[0].arrays["nu"], problem.lattice
    if lattice:
        rows = lattice.bath_for(np.concatenate(G, axis=1), nu, trues[0].mu)
        Delta = [rows[:, place] for place in slices_of([true.flavors for true in trues])]
    else:
        Delta = [np.einsum("aan->an", trues[0].bath.at_frequency(nu))]
    for site in zip(results, trues, G, G_tau, Delta, strict=True):
        _put_dala(*site)


def undo_for_copy(problem: Problem, copy: RotatedCopy, effective: Impurity, results: Results) -> None:
    """The same for a copy of the site that was solved as `effective`. The DALA allows none."""
    if problem.approximation == "lang-firsov":
        true = problem.with_bosons(copy.number, effective)
        add_rescaled_Sigma(results, copy.impurity(effective), copy.impurity(true))


def add_rescaled_Sigma(results: Results, effective: Impurity, true: Impurity) -> None:
    """At low energy the true G is Z_B G_eff, so iν + μ − ε − Σ = (iν + μ_eff − ε_eff − Σ_eff)/Z_B."""
    nu, Sigma = results.arrays["nu"], results["Sigma_iv"]
    Z_B = np.sqrt(np.outer(true.screening.Z_B, true.screening.Z_B))[:, :, None]

    def atom(impurity: Impurity) -> Array:
        return np.eye(impurity.flavors)[:, :, None] * (1j * nu + impurity.mu) - impurity.one_body[:, :, None]

    rescaled = Quantity(atom(true) - (atom(effective) - Sigma.mean) / Z_B, Sigma.error / Z_B)
    description = "the effective model's Σ on the scale of the model with bosons; it holds for ν ≪ ω₀"
    results.add("Sigma_rescaled_iv", rescaled, "flavor flavor nu", description)


def _dressed(results: Results, static: Solution, true: Impurity) -> tuple[Array, Array]:
    """Samples [sample, flavor, point] of the DALA's G(τ) = G_static(τ) e^{−K(τ)}, on the results' ν and τ."""
    beta, flavors = true.beta, true.flavors
    tau, nu = results.arrays["tau"], results.arrays["nu"]

    def dressing(tau: Array) -> Array:
        return np.exp(-np.einsum("aat->at", true.screening.K(beta, tau)))

    # The product of two sums of poles is again one. Fit the first, multiply in τ, and fit the product.
    static_poles = mirrored(pole_grid(beta, 3 * static.plan.impurity.energy_scale, step=0.15))
    weights = _poles_of_static_G(static, static_poles)
    poles = mirrored(pole_grid(beta, 16 * true.energy_scale, step=0.12))
    half = np.append(0, np.geomspace(0.002 / true.energy_scale, beta / 2, 300))
    nodes = np.append(half, beta - half[-2::-1])
    product = weights @ bath.tau_kernel(static_poles, beta, nodes) * dressing(nodes)
    dressed = np.linalg.lstsq(bath.tau_kernel(poles, beta, nodes).T, product.reshape(-1, len(nodes)).T, rcond=1e-13)[0]
    G = (dressed.T @ bath.frequency_kernel(poles, nu)).reshape(-1, flavors, len(nu))
    return G, weights @ bath.tau_kernel(static_poles, beta, tau) * dressing(tau)


def _put_dala(results: Results, true: Impurity, G: Array, G_tau: Array, Delta: Array) -> None:
    """Replace the static model's one-particle results, with Σ from Dyson's equation."""
    nu, flavors = results.arrays["nu"], true.flavors
    Sigma = 1j * nu + true.mu - true.levels[:, None] - Delta - 1 / G

    for name in ("G_iv", "Sigma_iv"):
        results[name.replace("_iv", "_static_iv")] = results[name]
    for name in STATIC_ONLY:
        results.quantities.pop(name, None)
    unit = np.eye(flavors)[:, :, None]
    for name, values, grid in (("G_iv", G, "nu"), ("Sigma_iv", Sigma, "nu"), ("G_tau", G_tau, "tau")):
        diagonal = Samples(values)
        matrix = Quantity(unit * diagonal.mean, unit * diagonal.error)
        results.add(name, matrix, f"flavor flavor {grid}", f"{name} in the DALA")
    results.add("mu", Quantity.exact(true.mu), "", "the bare chemical potential")
    if "levels" in results:
        results.add("levels", Quantity.exact(true.levels), "flavor", results["levels"].description)
    add_Z(results, Sigma, nu[0])


def _poles_of_static_G(static: Solution, poles: Array) -> Array:
    """Samples of weights[sample, flavor, pole], by one linear least-squares map that holds the first two moments."""
    impurity = static.plan.impurity
    nu = fermionic(impurity.beta, np.arange(static.plan.n_nu))
    G = np.swapaxes(static.blocks.diagonal(lambda block: block.improved_G), 1, 2)
    weight = 1 + (nu / impurity.energy_scale) ** 2
    mean_energy = (impurity.levels - impurity.mu + static.statics.Sigma_0) / impurity.energy_scale
    pin = 1e3 / impurity.energy_scale
    moments = pin * np.stack([np.ones_like(poles), poles / impurity.energy_scale], axis=1)
    kernel = np.hstack([as_real(bath.frequency_kernel(poles, nu) * weight), moments])
    data = np.concatenate([as_real(G * weight), pin * np.stack([np.ones_like(mean_energy), mean_energy], -1)], axis=-1)
    return data @ np.linalg.pinv(kernel, rcond=1e-9)
