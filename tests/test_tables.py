"""Users' tables: every form gives one result, and every fault a clear error."""

import re

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctseg_cli import InputError
from ctseg_cli.readers.text import read_columns
from exact import Exact
from foreign import triqs_block_pairs, triqs_blocks
from helpers import HOLSTEIN, assert_agrees, assert_job_or_clear_error, changed, job_of, solve

BETA = 6.0
TAU, NU, OMEGA = np.linspace(0, BETA, 201), np.pi / BETA * np.arange(1, 400, 2), 2 * np.pi / BETA * np.arange(200)
UNEVEN = BETA * (1 - np.cos(np.linspace(0, np.pi, 25))) / 2
SCALES = np.array([1.0, 0.8, 0.5, 0.3])
"""Each of four flavors has its own multiple of one Δ, so that a wrong order shows."""


def Delta_tau(tau=TAU):
    return -sum(V**2 * np.exp(-e * tau) / (1 + np.exp(-BETA * e)) for e, V in ((-0.4, 0.7), (0.7, 0.6)))


def Delta_iv(nu=NU):
    return 0.49 / (1j * nu + 0.4) + 0.36 / (1j * nu - 0.7)


def U_tau(tau=TAU):
    return -1.21 * np.cosh(2.5 * (tau - BETA / 2)) / np.sinh(2.5 * BETA / 2)


def K_tau(tau=TAU):
    return (U_tau(tau) - U_tau(0)) / 2.5**2


def U_iw(omega=OMEGA):
    return -2 * 1.21 * 2.5 / (2.5**2 + omega**2)


def text(*columns, **options):
    return lambda path: np.savetxt(path, np.column_stack(columns), **options)


def hdf5(fill=None, **datasets):
    def write(path):
        with h5py.File(path, "w") as file:
            file.update(datasets)
            if fill:
                fill(file)

    return write


def interleaved(rows):
    return [part for row in rows for part in (row.real, row.imag)]


def matrices(values, flavors):
    return values[:, None, None] * np.diag(SCALES[flavors])


def iqist(path):
    rows = [zip(NU, SCALES[a] * Delta_iv(), strict=True) for a in (0, 2, 1, 3)]
    blocks = (
        "".join(f"{i:6} {nu:16.8f} {z.real:18.9E} {z.imag:18.9E} 0.0 0.0\n" for nu, z in block)
        for i, block in enumerate(rows, 1)
    )
    path.write_text("\n\n".join(blocks).replace("E", "D"))


def triqs_matsubara(old):
    both = Delta_iv(np.append(-NU[::-1], NU))
    blocks = {"up": matrices(both, [0, 2]), "dn": matrices(both, [1, 3])}
    return hdf5(lambda file: triqs_blocks(file, "Delta_iw", blocks, BETA, on_frequencies=True, old=old))


def triqs_time(beta=BETA):
    blocks = {f"{('up', 'down')[a % 2]}_{a // 2}": matrices(Delta_tau(), [a]) for a in (1, 3, 0, 2)}
    return hdf5(lambda file: triqs_blocks(file, "Delta_tau", blocks, beta))


