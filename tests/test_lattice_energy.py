"""Energies of lattices: plain sums without interaction, and the derivatives of the free energy with it."""

import numpy as np
import pytest
from scipy.special import entr, expit

import ctseg_cli
from ctseg_cli import Quantity
from helpers import BETHE, assert_agrees, band_energies, changed, solve, write_deck
from tight_binding import DOUBLED, SQUARE, k_points, on_points, random_model, random_spinors, wannier_deck

FREE = {"free_energy": True, "n_nu": 128}
MESH = (6, 6, 1)


def whole(quantity):
    loop = quantity.self_consistency_error
    return Quantity(quantity.mean, np.hypot(quantity.error, 0.0 if loop is None else loop))


def combined(*terms):
    """Of (factor, quantity) from independent runs."""
    mean = sum(factor * one.mean for factor, one in terms)
    return Quantity(mean, np.sqrt(sum((factor * whole(one).error) ** 2 for factor, one in terms)))


def plain_sums(energies, weights, beta, mu):
    filled = expit(-beta * (energies - mu))
    E, S = np.sum(weights * filled * energies), np.sum(weights * (entr(filled) + entr(1 - filled)))
    N = np.sum(weights * filled)
    return {"total_energy": E, "entropy": S, "free_energy": E - S / beta, "grand_potential": E - S / beta - mu * N}


@pytest.mark.parametrize("kind", ["bethe", "square", "cubic"])
def test_free_model_lattices(kind):
    deck = {"model": {"beta": 4.0, "U": 0.0, "mu": 0.5, "levels": [0.1, -0.2]}, "lattice": {"kind": kind, "t": 0.6}}
    found, (energies, weights) = solve(deck, 20_000, **FREE), band_energies(kind)
    for name, value in plain_sums(0.6 * energies + [[0.1], [-0.2]], weights, 4.0, 0.5).items():
        assert_agrees(found[name], value, name, noise=0.02)
    assert found["total_energy"].error < 1e-4 and found["band_energy"].mean == pytest.approx(found["total_energy"].mean)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 10))])
def test_random_free_lattices_with_ligands(tmp_path, seed):
    """They vary in their sites, their Σ, their spins, and in what is fixed."""
    rng = np.random.default_rng(seed)
    beta, has_spinors = rng.uniform(3, 8), seed % 5 == 4
    model = random_spinors(3, seed) if has_spinors else random_model(4, seed)
    model[0, 0, 0][-1 - has_spinors :, -1 - has_spinors :] -= rng.uniform(0, 5) * np.eye(1 + has_spinors)
    lattice = [{}, {"sites": [[0], [1]]}, {"self_energy": "matrix"}, {}, {"spinors": "interleaved"}][seed % 5]
    levels = np.linalg.eigvalsh(on_points(model, k_points(MESH)))
    weight, mu = (2 - has_spinors) / len(levels), rng.uniform(-0.5, 0.5)
    keys = {"mu": mu} if seed % 2 else {"filling": float(weight * expit(-beta * (levels - mu)).sum())}
    deck = wannier_deck(tmp_path, model, MESH, lattice=lattice, beta=beta, U=0.0, orbitals=2 - (seed % 5 == 1), **keys)
    found = solve(changed(deck, dmft={"final_updates": 600_000}), 60_000, **FREE)
    for name, value in plain_sums(levels, weight, beta, mu).items():
        assert_agrees(whole(found[name]), value, name, noise=np.inf)
        if name in ("total_energy", "grand_potential" if seed % 2 else "free_energy"):
            assert abs(found[name].mean - value) < 1e-3, name


def thermal(deck, seed=1, final=1_000_000, **tables):
    found = solve(changed(changed(deck, **tables), dmft={"final_updates": final}), 60_000, seed, **FREE)
    assert found.status == "converged"
    return found


def along(deck, key, values, final=1_000_000):
    return [thermal(deck, seed, final, model={key: value}) for seed, value in enumerate(values, 1)]


def assert_is_the_integral(runs, step, potential, slope, factor=1.0, noise=0.02):
    """Over three runs, by Simpson's rule."""
    change = combined((1, runs[2][potential]), (-1, runs[0][potential]))
    integral = combined(*((factor * step * share / 3, slope(run)) for share, run in zip((1, 4, 1), runs, strict=True)))
    assert_agrees(Quantity(change.mean, np.hypot(change.error, integral.error)), integral.mean, potential, noise=noise)


DOPED = changed(BETHE, model={"beta": 4.0, "mu": None, "filling": 0.8})
MODELS = {
    "plasmon": DOPED,
    "EDMFT": {"model": {"U": 2.5, "filling": 0.8}, "lattice": {"kind": "square", "V": 0.55}},
    "exchange": {"model": {"U": 4.0, "filling": 0.9}, "lattice": {"kind": "bethe", "exchange": 1.5}},
    "spin bath": {
        "model": {"U": 2.0, "filling": 0.9},
        "lattice": {"kind": "bethe"},
        "spin_bath": {"kind": "modes", "omega": [2.0], "coupling": [1.2]},
    },
    "Néel": {
        "model": {"U": 4.0, "filling": 1.0},
        "lattice": {"kind": "bethe"},
        "dmft": {"symmetry": "antiferromagnetic"},
    },
    "Hund": {
        "model": {"orbitals": 2, "interaction": "full", "U": 4.0, "J": 0.5, "filling": 1.5},
        "screening": {"kind": "plasmon", "omega0": 4.0, "U_scr": 2.5},
        "lattice": {"kind": "bethe"},
    },
}


