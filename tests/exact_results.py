"""Every result of a run of the matrix kernel, against its exact value."""

import functools
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

import ctseg_cli
from ctseg_cli.driver.start import run_problem
from ctseg_cli.parallel.alarm import Alarm
from ctseg_cli.parallel.team import Team
from exact_general import exact_solution
from helpers import changed, job_of

MEASURE = {"n_nu": 32, "n_omega": 8, "n_tau": 21}

NO_EXACT_VALUE = {"sign", "acceptance", "autocorrelation_time", "order_histogram"}
"""These describe the sampling."""
LABELS = {"nu", "omega", "tau", "compact_edges", "legendre_cutoff", "moves", "drift"}
LABELS |= {"sampling_basis", "sampling_basis_name", "j", "projected_on"}
"""Plain arrays that hold no physics."""

ACCURACY = 1e-5
"""Of the exact solution, relative to a result's largest element. It is added to each error bar."""
COUNTED = {"density", "density_matrix", "filling", "moment", "nn", "double_occupancy", "state_probabilities"}
COUNTED |= {"multiplet_weights", "order", "j_occupations"}

SIGMAS = ("Sigma_iv", "Sigma_symmetric_iv", "Sigma_dyson_iv", "Sigma_one_sided_iv", "Sigma_legendre_iv")

LINEAR = 0.05
"""Up to this relative error of G, an estimator that divides by it is as good as linear."""


class Comparison(NamedTuple):
    mean: np.ndarray
    error: np.ndarray
    exact: np.ndarray
    floor: np.ndarray

    def _parts(self):
        return (np.real, np.imag) if np.iscomplexobj(self.mean) or np.iscomplexobj(self.exact) else (np.real,)

    def pulls(self):
        """Flat, with the real parts before the imaginary ones. What is not finite has an infinite pull."""
        miss = self.mean - self.exact
        pulls = np.concatenate([np.ravel(part(miss) / (part(self.error) + self.floor)) for part in self._parts()])
        return np.where(np.isfinite(pulls) & np.isfinite(self._errors()), pulls, np.inf)

    def _errors(self):
        return np.concatenate([np.ravel(part(self.error)) for part in self._parts()])

    def noisy_pulls(self):
        """Over the error bar alone, of the numbers where that is well above the floor."""
        errors = self._errors()
        floors = np.tile(self.floor.ravel(), len(self._parts()))
        noisy = errors > 2 * floors
        return self.pulls()[noisy] * (1 + floors[noisy] / errors[noisy])

    def worst(self):
        pulls = np.abs(self.pulls())
        at = np.unravel_index(pulls.argmax() % self.mean.size, self.mean.shape)
        values = f"{self.mean[at]:.5g} ± {self.error[at]:.2g}, not {self.exact[at]:.5g}"
        return f"{list(map(int, at))} is off by {pulls.max():.1f} error bars: {values}"


class CpuAlarm(Alarm):
    """Counts this process's CPU time, so a busy machine does not set it off."""

    def __init__(self, seconds):
        super().__init__()
        self.seconds, self.started = seconds, time.process_time()

    def rings(self):
        if time.process_time() - self.started > self.seconds:
            self.reason = f"the limit of {self.seconds} CPU seconds"
        return bool(self.reason)