EACH = SCALES[:, None] * Delta_tau()
BATHS = {
    "times": ("Delta_tau", text(TAU, *EACH)),
    "ALPS row index": ("Delta_tau", text(np.arange(len(TAU)), *EACH)),
    "coarse and uneven": ("Delta_tau", text(UNEVEN, *SCALES[:, None] * Delta_tau(UNEVEN))),
    "matrix": ("Delta_tau", text(TAU, *(np.eye(4)[..., None] * EACH).reshape(16, -1))),
    "rounding in Im": ("Delta_tau", text(TAU, *interleaved(EACH + 1e-14j))),
    "frequencies": ("Delta_iv", text(NU, *interleaved(SCALES[:, None] * Delta_iv()))),
    "few frequencies": ("Delta_iv", text(NU[:20], *interleaved(SCALES[:, None] * Delta_iv(NU[:20])))),
    "NumPy complex": ("Delta_iv", text(NU, *SCALES[:, None] * Delta_iv())),
    "iQIST": ("Delta_iv", iqist),
    "HDF5": ("Delta_tau", hdf5(Delta_tau=EACH)),
    "HDF5, time first": ("Delta_tau", hdf5(anything=EACH.T)),
    "HDF5 complex matrix": ("Delta_iv", hdf5(Delta_iv=np.diag(SCALES)[..., None] * Delta_iv(), nu=NU)),
    "ALPS HDF5": ("Delta_tau", hdf5(**{f"Delta_{a}": row for a, row in enumerate(EACH)})),
    "TRIQS times": ("Delta_tau", triqs_time()),
    "TRIQS frequencies": ("Delta_iv", triqs_matsubara(old=False)),
    "older TRIQS": ("Delta_iv", triqs_matsubara(old=True)),
}
K_SLOPE = np.gradient(K_tau(), TAU)
PEAK = np.array([0, 2.49, 2.5, 2.51, 9]), np.array([0, 0, 121, 0, 0])
SCREENINGS = {
    "K": ("K_tau", text(TAU, K_tau())),
    "uneven K": ("K_tau", text(UNEVEN, K_tau(UNEVEN))),
    "ALPS": ("K_tau", text(np.arange(len(TAU)), K_tau(), K_SLOPE)),
    "ALPS HDF5": ("K_tau", hdf5(Ret_int_K=K_tau(), Ret_int_Kp=K_SLOPE, Delta_0=Delta_tau())),
    "iQIST": ("K_tau", text(TAU, K_tau(), K_SLOPE, header="tau ktau ptau", comments="")),
    "times": ("U_ret_tau", text(TAU, U_tau())),
    "TRIQS": ("U_ret_tau", hdf5(lambda file: triqs_block_pairs(file, "D0_tau", U_tau()[:, None, None], BETA))),
    "frequencies": ("U_ret_iw", text(OMEGA, U_iw())),
    "few frequencies": ("U_ret_iw", text(OMEGA[:16], U_iw(OMEGA[:16]))),
    "HDF5 matrix": ("U_ret_iw", hdf5(U_ret_iw=np.ones((2, 2, 1)) * U_iw())),
    "spectrum": ("spectrum", text(*PEAK)),
}


def from_file(folder, table, quantity, write, deck=HOLSTEIN):
    write(folder / f"{table}.dat")
    return deck | {table: {"kind": "file", "path": str(folder / f"{table}.dat"), "quantity": quantity}}


@pytest.mark.parametrize("form", BATHS)
def test_each_form_gives_the_same_bath(form, tmp_path):
    deck = changed(HOLSTEIN, model={"orbitals": 2, "levels": None})
    bath = job_of(from_file(tmp_path, "bath", *BATHS[form], deck)).impurity.bath
    tau, far = np.linspace(0, BETA, 77), np.array([3e3])
    assert bath.at_tau(BETA, tau) == pytest.approx(np.diag(SCALES)[..., None] * Delta_tau(tau), abs=1e-5)
    assert bath.at_frequency(far)[0, 0] == pytest.approx(Delta_iv(far), rel=1e-4)


@pytest.mark.parametrize("form", SCREENINGS)
def test_each_form_gives_the_same_screening(form, tmp_path):
    screening = job_of(from_file(tmp_path, "screening", *SCREENINGS[form])).impurity.screening
    assert screening.K(BETA, TAU) == pytest.approx(np.ones((2, 2, 1)) * K_tau(), abs=1e-5)
    assert screening.at_frequency(OMEGA)[0, 1] == pytest.approx(U_iw(), abs=5e-5)
    assert screening.at_tau(BETA, np.zeros(1))[0, 1] == pytest.approx(U_tau(0), rel=2e-3)


@pytest.mark.long
def test_a_solve_from_tables(tmp_path):
    deck = from_file(tmp_path, "bath", "Delta_iv", text(NU[:40], *interleaved([Delta_iv(NU[:40])])))
    deck = from_file(tmp_path, "screening", "K_tau", text(UNEVEN, K_tau(UNEVEN)), deck)
    assert_agrees(solve(deck, 500_000)["Sigma_iv"], Exact(HOLSTEIN, 16).Sigma_iv(np.arange(32)))


