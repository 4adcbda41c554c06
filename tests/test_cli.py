"""`run`, `check`, `new` and `report`, and the layout of the archive."""

import contextlib
import json
import os
import pty
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest

from ctseg_cli import load
from ctseg_cli.cli.formatting import value_with_error
from ctseg_cli.cli.launch import parse_duration
from helpers import BETHE, ROOT, changed, ctseg, result_bits, started, write_deck

QUICK = changed(BETHE, solver={"updates": 10_000, "seed": 1, "chains": 2}, measure={"n_nu": 8})


def test_run_and_its_outputs(command, deck, tmp_path):
    done = command("run", deck)
    assert (done.status, done.out) == (0, "deck.h5: done\n") and "\x1b" not in done.err
    before = (tmp_path / "deck.h5").read_bytes()
    again = command("run", deck)
    assert again.status == 2 and "--overwrite" in again.err and (tmp_path / "deck.h5").read_bytes() == before
    assert command("run", deck, "--overwrite", "--quiet", "--set", "model.mu=0.1") == (0, "", "")
    assert load("deck.h5")["mu"].mean == 0.1
    assert command("run", deck, "-o", deck, "--overwrite").status == 2 and deck.read_text().startswith("[model]")
    assert sorted(os.listdir()) == ["deck.h5", "deck.toml"]


def test_an_archive_repeats_its_run_alone(command, tmp_path):
    """Though its seed was drawn and its table is gone."""
    shutil.copytree(ROOT / "inputs/files", "files")
    command("run", "files/own_tables.toml", "--set", "solver.updates=20000", "--set", "solver.chains=2", "-o", "a.h5")
    shutil.rmtree("files")
    assert command("run", "a.h5", "-o", "b.h5").status == 0
    assert result_bits("a.h5") == result_bits("b.h5")


def test_not_converged(command, tmp_path):
    write_deck(tmp_path / "a.toml", changed(QUICK, dmft={"max_iterations": 2}))
    done = command("run", "a.toml")
    assert done.status == 3 and "iteration   2   n = 1 " in done.err and "Warning: Not converged" in done.err
    assert "Not converged after 2 iterations" in command("report", "a.h5").out


def test_a_bad_deck_leaves_nothing_behind(command, deck):
    done = command("run", deck, "--set", "model.beta=nan")
    assert (done.status, done.out) == (2, "") and "[model] beta = nan" in done.err
    assert command("run", deck, "--set", "beta").status == command("run", deck, "--walltime", "soon").status == 2
    assert os.listdir() == ["deck.toml"]


def test_the_live_display_on_a_terminal(tmp_path, compiled):
    ours, theirs = pty.openpty()
    write_deck(tmp_path / "[red].toml", changed(QUICK, solver={"updates": 40_000}))
    process = started("run", "[red].toml", cwd=tmp_path, stderr=theirs, env={"TERM": "xterm", "COLUMNS": "120"})
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):  # Linux ends a terminal so
        while more := terminal.read(4096):
            shown += more
    assert process.communicate()[0] == "[red].h5: converged\n"
    assert all(part in shown.decode() for part in ("━", "left", "Z = 0.", "distance from convergence"))


def test_check_prints_the_derived_model(command):
    lines = [" ".join(line.split()) for line in command("check", ROOT / "inputs/paper.toml").out.splitlines()]
    for start in ("mu -1 ", "lambda 4.47214", "U_scr -5 3", "Z_B 0.731616", "memory about"):
        assert any(line.startswith(start) for line in lines), start
    assert "5 points (--index 0 to 4)" in command("check", ROOT / "inputs/hysteresis.toml").out


def test_new(command):
    assert command("new").out == (ROOT / "inputs/paper.toml").read_text()
    assert 'kind = "ohmic"' in command("new", "Ohmic").out and "hund_metal" in command("new", "list").out
    assert command("new", "../pyproject").status == 2


def test_quick_commands_load_no_compiler(archive):
    for arguments in (["--help"], ["check", ROOT / "inputs/paper.toml"], ["report", archive.path]):
        done = subprocess.run([sys.executable, "-X", "importtime", "-m", "ctseg_cli", *arguments], capture_output=True)
        assert done.returncode == 0 and not any(name in done.stderr for name in (b"numba", b"matplotlib", b"scipy"))


def test_version_and_completion(command, tmp_path):
    assert command("--version").out.startswith("ctseg 1.")
    asked = {"_CTSEG_COMPLETE": "complete_bash", "COMP_WORDS": "ctseg re", "COMP_CWORD": "1"}
    assert ctseg(cwd=tmp_path, env=asked).stdout.split() == ["report"]


