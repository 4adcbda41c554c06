"""The matrix kernel's vertices against exact diagonalization, the segment kernel, and their own symmetries."""

from itertools import product

import numpy as np
import pytest

from ctseg_cli import Quantity
from exact_vertices import ExactVertices
from helpers import assert_agrees, assert_same, changed, pulls, solve
from random_impurities import describe, impurity
from tight_binding import PAULI

KANAMORI = {
    "model": {"beta": 3.0, "orbitals": 2, "interaction": "full", "U": 2.0, "J": 0.5, "mu": 1.2},
    "bath": {"kind": "discrete", "energies": [0.2], "couplings": [0.8]},
}
BOX = {"n_nu": 2, "n_omega": 2}
LOWEST = np.s_[1:3, 1:3, 0]
SPIN_FLIP, PAIR_HOPPING = (0, 1, 3, 2), (0, 2, 1, 3)


def of_component(quantity, component):
    row = quantity.components.tolist().index(list(component))
    return Quantity(quantity.mean[row], quantity.error[row])


def legs_of(convention, n, n_prime, m):
    return (n, n + m, n_prime + m, n_prime) if convention == "ph" else (n, m - n_prime - 1, m - n - 1, n_prime)


def compared(found, exact, rng, count, convention="ph"):
    """{name: (mean, error, expected)} for some random elements, of which every other one is large."""
    rows = {name: [] for name in ("G4", "G4_connected", "F4", "G3_bilinear", "G3_bilinear_connected", "F3")}

    def add(name, index, expected):
        rows[name].append((found[name].mean[index], found[name].error[index], expected))

    def drawn(name, draw):
        sizes = np.abs(found[name].mean) ** (draw % 2) + 1e-12
        return np.unravel_index(rng.choice(sizes.size, p=sizes.ravel() / sizes.sum()), sizes.shape)

    has_q = not exact.atom.couplings.any()
    for draw in range(count):
        index = drawn("G4_connected", draw)
        component, legs = found["G4"].components[index[0]], legs_of(convention, index[1] - 2, index[2] - 2, index[3])
        for name, value in zip(("G4", "G4_connected"), exact.G4(component, legs), strict=True):
            add(name, index, value)
        if has_q and draw < 2:
            add("F4", index, exact.G4(component, legs, with_q=True)[0])
        if "G3_bilinear" in found.result:
            index = drawn("G3_bilinear_connected", draw)
            values = exact.G3(found["G3_bilinear"].components[index[0]], index[1] - 2, index[2])
            for name, value in zip(("G3_bilinear", "G3_bilinear_connected"), values, strict=True):
                add(name, index, value)
        if "F3" in found.result and has_q and draw < 2:
            index = drawn("F3", 1)
            a, b, c = found["F3"].components[index[0]]
            add("F3", index, exact.G3((a, b, c, c), index[1] - 2, index[2], with_q=True)[0])
    if "chi_spin_axes_iw" in found.result:
        chi, spins = found["chi_spin_axes_iw"], np.kron(np.eye(len(exact.h) // 2), PAULI)
        expected = np.stack([exact.chi_between(spins, m) for m in range(2)], axis=-1)
        rows["chi"] = list(zip(chi.mean[..., :2].flat, chi.error[..., :2].flat, expected.flat, strict=True))
    return {name: tuple(map(np.array, zip(*own, strict=True))) for name, own in rows.items() if own}


def assert_all_agree(comparisons, noise):
    for name, (mean, error, expected) in comparisons.items():
        assert_agrees(Quantity(mean, error + 1e-5 * (1 + 1j)), expected, name, noise=noise)


def assert_gamma_lacks_only_its_legs(found, convention):
    """Each of the four is a matrix G, which is not symmetric in a complex model."""
    flavors, legs = len(found["density"].mean), legs_of(convention, -1, 1, 1)
    gamma, connected = np.zeros((2, *[flavors] * 4), complex)
    gamma[*found["gamma"].components.T] = found["gamma"].mean[:, 1, 3, 1]
    connected[*found["gamma"].components.T] = found["G4_connected"].mean[:, 1, 3, 1]
    upper = found["G_improved_iv"].mean
    G = [upper[..., n] if n >= 0 else upper[..., -1 - n].conj().T for n in legs]
    dressed = np.einsum("ijkl,ai,jb,ck,ld->abcd", gamma, *G, optimize=True)[*found["gamma"].components.T]
    assert np.linalg.norm(dressed - found["G4_connected"].mean[:, 1, 3, 1]) <= 1e-6 * np.linalg.norm(connected) + 1e-6


def random_case(seed):
    """A random impurity that is warm enough for a small box, with a random convention."""
    deck = impurity(seed)
    deck = changed(deck, model={"beta": round(deck["model"]["beta"] ** 0.45 + 0.5, 2)})
    if deck["bath"]["kind"] != "discrete":
        deck["bath"] = {"kind": "discrete", "energies": [0.3], "couplings": [0.6]}
    if deck["model"]["orbitals"] == 3:  # with a third site the exact vertex takes minutes
        couplings = np.random.default_rng(seed).normal(0, 0.4, (3, 2))
        deck["bath"] = {"kind": "discrete", "energies": [-0.3, 0.4][: 2 - ("screening" in deck)]}
        deck["bath"]["couplings"] = couplings[:, : len(deck["bath"]["energies"])].tolist()
    return deck, "pp" if seed % 5 == 3 else "ph"


def solved_case(seed, updates):
    deck, convention = random_case(seed)
    four_leg = BOX | {"convention": convention}
    found = solve(deck, updates, seed + 1, deck["solver"]["chains"], three_leg=BOX, four_leg=four_leg)
    return found, ExactVertices(deck), convention


@pytest.mark.long
@pytest.mark.parametrize("seed", range(24), ids=lambda seed: describe(seed).split(", β")[0])
def test_random_impurities(seed):
    found, exact, convention = solved_case(seed, 600_000)
    assert_all_agree(compared(found, exact, np.random.default_rng(seed), 6, convention), noise=np.inf)
    for name in ("G4", "G3_bilinear"):
        assert np.median(np.abs(found[name].error)) < 0.2 * np.abs(found[name].mean).max()
    assert_gamma_lacks_only_its_legs(found, convention)


@pytest.mark.scatter
def test_error_bars_cover_the_truth():
    noisy = []
    for seed in range(24, 84):
        found, exact, convention = solved_case(seed, 600_000)
        for mean, error, expected in compared(found, exact, np.random.default_rng(seed), 6, convention).values():
            noisy += list(pulls(mean, error, expected)[np.concatenate([error.real, error.imag]) > 1e-5])
    assert np.sqrt(np.mean(np.square(noisy))) == pytest.approx(1, abs=0.15)


@pytest.fixture(scope="module")
def screened():
    """With unequal orbitals and a plasmon. No symmetry is imposed, and the components include the spin flips."""
    deck = changed(
        KANAMORI,
        model={"beta": 5.0, "levels": [0.0, 0.0, 0.3, 0.3], "U": 2.6, "J": 0.8, "mu": 1.0},
        screening={"kind": "plasmon", "omega0": 4.0, "lambda": 0.9},
        solver={"symmetrize": False},
    )
    orbitals = [(0, 0, 0, 0), (0, 0, 1, 1), (0, 1, 1, 0), (0, 1, 0, 1), (1, 0, 0, 1), (1, 1, 0, 0), (1, 0, 1, 0)]
    spins = [(0, 0, 0, 0), (0, 0, 1, 1), (0, 1, 1, 0), (1, 1, 0, 0), (1, 0, 0, 1)]
    components = [(2 * np.array(one) + spin).tolist() for one, spin in product(orbitals, spins)]
    return deck, solve(deck, 2_000_000, three_leg=BOX, four_leg=BOX | {"components": components})


def test_spin_flips_and_pair_hopping_with_a_plasmon(screened):
    deck, found = screened
    exact = ExactVertices(deck, 5)
    assert_all_agree(compared(found, exact, np.random.default_rng(0), 4), noise=0.05)
    for component in (SPIN_FLIP, PAIR_HOPPING):
        expected = np.array([exact.G4(component, (0, 0, n, n))[1] for n in (-1, 0)])
        assert_agrees(of_component(found["G4_connected"], component), expected, index=(2, [1, 2], 0), noise=0.25)
    mixing = (0, 2, 0, 2)  # the third leg moves an electron between the orbitals
    expected = np.array([exact.G3(mixing, n, 0)[1] for n in (-1, 0)])
    assert_agrees(of_component(found["G3_bilinear_connected"], mixing), expected, index=([1, 2], 0), noise=0.2)


def test_the_spin_can_be_rotated(screened):
    """γ↑↑↑↑ = γ↑↑↓↓ + γ↑↓↓↑, for any four orbitals."""
    gamma = screened[1]["gamma"]
    found = []
    for orbitals in ((0, 0, 0, 0), (0, 0, 1, 1), (0, 1, 1, 0), (0, 1, 0, 1)):
        equal, opposite, flipping = (
            of_component(gamma, 2 * np.array(orbitals) + spins) for spins in ((0, 0, 0, 0), (0, 0, 1, 1), (0, 1, 1, 0))
        )
        error = equal.error + opposite.error + flipping.error
        found.append([part[LOWEST] for part in (equal.mean - opposite.mean, error, flipping.mean)])
    mean, error, expected = np.swapaxes(found, 0, 1)
    assert_agrees(Quantity(mean, error), expected, noise=0.1)


def test_crossing_symmetry(screened):
    """γ_abcd(ν, ν′, ω) = −γ_adcb(ν, ν + ω, ν′ − ν). The two come from different terms, and different estimators."""
    gamma, n = screened[1]["gamma"], 1
    found = []
    for a, b, c, d in ((0, 0, 1, 1), (0, 0, 3, 3), (0, 2, 2, 0), SPIN_FLIP, PAIR_HOPPING):
        direct, crossed = of_component(gamma, (a, b, c, d)), of_component(gamma, (a, d, c, b))
        error = direct.error[n, n + 1, 0] + crossed.error[n, n, 1]
        found.append((direct.mean[n, n + 1, 0], error, -crossed.mean[n, n, 1]))
    mean, error, expected = np.transpose(found)
    assert_agrees(Quantity(mean, error), expected, noise=0.1)


def test_without_J_it_is_the_segment_kernel():
    deck = changed(KANAMORI, model={"beta": 5.0, "J": 0.0}, screening={"kind": "plasmon", "omega0": 3.0, "lambda": 0.7})
    segments = solve(deck, 600_000, three_leg=BOX, four_leg=BOX)
    matrices = solve(changed(deck, model={"J": 1e-7}), 600_000, seed=2, three_leg=BOX, four_leg=BOX)
    assert "G3_bilinear" in matrices.result and "G3_bilinear" not in segments.result
    for name in ("G3", "F3", "G3_connected", "lambda", "lambda_spin", "G4", "F4", "gamma", "gamma_spin"):
        rows = [matrices[name].components.tolist().index(one) for one in segments[name].components.tolist()]
        assert_same(Quantity(matrices[name].mean[rows], matrices[name].error[rows]), segments[name], name, noise=0.1)


def test_without_interaction_the_vertices_vanish():
    """The improved estimators are then exact, with any hopping."""
    deck = changed(KANAMORI, model={"U": 0.0, "J": 0.0, "mu": 0.2, "hopping": [[0.0, 0.4], [0.4, 0.3]]})
    found = solve(deck, 30_000, three_leg=BOX, four_leg=BOX)
    assert np.abs(found["gamma"].mean).max() < 1e-2 and np.abs(found["G3_bilinear_amputated"].mean).max() < 1e-3


def test_the_improved_estimators_tame_the_edge_of_the_box():
    """These components need no joined blocks."""
    box = {"n_nu": 12, "n_omega": 1, "plain": True, "components": [[0, 0, 1, 1], [0, 0, 2, 2], [0, 2, 2, 0]]}
    found = solve(KANAMORI, 300_000, four_leg=box)
    gamma, plain = (np.abs(found[name].error[:, [0, -1]]).mean() for name in ("gamma", "gamma_plain"))
    assert gamma < plain / 5
    exact = ExactVertices(KANAMORI)
    connected = found["G4_connected"]
    expected = [exact.G4(component, (0, 0, -1, -1))[1] for component in connected.components]
    assert_agrees(connected, np.array(expected), index=np.s_[:, 12, 11, 0], noise=0.05)


def test_a_spin_flip_follows_from_the_other_components():
    """Without the pair hopping no guard's line is needed, and it is as precise as they are."""
    deck = changed(KANAMORI, model={"beta": 6.0, "levels": [0.0, 0.0, 0.3, 0.3]})
    found = solve(deck, 800_000, four_leg=BOX | {"components": [SPIN_FLIP, (0, 2, 3, 1), (3, 1, 0, 2)]})
    assert_all_agree(compared(found, ExactVertices(deck), np.random.default_rng(0), 6), noise=0.15)