def test_an_off_diagonal_bath_by_orbitals(tmp_path):
    matrix = np.array([[1.0, -0.3], [-0.3, 0.5]])
    deck = changed(HOLSTEIN, model={"orbitals": 2, "levels": None})
    write = hdf5(Delta_tau=matrix[..., None] * Delta_tau())
    impurity = job_of(from_file(tmp_path, "bath", "Delta_tau", write, deck)).impurity
    assert impurity.blocks == [(0, 2), (1, 3)]
    assert impurity.bath.at_tau(BETA, TAU)[1, 3] == pytest.approx(-0.3 * Delta_tau(), abs=1e-6)


def test_positive_noise_is_accepted_with_a_note(tmp_path):
    clean = -0.5 * np.cosh(4 * (TAU - 3)) / np.cosh(12)
    noisy = clean + 1e-4 * np.random.default_rng(1).normal(size=len(TAU))
    job = job_of(from_file(tmp_path, "bath", "Delta_tau", text(TAU, noisy)))
    assert any("taken as noise" in note for note in job.notes)
    assert job.impurity.bath.at_tau(BETA, TAU)[0, 0] == pytest.approx(clean, abs=2e-4)


def edited(edit, *columns):
    def write(path):
        text(*columns or (TAU, Delta_tau()))(path)
        path.write_text(edit(path.read_text()))

    return write


def sparse_file(size):
    def write(path):
        with path.open("wb") as file:
            file.truncate(size)

    return write


def cut_hdf5(path):
    hdf5(Delta_tau=Delta_tau())(path)
    path.write_bytes(path.read_bytes()[:1000])


