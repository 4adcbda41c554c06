"""The matrix kernel against exact diagonalization, exact limits and the segment kernel."""

import numpy as np
import pytest

import ctseg_cli
from exact_general import ExactGeneral
from helpers import assert_agrees, assert_same, changed, job_of, result_bits, solve, write_deck

KANAMORI = {
    "model": {"beta": 6.0, "orbitals": 2, "interaction": "full", "U": 3.0, "J": 0.6, "mu": 1.3},
    "bath": {"kind": "discrete", "energies": [0.2], "couplings": [0.7]},
}
CASES = {
    "plasmon and fields": changed(
        KANAMORI,
        model={"levels": [-0.1, 0.1, 0.2, 0.3], "mu": 0.9},
        screening={"kind": "modes", "omega": [4.0], "coupling": [1.0]},
    ),
    "mode on S_z": changed(KANAMORI, screening={"kind": "modes", "omega": [3.0], "coupling": [[0.5, -0.5] * 2]}),
    "hopping": changed(
        KANAMORI,
        model={"hopping": [[0, 0.4], [0.4, 0.3]], "mu": 1.0},
        screening={"kind": "modes", "omega": [4.0], "coupling": [0.8]},
    ),
    "spin-orbit": changed(KANAMORI, model={"orbitals": 3, "beta": 10.0, "J": 0.3, "mu": 9.8, "spin_orbit": 0.6}),
}
FIELD_ALONG_X = np.kron(np.diag([1, 0.5, 0]), [[0, 0.2], [0.2, 0]]) + np.kron(
    [[0, 1, 1], [1, 0, 0], [1, 0, 0]], 0.15 * np.eye(2)
)
COMPLEX = changed(CASES["spin-orbit"], model={"hopping": FIELD_ALONG_X.tolist()})
HUND = {
    "model": {"beta": 10.0, "orbitals": 3, "interaction": "full", "U": 4.0, "J": 0.65, "mu": 3.9},
    "bath": {"kind": "semicircle", "t": 0.5},
}


@pytest.mark.parametrize(
    "name", [*list(CASES)[:3], *(pytest.param(name, marks=pytest.mark.long) for name in ("spin-orbit", "complex"))]
)
def test_against_exact_diagonalization(name):
    deck = CASES.get(name, COMPLEX)
    updates = 6_000_000 if "spin_orbit" in deck["model"] else 1_200_000  # χ of a spin that is not conserved is noisy
    found, exact = solve(deck, updates), ExactGeneral(deck)
    nu, n, c, (Sigma_0, Sigma_1) = found.result.arrays["nu"], exact.n, exact.c, exact.tails()
    chi, sigma = exact.chi(omega=found.result.arrays["omega"]), np.resize([1, -1], len(c))
    expected = {
        "G_iv": exact.G(nu),
        "density_matrix": exact.pairs(lambda a, b: c[b].T @ c[a]),
        "nn": exact.pairs(lambda a, b: n[a] @ n[b]).real,
        "Sigma_0": Sigma_0,
        "Sigma_1": Sigma_1,
        "chi_iw": chi,
        "chi_charge_iw": chi.sum(axis=(0, 1)),
        "chi_spin_iw": np.einsum("abm,a,b->m", chi, sigma, sigma),
        "static_interaction_energy": exact.mean(exact.H_int).real,
        "interaction_energy": exact.mean(exact.H_int + exact.coupling / 2).real,
    } | dict.fromkeys(("Sigma_iv", "Sigma_symmetric_iv"), exact.Sigma(nu))
    for key, values in expected.items():
        assert_agrees(found[key], values, key)
    assert_agrees(
        found["chi_tau"], exact.chi(tau=found.result.arrays["tau"][:11]), "chi_tau", np.s_[..., :11], noise=0.06
    )
    assert_agrees(found["Sigma_one_sided_iv"], exact.Sigma(nu[:8]), "one-sided", np.s_[..., :8])
    assert_agrees(found["Sigma_legendre_iv"], exact.Sigma(nu[:2]), "Legendre", np.s_[..., :2])
    assert found["multiplet_weights"].mean.sum() == pytest.approx(1)
    assert found["multiplet_weights"].mean @ found.result.arrays["multiplet_N"] == pytest.approx(found["filling"].mean)


def test_without_J_it_agrees_with_the_segment_kernel():
    plasmon = {"kind": "plasmon", "omega0": 5.0, "U_scr": 2.0}
    deck = changed(HUND, model={"J": 0.0, "mu": 3.0, "orbitals": 2, "U": 3.0}, screening=plasmon)
    tiny = changed(deck, model={"J": 1e-7})
    assert [job_of(own).impurity.has_segments for own in (deck, tiny)] == [True, False]
    segment, matrix = solve(deck, 600_000), solve(tiny, 600_000)
    for name in ("G_iv", "Sigma_iv", "G_l", "nn", "chi_iw", "Sigma_1", "order", "interaction_energy", "D_iw"):
        assert_same(matrix[name], segment[name], name)