def sample(deck, updates, cpu_seconds):
    """The archive of a run of so many updates in all chains together. A stall raises `Stopped`."""
    deck = changed(deck, solver={"updates": updates // deck["solver"]["chains"]}, measure=MEASURE)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "out.h5")
        run_problem(job_of(deck, Path(folder)), path, Team(1, alarm=CpuAlarm(cpu_seconds)))
        return ctseg_cli.load(path)


@functools.cache
def compile_kernels():
    """The real one and the complex one, so that no limit on a run's time has to allow for that."""
    real = {
        "model": {"beta": 2.0, "orbitals": 3, "interaction": "full", "U": 1.0, "J": 0.2, "mu": 1.0},
        "screening": {"kind": "plasmon", "omega0": 4.0, "lambda": 0.5},
        "bath": {"kind": "semicircle", "t": 0.5},
        "solver": {"seed": 1, "chains": 1},
    }
    low_field = {"spin_orbit": 0.4, "hopping": [[0, 0.1, 0.2], [0.1, 0.2, -0.15], [0.2, -0.15, -0.1]]}
    for deck in (real, changed(real, model=low_field)):
        sample(deck, 5000, cpu_seconds=900)


def tiles(values, edges):
    return np.add.reduceat(values, edges[:-1], axis=-1) / np.diff(edges)


def equal_time_values(exact):
    n, probabilities = exact.atom.occupations, np.diag(exact.rho).real
    density, nn = probabilities @ n, n.T * probabilities @ n
    Sigma_0, Sigma_1 = exact.tails()
    matrix = np.array([[exact.atomic_mean(b.T @ a) for b in exact.atom.c] for a in exact.atom.c])
    by_j = {"j_occupations": exact.atom.j_occupations(matrix)} if "J" in exact.atom.momenta() else {}
    return by_j | {
        "density": density,
        "density_matrix": matrix,
        "filling": density.sum(),
        "moment": density[::2].sum() - density[1::2].sum(),
        "nn": nn,
        "double_occupancy": np.diag(nn, 1)[::2],
        "state_probabilities": probabilities[np.argsort(n @ 2 ** np.arange(len(density)))],
        "Sigma_0": Sigma_0,
        "Sigma_1": Sigma_1,
        "kinetic_energy": exact.kinetic_energy(),
        "static_interaction_energy": exact.atomic_mean(exact.atom.H_int).real,
        "interaction_energy": exact.interaction_energy(),
    }


def one_particle_values(exact, found):
    nu, tau, count = found.arrays["nu"], found.arrays["tau"], found["G_l"].mean.shape[-1]
    G, Sigma = exact.G(nu), exact.Sigma(nu)
    damping = np.einsum("aan->an", Sigma).imag
    rate, slope = np.polynomial.polynomial.polyfit(nu[:4], damping[:, :4].T, 3)[:2]
    return dict.fromkeys(SIGMAS, Sigma) | {
        "Delta_iv": exact.Delta(nu),
        "G_iv": G,
        "G_improved_iv": G,
        "F_iv": np.einsum("abn,bcn->acn", Sigma, G),
        "G_tau": exact.G_tau(tau),
        "F_tau": exact.F_tau(tau),
        "G_l": exact.legendre(exact.G_tau, count),
        "F_l": exact.legendre(exact.F_tau, count),
        "Z": 1 / (1 - damping[:, 0] / nu[0]),
        "Z_extrapolated": 1 / (1 - slope),
        "scattering_rate": -rate,
    }


def compact_values(exact, found, density):
    edges = found.arrays["compact_edges"]
    nu = (2 * np.arange(edges[-1]) + 1) * np.pi / exact.beta
    Sigma_0, Sigma_1 = exact.tails()
    G = tiles(np.einsum("aan->an", exact.G(nu)), edges)
    Sigma = tiles(np.einsum("aan->an", exact.Sigma(nu)), edges) - Sigma_0[:, None]
    first, second = (np.diag(moment).real for moment in exact.moments())
    return {
        "G_compact": np.column_stack([G.real, G.imag, density, first, second]),
        "Sigma_compact": np.column_stack([Sigma.real, Sigma.imag, Sigma_1]),
    }


def projected_values(exact, found, density_matrix):
    """Means over each space in which G is a number."""
    spaces, edges = found.arrays["projected_on"], found.arrays["compact_edges"]
    parts = spaces / np.einsum("jaa->j", spaces)[:, None, None]
    nu = (2 * np.arange(edges[-1]) + 1) * np.pi / exact.beta
    matrices = exact.G(nu), exact.Sigma(nu), exact.moments()[0] - exact.h, density_matrix
    G, Sigma, Sigma_0, density = (np.einsum("jab,ba...->j...", parts, matrix) for matrix in matrices)
    assert np.allclose(np.einsum("jab,jcc,jn->abn", spaces, spaces, G), matrices[0], atol=1e-5)
    G_tiles, Sigma_tiles = tiles(G, edges), tiles(Sigma - Sigma_0[:, None], edges)
    Sigma_1 = np.einsum("jaa,a->j", parts, exact.tails()[1]).real
    return {
        "projected_Sigma_0": Sigma_0.real,
        "projected_density": density.real,
        "projected_Sigma_iv": Sigma[:, :16],
        "projected_G_compact": np.column_stack([G_tiles.real, G_tiles.imag, density.real]),
        "projected_Sigma_compact": np.column_stack([Sigma_tiles.real, Sigma_tiles.imag, Sigma_1]),
    }


def response_values(exact, found):
    atom, omega = exact.atom, found.arrays["omega"]
    chi, sigma = exact.chi(omega=omega), np.resize([1, -1], len(exact.h))
    charge, spin = chi.sum(axis=(0, 1)), np.einsum("abm,a,b->m", chi, sigma, sigma)
    values = {"chi_iw": chi, "chi_charge_iw": charge, "chi_spin_iw": spin}
    values["chi_tau"] = exact.chi(tau=found.arrays["tau"])
    compact = [-spin, -charge]
    if np.ptp(atom.couplings) == 0:
        U_ret = -2 * atom.couplings[0] ** 2 * atom.omega / (atom.omega**2 + omega**2)
        values["D_iw"] = U_ret + U_ret * charge * U_ret
        values["Pi_iw"] = charge / (1 + U_ret * charge)
        U = atom.H_int.diagonal()[atom.N == 2].mean() + U_ret
        compact.append(-U_ret - U * charge * U)
    edges = np.unique(np.minimum(found.arrays["compact_edges"], len(omega)))
    return values | {"chi_compact": tiles(np.array(compact), edges)}


def by_level(exact, found):
    """The multiplets summed over each level of the atom, as (mean, error, exact).

    The errors of a level's multiplets are added, which is an upper bound whatever their covariance.
    """
    N, energy, degeneracy = (found.arrays[f"multiplet_{name}"] for name in ("N", "energy", "degeneracy"))
    spectrum, squares = list(exact.atom.spectrum()), {name: exact.atom.squared(name) for name in exact.atom.momenta()}
    lowest = min(energies[0] for _, energies, _ in spectrum)
    level_of, nearest, levels = np.zeros(len(N), int), np.zeros(len(N)), []
    for electrons, (rows, energies, vectors) in enumerate(spectrum):
        energies, own = energies - lowest, electrons == N
        level = np.cumsum(np.diff(energies, prepend=energies[0]) > 1e-4)
        closest = np.abs(energy[own, None] - energies).argmin(axis=1)
        level_of[own], nearest[own] = len(levels) + level[closest], energies[closest]
        operators = (
            exact.rho[np.ix_(rows, rows)],
            np.eye(len(rows)),
            *(own[rows][:, rows] for own in squares.values()),
        )
        diagonals = [np.sum(vectors.conj() * (operator @ vectors), axis=0).real for operator in operators]
        levels += zip(*(np.bincount(level, diagonal) for diagonal in diagonals), strict=True)
    weights, sizes, *momenta = np.transpose(levels)

    def summed(values):
        return np.bincount(level_of, values, len(levels))

    def of_momentum(name, exact_sums):
        length = found.arrays[f"multiplet_{name}"]
        rounding = 1e-4 * (2 * length + 1)  # it has three decimals, so five of these
        return summed(degeneracy * length * (length + 1)), summed(degeneracy * rounding), exact_sums

    return {f"multiplet_{name}": of_momentum(name, sums) for name, sums in zip(squares, momenta, strict=True)} | {
        "multiplet_weights": (
            summed(found["multiplet_weights"].mean),
            summed(found["multiplet_weights"].error),
            weights,
        ),
        "multiplet_degeneracy": (summed(degeneracy), 0, sizes),
        "multiplet_energy": (energy, 0, nearest),
        "multiplet_N": (np.bincount(N.astype(int), degeneracy), 0, np.bincount(exact.atom.N)),
    }


def linear_frequencies(found, G):
    """Those of the lowest eight at which the measured G can be divided by."""
    inverse, errors = np.linalg.inv(np.moveaxis(G, -1, 0)), np.abs(np.moveaxis(found["G_iv"].error, -1, 0))
    relative = np.sqrt((np.abs(inverse) ** 2 @ errors**2).sum(axis=2).max(axis=1))
    return np.flatnonzero(~(relative[:8] > LINEAR))


def rarest_terms(exact, archive):
    """What one measurement adds to each result that counts events. It is added to the error bar.

    Something as rare as that, such as a high state of the atom or a worm of one length, may never be seen, and then has
    neither a mean nor an error bar. A point in τ gets only the events of its own window.
    """
    one, energy = 1 / archive.run["measurements"], np.abs(exact.atom.H_int).max() + 1 / exact.beta
    in_window = one * (MEASURE["n_tau"] - 1)
    at_an_end = max(in_window, one * exact.beta * energy)
    return (
        dict.fromkeys(COUNTED, one)
        | dict.fromkeys(("static_interaction_energy", "interaction_energy"), one * energy)
        | dict.fromkeys(("chi_iw", "chi_charge_iw", "chi_spin_iw", "Pi_iw", "chi_compact"), one / energy)
        | {"G_tau": in_window, "chi_tau": in_window}
        | {"F_tau": energy * np.pad(np.full(MEASURE["n_tau"] - 2, in_window), 1, constant_values=at_an_end)}
        | dict.fromkeys(("G_iv", "G_improved_iv", "G_l", "G_compact"), one / energy)
        | dict.fromkeys(("F_iv", "F_l"), one)
        | dict.fromkeys((*SIGMAS, "Sigma_0", "Sigma_compact"), one * energy)
    )


def compare(deck, archive):
    """A `Comparison` for each result that has an exact value: for Z of its inverse, and for `order` of its sum."""
    exact, found = exact_solution(deck), archive.result
    values = equal_time_values(exact) | one_particle_values(exact, found) | response_values(exact, found)
    values |= compact_values(exact, found, values["density"]) | {"mu": deck["model"]["mu"]}
    if "projected_on" in found.arrays:
        values |= projected_values(exact, found, values["density_matrix"])
    if "screening" not in deck:
        values = {name: value for name, value in values.items() if name in found or name not in ("D_iw", "Pi_iw")}

    linear = linear_frequencies(found, values["G_iv"])
    where = dict.fromkeys(("Sigma_dyson_iv", "Sigma_one_sided_iv"), np.s_[..., linear])
    where["Sigma_legendre_iv"] = np.s_[..., linear[linear < 2]]
    for name in ("Z_extrapolated", "scattering_rate"):  # NaN is their documented value where Σ is no metal's
        where[name] = ~np.isnan(found[name].mean)

    triples = by_level(exact, found)
    for name, value in values.items():
        assert np.shape(found[name].mean) == np.shape(value), name
        parts = (found[name].mean, found[name].error, value)
        triples[name] = [np.asarray(part)[where.get(name, ...)] for part in parts]
    for name in ("Z", "Z_extrapolated"):  # 1/Z is linear in Σ, so its noise is normal also where Z's is not
        mean, error, value = triples[name]
        triples[name] = (1 / mean, error / mean**2, 1 / value)
    order_error = exact.beta * found["kinetic_energy"].error  # it is measured as this very sum
    triples["order"] = (found["order"].mean.sum(), order_error, -exact.beta * values["kinetic_energy"])

    comparisons, rare = {}, rarest_terms(exact, archive)
    for name, triple in triples.items():
        mean, error, value = np.broadcast_arrays(*triple)
        floor = ACCURACY * np.abs(value).max(initial=0.1) + rare.get(name.removeprefix("projected_"), 0.0)
        comparisons[name] = Comparison(mean, error, value, np.broadcast_to(floor, mean.shape))
    return comparisons


def largest_pull(numbers, bins, risk):
    """With true error bars, one of so many pulls passes this with at most that probability, however they correlate."""
    return stats.t.isf(risk / (2 * numbers), bins - 1)


NOISE = {"density": 0.02, "nn": 0.02, "G_iv": 0.1, "Sigma_iv": 0.1, "chi_charge_iw": 0.1}
"""The largest typical error bar, relative to the result's size, at which agreement still means something.

Only the lowest eight frequencies count: above those, the tails hold the physics."""


def too_noisy(comparisons, sign=1.0):
    """One line for each main result whose error bars are too large to test anything, but for what the sign costs."""
    lines = []
    for name, share in NOISE.items():
        errors = np.abs(comparisons[name].error[np.s_[..., :8] if name.endswith("_iv") else ...])
        measured = errors[errors > 1e-9]  # elements that are zero by structure must not vouch for the rest
        size = np.abs(comparisons[name].exact).max(initial=0.5) / sign
        if measured.size and np.median(measured) > share * size:
            lines.append(f"{name} is too noisy to test: {np.median(measured):.2g}, where {share * size:.2g} would do")
    return lines


def faults(archive, comparisons, risk):
    """One line for each result that is wrong or unchecked. A warning of the run excuses nothing."""
    found = archive.result
    pulls = {name: np.abs(comparison.pulls()) for name, comparison in comparisons.items()}
    limit = largest_pull(sum(map(len, pulls.values())), archive.run["bins"], risk)
    lines = [name + comparisons[name].worst() for name, own in pulls.items() if own.max(initial=0) > limit]
    for name in sorted({*found.quantities, *found.arrays} - {*comparisons, *NO_EXACT_VALUE, *LABELS}):
        lines.append(f"{name} is neither compared nor listed as having no exact value")
    for name in sorted(set(found.quantities) - {"Z_extrapolated", "scattering_rate"}):
        if not (np.isfinite(found[name].mean).all() and np.isfinite(found[name].error).all()):
            lines.append(f"{name} is not finite")
    return lines
