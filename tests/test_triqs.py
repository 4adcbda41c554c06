"""What the stand-ins for TRIQS's solvers do without TRIQS. `make triqs` has the rest."""

import importlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ctseg_cli
from ctseg_cli.model.interaction import with_spin
from ctseg_cli.model.slater import slater_tensor, spin_orbit_matrix
from ctseg_cli.parallel.ranks import Ranks
from ctseg_cli.triqs import sampling
from ctseg_cli.triqs.keywords import Keywords
from ctseg_cli.triqs.outputs import Meshes
from ctseg_cli.triqs.problem import Given
from ctseg_cli.triqs.sampling import Sampler
from ctseg_cli.triqs.structure import Structure
from helpers import assert_agrees


def densities(first, second, U):
    """As an Operator lists U n n."""
    return [([(True, first), (True, second), (False, second), (False, first)], U)]


def test_without_triqs_the_error_says_how_to_get_it():
    with pytest.raises(ModuleNotFoundError, match="conda-forge"):
        importlib.import_module("ctseg_cli.triqs.cthyb")


def test_three_operators_with_a_complex_bath():
    """Two of them share a bath site. The third is frozen, so G is a mean over its state."""
    structure, nu = Structure([("pair", ["a", "b"]), ("lone", 1)]), (2 * np.arange(60) + 1) * np.pi / 3
    h, V = structure.matrices_of(densities(("pair", "b"), ("lone", 0), 1.5), "h_int")
    levels, coupling = np.array([[0.1, 0.2j, 0], [-0.2j, -0.9, 0], [0, 0, -0.7]]), np.array([0.6, 0.4 + 0.3j, 0])
    inverse_G0 = (
        1j * nu * np.eye(3)[..., None]
        - levels[..., None]
        - np.outer(coupling, coupling.conj())[..., None] / (1j * nu - 0.3)
    )
    keywords, _ = Keywords.of({"h_int": 0, "n_cycles": 8000, "threads": 1, "measure_density_matrix": True}, 3)
    found = Sampler().solve(Given(3.0, structure, h, V, inverse_G0), keywords, Meshes(60, 31, 4, 11), Ranks())

    whole = np.block([[levels[:2, :2], coupling[:2, None]], [coupling[:2].conj(), 0.3]])
    energies, states = np.linalg.eigh([whole, whole + np.diag([0, 1.5, 0])])
    shares = np.prod(1 + np.exp(-3 * energies), axis=1) * [1, np.exp(3 * 0.7)]

    def exact(of_energy):
        return np.einsum("s,sam,sbm,smz->abz", shares / shares.sum(), states[:, :2], states[:, :2].conj(), of_energy)

    G_tau = exact(-np.exp(-energies[..., None] * np.linspace(0, 3, 31)) / (1 + np.exp(-3 * energies[..., None])))
    for name, expected in (("G_iw", exact(1 / (1j * nu - energies[..., None]))), ("G_tau", G_tau)):
        assert_agrees(ctseg_cli.Quantity(found.arrays[name][:2, :2], found.errors[name][:2, :2] + 1e-4), expected, name)
    rho = found.arrays["fock_density_matrix"].toarray()
    assert rho[0b001, 0b010] + rho[0b101, 0b110] == pytest.approx(-G_tau[0, 1, -1], abs=0.01)


@pytest.mark.long
def test_an_f_shell():
    """A dilute one, for which the interaction matters little."""
    structure, nu = Structure([("f", 14)]), (2 * np.arange(200) + 1) * np.pi / 10
    V = with_spin(slater_tensor(np.array([6.0, 8.3, 5.5, 4.1]))).tensor
    levels = 0.8 * np.eye(14) + 0.1 * spin_orbit_matrix(np.eye(7))
    inverse_G0 = (1j * nu - 0.01 / (1j * nu - 1)) * np.eye(14)[..., None] - levels[..., None]
    keywords, _ = Keywords.of({"h_int": 0, "n_cycles": 8000, "threads": 1, "measure_density_matrix": True}, 14)
    found = Sampler().solve(
        Given(10.0, structure, 0 * levels, V, inverse_G0), keywords, Meshes(200, 31, 4, 11), Ranks()
    )
    free = np.linalg.inv(inverse_G0[..., 0])
    assert found.arrays["G_iw"][..., 0] == pytest.approx(free, abs=0.05)
    assert found.arrays["fock_density_matrix"].trace() == pytest.approx(1)


def test_a_band_without_edges_needs_few_frequencies(monkeypatch):
    """At U = 0, G(τ) is the transform of a Lorentzian."""
    structure, nu, counts = Structure([("up", 1), ("down", 1)]), (2 * np.arange(300) + 1) * np.pi / 20, []
    solve_alone = sampling.solve_alone
    monkeypatch.setattr(
        sampling, "solve_alone", lambda own, *rest: counts.append(own.final_plan().n_nu) or solve_alone(own, *rest)
    )
    given = Given(20.0, structure, *structure.matrices_of(0, "h_int"), np.eye(2)[..., None] * (1j * (nu + 0.12) - 0.3))
    keywords, _ = Keywords.of({"h_int": 0, "n_cycles": 100, "threads": 1}, 2)
    G = Sampler().solve(given, keywords, Meshes(300, 21, 4, 11), Ranks()).arrays["G_tau"][0, 0]
    energy = 0.3 + 0.12 * np.tan(np.pi * (np.arange(20_000) + 0.5) / 20_000 - np.pi / 2)
    exact = -np.mean(np.exp(-np.arange(21)[:, None] * energy - np.logaddexp(0, -20 * energy)), axis=1)
    assert counts[0] < 1000 and G[1:-1] == pytest.approx(exact[1:-1], abs=2e-5) and G[0] + G[-1] == pytest.approx(-1)


@given(st.permutations(["up_0", "dn_0", "up_1", "dn_1", "up_xy", "dn_xy"]))
def test_spins_are_paired_by_name(names):
    by_flavor = np.array(names)[np.argsort(Structure([(name, 1) for name in names]).flavors(np.zeros((6, 6))))]
    assert [name.replace("up", "dn") for name in by_flavor[::2]] == list(by_flavor[1::2])