def test_the_slope_with_U_is_the_double_occupancy():
    deck = changed(DOPED, screening={"U_scr": None, "lambda": 2.0})
    runs = along(deck, "U", [3.0, 4.0, 5.0])

    def double(run):
        found = whole(run["double_occupancy"])
        return Quantity(found.mean[0], found.error[0])

    assert_is_the_integral(runs, 1.0, "free_energy", double)


@pytest.mark.parametrize(
    "name", [name if name == "plasmon" else pytest.param(name, marks=pytest.mark.long) for name in MODELS]
)
def test_the_slope_with_T_is_the_entropy(name):
    middle, step = (0.13, 0.04) if name == "Néel" else (0.4, 0.15)
    runs = along(changed(MODELS[name], model={"beta": None}), "temperature", [middle - step, middle, middle + step])
    assert_is_the_integral(runs, step, "free_energy", lambda run: run["entropy"], -1, 0.2 if name == "Néel" else 0.02)


@pytest.mark.long
@pytest.mark.parametrize("name", ["plasmon", "EDMFT", "exchange"])
def test_the_slope_with_mu_is_the_charge(name):
    deck = changed(MODELS[name], model={"beta": 3.0, "filling": None})
    middle = {"plasmon": -1.6, "EDMFT": 0.3, "exchange": 0.6}[name]
    runs = along(deck, "mu", [middle - 0.4, middle, middle + 0.4])
    assert_is_the_integral(runs, 0.4, "grand_potential", lambda run: run["filling"], -1)


@pytest.mark.long
@pytest.mark.parametrize(
    "counting",
    [{"double_counting": scheme, "double_counting_charge": "loop"} for scheme in ("fll", "amf", "held")]
    + [{"double_counting": "fll"}, {"double_counting": 1.0}],
    ids=str,
)
def test_a_ligand_level_moves_F_by_its_charge(tmp_path, counting):
    """So F is stationary with each double counting, though the site's charge changes by much."""
    runs = []
    for seed, level in enumerate((-1.0, -0.5, 0.0), 1):
        model = {vector: np.kron(np.diag([0.4, 0.1]), H) for vector, H in SQUARE.items()}
        model[0, 0, 0] = np.array([[0, 0.6], [0.6, level]])
        fixed = {"double_counting_charge": 0.9} if counting == {"double_counting": "fll"} else {}
        deck = wannier_deck(tmp_path, model, MESH, lattice=counting | fixed, beta=3.0, U=3.0, filling=2.2)
        runs.append(thermal(deck, seed))

    def on_ligand(run):
        return Quantity(2.2 - run["filling"].mean, whole(run["filling"]).error)

    assert_is_the_integral(runs, 0.5, "free_energy", on_ligand)
    parts = {name: runs[0][f"{name}_energy"].mean for name in ("total", "band", "interaction", "double_counting")}
    assert parts["total"] == pytest.approx(parts["band"] + parts["interaction"] - parts["double_counting"])


def test_a_mott_insulator_with_a_plasmon_has_ln_2():
    deck = changed(BETHE, model={"beta": 8.0, "U": 12.0}, screening={"U_scr": 8.0})
    assert_agrees(whole(thermal(deck)["entropy"]), np.log(2), noise=0.03)


@pytest.mark.long
def test_the_antiferromagnet_has_the_lower_free_energy():
    deck = {"model": {"beta": 10.0, "U": 5.0, "mu": "half-filling"}, "lattice": {"kind": "bethe"}}
    ordered, plain = thermal(deck, dmft={"symmetry": "antiferromagnetic"}), thermal(deck)
    gain = combined((1, plain["free_energy"]), (-1, ordered["free_energy"]))
    assert gain.mean > 10 * gain.error and ordered["entropy"].mean < plain["entropy"].mean / 2


def test_a_doubled_cell_has_twice_the_energies(tmp_path):
    keys = {"beta": 3.0, "U": 4.0, "filling": 0.8}
    single = thermal({"model": keys, "lattice": {"kind": "square"}}, final=400_000)
    deck = wannier_deck(
        tmp_path, DOUBLED, lattice={"sites": [[0], [1]], "double_counting": "none"}, **keys | {"filling": 1.6}
    )
    doubled = thermal(deck, 2, final=400_000)
    for name in ("total_energy", "free_energy", "entropy"):
        difference = combined((0.5, doubled[name]), (-1, single[name]))
        assert_agrees(Quantity(doubled[name].mean / 2, difference.error), single[name].mean, name)
    assert doubled["cell_interaction_energy"].mean == pytest.approx(2 * doubled["interaction_energy"].mean)


def test_the_energy_does_not_depend_on_the_frequencies():
    few, many = (solve(BETHE, 100_000, n_nu=n_nu, n_omega=n_omega) for n_nu, n_omega in ((4, 1), (512, 64)))
    difference = combined((1, few["total_energy"]), (-1, many["total_energy"]))
    assert_agrees(Quantity(few["total_energy"].mean, difference.error), many["total_energy"].mean, noise=0.01)
    assert many["total_energy"].self_consistency_error is not None and many["mode_energy"].mean < -0.01


def test_a_loop_that_has_not_converged_says_so(tmp_path):
    deck = changed(BETHE, solver={"updates": 5000}, dmft={"max_iterations": 1}, measure=FREE)
    found = ctseg_cli.run(write_deck(tmp_path / "a.toml", deck), tmp_path / "a.h5", threads=1)
    assert any("free energy" in text and "not converged" in text for text in found.result.warnings)
