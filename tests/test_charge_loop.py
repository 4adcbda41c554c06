"""The loop with DFT: its physics on a toy program, its input and its processes. tests/with_dft has the real one."""

import json
import os
import signal
import time

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ctseg_cli
import toy_dft
from ctseg_cli import Quantity
from ctseg_cli.analysis.phases import Branch, energy_curve
from ctseg_cli.deck.build import build_problem
from ctseg_cli.deck.source import Source
from ctseg_cli.dft.espresso import ProgramFailed, stated_input
from ctseg_cli.driver import charge
from ctseg_cli.errors import Stopped
from ctseg_cli.readers.pw_input import PwInput
from helpers import assert_agrees, changed, ctseg, started, wait_for, write_deck

DECK = {
    "model": {"beta": 4.0, "U": 0.0},
    "dft": {"input": "scf.in", "projections": ["V:dxz,dyz"], "bands": [1, 3]},
    "solver": {"updates": 30_000, "seed": 1, "chains": 1},
    "measure": {"n_nu": 128, "n_omega": 4, "n_tau": 5, "free_energy": True},
}


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """An input with its pseudopotential, and programs that do nothing. Returns what rewrites one of those."""
    for folder in ("bin", "pseudo"):
        (tmp_path / folder).mkdir()
    (tmp_path / "scf.in").write_text(toy_dft.INPUT)
    (tmp_path / "pseudo/v.upf").write_text('<PP_HEADER z_valence="4.0E+000"/>')
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}/usr/bin{os.pathsep}/bin")

    def program(name, script=""):
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    for name in ("pw.x", "pw2wannier90.x", "wannier90.x"):
        program(name)
    return program


@pytest.fixture
def run(tmp_path, installed, monkeypatch):
    monkeypatch.setattr(charge, "Espresso", toy_dft.Toy)

    def solved(name="a", resume=False, **tables):
        path = write_deck(tmp_path / f"{name}.toml", changed(DECK, **tables))
        return ctseg_cli.run(path, tmp_path / f"{name}.h5", threads=1, resume=resume, overwrite=not resume)

    return solved


def whole(quantity):
    return Quantity(quantity.mean, np.hypot(quantity.error, quantity.self_consistency_error))


def said(outcome):
    return " ".join((outcome.out + outcome.err).split())


@pytest.mark.parametrize("v", [0.0, 0.4])
def test_a_potential_in_the_place_of_sigma(run, command, v):
    found, exact = run(model={"levels": [v, v, -v, -v]}), toy_dft.self_consistent(4.0, (v, -v))
    density, E, F = exact.step()
    assert found.status == "converged"
    assert (found["total_energy"].mean, found["free_energy"].mean) == pytest.approx((E, F), abs=3e-4)
    assert_agrees(found["density"], np.repeat(density[:2], 2) / 2)
    if not v:
        return
    before = found.dft["one_shot"]["0"]["density"]["mean"]
    assert np.ptp(found["density"].mean) < 0.85 * np.ptp(before)
    assert "What the feedback of the charge has changed" in command("report", found.path).out
    assert json.loads(command("report", found.path, "--json").out)["dft"]["input"] == toy_dft.INPUT
    assert command("plot", found.path, "-p", "energy", "-p", "density", "-p", "occupations").status == 0
    spectrum = ctseg_cli.spectrum(found, "a.spectrum.h5", points=101)
    energies = exact.at(spectrum.result.arrays["k"])[0][:, :3] - exact.mu
    assert pytest.approx(energies, abs=0.01) == spectrum["quasiparticle_bands"].mean[:3].T


def test_without_feedback_the_bands_stay(run):
    found = run(model={"levels": [0.4, 0.4, -0.4, -0.4]}, dft={"self_consistent": False, "bands": None}, lattice={})
    assert len(found.dft["energy"]) == 1 and "the narrowest that holds" in found.notes[-1]


@pytest.mark.parametrize("model", [{}, pytest.param({"interaction": "full"}, marks=pytest.mark.long)], ids=str)
def test_with_interaction_F_is_the_integral_of_the_polarization(run, model):
    runs = [
        run(model={"U": 3.0, "J": 0.4, "levels": [v, v, -v, -v]} | model, solver={"seed": seed, "updates": 100_000})
        for seed, v in enumerate((0.0, 0.3, 0.6))
    ]
    assert all(found.status == "converged" for found in runs)
    sign, rule = np.array([1, 1, -1, -1]), np.array([1, 4, 1]) * 0.1
    integral = rule @ [sign @ found["density"].mean for found in runs]
    errors = [
        *(rule * [whole(found["density"]).error.sum() for found in runs]),
        *(whole(one["free_energy"]).error for one in runs[::2]),
    ]
    assert_agrees(
        Quantity(runs[2]["free_energy"].mean - runs[0]["free_energy"].mean, np.linalg.norm(errors)),
        integral,
        noise=0.05,
    )


