"""Five orbitals in the matrix kernel, against exact solutions."""

import numpy as np
import pytest

from exact_results import compare, compile_kernels, faults, sample, too_noisy
from helpers import changed

CRYSTAL_FIELD = np.repeat([0.5, 0.0, 0.05, 0.6, -0.1], 2).tolist()
DECKS = {
    "Slater": {
        "model": {"beta": 2.0, "orbitals": 5, "interaction": "full", "slater": [1.0, 2.0, 1.25], "mu": 1.2},
        "bath": {"kind": "discrete", "energies": [0.1], "couplings": [[1.0], [0.6], [-0.7], [0.8], [0.5]]},
    },
    "free with spin-orbit coupling": {
        "model": {"beta": 4.0, "orbitals": 5, "U": 0.0, "spin_orbit": 0.3, "mu": -0.3},
        "bath": {"kind": "semicircle", "t": 0.5},
    },
}
UPDATES = {"Slater": 800_000, "free with spin-orbit coupling": 200_000}


@pytest.mark.parametrize("name", DECKS)
def test_every_result_is_exact(name):
    compile_kernels()
    deck = changed(DECKS[name], model={"levels": CRYSTAL_FIELD}, solver={"seed": 1, "chains": 1})
    archive = sample(deck, UPDATES[name], cpu_seconds=120)
    comparisons = compare(deck, archive)
    found = faults(archive, comparisons, risk=1e-3) + too_noisy(comparisons)
    assert not found, "\n".join(found)
