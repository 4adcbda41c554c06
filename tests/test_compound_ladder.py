"""χ(q, iω) with spin flips and with spin-orbit coupling: exact limits, conservation laws, and loops in a field."""

import json

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import ctseg_cli
from ctseg_cli import Quantity
from helpers import assert_agrees, assert_same, changed, response, solve, write_deck
from tight_binding import PAULI, SQUARE, free_response, hermitian, random_model, random_spinors, wannier_deck

KANAMORI = {"beta": 2.0, "orbitals": 2, "interaction": "full", "U": 2.5, "J": 0.5}
PLASMON = {"kind": "plasmon", "omega0": 4.0, "lambda": 1.0}
MATRIX, SPINORS = {"self_energy": "matrix"}, {"spinors": "interleaved"}
POINTS = [(0, 0), (0.5, 0.5), (0.13, 0.31)]

TWO_BANDS = hermitian(
    {
        (0, 0, 0): np.diag([0.0, 0.2]),
        (1, 0, 0): np.diag([-0.7, -0.2]),
        (0, 1, 0): np.diag([-0.2, -0.6]),
        (1, 1, 0): [[0, 0.25], [0.25, 0]],
        (1, -1, 0): [[0, -0.25], [-0.25, 0]],
    }
)
"""Like xz and yz: they hybridize at most k, while symmetry keeps Σ diagonal."""


def assert_conserved(found, *channels):
    for channel in channels:
        ward = found[f"ward_{channel}"]
        assert np.all(np.abs(ward.mean) < 4 * ward.error + ward.box_error + 0.002), channel
        assert ward.error.max() < 0.03


def assert_is_the_response(chi, deck, field, measured, updates):
    """`field` has the keys of [model] for a step of 0.1, and `measured` is the operator that it couples to."""
    rho = solve(changed(deck, model=field), updates)["density_matrix"]
    mean, error = np.sum(measured.T * rho.mean).real, np.linalg.norm(np.abs(measured) * np.abs(rho.error))
    assert_agrees(Quantity(chi.mean, np.hypot(chi.error, 2 * error / 0.1)), mean / 0.1, noise=0.06)


@pytest.mark.parametrize("kind", ["matrix", "spinors"])
def test_without_interaction_it_is_the_free_response(tmp_path, kind):
    """Both have a hopping within the site, and the second has neither inversion nor any axis."""
    spinors = random_spinors(2, 1, 0.2 * (kind == "spinors"))
    model, lattice = (spinors, SPINORS) if kind == "spinors" else (random_model(2, 1), MATRIX)
    deck = wannier_deck(tmp_path, model, (12, 12, 1), lattice=lattice, beta=2.0, U=0.0, mu=0.3, orbitals=2)
    found = response(tmp_path, deck, 5000, 100_000, n_nu=2, q=POINTS)

    def exact(first, second):
        return np.array([[free_response(spinors, first, second, q, 2.0, 0.3, w) for w in (0, np.pi)] for q in POINTS])

    spins, orbital = np.kron(np.eye(2), PAULI), np.diag([1, 1, 0, 0])
    assert_agrees(found["chi_charge_q"], exact(np.eye(4), np.eye(4)), "charge", noise=0.05)
    assert_agrees(found["chi_charge_orbital_q"], exact(orbital, orbital), "orbital", index=(0, 0), noise=0.08)
    assert_agrees(found["chi_spin_q"], exact(spins[2], spins[2]), "spin", noise=0.05)
    if kind == "spinors":
        both_orders = np.array([[exact(i, j) + exact(j, i) for j in spins] for i in spins]) / 2
        assert_agrees(found["chi_spin_axes_q"], both_orders, "axes", noise=0.05)


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "lattice"),
    [(TWO_BANDS, {}), (random_model(2, 3), MATRIX), (random_model(2, 3), {})],
    ids=["diagonal by symmetry", "matrix", "diagonal by choice"],
)
def test_with_a_plasmon_the_spin_follows_a_field_and_is_conserved(tmp_path, model, lattice):
    deck = wannier_deck(tmp_path, model, (8, 8, 1), lattice=lattice, mu=0.9, **KANAMORI) | {"screening": PLASMON}
    found = response(tmp_path, deck, 100_000, 2_000_000, n_nu=5, q=["0,0"])
    assert_conserved(found, "charge", "spin")
    assert any("leaves out" in note for note in found.notes) == (model is not TWO_BANDS and not lattice)
    chi = Quantity(found["chi_spin_q"].mean[0, 0], found["chi_spin_q"].error[0, 0])
    assert_is_the_response(chi, deck, {"levels": [0.1, -0.1] * 2}, np.diag([1, -1] * 2), 400_000)


@pytest.mark.long
def test_with_spin_orbit_coupling_each_axis_follows_its_field(tmp_path):
    deck = wannier_deck(tmp_path, random_spinors(2, 2, 0.3), (8, 8, 1), lattice=SPINORS, mu=2.0, **KANAMORI)
    found = response(tmp_path, deck, 60_000, 1_800_000, n_nu=4, q=["0,0"])
    assert_conserved(found, "charge")
    chi, along_x = found["chi_spin_axes_q"], np.kron(np.eye(2), PAULI[0].real)
    assert_is_the_response(
        Quantity(chi.mean[0, 0, 0, 0], chi.error[0, 0, 0, 0]),
        deck,
        {"hopping": (0.1 * along_x).tolist()},
        along_x,
        450_000,
    )


def twisted(model):
    """Each spin turns by 90° about y with every step along the first axis. That is only a gauge."""
    return {R: np.kron(H, expm(-0.25j * np.pi * R[0] * PAULI[1])) for R, H in model.items()}