@pytest.mark.scatter
def test_error_bars_cover_the_scatter(run):
    runs = [
        run(model={"U": 3.0, "J": 0.4, "levels": [0.3, 0.3, -0.3, -0.3]}, solver={"seed": seed}) for seed in range(24)
    ]
    for name in ("density", "Z", "total_energy", "free_energy"):
        means, errors = (np.array([getattr(whole(found[name]), part) for found in runs]) for part in ("mean", "error"))
        ratio = np.sqrt(means.var(axis=0, ddof=1) / np.mean(errors**2, axis=0))
        assert np.all((ratio > 0.5) & (ratio < 1.5)), (name, ratio)


@pytest.mark.parametrize(("failure", "call"), [(Stopped("a signal"), 5), (ProgramFailed("It says: no."), 6)])
def test_the_loop_goes_on_after_a_stop_in_the_dft(run, monkeypatch, failure, call):
    """One stop falls in a run for the bands, and the other in one that feeds back."""
    tables = {"model": {"U": 3.0, "levels": [0.3, 0.3, -0.3, -0.3]}, "measure": {"free_energy": False}}
    expected, calls = run("whole", **tables), []

    class Failing(toy_dft.Toy):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.check = self.failing

        def failing(self):
            calls.append(None)
            if len(calls) == call:
                raise failure

    monkeypatch.setattr(charge, "Espresso", Failing)
    with pytest.raises(ctseg_cli.CtsegError, match="go on with --resume"):
        run(**tables)
    found = run(resume=True, **tables)
    assert found.dft["energy"] == pytest.approx(expected.dft["energy"], abs=1e-6)
    assert found["total_energy"].mean == pytest.approx(expected["total_energy"].mean, abs=1e-6)


def test_a_charge_that_swings_is_brought_to_rest(run, monkeypatch):
    """Plain mixing would make the swing grow threefold in each cycle."""
    monkeypatch.setattr(toy_dft, "KERNEL", 12 * toy_dft.KERNEL)
    found = run(model={"levels": [0.4, 0.4, -0.4, -0.4]}, dft={"mixing": 0.5})
    assert found.status == "converged"
    assert_agrees(found["free_energy"], toy_dft.self_consistent(4.0, (0.4, -0.4)).step()[2], "F", noise=0.01)


def test_a_density_that_has_not_settled_says_so(run):
    found = run(model={"levels": [0.4, 0.4, -0.4, -0.4]}, dmft={"max_iterations": 4})
    assert found.status == "not converged" and any("Not converged: the DFT" in text for text in found.result.warnings)
    assert run(resume=True, model={"levels": [0.4, 0.4, -0.4, -0.4]}).status == "converged"


@pytest.mark.parametrize(
    ("old", "new", "tables", "text"),
    [
        ("nat = 1", "nspin = 2, nat = 1", {}, "is spin-polarized"),
        ("nat = 1", "noncolin = .true., nat = 1", {}, "has spinors"),
        ("nat = 1", "input_dft = 'HSE', nat = 1", {}, "hybrid functional"),
        ("K_POINTS automatic\n6 6 1 0 0 0", "K_POINTS gamma", {}, "needs an automatic mesh"),
        ("K_POINTS", "HUBBARD atomic\nU V-3d 3\nK_POINTS", {}, "would count twice"),
        ("v.upf", "w.upf", {}, "needs the pseudopotential w.upf"),
        ("nat = 1", "nat = 2", {}, "a whole row for each"),
        ("'pseudo'", "'pseudo", {}, "scf.in"),
        ("", "", {"dft": {"input": "other.in"}}, "other.in"),
        ("", "", {"dft": {"projections": ["Ti:d"]}}, "names no atom of the input. Choose from: V"),
        ("", "", {"dft": {"projections": ["V:t2g"]}}, "entry 1 is not understood"),
        ("", "", {"dft": {"projections": ["V:d\nend projections"]}}, "entry 1 is not understood"),
        ("", "", {"dft": {"bands": [5, 7]}}, "misses the Fermi level"),
        ("", "", {"dft": {"bands": [1, 1]}}, "must hold from 2 bands"),
        ("", "", {"dft": {"launcher": "mpistart -n 2"}}, "no program mpistart"),
        ("", "", {"model": {"filling": 2.0}}, "would charge the crystal"),
        ("", "", {"lattice": {"kind": "square"}}, "takes the place of"),
        ("", "", {"measure": {"n_nu": 0}}, "n_nu"),
    ],
)
def test_bad_input_is_refused_before_the_dft_runs(tmp_path, installed, command, old, new, tables, text):
    (tmp_path / "scf.in").write_text(toy_dft.INPUT.replace(old, new))
    refused = command("run", write_deck(tmp_path / "a.toml", changed(DECK, **tables)))
    assert refused.status == 2 and text in said(refused) and not (tmp_path / "a.dft").exists()


