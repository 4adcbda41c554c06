"""What docs/development.md says of the code."""

import ast
import re
from collections import defaultdict
from graphlib import TopologicalSorter

import numpy as np
import pytest

import ctseg_cli
from ctseg_cli.deck.kinds import KINDS
from ctseg_cli.model.lattice import bands
from exact import Exact
from helpers import HOLSTEIN, ROOT, assert_agrees, changed, ctseg, solve, write_deck

PACKAGE = ROOT / "ctseg_cli"
MANUAL = (ROOT / "docs/development.md").read_text()


def test_the_worked_extension(monkeypatch):
    (example,) = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    names = vars(bands).copy()
    exec(example, names)
    monkeypatch.setitem(bands.BANDS, "chain", names["Chain"])
    monkeypatch.setitem(KINDS["lattice"], "chain", KINDS["lattice"]["bethe"])  # as `KINDS` does when it is imported
    found = solve({"model": {"beta": 4.0, "U": 0.0, "mu": 0.4}, "lattice": {"kind": "chain"}}, 5000)
    energies = 2 * np.cos(np.pi * (np.arange(200) + 0.5) / 200)
    G = np.mean(1 / (1j * found.result.arrays["nu"] + 0.4 - energies[:, None]), axis=0)
    assert found["G_improved_iv"].mean[0, 0] == pytest.approx(G, rel=1e-3)


def imports_of(file):
    """The modules that it imports, as names from the top of the package."""
    folder = file.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            start = folder[: len(folder) - node.level + 1] if node.level else ()
            yield ".".join([*start, node.module or ""]).strip(".")
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_import_points_up():
    floors = [re.findall(r"`(\w+)/`", row.split("|")[1]) for row in MANUAL.splitlines() if re.match(r"\| `\w+/`", row)]
    height = {package: -depth for depth, packages in enumerate(floors) for package in packages}
    for file in PACKAGE.glob("*/**/*.py"):
        place = file.relative_to(PACKAGE).as_posix()
        for name in imports_of(file):
            top = name.partition(".")[0]
            assert height.get(top, -99) <= height[place.partition("/")[0]] or place.startswith(top), (place, name)
            assert not name.startswith(("qmc.segment", "qmc.matrix")) or place.startswith(
                name.replace(".", "/")[:10]
            ), place
            assert top not in ("numba", "llvmlite") or place.startswith("qmc/runtime"), place


def test_no_packages_import_each_other_in_a_circle():
    """Among those that lie side by side, at any depth."""
    needs = defaultdict(set)
    for file in PACKAGE.glob("*/**/*.py"):
        folder = file.relative_to(PACKAGE).parts[:-1]
        for name in imports_of(file):
            parts = tuple(name.split("."))
            for depth in range(1, min(len(folder), len(parts)) + 1):
                if folder[:depth] != parts[:depth]:
                    needs[folder[:depth]].add(parts[:depth])
                    break
    assert ("qmc", "runtime") in needs["qmc", "common"]
    TopologicalSorter(needs).prepare()


@pytest.mark.long
def test_a_small_deck_runs_without_the_compiler(tmp_path):
    box = {"n_nu": 1, "n_omega": 1}
    measure = {"n_nu": 4, "n_omega": 2, "n_tau": 3, "n_legendre": 4, "three_leg": box, "four_leg": box}
    deck = changed(HOLSTEIN, model={"beta": 2.0}, solver={"updates": 8000, "seed": 1, "chains": 1}, measure=measure)
    done = ctseg("run", write_deck(tmp_path / "a.toml", deck), cwd=tmp_path, env={"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 0, done.stderr
    assert_agrees(ctseg_cli.load(tmp_path / "a.h5")["G_iv"], Exact(deck).G_iv(np.arange(4)), noise=0.2)