@pytest.mark.parametrize("orbitals", [1, pytest.param(2, marks=pytest.mark.long)])
def test_a_twist_of_the_spins_shifts_their_transverse_response(tmp_path, orbitals):
    model, keys = (SQUARE, {"beta": 2.0, "U": 4.0, "mu": 1.2}) if orbitals == 1 else (TWO_BANDS, KANAMORI | {"mu": 2.0})
    points, effort = [(0.5, 0.5), (0.25, 0.5), (0.75, 0.5)], {"final": 400_000 * orbitals, "n_nu": 4}
    plain = response(tmp_path, wannier_deck(tmp_path, model, (8, 8, 1), **keys), q=points, **effort)
    deck = wannier_deck(tmp_path, twisted(model), (8, 8, 1), lattice=SPINORS, **keys)
    found = response(tmp_path, deck, seed=2, q=points, **effort)
    axes, spin = found["chi_spin_axes_q"], plain["chi_spin_q"]
    assert_same(Quantity(axes.mean[1, 1], axes.error[1, 1]), spin, "along the twist's axis", noise=0.05)
    across = Quantity(spin.mean[1:].mean(axis=0), spin.error[1])
    for axis in (0, 2):
        assert_same(Quantity(axes.mean[axis, axis, 0], axes.error[axis, axis, 0]), across, "across", noise=0.05)
    for name in ("chi_charge_q", "eigenvalue_pair"):
        assert_same(found[name], plain[name], name, noise=np.inf if name == "eigenvalue_pair" else 0.05)
    leading = Quantity(plain["eigenvalue_spin"].mean[0], plain["eigenvalue_spin"].error[0])
    assert_same(Quantity(found["eigenvalue_spin"].mean, found["eigenvalue_spin"].error), leading, noise=0.1)


@pytest.mark.long
def test_unlike_sites_with_unlike_kernels(tmp_path, command):
    """Two layers that do not touch. The one with a single band has the larger U, and leads."""
    layers = {R: block_diag(TWO_BANDS.get(R, np.zeros((2, 2))), SQUARE.get(R, [[0]])) for R in TWO_BANDS}
    deck = wannier_deck(tmp_path, layers, (8, 8, 1), lattice={"double_counting": "none"}, beta=2.0, mu=2.0)
    box = {"n_nu": 4, "n_omega": 2}
    efforts = {"solver": {"updates": 40_000, "seed": 1}, "dmft": {"final_updates": 600_000}}
    path = write_deck(tmp_path / "both.toml", deck | efforts | {"measure": {"three_leg": box, "four_leg": box}})
    sites = (
        '\n[[site]]\nfunctions = [0, 1]\ninteraction = "full"\nU = 1.5\nJ = 0.3\n[[site]]\nfunctions = [2]\nU = 5.0\n'
    )
    path.write_text(path.read_text() + sites)
    both = ctseg_cli.susceptibility(ctseg_cli.run(path, tmp_path / "both.h5", threads=1), "both.chi.h5", q=POINTS)
    alone = response(tmp_path, wannier_deck(tmp_path, SQUARE, (8, 8, 1), beta=2.0, U=5.0, mu=2.0), n_nu=4, q=POINTS)
    by_site = both["chi_spin_site_q"]
    assert_same(Quantity(by_site.mean[1, 1], by_site.error[1, 1]), alone["chi_spin_q"])
    assert_conserved(both, "charge", "spin")
    assert "site 0 orbital 1: 0.00; site 1 orbital 0: 1.00" in " ".join(command("report", both.path).out.split())


@pytest.mark.parametrize(("U_prime", "U", "kind"), [(2.5, 0.5, "orbital"), (-0.8, -0.8, "charge"), (0.0, 3.0, "spin")])
def test_the_leading_order_is_named(tmp_path, command, U_prime, U, kind):
    model = {"beta": 1.5, "orbitals": 2, "U": U, "U_prime": U_prime, "J": 0.0, "mu": "half-filling"}
    found = response(tmp_path, {"model": model, "lattice": {"kind": "bethe"}}, 5000, 60_000, n_nu=3, n_omega=1)
    leading = json.loads(command("report", found.path, "--json").out)["instabilities"][0]
    assert leading["kind"] == kind and leading["q"] == [0.5] and sum(leading["weights"]) == pytest.approx(1)
    if kind != "spin":
        assert leading["weights"] == pytest.approx([0.5, 0.5], abs=0.05)


def test_a_box_too_small_for_its_temperature(tmp_path, command):
    """A deck that a release ran goes on to run."""
    box = {"n_nu": 2, "n_omega": 3}
    deck = {"model": KANAMORI | {"beta": 60.0, "mu": 2.0}, "lattice": {"kind": "square"}}
    deck["measure"] = {"three_leg": box, "four_leg": box}
    refused = command("check", write_deck(tmp_path / "a.toml", deck))
    assert refused.status == 2 and "{ n_nu = 36, n_omega = 3 }" in " ".join(refused.err.split())
    warned = command("check", write_deck(tmp_path / "a.toml", changed(deck, model={"interaction": "density"})))
    assert warned.status == 0 and "too small" in warned.out + warned.err
    huge = {"n_nu": 200, "n_omega": 100}
    deck = changed(deck, measure={"three_leg": huge, "four_leg": huge}, solver={"memory_gb": 4.0})
    refused = command("check", write_deck(tmp_path / "a.toml", deck))
    assert refused.status == 2 and "would fit" in refused.err