def test_report(command, archive):
    text, Sigma = command("report", archive.path).out, archive["Sigma_iv"]
    assert value_with_error(Sigma.mean[0, 0, 0].imag, Sigma.error[0, 0, 0].imag) in text
    assert all(part in text for part in ("omega0 = 6", "Convergence", "Sigma_1", "chi_spin", "gamma: 4 components"))
    summary = json.loads(command("report", archive.path, "--json").out)
    assert summary["status"] == "converged" and summary["observables"]["Z"]["mean"] == archive["Z"].mean.tolist()
    assert summary["Sigma_iv"]["error"]["im"][0] == Sigma.error[0, 0, :5].imag.tolist()
    assert summary["vertices"]["gamma"]["lowest"]["mean"]["re"] == archive["gamma"].mean[:, 3, 3, 0].real.tolist()


def test_report_keeps_users_text_as_it_is(archive, tmp_path):
    name = "[bold]ü $x$ {0}.h5"
    shutil.copy(archive.path, tmp_path / name)
    assert ctseg("report", name, cwd=tmp_path).stdout.startswith(f"{name}: converged")
    assert ctseg("report", name, cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"}).returncode == 0


def test_an_ascii_locale_gets_the_letters_spelled(deck, tmp_path):
    done = ctseg("check", deck, "--set", "bath.kind=flat", cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"})
    shown = ctseg("check", deck, cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"}).stdout
    assert "(sqrt Sigmalambda^2 of 1 modes)" in shown and "2*orbital" in shown and "?" not in shown + done.stderr


def test_the_report_names_what_has_no_error_from_the_loop(command, archive):
    summary = json.loads(command("report", archive.path, "--json").out)
    assert {"gamma", "lambda", "G_tau"} <= set(summary["without_self_consistency_error"]) and "Sigma_iv" in summary
    assert "Sigma_iv" not in summary["without_self_consistency_error"]
    assert "they leave out what the self-consistency adds" in command("report", archive.path).out


def test_report_says_what_is_wrong_with_a_file(command, archive, tmp_path):
    content = archive.path.read_bytes()
    (tmp_path / "text.h5").write_text("[model]")
    (tmp_path / "short.h5").write_bytes(content[: len(content) // 2])
    (tmp_path / "newer.h5").write_bytes(content)
    with h5py.File("foreign.h5", "w"), h5py.File("newer.h5", "r+") as newer:
        newer.attrs["format_version"] = 99
    causes = {"text": "no HDF5", "short": "truncated", "foreign": "not a ctseg", "newer": "Upgrade", "none": "no such"}
    for name, cause in causes.items():
        done = command("report", f"{name}.h5")
        assert done.status == 2 and f"{name}.h5" in done.err and cause in done.err


def test_an_archive_of_format_1_opens_and_resumes(command):
    shutil.copy(ROOT / "tests/data/format_1.h5", "old.h5")
    old = load("old.h5")
    assert old.status == "not converged" and len(old.iterations["Z"].mean) == 2 and "gamma" in old.result
    assert command("report", "old.h5").status == command("export", "old.h5", "-o", "text").status == 0
    assert command("run", "old.h5", "--resume", "--set", "dmft.final_updates=8000").status == 3
    assert load("old.h5").run["updates"] == 2 * old.run["updates"]
    assert command("run", "old.h5", "--resume", "--set", "dmft.max_iterations=40").status == 0
    assert (load("old.h5").iterations["Z"].mean[:2] == old.iterations["Z"].mean).all()


def test_the_layout_of_the_archive(archive):
    shapes = {
        **dict.fromkeys(["G_iv", "F_iv", "Delta_iv", "Sigma_iv", "Sigma_dyson_iv", "Sigma_legendre_iv"], (2, 2, 50)),
        **dict.fromkeys(["Sigma_one_sided_iv", "Sigma_symmetric_iv"], (2, 2, 50)),
        **dict.fromkeys(["Sigma_0", "Sigma_1", "density", "order", "Z"], (2,)),
        **dict.fromkeys(["chi_charge_iw", "chi_spin_iw", "D_iw", "Pi_iw"], (64,)),
        **dict.fromkeys(["G_tau", "chi_tau"], (2, 2, 501)),
        **dict.fromkeys(["G4", "gamma"], (4, 6, 6, 2)),
        "nn": (2, 2),
        "chi_iw": (2, 2, 64),
        "G3": (4, 8, 3),
        "lambda": (2, 8, 3),
        "mu": (),
        "sign": (),
    }
    with h5py.File(archive.path) as file:
        assert (file.attrs["format"], file.attrs["format_version"], file.attrs["status"]) == ("ctseg", 4, "converged")
        for name, shape in shapes.items():
            group = file["result"][name]
            assert group["mean"].shape == group["error"].shape == shape and group.attrs["description"], name
        assert file["result/nu"][0] == np.pi / 10 and file["input/deck"].asstr()[()].startswith("[model]")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(-0.20451, 0.00123, "-0.2045(12)"), (1.0, 0.0, "1"), (3.0, 0.0996, "3.00(10)"), (2.5e-7, 1e-8, "2.50(10)e-7")],
)
def test_value_with_error(value, error, text):
    assert value_with_error(value, error) == text


def test_durations():
    assert [parse_duration(text) for text in ("90", "1.5m", "01:30", "0:01:30", "1-00:00:00")] == [90] * 4 + [86400]
