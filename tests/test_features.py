"""Every cell of the table in docs/features.md."""

import re

import numpy as np
import pytest
from scipy.linalg import block_diag

import ctseg_cli
from ctseg_cli.archive.read import read_poles
from helpers import ROOT, changed, toml, write_deck
from tight_binding import SQUARE, hermitian, wannier_deck

ROWS = [
    [cell.strip() for cell in line.strip("|").split("|")]
    for line in (ROOT / "docs/features.md").read_text().splitlines()
    if line.startswith("|")
]
CELLS = [(row[0], column, cell) for row in ROWS[2:] for column, cell in zip(ROWS[0][1:], row[1:], strict=True)]
REASONS = {
    "1": "draws the bands",
    "2": "diagonal, uniform G",
    "3": "couples to densities",
    "4": "one orbital only",
}
"""By the number of the footnote."""

MESH, BOX = (4, 4, 1), {"n_nu": 3, "n_omega": 1}
PLASMON = {"kind": "plasmon", "omega0": 8.0, "lambda": 1.0}
MODE = {"kind": "modes", "omega": [2.0], "coupling": [0.3]}
VERTICES = {"measure": {"three_leg": BOX, "four_leg": BOX}}
TABLES = {
    "screening": {"screening": PLASMON},
    "warm_start": {"scan": {"model.beta": [2.0, 2.5], "warm_start": True}},
    "Ising spin bath": {"spin_bath": MODE | {"anisotropy": "ising"}},
    "transverse spin bath": {"spin_bath": MODE},
    "free energy": {"measure": {"free_energy": True}},
    "vertices": VERTICES,
    "susceptibility": VERTICES,
} | {name: {"screening": PLASMON | {"approximation": name}} for name in ("static", "lang-firsov", "dala")}
ANALYSES = {
    "spectrum": ("--points", 51, "--k-points", 2),
    "transport": ("--tolerance", 0.3, "--scattering", 0.3),
    "susceptibility": ("--q", "0,0"),
}


def lattice_of(column, folder):
    """A deck, and its [[site]] tables."""
    keys = {"beta": 2.0, "U": 1.5, "mu": 0.9}
    if column == "model lattice":
        return {"model": keys, "lattice": {"kind": "square"}}, []
    if column == "diagonal Σ":
        return wannier_deck(folder, SQUARE, MESH, **keys), []
    two = hermitian({(0, 0, 0): np.zeros((2, 2)), (1, 0, 0): np.diag([-0.6, -0.3]), (0, 1, 0): np.diag([-0.3, -0.5])})
    if column == "sites that differ":
        layers = {vector: block_diag(H, SQUARE[vector]) for vector, H in two.items()}
        return wannier_deck(folder, layers, MESH, **keys), [{"functions": [0, 1], "J": 0.2}, {"functions": [2]}]
    if column == "matrix Σ":
        mixed = {vector: H + 0.2 * abs(vector[0]) * (1 - np.eye(2)) for vector, H in two.items()}
        return wannier_deck(folder, mixed, MESH, lattice={"self_energy": "matrix"}, orbitals=2, J=0.2, **keys), []
    if column == "full interaction":
        return wannier_deck(folder, two, MESH, orbitals=2, J=0.2, interaction="full", **keys), []
    t2g = {vector: 0.5 * H * np.eye(3) for vector, H in SQUARE.items()}
    return wannier_deck(folder, t2g, MESH, orbitals=3, J=0.2, spin_orbit=0.5, interaction="full", **keys), []


def write(path, deck, sites):
    efforts = {"solver": {"updates": 10_000, "seed": 1, "chains": 1}, "dmft": {"max_iterations": 2}}
    write_deck(path, changed(deck, **efforts, measure={"n_nu": 24, "n_omega": 2, "n_tau": 5}))
    tables = ("\n[[site]]\n" + "".join(f"{key} = {toml(value)}\n" for key, value in site.items()) for site in sites)
    path.write_text(path.read_text() + "".join(tables))


def case(feature, column, cell):
    is_quick = cell != "yes" or feature == "check --plot" or (feature, column) == ("warm_start", "matrix Σ")
    return pytest.param(feature, column, cell, marks=[] if is_quick else [pytest.mark.long], id=f"{feature}-{column}")


@pytest.mark.parametrize(("feature", "column", "cell"), [case(*cell) for cell in CELLS])
def test_the_table(tmp_path, command, feature, column, cell):
    deck, sites = lattice_of(column, tmp_path)
    write(tmp_path / "a.toml", changed(deck, **TABLES.get(feature, {})), sites)
    outcome = command("check", "a.toml", *["--plot", "a.png"] * (feature == "check --plot"))
    if outcome.status == 0 and feature == "warm_start":
        assert command("scan", "a.toml", "-o", "scan", "--threads", 1).status in (0, 3)
        assert_started_from(*sorted(tmp_path.glob("scan/*.h5")))
    elif outcome.status == 0 and feature != "check --plot":
        assert command("run", "a.toml", "--threads", 1).status in (0, 3)
        assert command("report", "a.h5").status == 0
        assert np.isfinite(ctseg_cli.load("a.h5")["Sigma_iv"].mean).all()
        if feature in ANALYSES:
            outcome = command(feature, "a.h5", *ANALYSES[feature])
        elif feature == "start from an archive":
            other = changed(deck, model={"beta": 2.5, "U": 1.8}, bath={"kind": "archive", "path": "a.h5"})
            write(tmp_path / "b.toml", other, sites)
            assert command("run", "b.toml", "--threads", 1).status in (0, 3)
            assert_started_from("a.h5", "b.h5")
    if cell == "yes":
        assert outcome.status == 0, outcome.err
    else:
        assert outcome.status == 2 and REASONS[re.search(r"\d", cell)[0]] in " ".join(outcome.err.split())


def assert_started_from(earlier, later):
    """The first bath of the one run is the last of the other, on the new frequencies."""
    energies, weights = read_poles(ctseg_cli.load(earlier).path, "bath")
    history = ctseg_cli.load(later).iterations
    Delta = np.einsum("aap->ap", weights) @ (1 / (1j * history.arrays["nu"][:4] - energies[:, None]))
    assert history["Delta_iv"].mean[0, :, :4] == pytest.approx(Delta, abs=2e-3)
