"""Decks as dictionaries, the ways to run them, and the comparison within error bars."""

import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import ctseg_cli
from ctseg_cli.deck.build import build_problem
from ctseg_cli.deck.source import Source

ROOT = Path(__file__).parents[1]
CTSEG = [sys.executable, "-m", "ctseg_cli"]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

HOLSTEIN = {
    "model": {"beta": 6.0, "U": 3.0, "mu": 0.7, "levels": [-0.12, 0.12]},
    "screening": {"kind": "modes", "omega": [2.5], "coupling": [1.1]},
    "bath": {"kind": "discrete", "energies": [-0.4, 0.7], "couplings": [0.7, 0.6]},
}
BETHE = {
    "model": {"beta": 10.0, "U": 5.0, "mu": "half-filling"},
    "screening": {"kind": "plasmon", "omega0": 6.0, "U_scr": 2.5},
    "lattice": {"kind": "bethe"},
}


def changed(deck, **tables):
    """A copy with these keys set. None removes a key or a table."""
    merged = {name: deck.get(name, {}) | table if table is not None else None for name, table in tables.items()}
    kept = {name: table for name, table in (deck | merged).items() if table is not None}
    return {name: {key: value for key, value in table.items() if value is not None} for name, table in kept.items()}


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value).replace("NaN", "nan").replace("Infinity", "inf")


def write_deck(path, deck):
    tables = (
        f"[{name}]\n" + "".join(f"{json.dumps(k)} = {toml(v)}\n" for k, v in table.items())
        for name, table in deck.items()
    )
    path.write_text("\n".join(tables))
    return path


def job_of(deck, folder=Path()):
    return build_problem(Source(folder / "deck.toml", "", deck))


def solve(deck, updates, seed=1, chains=2, **measure):
    """The archive of a seeded run on one thread."""
    solver = {"updates": updates, "seed": seed, "chains": chains}
    deck = changed(deck, solver=solver, measure={"n_nu": 32, "n_omega": 8, "n_tau": 21} | measure)
    with tempfile.TemporaryDirectory() as folder:
        return ctseg_cli.run(write_deck(Path(folder, "deck.toml"), deck), Path(folder, "out.h5"), threads=1)


def response(folder, deck, updates=30_000, final=200_000, n_nu=8, n_omega=2, seed=1, **options):
    """The susceptibility of a seeded loop with both vertices."""
    box = {"n_nu": n_nu, "n_omega": n_omega}
    measure = {"n_nu": 64, "n_omega": max(n_omega, 8), "n_tau": 3, "three_leg": box, "four_leg": box}
    deck = changed(
        deck, solver={"updates": updates, "seed": seed, "chains": 2}, dmft={"final_updates": final}, measure=measure
    )
    run = ctseg_cli.run(write_deck(folder / "a.toml", deck), folder / "a.h5", threads=1, overwrite=True)
    return ctseg_cli.susceptibility(run, folder / "a.susceptibility.h5", **{"pairing": False} | options)


def ctseg(*arguments, cwd, launcher=(), env=None, **options):
    """Run the command, which must never end in a traceback."""
    command = [*launcher, *CTSEG, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=ENVIRONMENT | (env or {}), capture_output=True, text=True, timeout=300, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def result_bits(path):
    """Every number under /result and /iterations."""
    found = {}
    with h5py.File(path) as file:
        for top in {"result", "iterations"} & set(file):
            file[top].visititems(
                lambda name, item: (
                    found.update({item.name: np.asarray(item[()]).tobytes()})
                    if getattr(item, "dtype", "O") != "O"
                    else None
                )
            )
    assert found
    return found


def pulls(mean, error, expected, floor=1e-5):
    """Deviations over error bars, real and imaginary parts apart. `floor` is the reference's own relative accuracy."""
    miss, error = np.asarray(mean - expected), np.asarray(error)
    scale = floor * np.abs(expected).max() + 1e-12
    return np.concatenate([(part(miss) / (part(error) + scale)).ravel() for part in (np.real, np.imag)])


def assert_agrees(quantity, expected, name="", index=(), noise=0.03):
    """Within 5 error bars everywhere, and with error bars small enough for that to mean something."""
    mean, error = quantity.mean[index], quantity.error[index]
    pull = np.abs(pulls(mean, error, expected))
    found, bar, wanted = (
        np.broadcast_to(part, np.shape(mean)).flat[np.argmax(pull) % np.size(mean)] for part in (mean, error, expected)
    )
    assert pull.max() < 5, f"{name} is off by {pull.max():.1f} error bars: {found:.6g} ± {bar:.2g}, not {wanted:.6g}"
    # Elements that are zero by structure, as between two blocks, have no error. They must not vouch for the rest.
    errors = np.abs(np.broadcast_to(error, np.shape(mean)))
    measured = errors[errors > 1e-9 * errors.max()]
    typical = np.median(measured) if measured.size else 0.0
    limit = noise * (np.abs(expected).max() + 1e-300) + 1e-9
    assert typical <= limit, f"{name} is too noisy to test: {typical:.2g}, where {limit:.2g} would do"


def assert_same(first, second, name="", noise=0.03):
    """Two independent runs."""
    error = np.hypot(first.error.real, second.error.real) + 1j * np.hypot(first.error.imag, second.error.imag)
    assert_agrees(ctseg_cli.Quantity(first.mean, error), second.mean, name, noise=noise)


@functools.cache
def band_energies(kind):
    """Energies at unit hopping and their weights, from a grid of k."""
    k = np.pi * (np.arange(48) + 0.5) / 48
    if kind == "bethe":
        return 2 * np.cos(k), np.sin(k) ** 2 / 24
    energies = functools.reduce(np.add.outer, [2 * np.cos(k)] * {"square": 2, "cubic": 3}[kind]).ravel()
    return energies, np.full(len(energies), 1 / len(energies))


def assert_job_or_clear_error(build):
    try:
        impurity = build().impurity
    except ctseg_cli.InputError as problem:
        assert "deck.toml" in str(problem)
    else:
        assert np.isfinite(impurity.energy_scale) and np.isfinite(impurity.bath.fingerprint(impurity.beta)).all()


def started(*arguments, cwd, launcher=(), env=None, **options):
    """The command as a process of its own group, still running."""
    command = [*launcher, *CTSEG, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=cwd, env=ENVIRONMENT | (env or {}), start_new_session=True, **pipes | options)


def mpiexec(ranks):
    return [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)]


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_sampled(path):
    run = ctseg_cli.load(path).run if path.exists() else {}
    return bool(run.get("updates") or run.get("iterations"))
