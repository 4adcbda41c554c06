"""The error of a sum over k, against plain sums on random free lattices."""

from itertools import product

import numpy as np
import pytest

import ctseg_cli
from ctseg_cli.analysis.zone_mean import Zone
from ctseg_cli.model.lattice.hamiltonian import Hamiltonian
from helpers import changed, write_deck
from tight_binding import SQUARE, hermitian, k_points, wannier_deck

SIEMENS_PER_CM = 1.602176634e-19**2 / 1.054571817e-34 / 1e-8
MICROVOLTS_PER_KELVIN = 86.17333


def transport_of(folder, deck, **options):
    solver, measure = {"updates": 1000, "seed": 1, "chains": 1}, {"n_nu": 32, "n_omega": 2, "n_tau": 3}
    deck = changed(deck, solver=solver, dmft={"max_iterations": 1}, measure=measure)
    run = ctseg_cli.run(write_deck(folder / "a.toml", deck), folder / "a.h5", threads=1, overwrite=True)
    return ctseg_cli.transport(run, folder / "a.transport.h5", **options)


def plain_sum(model, cell, mesh, beta, mu, rate):
    """σ(0) and S for functions at the origin. The integral over ω is a table in two energies."""
    dimension, R, H = np.count_nonzero(np.array(mesh) > 1), np.array(list(model)), np.array(list(model.values()))
    omega = np.arange(-22 / beta, 22 / beta, min(rate, 1 / beta) / 2)
    window = beta / 4 / np.cosh(beta * omega / 2) ** 2 * (omega[1] - omega[0])
    reach = np.linalg.norm(H, 2, axis=(1, 2)).sum() + abs(mu) + 0.1
    grid = np.linspace(-reach, reach, 4001)
    # A(ω − ε) A(ω − ε′) splits into fractions, so two functions of one energy give every pair.
    resolvents = 1 / (omega[:, None] - grid + 1j * rate)
    tables = [(window * omega**power) @ resolvents for power in (0, 1)]
    slopes = [(window * omega**power) @ resolvents**2 for power in (0, 1)]
    L = np.zeros((2, dimension, dimension))
    for k in np.array_split(k_points(mesh) + 0.37 / np.array(mesh), 20):
        phases = np.exp(2j * np.pi * k @ R.T)
        energies, states = np.linalg.eigh(np.tensordot(phases, H, 1) - mu * np.eye(H.shape[1]))
        v = np.array([np.tensordot(1j * phases * along, H, 1) for along in (R @ cell).T[:dimension]])
        v, gap = states.conj().swapaxes(1, 2) @ v @ states, energies[:, :, None] - energies[:, None]
        for power in (0, 1):
            g, slope = (np.interp(energies, grid, own[power]) for own in (tables, slopes))
            is_near = np.abs(gap) < rate / 20
            alike = (g[:, :, None] - g[:, None]) / np.where(is_near, 1, gap)
            alike = np.where(is_near, (slope[:, :, None] + slope[:, None]) / 2, alike)
            opposite = (g[:, :, None] - g[:, None].conj()) / (gap - 2j * rate)
            L[power] += np.einsum("akmn,bknm,kmn->ab", v, v, (opposite - alike).real / (2 * np.pi**2)).real
    L *= 2 * np.pi / np.prod(mesh) / abs(np.linalg.det(cell))
    return SIEMENS_PER_CM * L[0], -MICROVOLTS_PER_KELVIN * beta * np.linalg.solve(L[0], L[1])


