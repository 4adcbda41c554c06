"""Reading Hamiltonians: as programs and editors save them, and with each fault."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctseg_cli import InputError
from helpers import assert_job_or_clear_error, changed, job_of
from tight_binding import hermitian, hk_text, hr_text, on_points, random_model, wannier_deck

MODEL = random_model(3, 1, imaginary=0.1)
TEXT = hr_text(MODEL, degeneracy=lambda R: 1 + abs(R[0]))
POINTS = np.array([[0.1, 0.37, 0.0], [0.8, 0.05, 0.0]])


def read(folder, content, **lattice):
    deck = wannier_deck(folder, MODEL, (2, 2, 1), lattice=lattice, U=1.0, filling=2.0)
    (folder / "a_hr.dat").write_bytes(content if isinstance(content, bytes) else content.encode())
    return job_of(deck, folder)


def bands(problem):
    return problem.lattice.hamiltonian.at(POINTS)


SAVED = {
    "as written": TEXT,
    "Windows": b"\xef\xbb\xbf" + TEXT.replace("\n", "\r\n").encode(),
    "UTF-16": TEXT.encode("utf-16"),
    "Latin-1": TEXT.replace("a test", "Jérôme").encode("latin-1"),
    "tabs": "\n".join("\t".join(line.split()) for line in TEXT.splitlines()),
    "blank lines": TEXT.replace("\n", "\n\n"),
    "no comment": TEXT.partition("\n")[2],
    "an empty comment": "\n" + TEXT.partition("\n")[2],
    "Fortran": TEXT.replace("00\n", "00D+00\n"),
    "rows reordered": "\n".join(TEXT.splitlines()[:4] + TEXT.splitlines()[4:13][::-1] + TEXT.splitlines()[13:]),
}


@pytest.mark.parametrize("how", SAVED)
def test_ways_to_save_a_file(tmp_path, how):
    assert bands(read(tmp_path, SAVED[how])) == pytest.approx(on_points(MODEL, POINTS), abs=1e-7)


def with_line(number, text):
    lines = TEXT.splitlines()
    return "\n".join([*lines[: number - 1], text, *lines[number:]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n".join(TEXT.splitlines()[:-4]), "line 45: .*truncated"),
        (with_line(6, "1 0 0 2 1 5.0 0.0"), "line (6|35): .*not Hermitian"),
        (with_line(7, "1 0 0 4 1 0.0 0.0"), "line 7: .*from 1 to 3"),
        (with_line(7, "1 0 0 3 1 NaN 0.0"), "line 7"),
        (with_line(7, TEXT.splitlines()[5]), "line 7: .*one row for each"),
        (with_line(2, "300"), "line 2: .*limit of 200"),
        ("0.0 1.0\n0.1 2.0\n", "Is this an _hr.dat"),
    ],
)
def test_faults_of_the_file(tmp_path, content, message):
    with pytest.raises(InputError, match=f"a_hr.dat.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"lattice": {"sites": [[0], [0]]}}, "overlap in function 0"),
        ({"lattice": {"sites": [[3]]}}, "function 3 lies outside"),
        ({"lattice": {"sites": [[0, 1]]}}, "orbitals = 1"),
        ({"lattice": {"moments": [1, -1]}}, "moments has 2 numbers"),
        ({"lattice": {"V": 0.5}}, "V is for EDMFT"),
        ({"lattice": {"k_mesh": [200, 200, 200]}}, "k_mesh .* the limit"),
        ({"model": {"filling": 6.0}}, "cannot be reached"),
        ({"model": {"U": None, "slater": [4.0, 7.0, 5.0], "orbitals": 3}}, "whole shell of 5"),
        ({"dmft": {"symmetry": "antiferromagnetic"}}, "moments starts an order"),
    ],
)
def test_faults_of_the_deck(tmp_path, tables, message):
    with pytest.raises(InputError, match=f"deck.toml.*{message}"):
        job_of(changed(wannier_deck(tmp_path, MODEL, U=1.0, filling=2.0), **tables))


def test_spin_orbit_coupling_is_refused(tmp_path):
    model = MODEL | {(0, 0, 0): MODEL[0, 0, 0] + 0.1j * (np.eye(3, k=1) - np.eye(3, k=-1))}
    with pytest.raises(InputError, match=r"a_hr.dat, line \d+: .*spin-orbit"):
        job_of(wannier_deck(tmp_path, model, orbitals=2, U=1.0, filling=2.0))


def test_shifts_are_used_unless_the_deck_says_no(tmp_path):
    """From a mesh of 4, the hopping to R = ±1 is shared with R = ∓3."""
    chain = hermitian({(0, 0, 0): 0, (1, 0, 0): -1})
    (tmp_path / "a_wsvec.dat").write_text(
        "## written by a test\n0 0 0 1 1\n1\n0 0 0\n1 0 0 1 1\n2\n0 0 0\n-4 0 0\n-1 0 0 1 1\n2\n0 0 0\n4 0 0\n"
    )
    deck, k = wannier_deck(tmp_path, chain, (8, 1, 1), U=1.0, filling=1.0), 2 * np.pi * POINTS[:, 0]
    beside, named, without = (
        job_of(changed(deck, lattice={"wsvec": value})) for value in (None, str(tmp_path / "a_wsvec.dat"), False)
    )
    assert bands(without).ravel() == pytest.approx(-2 * np.cos(k)) and not without.notes
    assert bands(beside) == pytest.approx(bands(named)) and "is used" in beside.notes[0]
    assert bands(named).ravel() == pytest.approx(-np.cos(k) - np.cos(3 * k)) and not named.notes


@pytest.mark.parametrize("kind", ["wannier90", "hk"])
@given(data=st.data())
def test_a_damaged_file_gives_a_problem_or_a_clear_error(tmp_path_factory, kind, data):
    text = TEXT if kind == "wannier90" else hk_text(MODEL, (2, 2, 1))
    start, length = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 200))
    text = text[:start] + data.draw(st.text("0123456789 -.eD\n#x", max_size=8)) + text[start + length :]
    keys = {"kind": kind, "k_mesh": None} if kind == "hk" else {}
    folder = tmp_path_factory.mktemp("fuzz")
    deck = changed(wannier_deck(folder, MODEL, (2, 2, 1), U=1.0, filling=2.0), lattice=keys)
    (folder / "a_hr.dat").write_text(text)
    assert_job_or_clear_error(lambda: job_of(deck, folder))