FAULTS = {
    "sign": ("Delta_tau", text(TAU, -Delta_tau()), r"line \d+: Δ\(τ\) has the wrong sign"),
    "sign in frequency": (
        "Delta_iv",
        text(NU, *interleaved([-Delta_iv()])),
        r"line \d+: Im Δ\(iν\) has the wrong sign",
    ),
    "sign of K": ("K_tau", text(TAU, -K_tau()), r"line \d+: K\(τ\) has the wrong sign"),
    "beta": ("Delta_tau", text(2 * TAU, Delta_tau()), "line 201: τ ends at 12, but β = 6"),
    "beta in frequency": ("Delta_iv", text(NU / 2, *interleaved([Delta_iv()])), "line 1: .*suggests β = 12"),
    "beta of TRIQS": (
        "Delta_tau",
        hdf5(lambda f: triqs_blocks(f, "D", {"0": EACH[:1].T[..., None]}, 5.0)),
        "ends at 5",
    ),
    "nan": ("Delta_tau", text(TAU, np.where(TAU == 3, np.nan, Delta_tau())), "line 101: NaN"),
    "nan in HDF5": ("Delta_tau", hdf5(D=np.where(TAU == 3, np.inf, Delta_tau())), r"NaN or infinity at index \(100,\)"),
    "rows missing": ("Delta_tau", text(TAU[:150], Delta_tau()[:150]), "line 150: .*truncated"),
    "cell missing": ("Delta_tau", edited(lambda t: t[: t.rindex(" ")]), "line 201: .*truncated"),
    "digits missing": ("Delta_tau", edited(lambda t: t[:-12]), "line 201: .*truncated"),
    "indexed K cut short": ("K_tau", text(np.arange(150), K_tau()[:150]), "truncated"),
    "HDF5 cut short": ("Delta_tau", cut_hdf5, "truncated"),
    "columns": ("Delta_tau", text(TAU, *EACH[:3]), "line 1: 4 columns do not fit"),
    "complex": ("Delta_tau", text(TAU, *interleaved((1 + 0.2j) * EACH[:2])), r"line \d+: Δ\(τ\) is complex"),
    "complex HDF5": ("Delta_tau", hdf5(D=(1 + 0.2j) * Delta_tau()), "is complex"),
    "word": ("Delta_tau", edited(lambda t: t.replace("\n3.0", "\n***3.0", 1)), "line 101: '.*' is not a number"),
    "word in the first row": ("U_ret_iw", edited(lambda t: "0.0 ****\n" + t, OMEGA[1:], U_iw()[1:]), "line 1: '"),
    "unsorted": ("Delta_tau", text(TAU[::-1], Delta_tau()), "line 2: .*must rise"),
    "bare U included": ("U_ret_iw", text(OMEGA, 3 + U_iw()), "subtract the bare U"),
    "several datasets": ("Delta_tau", hdf5(a=EACH, b=EACH), "Set `dataset` to one of: a, b"),
    "wrong mesh": ("Delta_iv", hdf5(lambda f: triqs_blocks(f, "D", {"0": EACH[:1].T[..., None]}, 6.0)), "time mesh"),
    "empty": ("Delta_tau", sparse_file(0), "found 0 rows"),
    "huge": ("Delta_tau", sparse_file(10**9), "limit of 64 MB"),
    "huge HDF5": ("Delta_tau", hdf5(lambda f: f.create_dataset("D", (10**10,), float, chunks=True)), "at most"),
    "absent": ("Delta_tau", lambda path: None, "cannot read it"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named(fault, tmp_path):
    quantity, write, cause = FAULTS[fault]
    table = "bath" if quantity.startswith("Delta") else "screening"
    with pytest.raises(InputError, match=rf"deck.toml: \[{table}\] path: .*{table}.dat.*{cause}"):
        job_of(from_file(tmp_path, table, quantity, write))


SPELLINGS = {
    "comments": lambda t: "# β = 6, made on 1.2.2026\n" + t.replace("\n", "  ! a remark\n"),
    "title and header": lambda t: "2 Spins, Hybridisierung für\n\ntau Delta_0 Delta_1\n" + t,
    "a number for a title": lambda t: f"1e100\n{t}",
    "blank rows": lambda t: "\n" + t.replace("\n", "\n  \n"),
    "tabs": lambda t: t.replace(" ", "\t"),
    "commas": lambda t: '"tau","up","down"\n' + t.replace(" ", ","),
    "semicolons": lambda t: "tau;up;down\n" + t.replace(" ", ";").replace(".", ",") + ";;\n",
    "decimal commas": lambda t: t.replace(" ", "\t").replace(".", ","),
    "Fortran": lambda t: re.sub(r"e(?=[+-]\d\d\d)", "", t).replace("e", "D"),
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"]
NUMBERS = st.floats(-1e99, 1e99, allow_subnormal=False)


@pytest.mark.parametrize("spelling", SPELLINGS)
@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=3, max_size=8),
    encoding=st.sampled_from(ENCODINGS),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_one_reader_for_all_spellings(spelling, rows, encoding, newline, tmp_path):
    plain = "".join(" ".join(f"{number:.16e}" for number in row) + "\n" for row in rows)
    (tmp_path / "t").write_bytes(SPELLINGS[spelling](plain).replace("\n", newline).encode(encoding, "replace"))
    assert np.array_equal(read_columns(tmp_path / "t", 10**6).numbers, rows)


PIECES = st.sampled_from([*"\n ,;#-.e0\0j(", "nan", "1e308", "1e99", "1D-400", "\n\n", "5", "é"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("quantity", ["Delta_tau", "Delta_iv", "K_tau", "U_ret_iw", "spectrum", "dos"])
@given(edits=st.lists(st.tuples(st.integers(0, 200), st.integers(0, 30), PIECES), max_size=4))
def test_a_damaged_table_gives_a_result_or_a_clear_error(quantity, edits, tmp_path):
    columns = {
        "Delta_tau": (TAU[::25], Delta_tau(TAU[::25])),
        "Delta_iv": (NU[:6], *interleaved([Delta_iv(NU[:6])])),
        "K_tau": (TAU[::25], K_tau(TAU[::25])),
        "U_ret_iw": (OMEGA[:8], U_iw(OMEGA[:8])),
    }.get(quantity, PEAK)
    content = "".join(" ".join(f"{number:.5g}" for number in row) + "\n" for row in zip(*columns, strict=True))
    for start, length, piece in edits:
        content = content[: start % len(content)] + piece + content[start % len(content) + length // 3 :]
    table = "bath" if quantity.startswith("Delta") else "screening"
    deck = from_file(tmp_path, table, quantity, lambda path: path.write_bytes(content.encode()))
    if quantity == "dos":
        deck = HOLSTEIN | {"lattice": {"kind": "dos", "path": deck[table]["path"]}}
    assert_job_or_clear_error(lambda: job_of(deck))