def test_check_needs_the_programs_but_runs_none(tmp_path, installed, command):
    outcome = command("check", write_deck(tmp_path / "a.toml", DECK))
    assert (
        outcome.status == 0 and "with a filling of 3.4" in said(outcome) and "degauss = 0.0183747 Ry" in said(outcome)
    )
    (tmp_path / "bin/wannier90.x").unlink()
    assert "needs wannier90.x" in said(command("check", "a.toml"))


def test_a_failure_shows_the_programs_own_words(tmp_path, installed, command):
    bar = "%" * 70
    installed("pw.x", f'echo "$@" > arguments; printf "%s\\n" "{bar}" "Error in routine [b]x" "{bar}"; exit 1')
    failed = command("run", write_deck(tmp_path / "a.toml", DECK), "-o", "a; b$(c).h5")
    folder = tmp_path / "a; b$(c).dft"
    assert failed.status == 2 and "Error in routine [b]x" in failed.err and f"{folder.name}/scf.log" in failed.err
    assert (folder / "arguments").read_text() == "-in scf.in\n" and (tmp_path / "scf.in").read_text() == toy_dft.INPUT
    (tmp_path / "mine.dft").mkdir()
    (tmp_path / "mine.dft/scf.in").write_text("mine")
    assert "is not ctseg's" in command("run", "a.toml", "-o", "mine.h5").err


@pytest.mark.parametrize("stop", ["walltime", signal.SIGTERM, signal.SIGKILL])
def test_a_stop_leaves_no_child(tmp_path, installed, stop):
    """The program has a child in a session of its own, as a launcher's ranks are."""
    installed("pw.x", "setsid sleep 300 & trap 'kill $!; exit' TERM; echo $$ $! > pids.new; mv pids.new pids; wait")
    arguments = "run", write_deck(tmp_path / "a.toml", DECK), "--threads", 1
    path, pids = {"PATH": os.environ["PATH"]}, tmp_path / "a.dft/pids"
    if stop == "walltime":
        assert ctseg(*arguments, "--walltime", 6, cwd=tmp_path, env=path).returncode == 75
    else:
        process = started(*arguments, cwd=tmp_path, env=path)
        wait_for(pids.exists, process)
        process.send_signal(stop)
        assert process.wait(30) == (75 if stop == signal.SIGTERM else -stop)

    def is_alive(pid):
        try:
            return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 10
    while pids.exists() and any(map(is_alive, pids.read_text().split())):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@given(st.data())
def test_an_input_is_read_as_people_write_it(data):
    text = toy_dft.INPUT.replace("a = 4.0", "celldm(1) = 7.5d0, celldm(3)=2.25")
    habits = {"\n/": "\n / ! end", "&system": "# a comment\n&SYSTEM", "automatic": "{Automatic}  # mesh"}
    habits |= {"V 0 0 0": "! the atom\n\n  V\t0 0 0", "ATOMIC_SPECIES": "&ions\n/\natomic_species"}
    for old, new in habits.items():
        text = text.replace(old, new) if data.draw(st.booleans()) else text
    again = PwInput.parse("a", PwInput.parse("a", text).changed(system={"nosym": True}).as_text())
    assert (again.mesh, again.atoms, again.pseudopotentials) == ([6, 6, 1, 0, 0, 0], ["V"], {"V": "v.upf"})
    assert again.get("system", "celldm") == [7.5, None, 2.25] and again.get("system", "nosym")


def test_the_decks_lattice_constant_replaces_a_celldm(tmp_path, installed):
    (tmp_path / "scf.in").write_text(toy_dft.INPUT.replace("a = 4.0, c = 9.0", "celldm(1) = 7.5, celldm(3) = 2.25"))
    problem = build_problem(Source.read(write_deck(tmp_path / "a.toml", changed(DECK, dft={"system": {"a": 4.0}}))))
    stated = stated_input(problem.dft)
    assert stated.get("system", "celldm") == [pytest.approx(7.5589, abs=1e-4), None, 2.25]
    assert not stated.get("system", "a")


def test_the_minimum_of_an_energy_curve(monkeypatch):
    rng, volumes, pulls = np.random.default_rng(0), np.linspace(53, 61, 3), []
    exact = -4000 + 9 / 8 * 56.5 * 180 / 160.21766 * ((56.5 / volumes) ** (2 / 3) - 1) ** 2
    for _ in range(200):
        noisy = exact + 2e-3 * rng.normal(size=3)
        monkeypatch.setattr(Branch, "values", lambda *_, noisy=noisy: (noisy, np.full(3, 2e-3)))
        found = Branch("", volumes, []).equilibrium()
        pulls.append(
            [
                (found[name]["mean"] - true) / found[name]["error"]
                for name, true in (("volume", 56.5), ("bulk_modulus", 180))
            ]
        )
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx([1, 1], abs=0.15)
    assert energy_curve(found, volumes) == pytest.approx(noisy, abs=1e-8)