@pytest.mark.long
def test_the_spin_has_no_favoured_axis():
    """A field along x does what one along z does, and ⟨S_z²⟩ is a third of ⟨S²⟩ without any."""
    along_z = solve(changed(KANAMORI, model={"levels": [-0.15, 0.15] * 2}), 1_000_000)
    along_x = solve(
        changed(KANAMORI, model={"hopping": np.kron(np.eye(2), [[0, -0.15], [-0.15, 0]]).tolist()}), 1_000_000, seed=2
    )
    G, turned = along_z["G_iv"], along_x["G_iv"]
    error = 1.5 * (G.error[0, 0] + G.error[1, 1]) / 2
    assert_agrees(ctseg_cli.Quantity(turned.mean[0, 1], error), (G.mean[0, 0] - G.mean[1, 1]) / 2)
    assert abs(turned.mean[0, 1, 0]) > 20 * abs(error[0])
    tail, turned = along_z["Sigma_1"], along_x["Sigma_1"]  # along x, it loses the square of a large Fock term
    assert_agrees(
        ctseg_cli.Quantity(turned.mean[0], np.hypot(turned.error[0], tail.error[:2].mean())), tail.mean[:2].mean()
    )

    runs, sigma = [solve(HUND, 200_000, seed) for seed in range(10)], np.resize([1, -1], 6)
    N, S, degeneracy = (runs[0].result.arrays[f"multiplet_{name}"] for name in ("N", "S", "degeneracy"))
    ratios = [3 / 4 * sigma @ run["nn"].mean @ sigma / (run["multiplet_weights"].mean @ (S * (S + 1))) for run in runs]
    assert_agrees(ctseg_cli.Quantity(np.mean(ratios), np.std(ratios, ddof=1) / np.sqrt(len(runs))), 1.0, noise=0.01)
    ground = np.argmax(runs[0]["multiplet_weights"].mean)
    assert (N[ground], S[ground], degeneracy[ground]) == (2, 1, 9)


@pytest.mark.long
def test_a_loop_with_a_filling_repeats_on_any_threads_and_feeds_the_other_commands(command, tmp_path):
    deck = changed(
        HUND,
        model={"orbitals": 2, "mu": None, "filling": 1.6},
        bath=None,
        lattice={"kind": "bethe", "t": 0.5},
        solver={"updates": 40_000, "seed": 1, "chains": 2},
        dmft={"max_iterations": 30},
        measure={"n_nu": 64, "n_omega": 4},
    )
    write_deck(tmp_path / "a.toml", deck)
    assert "14 sectors of up to 2 states" in command("check", "a.toml").out
    for threads in (1, 2):
        assert command("run", "a.toml", "-o", f"{threads}.h5", "--threads", threads).status == 0
    assert result_bits("1.h5") == result_bits("2.h5")
    assert ctseg_cli.load("1.h5")["filling"].mean == pytest.approx(1.6, abs=0.02)
    assert "Multiplets" in command("report", "1.h5").out
    for arguments in (
        ("spectrum", "--points", 101),
        ("plot",),
        ("run", "--resume", "--set", "dmft.final_updates=400000"),
    ):
        assert command(arguments[0], "1.h5", *arguments[1:]).status == 0


def test_the_solver_object_takes_a_full_interaction():
    solver = ctseg_cli.Solver(
        6.0, 3.0, orbitals=2, J=0.6, mu=1.3, interaction="full", seed=1, chains=2, measure={"n_nu": 64}
    )
    found = solver.solve(0.49 / (1j * solver.nu - 0.2), updates=400_000)
    assert_agrees(found["Sigma_iv"], ExactGeneral(KANAMORI).Sigma(solver.nu))


@pytest.mark.scatter
@pytest.mark.parametrize("deck", [HUND, *CASES.values()], ids=["Hund", *CASES])
def test_error_bars_match_the_scatter(deck):
    runs = [solve(deck, 400_000, seed, n_nu=256) for seed in range(48)]
    for name, index in (
        ("Sigma_iv", np.s_[0, 0, :8]),
        ("Sigma_iv", np.s_[0, 0, 100:]),
        ("G_iv", np.s_[0, 0]),
        ("chi_iw", 0),
        ("nn", 0),
    ):
        means, errors = (np.array([getattr(run[name], part)[index] for run in runs]) for part in ("mean", "error"))
        ratio = np.sqrt(np.mean(means.var(axis=0, ddof=1) / np.mean(np.abs(errors) ** 2, axis=0)))
        print(name, index, round(ratio, 2))
        assert 0.7 < ratio < 1.3, name


def test_a_symmetry_that_the_decks_basis_hides():
    """Two Hubbard orbitals with unlike U, written in mixtures of them. In their own basis Σ is diagonal."""
    R = np.array([[np.cos(0.5), np.sin(0.5)], [-np.sin(0.5), np.cos(0.5)]])
    tensor = np.einsum("m,im,jm,km,lm->ijkl", [4.0, 3.0], R, R, R, R)
    rows = [[*map(int, index), float(tensor[tuple(index)])] for index in np.argwhere(tensor)]
    model = {"beta": 3.0, "orbitals": 2, "mu": 1.5, "U_tensor": rows, "hopping": (R @ np.diag([0, 0.3]) @ R.T).tolist()}
    found = solve({"model": model, "bath": {"kind": "discrete", "energies": [0.2], "couplings": [0.8]}}, 150_000)
    for name in ("Sigma_iv", "Sigma_one_sided_iv"):
        Sigma = found[name]
        between = np.einsum("a,abn,b->n", R[:, 0], Sigma.mean[::2, ::2, :4], R[:, 1])
        assert np.all(np.abs(between) < 4 * np.abs(Sigma.error[0, 2, :4]) + 1e-9) and np.abs(between).max() < 0.03
