"""Verdicts, extrapolations and promises say no more than the data allow."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq

from ctseg_cli.analysis.spectrum.features import gap
from ctseg_cli.analysis.susceptibility.ordering import Instability, crossing, verdict
from ctseg_cli.archive.hdf5_writer import replacing
from helpers import band_energies


def test_two_writers_of_one_file_do_not_mix(tmp_path):
    with replacing(tmp_path / "a") as first:
        first.write(b"first ")
        with replacing(tmp_path / "a") as second:
            second.write(b"the second, whole")
        assert (tmp_path / "a").read_bytes() == b"the second, whole"
        first.write(b"writer")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"first writer"]


@pytest.mark.parametrize(
    ("eigenvalues", "expected"),
    [
        ([(0.9, 0.02, 0.01), (0.2, 0.1, 0)], "stable"),
        ([(0.99, 0.02, 0), (0.2, 0.1, 0)], "undecided"),
        ([(1.02, 0.001, 0.03)], "undecided"),
        ([(0.9, 0.01, 0), (0.8, 0.3, 0)], "undecided"),
        ([(1.1, 0.02, 0.01)], "unstable"),
    ],
)
def test_an_eigenvalue_within_its_error_of_1_is_undecided(eigenvalues, expected):
    found = [Instability("spin", np.zeros(1), np.array(own), np.zeros(3), "spin", None) for own in eigenvalues]
    assert verdict(found) == expected


def nested(U):
    energies, weights = band_energies("bethe")
    return lambda T: U * weights @ (np.tanh(energies / (2 * T)) / (2 * energies))


LAWS = {
    "weak nesting": nested(1.2),
    "strong nesting": nested(3.0),
    "local moments": lambda T: 0.2 / (T + 0.05),
    "itinerant": lambda T: 1.2 / (1 + 3 * T**2),
}


@pytest.mark.parametrize("law", LAWS)
def test_an_ordering_temperature_covers_that_of_a_dense_scan(law):
    """From two to four temperatures, the lowest of which is up to twice the true one."""
    rng, pulls, errors = np.random.default_rng(0), [], []
    exact = brentq(lambda T: LAWS[law](T) - 1, 0.02, 5)
    for _ in range(200):
        T = exact * rng.uniform(0.8, 2) * rng.uniform(1.15, 1.4) ** np.arange(rng.integers(2, 5))
        noise = np.full(len(T), 10 ** rng.uniform(-3.5, -2))
        if found := crossing(T, np.array(list(map(LAWS[law], T))) + rng.normal(0, noise), noise, 0 * T):
            pulls.append(abs(found[0] - exact) / found[1])
            errors.append(found[1] / exact)
    print(law, len(pulls), np.percentile(pulls, [50, 68, 95, 100]), np.median(errors))
    assert np.mean(np.array(pulls) < 1) > 0.6 and np.mean(np.array(pulls) < 3) > 0.97 and np.median(errors) < 0.2


@pytest.mark.parametrize(("height", "expected"), [(0.0, 2.0), (0.03, 2.0), (0.3, 0.0)])
def test_a_speck_of_noise_does_not_end_a_gap_but_a_narrow_peak_does(height, expected):
    energy = np.linspace(-4, 4, 1601)
    A = 0.25 * (np.abs(np.abs(energy) - 2) <= 1) + height * (np.abs(energy) < 0.006)
    assert gap(A, SimpleNamespace(energy=energy, widths=np.gradient(energy))) == pytest.approx(expected, abs=0.02)
