"""The dual ladder against perturbation theory on the lattice, exact limits, and plain sums."""

import json
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ctseg_cli
from ctseg_cli.analysis.dual.mesh import Mesh
from ctseg_cli.analysis.dual.potential import Rung
from ctseg_cli.analysis.susceptibility.local import Local
from ctseg_cli.model.lattice.hamiltonian import Hamiltonian
from helpers import BETHE, changed, write_deck
from tight_binding import DOUBLED, hermitian, k_points, local_G, on_points, wannier_deck

SIDE = 6
SKEW = hermitian({(0, 0, 0): 0, (1, 0, 0): -1, (0, 1, 0): -0.7 + 0.2j, (1, 1, 0): 0.25})
"""It has no symmetry at all."""


def dual_of(folder, deck, final=300_000, n_nu=8, n_omega=8, seed=1, **options):
    box = {"n_nu": n_nu, "n_omega": n_omega}
    measure = {"n_nu": 64, "n_omega": 16, "n_tau": 3, "three_leg": box, "four_leg": box}
    solver = {"updates": final // 8, "seed": seed, "chains": 2}
    deck = changed(deck, solver=solver, dmft={"final_updates": final}, measure=measure)
    run = ctseg_cli.run(write_deck(folder / "a.toml", deck), folder / "a.h5", threads=1, overwrite=True)
    return ctseg_cli.dual(run, folder / "a.dual.h5", **options), run


def nonlocal_part(found, n=slice(2)):
    Sigma = found["Sigma_correction_k"]
    return ctseg_cli.Quantity(Sigma.mean[:, n] - Sigma.mean[:, n].mean(axis=0), Sigma.error[:, n])


def second_order(G_k, beta, interaction, count=256):
    """The nonlocal part of Σ[k, n = 0, 1] from G_k(n), for 𝒰(ω) = interaction(ω) between all densities.

    The bubble comes with two spins, and the crossed diagram with one. Each R ≠ 0 is a product in real space.
    """
    n, m = np.arange(-count, count), np.arange(-count // 2, count // 2)
    G = np.fft.ifftn(G_k(n).reshape(-1, SIDE, SIDE), axes=(1, 2))
    back, U = np.roll(G[:, ::-1, ::-1], 1, axis=(1, 2)), interaction(2 * np.pi * m / beta)
    Sigma = np.zeros((2, SIDE, SIDE), complex)
    for nu, (first, U_first) in product(range(2), zip(count + m, U, strict=True)):
        terms = G[count + nu + m] * np.take(back, nu + first + m, axis=0, mode="clip")
        Sigma[nu] -= G[nu + first] * U_first * np.tensordot(2 * U_first - U, terms, 1) / beta**2
    Sigma[:, 0, 0] = 0
    return np.fft.fftn(Sigma, axes=(1, 2)).reshape(2, -1).T


@pytest.mark.long
@pytest.mark.parametrize("omega0", [None, 3.0])
def test_a_small_U_gives_second_order_perturbation_theory(tmp_path, omega0):
    beta, U, U_scr = 2.0, 0.4, 0.1
    deck = wannier_deck(tmp_path, SKEW, (SIDE, SIDE, 1), beta=beta, U=U, mu=-0.4)
    deck |= {"screening": {"kind": "plasmon", "omega0": omega0, "U_scr": U_scr}} if omega0 else {}
    found, run = dual_of(tmp_path, deck, 1_000_000, n_omega=10)
    energies = on_points(SKEW, k_points((SIDE, SIDE, 1)))[:, 0, 0].real + 0.4 + run["Sigma_0"].mean[0]
    expected = second_order(
        lambda n: 1 / (1j * (2 * n[:, None] + 1) * np.pi / beta - energies),
        beta,
        lambda omega: U - (U - U_scr) * (omega0**2 / (omega0**2 + omega**2) if omega0 else 0 * omega),
    )
    plain = ctseg_cli.dual(run, tmp_path / "b.h5", second_order=True)
    for own in (found, plain):
        assert np.abs(nonlocal_part(own).mean - expected).max() < 0.1 * np.abs(expected).max()


def test_a_weak_V_gives_the_fock_term(tmp_path):
    deck = {"model": {"beta": 2.0, "U": 0.0, "mu": -0.6}, "lattice": {"kind": "square", "V": 0.02}}
    found, _ = dual_of(tmp_path, deck, 100_000, k_mesh=12)
    k = 2 * np.pi * k_points((12, 12))
    n_k = 1 / (np.exp(2.0 * (0.6 - 2 * np.cos(k).sum(axis=1))) + 1)
    fock = -np.mean(2 * 0.02 * np.cos(k[:, None] - k).sum(axis=2) * n_k, axis=1)
    assert np.abs(nonlocal_part(found, [0, 3, 7]).mean - fock[:, None]).max() < 0.04 * np.abs(fock).max()
    assert found["n_k"].mean == pytest.approx(n_k, abs=0.015)


@pytest.mark.parametrize("U, t", [(0.0, 1.0), (4.0, 1e-7)])
def test_no_correction_without_interaction_or_hopping(tmp_path, U, t):
    deck = {"model": {"beta": 2.0, "U": U, "mu": 0.7}, "lattice": {"kind": "square", "t": t}}
    found, run = dual_of(tmp_path, deck, 40_000, n_nu=4, n_omega=4, k_mesh=4)
    assert found.status == "converged" and np.abs(found["Sigma_k"].mean - run["Sigma_iv"].mean[0, 0, :4]).max() < 1e-8


@pytest.mark.long
def test_a_half_filled_lattice_below_the_neel_temperature_of_dmft(tmp_path, command):
    deck = {"model": {"beta": 6.0, "U": 4.0, "mu": "half-filling"}, "lattice": {"kind": "square"}}
    found, run = dual_of(tmp_path, deck, 4_800_000, n_nu=10, n_omega=6, k_mesh=12)
    assert ctseg_cli.susceptibility(run, "b.h5", q=["M"])["eigenvalue_spin"].mean[0] > 1
    assert found.status == "converged" and 0.8 < found["eigenvalue_spin"].mean.max() < 1
    Sigma = found["Sigma_k"].mean.reshape(12, 12, -1) - 2.0
    assert np.roll(Sigma, 6, axis=(0, 1)) == pytest.approx(-Sigma.conj(), abs=1e-4)
    assert found["filling"].mean == pytest.approx(1, abs=1e-4)

    before, summary = run.path.read_bytes(), json.loads(command("report", found.path, "--json").out)
    assert (summary["node"]["k"], summary["antinode"]["k"]) == ([0.25, 0.25], [0.5, 0])
    assert summary["antinode"]["im"]["mean"][0] < summary["node"]["im"]["mean"][0] < summary["dmft"]["im"][0]
    assert "antinode" in command("report", found.path).out and run.path.read_bytes() == before
    run.path.unlink()
    spectrum = ctseg_cli.spectrum(found, "s.h5", points=151, k_points=20, cut_points=13)
    energy, A = spectrum.result.arrays["energy"], spectrum["A_node_antinode"].mean
    G = np.trapezoid(A / (1j * np.pi / 6 - energy), energy)
    assert pytest.approx(found["G_k"].mean[[39, 72], 0], rel=0.03) == G
    for file in (found.path, "s.h5"):
        assert command("plot", file).status == command("export", file, "-o", "text").status == 0


@pytest.mark.long
def test_the_filling_is_restored_and_a_ligand_counts(tmp_path):
    """The reference sums G(k, iν) of both functions from the stored Σ."""
    model = hermitian({(0, 0, 0): [[0, 0.7], [0.7, -2]], (1, 0, 0): [[-1, 0], [0, 0]], (0, 1, 0): [[-1, 0], [0, 0]]})
    found, run = dual_of(tmp_path, wannier_deck(tmp_path, model, (6, 6, 1), beta=2.0, U=6.0, filling=2.7), n_nu=12)
    restored = ctseg_cli.dual(run, tmp_path / "b.h5", restore_filling=True)
    G = local_G(
        model, (6, 6, 1), 1j * found.result.arrays["nu"][:1] + found["mu"].mean, [run["Sigma_iv"].mean[0, 0, 0], 0]
    )
    H = on_points(model, found.result.arrays["k"]) + found["Sigma_k"].mean[:, :1, None] * np.diag([1, 0])
    assert found["G_k"].mean[:, 0] == pytest.approx(
        np.linalg.inv((1j * np.pi / 2 + found["mu"].mean) * np.eye(2) - H)[:, 0, 0]
    )
    assert abs(found["G_k"].mean[:, 0].mean() - G[0, 0, 0]) > 1e-4
    miss = found["cell_filling"].mean - run["cell_filling"].mean
    assert abs(miss) > 1e-3 and restored["cell_filling"].mean == pytest.approx(run["cell_filling"].mean, abs=2e-5)
    assert miss * (restored["mu"].mean - found["mu"].mean) < 0


@given(
    st.sampled_from([(6, 6, 1), (4, 6, 1), (4, 4, 4), (5, 1, 1)]),
    st.lists(st.sampled_from([0, 1.0, 0.3j]), min_size=4, max_size=4),
)
def test_distinct_momenta_have_all_of_the_bubble(shape, hoppings):
    model = hermitian(dict(zip([(1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 0, 1)], hoppings, strict=True)))
    energies = on_points(model, k_points(shape))[:, 0, 0].real
    hamiltonian = Hamiltonian(np.array(list(model)), np.array(list(model.values())))
    mesh, G = Mesh.of(shape, hamiltonian, 1j), (1 / (0.3 + 1j - energies)).reshape(shape)
    bubble = np.fft.ifftn(np.fft.fftn(G**2) * np.fft.fftn(G.conj()).conj()).ravel()
    assert bubble[mesh.distinct][mesh.class_of] == pytest.approx(bubble)
    if hoppings == [1, 1, 0, 0] and shape == (6, 6, 1):
        assert len(mesh.distinct) == 10


def test_the_ladder_against_its_series():
    rng = np.random.default_rng(0)
    gammas, L, X = 0.3 * rng.normal(size=(2, 4, 4)), rng.normal(size=4), 0.3 * rng.normal(size=(2, 4)) + 0.1j
    channels = {
        name: Local(np.full((1, 1, 1), -0.4), L.reshape(1, 1, 4, 1), gamma.reshape(1, 1, 4, 1, 4) + 0j)
        for name, gamma in zip(("charge", "spin"), gammas, strict=True)
    }
    rung, expected = Rung(channels, np.array([0.2, -0.1]), 2.0, False), np.zeros((2, 4), complex)
    for (q, u), (gamma, weight) in product(enumerate(rung.u), zip(gammas, (0.5, 1.5), strict=True)):
        whole = gamma - (weight == 0.5) * 2 * np.outer(L, L) / (1 / u + 0.4)
        series = sum(np.linalg.matrix_power(-whole * X[q] / 2, power) @ whole for power in range(60))
        expected[q] += weight * np.diag(series - gamma + gamma * X[q] @ gamma / 4)
    with ThreadPoolExecutor(1) as pool:
        found, moved = rung.potential(X, pool, with_slope=True), rung.potential(1.001 * X, pool).V
    assert pytest.approx(expected) == found.V and found.near(1.001 * X) - found.V == pytest.approx(
        moved - found.V, rel=0.01
    )


def test_runs_that_it_cannot_serve(tmp_path, command):
    def box(n_nu, n_omega):
        return {name: {"n_nu": n_nu, "n_omega": n_omega} for name in ("three_leg", "four_leg")}

    square = {"model": {"beta": 8.0, "U": 4.0, "mu": 2.0}, "lattice": {"kind": "square"}}
    for deck, message in (
        (square, "three_leg = { n_nu = 18, n_omega = 12 }"),
        (changed(square, measure=box(8, 2)), "too small"),
        (BETHE, '"bethe" has no momenta'),
        (changed(square, model={"orbitals": 2}), "2 orbitals"),
        (wannier_deck(tmp_path, DOUBLED, lattice={"sites": [[0], [1]]}, U=2.0, mu=1.0), "2 correlated sites"),
        (changed(square, model={"U": 8.0, "mu": 4.0}, dmft={"symmetry": "antiferromagnetic"}), "ordered"),
        (changed(square, spin_bath={"kind": "modes", "omega": [1.0], "coupling": [0.3], "anisotropy": "ising"}), "S_z"),
    ):
        short = changed(deck, solver={"updates": 3000, "seed": 1}, dmft={"max_iterations": 2}, measure={"n_nu": 32})
        command("run", write_deck(tmp_path / "a.toml", short), "--overwrite")
        outcome = command("dual", "a.h5")
        assert outcome.status == 2 and message in outcome.err, message


@pytest.mark.scatter
def test_error_bars_match_the_scatter(tmp_path):
    deck = {"model": {"beta": 3.0, "U": 5.0, "filling": 0.9}, "lattice": {"kind": "square"}}
    runs = [dual_of(tmp_path, deck, 200_000, n_nu=6, n_omega=4, seed=seed, k_mesh=6)[0] for seed in range(20)]
    for name, part in product(("Sigma_k", "Sigma_correction_k"), (np.real, np.imag)):
        means, errors = (np.array([part(getattr(run[name], own)[:, 0]) for run in runs]) for own in ("mean", "error"))
        ratio = np.sqrt(means.var(axis=0, ddof=1).mean() / np.mean(errors**2))
        print(name, part.__name__, ratio)
        assert 0.6 < ratio < 1.4