def pulls_of(folder, seed):
    """Misses over bands, for the distinct elements of σ(0) and for S."""
    rng = np.random.default_rng(seed)
    bands, dimension = 1 + seed % 3, 2 + (seed % 4 == 3)
    vectors = [R for R in product((0, 1), repeat=3) if 0 < sum(R) < 3 and not any(R[dimension:])]
    hoppings = {R: rng.normal(size=(bands, bands)) * 0.35 / sum(R) ** 2 / bands**0.5 for R in vectors}
    levels = np.diag(rng.uniform(-0.3, 0.3, bands))
    model = {R: np.round(H, 6) for R, H in hermitian(hoppings | {(0, 0, 0): levels}).items()}
    cell = np.diag(rng.uniform(3, 5, 3))
    cell[:dimension, :dimension] += rng.uniform(-1, 1, (dimension, dimension))
    beta, mu, rate = rng.uniform(3, 20 if dimension == 2 else 6), rng.uniform(-0.3, 0.3), 0.01 * 50 ** rng.random()
    keys = {"cell": cell.tolist(), "centres": np.zeros((bands, 3)).tolist()}
    deck = wannier_deck(folder, model, (4, 4, 1 + 3 * (dimension == 3)), lattice=keys, beta=beta, U=0.0, mu=mu)
    found = transport_of(folder, deck, scattering=rate)
    exact = plain_sum(model, cell, (400, 400, 1) if dimension == 2 else (64, 64, 64), beta, mu, rate)
    own = np.s_[:dimension, :dimension]
    sigma, S = (
        np.abs(found[name].mean[own] - value) / found[name].error[own]
        for name, value in zip(("sigma_dc", "seebeck"), exact, strict=True)
    )
    print(
        seed, bands, dimension, f"β = {beta:.1f}, rate = {rate:.3f}", np.round(sigma.ravel(), 1), np.round(S.ravel(), 1)
    )
    return np.append(sigma[np.triu_indices(dimension)], S)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_random_lattice_is_within_three_bands(tmp_path, seed):
    assert pulls_of(tmp_path, seed).max() < 3


@pytest.mark.long
def test_bands_cover_the_truth_on_random_lattices(tmp_path):
    pulls = np.concatenate([pulls_of(tmp_path, seed) for seed in range(2, 14)])
    assert pulls.max() < 3 and np.mean(pulls < 1) >= 0.9
    assert np.median(pulls) > 0.05, "The bands are far wider than the misses."


def test_the_square_lattice_has_its_symmetry(tmp_path):
    cell = np.diag([4.0, 4.0, 6.0])
    deck = wannier_deck(tmp_path, SQUARE, (4, 4, 1), lattice={"cell": cell.tolist()}, beta=2.0, U=0.0, mu=-0.7)
    found = transport_of(tmp_path, deck, scattering=0.2, tolerance=0.002)
    for name, exact in zip(
        ("sigma_dc", "seebeck"), plain_sum(SQUARE, cell, (200, 200, 1), 2.0, -0.7, 0.2), strict=True
    ):
        mean, band = found[name].mean[:2, :2], found[name].error[0, 0]
        assert mean == pytest.approx(mean[0, 0] * np.eye(2), abs=1e-12 * abs(mean[0, 0]))
        assert abs(mean[0, 0] - exact[0, 0]) < 2 * band < 0.05 * abs(exact[0, 0])


def test_a_sum_that_runs_out_of_work_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("ctseg_cli.analysis.transport.kubo.WORK", 1.0)
    deck = {"model": {"beta": 30.0, "U": 0.0, "mu": -0.7}, "lattice": {"kind": "square"}}
    assert any("ran out of work" in text for text in transport_of(tmp_path, deck, scattering=0.05).result.warnings)


def test_the_bands_of_many_integrands_cover_their_means():
    """Each part is a narrow Lorentzian of the square lattice's band, at an energy of its own."""
    energies, H = np.linspace(-3.9, 3.9, 200), Hamiltonian(np.array(list(SQUARE)), np.array(list(SQUARE.values())))

    def integrand(points, parts):
        return np.mean(1 / (0.05**2 + (energies[parts, None] - points.real.ravel()) ** 2), axis=1)

    exact = integrand(-2 * np.cos(2 * np.pi * k_points((300, 300))).sum(axis=1), np.arange(200))
    found = Zone(H).converged(integrand, np.ones(200), 256, 1e9, lambda own: own.band > 0.03 * own.mean)
    pulls = np.abs(found.mean - exact) / found.band
    assert (found.band <= 0.03 * found.mean).all() and np.mean(pulls < 1) > 0.85 and pulls.max() < 3
