"""Decks as people write them, and as they get them wrong."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctseg_cli import InputError
from ctseg_cli.deck.build import build_problem
from ctseg_cli.deck.kinds import KINDS
from ctseg_cli.deck.schema import SECTIONS
from ctseg_cli.deck.source import Source, parse_settings
from ctseg_cli.deck.validate import validate
from ctseg_cli.driver.resources import check_resources
from ctseg_cli.driver.scan import Scan
from helpers import BETHE, HOLSTEIN, ROOT, assert_job_or_clear_error, changed, job_of, write_deck

PAPER = (ROOT / "inputs/paper.toml").read_text()
NAN, INF = float("nan"), float("inf")
KEYS = sorted(
    {
        (table, field.alias or name)
        for table, schemas in ({name: {"": schema} for name, schema in SECTIONS.items()} | KINDS).items()
        for schema in schemas.values()
        for name, field in schema.model_fields.items()
    }
)


@pytest.mark.parametrize(("orbitals", "mu"), [(1, -1.0), (3, 0.5 * (40 - 10 * 0.8 - 30))])
def test_half_filling(orbitals, mu):
    model = {"U": 8.0, "J": 0.8, "orbitals": orbitals}
    assert job_of(changed(BETHE, model=model, screening={"U_scr": 3.0})).model.mu == pytest.approx(mu)


def test_two_ways_to_say_one_thing():
    first = job_of(changed(BETHE, model={"orbitals": 2, "J": 0.5})).model
    matrix = [[0, 5, 3.5, 4], [5, 0, 4, 3.5], [3.5, 4, 0, 5], [4, 3.5, 5, 0]]
    model = {"orbitals": 2, "U": None, "U_matrix": matrix, "beta": None, "temperature": 0.1}
    second = job_of(changed(BETHE, model=model, screening={"U_scr": None, "lambda": 7.5**0.5})).model
    assert (second.beta, second.mu) == pytest.approx((first.beta, first.mu))
    assert second.U_scr == pytest.approx(first.U_scr)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_deck_as_people_save_it(encoding, newline, tmp_path):
    text = "# Ångström\n" + PAPER.replace(".0 ", " ").replace('"plasmon"', '"Plasmon"').replace("half-", "Half ")
    (tmp_path / "deck.toml").write_bytes(text.replace("1024", "1024.0").replace("\n", newline).encode(encoding))
    found, plain = (
        build_problem(Source.read(path).with_changes({"solver.seed": 1}))
        for path in (tmp_path / "deck.toml", ROOT / "inputs/paper.toml")
    )
    assert found.origin.parameters == plain.origin.parameters and found.origin.text.startswith("# Ångström\n")


def test_settings_replace_a_key_and_its_rival():
    settings = ["model.filling=.9", "lattice.kind = square", "measure.four_leg={n_nu=2, n_omega=1}", "model.U=7"]
    job = build_problem(Source.read(ROOT / "inputs/paper.toml").with_changes(parse_settings(settings)))
    assert (job.filling, job.lattice.half_bandwidth, job.measure.four_leg.n_nu, job.model.U[0, 1]) == (0.9, 4, 2, 7)


@pytest.mark.parametrize("path", sorted((ROOT / "inputs").rglob("*.toml")), ids=lambda path: path.stem)
def test_the_examples_are_valid(path):
    source = Source.read(path)
    if path.stem in ("restart", "projectors"):
        with pytest.raises(InputError, match=r"\.h5: there is no such file"):
            build_problem(source)
    elif "dft" in source.data:  # tests/with_dft runs it
        assert validate(path, source.data)["dft"]
    else:
        job = Scan.of(source).problem(0) if "scan" in source.data else build_problem(source)
        assert check_resources(job, 2, 2) < 2e9


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"model": {"betta": 5}}, "has no key betta. Did you mean beta?"),
        ({"model": {"omega0": 5}}, 'It belongs in [screening] with kind = "plasmon"'),
        ({"solvers": {"seed": 1}}, "Did you mean solver?"),
        ({"lattice": {"kind": "bete"}}, "Did you mean bethe?"),
        ({"lattice": None}, "[bath] or [lattice] is needed"),
        ({"screening": {"omega0": None}}, "[screening] needs omega0"),
        ({"model": {"temperature": 0.1}}, "has both beta and temperature. Keep one."),
        ({"model": {"beta": -1}}, "beta = -1 is not valid. It must be the inverse temperature, a positive number"),
        ({"model": {"beta": "50"}}, 'beta = "50" is not valid'),
        ({"model": {"U": NAN}}, "U = nan is not valid"),
        ({"model": {"levels": [0, INF]}}, "levels = [0, inf] is not valid"),
        ({"model": {"levels": [0]}}, "levels has 1 numbers. Give 2"),
        ({"model": {"mu": None, "filling": 2.5}}, "filling = 2.5 cannot be reached"),
        ({"model": {"U": None, "U_matrix": [[0, 1], [2, 0]]}}, "must be symmetric"),
        ({"screening": {"U_scr": 9}}, "Screening can only lower U"),
        ({"solver": {"seconds": 1, "updates": 1000}}, "has both seconds and updates"),
        ({"dmft": {"mixing": 0}}, "mixing = 0 is not valid"),
        ({"dmft": {"symmetry": "paramagnetic"}, "model": {"levels": [0, 1]}}, 'With a field, use "none"'),
        ({"measure": {"four_leg": {"n_nu": 4}}}, "[measure.four_leg] needs n_omega"),
        ({"measure": {"four_leg": {"n_nu": 1, "n_omega": 1, "components": [[0, 1, 0, 1]]}}}, "is zero"),
        ({"model": {"orbitals": 8}}, "from 1 to 7"),
        ({"model": {"beta": 1e9}}, "the limit is 200000"),
        ({"model": {"beta": 1e4, "U": 0}, "screening": None, "lattice": {"t": 3}}, "the limit is 4000"),
        ({"screening": {"omega0": 1e11}}, "comes mostly from [screening]"),
        ({"measure": {"n_nu": 10**12}}, "from 1 to 100000"),
        ({"measure": {"four_leg": {"n_nu": 4096, "n_omega": 4096}}}, "would fit"),
        ({"measure": {"three_leg": {"n_nu": 4096, "n_omega": 4096}}, "model": {"orbitals": 7}}, "would fit"),
    ],
)
def test_a_bad_deck_is_refused_at_once_with_the_key_and_the_cure(tables, message, tmp_path):
    path = write_deck(tmp_path / "deck.toml", changed(BETHE, **tables))
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as caught:
            check_resources(build_problem(Source.read(path)), 2, 2)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert str(caught.value).startswith(str(path)) and message in str(caught.value)


def test_the_box_that_is_suggested_fits():
    def memory(n_nu, n_omega):
        box = {"four_leg": {"n_nu": n_nu, "n_omega": n_omega}}
        return check_resources(job_of(changed(BETHE, measure=box, solver={"memory_gb": 2})), 2, 2)

    with pytest.raises(InputError, match="would fit") as caught:
        memory(300, 32)
    n_nu, n_omega = (int(word.strip(",")) for word in str(caught.value).split("{")[1].split()[2:6:3])
    assert 1e9 < memory(n_nu, n_omega) < 2e9 and memory(64, 32) < 2e9


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"[model]\nbeta = 0,5", "line 2"), (b"#" * 2**21, "limit of 1 MB"), (bytes(range(256)), "not a text file")],
    ids=["syntax", "size", "binary"],
)
def test_a_file_that_is_no_deck(content, message, tmp_path):
    (tmp_path / "deck.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        Source.read(tmp_path / "deck.toml")


WORDS = st.sampled_from([*KINDS["bath"], *KINDS["screening"], *KINDS["lattice"], "dala", "lang-firsov", "", "\0"])
ATOMS = st.floats() | st.floats(-9, 9) | st.integers(-2, 8) | st.sampled_from([1e12, 1e-12, 10**400]) | WORDS
VALUES = st.recursive(
    ATOMS | st.booleans(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["n_nu", "n_omega"]), inner),
    max_leaves=4,
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=1000)
@given(deck=st.sampled_from([BETHE, HOLSTEIN]), key=st.sampled_from(KEYS), value=ATOMS | VALUES)
def test_any_value_gives_a_job_or_a_clear_error(deck, key, value):
    source = Source(ROOT / "deck.toml", "", deck)
    assert_job_or_clear_error(lambda: build_problem(source.with_changes({".".join(key): value})))


@settings(max_examples=300)
@given(start=st.integers(0, len(PAPER)), length=st.integers(0, 200), piece=st.binary(max_size=4))
def test_a_damaged_deck_gives_a_job_or_a_clear_error(start, length, piece, tmp_path):
    (tmp_path / "deck.toml").write_bytes(PAPER[:start].encode() + piece + PAPER[start + length :].encode())
    assert_job_or_clear_error(lambda: build_problem(Source.read(tmp_path / "deck.toml")))


@given(beta=st.floats(0.1, 3000), omega0=st.floats(0.01, 50))
def test_the_kernel_of_any_mode_is_finite_and_has_the_right_slope(beta, omega0):
    screening = job_of(changed(BETHE, model={"beta": beta}, screening={"omega0": omega0})).model.screening
    step = 1e-6 * min(beta, 1 / omega0)
    K = screening.K(beta, np.array([0, step, beta / 2, beta]))[0, 1]
    assert K[0] == K[3] == 0 and K[2] > 0 and K[1] / step == pytest.approx(1.25, rel=1e-4)
