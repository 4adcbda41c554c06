"""Lattices against sums over k, and the test of convergence on loops whose fixed point is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctseg_cli.driver.convergence import extrapolation, judge
from ctseg_cli.driver.response import Response
from ctseg_cli.estimate.jackknife import standard_error
from ctseg_cli.model.lattice.band_lattice import BandLattice
from ctseg_cli.model.lattice.bands import Bethe, Cubic, Square, Tabulated
from helpers import band_energies

BANDS = {"bethe": Bethe(), "square": Square(), "cubic": Cubic()}
UPPER_HALF_PLANE = st.builds(complex, st.floats(-9, 9), st.floats(0.7, 40))


@pytest.mark.parametrize("kind", BANDS)
@given(z=UPPER_HALF_PLANE)
def test_hybridization_against_the_sum_over_k(kind, z):
    energies, weights = band_energies(kind)
    assert BANDS[kind].hybridization(np.array([z])) == pytest.approx(z - 1 / (weights @ (1 / (z - energies))), rel=1e-4)


@pytest.mark.parametrize("kind", BANDS)
@given(up=UPPER_HALF_PLANE, down=UPPER_HALF_PLANE)
def test_two_sublattices(kind, up, down):
    energies, weights = band_energies(kind)
    Delta = BandLattice((BANDS[kind],) * 2, np.array([0.7, 0.7]), is_staggered=True).hybridization(
        np.array([[up], [down]])
    )
    assert Delta[0, 0] == pytest.approx(up - 1 / (weights @ (down / (up * down - 0.49 * energies**2))), rel=1e-4)


@pytest.mark.parametrize("kind", BANDS)
@pytest.mark.parametrize("V", [0.3, -0.3])
def test_retarded_interaction_solves_its_condition(kind, V):
    """The mean over q of 1/(χ⁻¹ + Λ − V_q) is χ."""
    energies, weights = band_energies(kind)
    inverse_Pi = np.array([-2.2, -5.0, -300.0])
    Lambda = BandLattice((BANDS[kind],) * 2, np.ones(2), V).retarded_interaction(inverse_Pi)
    assert 1 / (inverse_Pi - Lambda) == pytest.approx(weights @ (1 / (inverse_Pi - V * energies[:, None])), rel=1e-6)


@given(z=st.builds(complex, st.floats(-9, 9), st.floats(0.05, 1e5)))
def test_a_tabulated_band_near_and_far(z):
    """A triangle that is neither centered nor normalized."""
    band = Tabulated(np.array([0.0, 1.0, 4.0]), np.array([0.0, 7.0, 0.0]))
    energies = (np.arange(40_000) + 0.5) / 10_000 - 5 / 3
    weights = np.interp(energies + 5 / 3, [0, 1, 4], [0, 0.5, 0]) / 10_000
    G = weights @ (1 / (z - energies))
    assert band.center == pytest.approx(5 / 3) and not band.symmetric
    assert band.hybridization(np.array([z]))[0] == pytest.approx(
        weights @ (energies**2 / (z - energies)) / z / G, rel=1e-4
    )


def linear_loop(slope, start, seed, accelerate=False, sigma=0.01):
    """x → slope·x + noise in one direction, and a fast second one. Returns the iterations and the final bath."""
    rng, x, inputs, outputs, errors = np.random.default_rng(seed), np.array([start, start]), [], [], []
    for _ in range(400):
        bins = np.array([slope, 0.1]) * x + sigma * np.sqrt(32) * rng.normal(size=(32, 2))
        samples = np.vstack([bins.mean(axis=0), (bins.sum(axis=0) - bins) / 31])
        inputs.append(x), outputs.append(samples[0]), errors.append(standard_error(samples))
        verdict = judge(np.array(inputs), np.array(outputs), np.array(errors), samples, 1.0, 1e-4)
        if verdict.converged:
            claimed = abs(verdict.sensitivity @ np.array(inputs)[-len(verdict.sensitivity) :, 0])
            return len(inputs), np.mean(outputs[-verdict.window :], axis=0)[0], claimed
        gamma = extrapolation(np.array(outputs) - inputs, np.array(errors)) * accelerate
        x = outputs[-1] + gamma * (outputs[-1] - outputs[-2:][0])
    raise AssertionError("the loop never stopped")


@pytest.mark.parametrize("slope", [0.3, 0.7, 0.9])
@pytest.mark.parametrize(("start", "accelerate"), [(1.0, False), (1.0, True), (0.1, True)])
def test_a_slow_drift_does_not_pass_for_convergence(slope, start, accelerate):
    """Stopping once a step is below the noise would leave 3σ/(1 − slope), always on one side."""
    _, misses, claimed = np.array([linear_loop(slope, start, seed, accelerate) for seed in range(60)]).T
    assert abs(misses.mean()) < 0.6 * 0.01 / (1 - slope)
    assert 0.6 < np.sqrt(np.mean(misses**2) / np.mean(claimed**2)) < 1.4


@pytest.mark.parametrize("J", [[[0.85, 0.3, 0], [0, 0.2, 0], [0, 0, 0]], [[0.7, -0.7, 0], [1.0, 0, 0], [0.5, 0, 0.3]]])
def test_probes_find_the_error_in_every_direction(J):
    """A slow direction that a fast one feeds, and an oscillation like that of μ. The fixed point is 0."""
    J, sigma, misses, claimed = np.array(J), np.array([1e-3, 2e-3, 1e-3]), [], []
    for seed in range(150):
        rng, inputs, outputs = np.random.default_rng(seed), [], [np.zeros(3)]
        for _ in range(12):
            inputs.append(outputs[-1]), outputs.append(J @ inputs[-1] + sigma * rng.normal(size=3))
        response = Response(np.array(inputs), np.array(outputs[1:]), 0, 6, np.diag(sigma))
        while (probe := response.next_probe()) is not None:
            inputs.append(probe), outputs.append(J @ probe + np.sqrt(2) * sigma * rng.normal(size=3))
            response = Response(np.array(inputs), np.array(outputs[1:]), response.probes + 1, 6, np.diag(sigma))
        misses.append(response.fixed_point), claimed.append(np.sum(response.errors**2, axis=0))
    assert np.sqrt(np.mean(np.square(misses), axis=0) / np.mean(claimed, axis=0)) == pytest.approx(1, abs=0.25)


def test_acceleration_shortens_a_slow_loop():
    plain, fast = (np.mean([linear_loop(0.9, 5.0, seed, on)[0] for seed in range(20)]) for on in (False, True))
    assert fast < 0.8 * plain
