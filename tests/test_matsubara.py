"""Functions with a tail, and the sums over all frequencies that rest on them, against poles that are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.special import expit

from ctseg_cli.model.grids import fermionic, sparse_indices
from ctseg_cli.model.lattice.embedding import Embedding, flavor_components
from ctseg_cli.model.lattice.hamiltonian import Hamiltonian
from ctseg_cli.model.lattice.wannier import WannierLattice
from ctseg_cli.model.matsubara import Matsubara


def complex_normal(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


@given(st.floats(-3, 3), st.floats(0.5, 30), st.integers(2, 40))
def test_the_transform_of_one_pole(energy, beta, count):
    nu = fermionic(beta, np.arange(400))
    G = Matsubara.of_scalars(nu, 1 / (1j * nu[None] - energy), strength=np.ones(1))
    exact = -np.exp(-energy * np.linspace(0, beta, count) - np.logaddexp(0, -beta * energy))
    assert G.in_time(count).ravel() == pytest.approx(exact, abs=1e-5)


@given(st.integers(0, 1000))
def test_the_tail_is_the_better_the_more_moments_are_known(seed):
    random, nu = np.random.default_rng(seed), np.linspace(1, 400, 400)
    V, constant = complex_normal(random, 2, 2) + 3 * np.eye(2), np.array([[1, 2j], [-2j, 0]])
    exact = constant + (V / (1j * nu[:, None, None] - np.array([0.7, 1.5]))) @ V.conj().T
    strength = V @ V.conj().T
    misses = [
        np.abs(Matsubara(nu[:40], exact[:40], *moments).continued_to(nu) - exact).max() / np.abs(strength).max()
        for moments in ((), (constant,), (constant, strength))
    ]
    assert 1e-4 < misses[0] < 2e-3 and misses[1] < 3e-5 and misses[2] < 1e-8


def random_projections(random, functions):
    counts = random.integers(functions, functions + 4, 5)
    energies = [random.normal(size=count) for count in counts]
    projectors = [np.linalg.qr(complex_normal(random, count, functions))[0].T for count in counts]
    return random.random((5, 3)), random.random(5) + 0.1, energies, projectors


@given(st.integers(0, 1000), st.floats(1, 60), st.booleans())
def test_projected_bands_against_a_Sigma_made_of_levels(seed, beta, has_spinors):
    """Each flavor's Σ is that of one more level, so each point is a small free system."""
    random, mu = np.random.default_rng(seed), 0.3
    functions = 4 if has_spinors else 2
    embedding = Embedding([0], np.zeros(1, int), [np.eye(4)], [flavor_components(4)], np.arange(4))
    earlier = WannierLattice(
        Hamiltonian.projected(*random_projections(random, functions)), (), embedding, 1.0, has_spinors
    )
    assert np.isfinite(earlier.second_moments).all()  # nothing of these bands may outlive them
    k, weights, energies, projectors = random_projections(random, functions)
    lattice = replace(earlier, hamiltonian=Hamiltonian.projected(k, weights, energies, projectors))
    lattice = WannierLattice.from_tree(lattice.as_tree())

    static, coupling, level = random.normal(size=(3, 4))
    nu = fermionic(beta, sparse_indices(int(10 * beta) + 30))
    Sigma = static[:, None] + coupling[:, None] ** 2 / (1j * nu - level[:, None])
    rows = Matsubara.of_scalars(nu, lattice.on_site[:, None] + Sigma, lattice.on_site + static)
    sums = lattice.thermal_sums(rows, beta, mu)
    N = lattice.hamiltonian.between_bands(sums.N)
    G = lattice.local(1j * nu + mu - rows.values[..., 0, 0], 1j * nu + mu).G

    trace_log, exact_G = np.logaddexp(0, -beta * level).sum() / beta, np.zeros_like(G)
    for channel, flavors in enumerate([slice(None)] if has_spinors else [slice(0, 4, 2), slice(1, 4, 2)]):
        for point, (weight, bands, P) in enumerate(zip(weights / weights.sum(), energies, projectors, strict=True)):
            count = len(bands)
            H = block_diag(np.diag(bands - mu) + (P.conj().T * static[flavors]) @ P, np.diag(level[flavors]))
            H[count:, :count] = coupling[flavors, None] * P
            values, states = np.linalg.eigh(H)  # from the lower triangle
            exact_N = (states * expit(-beta * values)) @ states.conj().T
            assert N[channel, point, :count, :count] == pytest.approx(exact_N[:count, :count], abs=1e-5)
            assert not N[channel, point, count:].any()
            trace_log -= weight * np.logaddexp(0, -beta * values).sum() / beta
            exact_G[flavors] += weight * np.abs(P @ states[:count]) ** 2 @ (1 / (1j * nu - values[:, None]))
    assert sums.trace_log == pytest.approx(trace_log, abs=1e-4)
    assert np.abs(G - exact_G).max() < 1e-8
