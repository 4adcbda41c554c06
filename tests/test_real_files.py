"""Tables in the layouts that cRPA, DFT and other DMFT programs write: each gives its right value, or its cure."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctseg_cli import InputError, Solver
from foreign import group, triqs_blocks, triqs_function
from helpers import assert_agrees, changed, job_of, solve, write_deck
from test_tables import BETA, NU, TAU, Delta_iv, Delta_tau, hdf5, interleaved, text

LONE = {"model": {"beta": BETA, "U": 8.0, "mu": "half-filling"}, "bath": {"kind": "semicircle"}}
TWO = changed(LONE, model={"orbitals": 2})
BOTH_NU = np.append(-NU[::-1], NU)
ENERGY = np.linspace(1, 7, 121)
BAND = np.sqrt(np.maximum(4 - (ENERGY - 4) ** 2, 0))


@pytest.fixture
def read(tmp_path):
    """The job of a deck whose [bath], [screening] or [lattice] is this file."""

    def job(quantity, write, deck=LONE, name="table.dat", **keys):
        write(tmp_path / name)
        table = "bath" if quantity.startswith(("Delta", "G0")) else "lattice" if quantity == "dos" else "screening"
        kind = {"kind": "dos"} if quantity == "dos" else {"kind": "file", "quantity": quantity}
        job.deck = deck | {table: kind | {"path": str(tmp_path / name)} | keys}
        return job_of(changed(job.deck, bath=None) if quantity == "dos" else job.deck)

    return job


def says(job, words):
    return any(words in note for note in job.notes)


def cold(beta):
    return changed(LONE, model={"beta": beta})


def U_iw(beta, count, modes=((7.0, 14.0),)):
    omega = 2 * np.pi / beta * np.arange(count)
    return omega, sum(-2 * weight * mode / (mode**2 + omega**2) for mode, weight in modes)


def K_and_slope(beta, tau, modes):
    parts = [(np.exp(-mode * tau), np.exp(-mode * (beta - tau)), mode, weight) for mode, weight in modes]
    return sum(w / m**2 * (1 - a - b) for a, b, m, w in parts), sum(w / m * (a - b) for a, b, m, w in parts)


@settings(max_examples=15)
@given(beta=st.floats(8, 200), omega0=st.floats(3, 25), count=st.integers(300, 2000), digits=st.integers(6, 16))
def test_Z_B_of_a_tabulated_plasmon(beta, omega0, count, digits, read):
    table = U_iw(beta, count, [(omega0, 2 * omega0)])
    job = read("U_ret_iw", text(*table, fmt=f"%.{digits}g"), cold(beta))
    assert pytest.approx(np.exp(-2 / omega0), rel=2e-4) == job.model.screening.Z_B
    assert job.model.U[0, 1] == 8 and job.model.U_scr[0, 1] == pytest.approx(4, abs=1e-4)


def test_Z_B_from_times_from_noisy_data_and_of_a_slow_mode(read):
    tau = np.linspace(0, 40, 2001)
    in_time = read("U_ret_tau", text(tau, -14 * (np.exp(-7 * tau) + np.exp(-7 * (40 - tau)))), cold(40.0))
    omega, U = U_iw(40.0, 800)
    noisy = read("U_ret_iw", text(omega, U + 1e-3 * np.random.default_rng(1).normal(size=800)), cold(40.0))
    assert pytest.approx(np.exp(-2 / 7), rel=1e-6) == in_time.model.screening.Z_B
    assert pytest.approx(np.exp(-2 / 7), rel=2e-3) == noisy.model.screening.Z_B
    slow = read("U_ret_iw", text(*U_iw(BETA, 200, [(0.8, 0.3)])))
    assert pytest.approx(np.exp(-0.3 / 0.64), rel=1e-4) == slow.model.screening.Z_B


def test_a_gapless_table_has_no_Z_B(read, command, tmp_path):
    ohmic = text([0, 2, 2.001], [0, 0.6, 0])
    assert np.isnan(read("spectrum", ohmic, cold(30.0)).model.screening.Z_B).all()
    lines = [line.split() for line in command("check", write_deck(tmp_path / "a.toml", read.deck)).out.splitlines()]
    assert ["Z_B", "not", "determined", "by", "the", "table"] in lines
    with pytest.raises(InputError, match="the table does not determine it"):
        read("spectrum", ohmic, cold(30.0), approximation="lang-firsov")


def test_a_table_that_ends_below_the_mode_gives_no_tail(read):
    job = read("U_ret_iw", text(*U_iw(BETA, 6, [(40.0, 40.0), (15.0, 10.0)]), fmt="%.4f"))
    assert says(job, "Σ¹ is not given") and job.model.U[0, 1] == 8
    assert np.isnan(solve(read.deck, 2000)["Sigma_1"].mean).all()


@pytest.mark.parametrize("form", ["text", "HDF5"])
def test_the_slope_of_a_coarse_K_sets_the_shift(form, read):
    tau = np.linspace(0, 80, 401)
    K, slope = K_and_slope(80, tau, [(3.0, 1.5), (22.0, 22.0), (90.0, 90.0)])
    write = text(tau, K, slope, fmt="%.7f") if form == "text" else hdf5(Ret_int_K=K, Ret_int_Kp=slope)
    job = read("K_tau", write, cold(80.0))
    assert job.model.U_scr[0, 1] == pytest.approx(3, abs=1e-5) and says(job, "K′ is used")
    with pytest.raises(InputError, match=r"too coarse to determine K′\(0\).*Add K′"):
        read("K_tau", text(tau, K, fmt="%.7f"), cold(80.0))


@pytest.mark.parametrize("constant", [-0.7, -0.02, 0.4])
def test_a_constant_goes_to_the_static_U(constant, read):
    omega, U = U_iw(20.0, 1000, [(7.0, 7.0), (19.0, 19.0)])
    job = read("U_ret_iw", text(omega, U + constant, fmt="%.8g"), cold(20.0))
    assert job.model.U[0, 1] == pytest.approx(8 + constant, abs=1e-5) and says(job, f"the constant {constant}")
    assert job.model.screening.at_tau(20.0, np.zeros(1))[0, 0] == pytest.approx(-26, rel=1e-3)


@pytest.mark.parametrize("U", [None, 12.0])
def test_the_whole_U_from_a_table(U, read):
    omega, retarded = U_iw(20.0, 600)
    job = read("U_iw", text(omega, 9 + retarded), changed(TWO, model={"beta": 20.0, "U": U, "J": 0.5}))
    assert job.model.U[0] == pytest.approx([0, 9, 7.5, 8]) and job.model.U_scr[0] == pytest.approx([-4, 5, 3.5, 4])
    with pytest.raises(InputError, match='quantity = "U_iw"'):
        read("U_ret_iw", text(omega, 9 + retarded), cold(20.0))
    with pytest.raises(InputError, match="still rising"):
        read("U_iw", text(omega[:5], 9 + retarded[:5], fmt="%.3f"), cold(20.0))


def test_a_sparse_tail_of_frequencies(read):
    omega = np.append(2 * np.pi / BETA * np.arange(20), np.geomspace(21, 2000, 15))
    job = read("U_ret_iw", text(omega, -196 / (49 + omega**2)))
    assert job.model.screening.K(BETA, TAU)[0, 0] == pytest.approx(K_and_slope(BETA, TAU, [(7, 14)])[0], abs=1e-8)
    assert says(job, "taken as they stand")


def test_columns_and_scale(read):
    omega = np.linspace(0, 12, 241)
    spectrum = np.maximum(1 - np.abs(omega - 7) / 0.5, 0) * 28
    respack = text(omega, 0.1 + 0 * omega, 8 + np.cos(omega), -np.pi * spectrum)
    with pytest.raises(InputError, match=r"columns = \[1, 4\] and scale = -0.318310"):
        read("spectrum", respack)
    job = read("spectrum", respack, columns=[1, 4], scale=-0.318310)
    assert job.model.U_scr[0, 1] == pytest.approx(4, abs=0.005) and says(job, "column 4 → all flavors, times -0.31831")
    with pytest.raises(InputError, match="names column 5, but there are only 4"):
        read("spectrum", respack, columns=[1, 5])


def shared_bath(nu=NU):
    couplings, energies = np.array([[0.5, 0.4, 0.3], [0.5, -0.45, 0.2]]), np.array([-0.83, 0.04, 1.27])
    return np.einsum("ap,bp,pn->abn", couplings, couplings, 1 / (1j * nu - energies[:, None]))


@pytest.mark.parametrize("write", [hdf5(Delta_iv=shared_bath()), text(NU, *interleaved(shared_bath().reshape(4, -1)))])
def test_every_element_of_a_matrix_is_exact(write, read):
    job = read("Delta_iv", write, TWO)
    assert job.impurity.bath.at_frequency(NU)[::2, ::2] == pytest.approx(shared_bath(), abs=1e-8)
    assert says(job, "a 2 × 2 matrix")


def test_a_key_settles_a_true_tie(read):
    write = text(TAU, *np.outer([1, 0.5, 0.5, 1], Delta_tau()))
    flavors, matrix = read("Delta_tau", write, TWO), read("Delta_tau", write, TWO, layout="matrix")
    assert says(flavors, 'layout = "matrix"') and flavors.impurity.bath.strength == pytest.approx(
        [0.85, 0.425, 0.425, 0.85]
    )
    assert matrix.impurity.blocks == [(0, 2), (1, 3)]


def doscar(*columns):
    rows = "".join("".join(f"{number:12.4E}" for number in row) + "\n" for row in zip(*columns, strict=True))
    ranges = f"  7.0  1.0  {len(ENERGY)}  4.2  1.0\n"
    return lambda path: path.write_text(
        f" 1 1 1 0\n 1. 2. 2. 2. 5E-16\n 1E-004\n CAR\n 5 atoms\n{ranges}{rows}{ranges}{rows}"
    )


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (text(ENERGY, BAND, np.cumsum(BAND)), "column 3 is taken as a running integral"),
        (text(ENERGY, BAND, BAND * ENERGY / 8), "column 3 is taken as a projection"),
        (text(ENERGY, BAND, BAND, 2 * np.cumsum(BAND)), "column 4 is taken as a running integral"),
        (doscar(ENERGY, BAND, np.cumsum(BAND)), "VASP's DOSCAR"),
        (doscar(ENERGY, BAND, BAND, np.cumsum(BAND), np.cumsum(BAND)), "column 4 and 5"),
    ],
)
def test_only_bands_become_bands(write, words, read):
    job = read("dos", write)
    assert job.lattice.centers == pytest.approx([4, 4]) and job.paramagnetic and says(job, words)


def test_spin_dependent_bands_are_announced(read):
    job = read("dos", text(ENERGY, BAND, np.roll(BAND, 10)))
    assert job.lattice.centers == pytest.approx([4, 4.5]) and says(
        job, "column 3 → flavor 1 (down). The two spins differ"
    )


@pytest.mark.parametrize(("band", "claimed"), [(BAND, True), (BAND * ENERGY, False)])
def test_check_claims_particle_hole_only_for_a_symmetric_band(band, claimed, read, command, tmp_path):
    read("dos", text(ENERGY, band), changed(LONE, model={"mu": None, "filling": 1.0}))
    deck = write_deck(tmp_path / "a.toml", changed(read.deck, bath=None))
    assert ("particle-hole" in command("check", deck).out) == claimed


def triqs_solver(file):
    G0 = {
        name: 1 / (1j * BOTH_NU + level - Delta_iv(BOTH_NU))[:, None, None]
        for name, level in (("up", 1.3), ("dn", 0.9))
    }
    triqs_blocks(file, "G", G0, BETA, on_frequencies=True)
    triqs_blocks(file, "info/solver/G0_iw", G0, BETA, on_frequencies=True)
    triqs_blocks(file, "info/solver/Delta_tau", dict.fromkeys(G0, Delta_tau()[:, None, None]), BETA)


def test_a_weiss_field_is_no_hybridization(read):
    with pytest.raises(InputError, match=r'Weiss field.*quantity = "G0_iv"'):
        read("Delta_iv", hdf5(triqs_solver), dataset="info/solver/G0_iw")
    with pytest.raises(InputError, match="Weiss field"):
        read("Delta_iv", text(NU, *interleaved([1 / (1j * NU - Delta_iv())])), name="G0_iw.dat")
    impurity = read("G0_iv", hdf5(triqs_solver), changed(LONE, model={"mu": 2.0, "levels": [5, 5]})).impurity
    assert impurity.mu - impurity.levels == pytest.approx([1.3, 0.9])
    assert impurity.bath.at_frequency(NU)[1, 1] == pytest.approx(Delta_iv())


def test_a_nested_function_is_found_or_listed(read):
    job = read("Delta_tau", hdf5(triqs_solver))
    assert job.impurity.bath.strength == pytest.approx([0.85, 0.85]) and says(job, "info/solver/Delta_tau is taken")
    twice = hdf5(lambda file: (triqs_solver(file), file.copy("info", "old")))
    with pytest.raises(InputError, match="one of: info/solver/Delta_tau, old/solver/Delta_tau"):
        read("Delta_tau", twice)


@pytest.mark.parametrize(
    "blocks",
    [
        {"d": [2, 4], "u": [1, 3]},
        {"up_1": [3], "up_0": [1], "down_0": [2], "down_1": [4]},
        {"dn10": [4], "dn2": [2], "up2": [1], "up10": [3]},
        {"up_d_xy": [1], "up_d_xz": [3], "down_d_xz": [4], "down_d_xy": [2]},
    ],
)
def test_blocks_go_to_their_flavors(blocks, read):
    functions = {name: Delta_tau()[:, None, None] * np.diag(weights) for name, weights in blocks.items()}
    job = read("Delta_tau", hdf5(lambda file: triqs_blocks(file, "Delta_tau", functions, BETA)), TWO)
    assert job.impurity.bath.strength == pytest.approx(0.85 * np.arange(1, 5)) and says(job, "→ flavor 3 (1 down)")


def test_blocks_named_for_a_pair_of_spins(read):
    omega = 2 * np.pi / BETA * np.arange(-80, 81)
    pairs = {
        f"{a}|{b}": (-(98 + 98 * (a == b)) / (49 + omega**2))[:, None, None] for a in ("up", "dn") for b in ("up", "dn")
    }
    write = hdf5(lambda file: triqs_blocks(file, "D0", pairs, BETA, statistic="B", on_frequencies=True))
    assert read("U_ret_iw", write).model.U_scr == pytest.approx(np.array([[-4, 6], [6, -4]]))


def triqs_1(file):
    triqs_function(file, "Delta_iw", Delta_iv()[:, None, None], BETA, on_frequencies=True, old=True)
    del (
        file["Delta_iw"].attrs["Format"],
        file["Delta_iw/mesh"].attrs["Format"],
        file["Delta_iw/mesh/positive_freq_only"],
    )
    file["Delta_iw"].attrs["TRIQS_HDF5_data_scheme"] = np.bytes_("GfImFreq")


def after_a_user_block(path):
    with h5py.File(path, "w", userblock_size=1024) as file:
        file["Delta_tau"] = Delta_tau()


CROWDED = np.append(0, np.geomspace(1e-7, BETA / 2, 60)[:-1])
CROWDED = np.append(CROWDED, BETA - CROWDED[::-1])
ALPS_DMFT = hdf5(**{f"Delta/{a}/mean/value": Delta_tau() for a in (0, 1)}, **{"Delta/nf": 2})


@pytest.mark.parametrize(
    ("quantity", "write", "keys"),
    [
        ("Delta_iv", hdf5(triqs_1), {}),
        ("Delta_tau", after_a_user_block, {}),
        ("Delta_tau", ALPS_DMFT, {}),
        ("Delta_tau", ALPS_DMFT, {"dataset": "Delta/0"}),
        ("Delta_tau", text(CROWDED, Delta_tau(CROWDED), fmt="%g"), {}),
        ("Delta_tau", text(np.repeat(TAU, 2), np.repeat(Delta_tau(), 2)), {}),
        ("Delta_tau", text(TAU, -Delta_tau(), 1e-4 + 0 * TAU), {"columns": [1, 2], "scale": -1}),
    ],
)
def test_more_forms_of_one_bath(quantity, write, keys, read):
    bath = read(quantity, write, **keys).impurity.bath
    assert bath.at_tau(BETA, TAU) == pytest.approx(np.eye(2)[..., None] * Delta_tau(), abs=5e-6)


def test_a_zero_bath_gets_a_note(read):
    assert says(read("Delta_tau", hdf5(Delta=np.zeros(50))), "zero everywhere")


def ringing():
    nu = np.pi / BETA * np.arange(1, 120, 2)
    rest = -2j * np.arctan(150 / nu) - 300 / (1j * nu)
    tau = np.linspace(0, BETA, 801)
    return text(tau, 2 / BETA * (np.exp(-1j * np.outer(tau, nu)) @ rest).real - 150)


def on_real_frequencies(file):
    group(group(file, "Delta_w", "Gf", data=np.ones((9, 1, 1))), "mesh", "MeshReFreq", min=-1.0, max=1.0)


@pytest.mark.parametrize(
    ("quantity", "write", "cure"),
    [
        ("Delta_tau", text(TAU, Delta_tau(), 1e-4 + 0 * TAU), r"column 3 holds error bars, set columns = \[1, 2\]"),
        ("Delta_iv", text(NU, *interleaved([Delta_iv(), 1e-4 + 1e-4j + 0 * NU])), r"columns = \[1, 2, 3\]"),
        ("U_ret_iw", text(*U_iw(BETA, 50), np.full(50, 1e-3)), r"columns = \[1, 2\]"),
        ("Delta_tau", ringing(), 'ringing .*"Delta_iv", or use kind = "flat"'),
        ("Delta_iv", hdf5(on_real_frequencies), "MeshReFreq, of real frequencies"),
    ],
)
def test_the_advice_leads_to_the_cure(quantity, write, cure, read):
    with pytest.raises(InputError, match=cure):
        read(quantity, write)


def test_ctseg_reads_its_own_exports(command, archive, tmp_path):
    command("export", archive.path, "-o", "out")
    for name, quantity in (("Delta_iv", "Delta_iv"), ("G_tau", "Delta_tau"), ("maxent/G_improved_iv_0", "Delta_iv")):
        bath = {"kind": "file", "path": str(tmp_path / f"out/{name}.dat"), "quantity": quantity}
        found = job_of(cold(10.0) | {"bath": bath}).impurity.bath.at_frequency(archive.result.arrays["nu"])
        assert found == pytest.approx(archive["Delta_iv"].mean, abs=1e-9 if name == "Delta_iv" else 0.04)


def test_lang_firsov_from_a_table_is_that_of_the_plasmon(read):
    read("U_ret_iw", text(*U_iw(BETA, 300)), approximation="lang-firsov")
    plasmon = {"kind": "plasmon", "omega0": 7.0, "U_scr": 4.0, "approximation": "lang-firsov"}
    assert_agrees(solve(read.deck, 100_000)["Z"], solve(LONE | {"screening": plasmon}, 1_000_000, seed=2)["Z"].mean)


def test_the_python_solver_keeps_its_notes(compiled):
    solver = Solver(BETA, 8.0, seed=1, threads=1, measure={"n_nu": 8, "n_tau": 3})
    solver.solve(Delta_iv(), U_ret_iw=U_iw(BETA, 300)[1] - 0.5, updates=1000)
    assert any("the constant -0.5" in note for note in solver.notes)
