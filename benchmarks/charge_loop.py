"""Where the time of SrVO3's loop with Quantum ESPRESSO goes."""

import os
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import ctseg_cli
from ctseg_cli.driver.solve import Solve

ROOT = Path(__file__).parents[1]


def charge_loop() -> None:
    os.environ["PATH"] += os.pathsep + str(ROOT / ".venv/qe/bin")
    deck, sample, in_solves = ROOT / "inputs/srvo3/dft.toml", Solve.run, []

    def timed(*arguments: object) -> None:
        began = time.perf_counter()
        sample(*arguments)
        in_solves.append(time.perf_counter() - began)

    with tempfile.TemporaryDirectory() as folder:
        compiling = {"solver.seconds": 0.1, "dmft.max_iterations": 1, "dft.self_consistent": False}
        ctseg_cli.run(deck, Path(folder, "first.h5"), changes=compiling)
        for launcher in ({}, {"dft.launcher": "mpiexec -n 2"}):
            in_solves.clear()
            began = time.perf_counter()
            with patch.object(Solve, "run", timed):
                found = ctseg_cli.run(deck, Path(folder, "a.h5"), changes=launcher, threads=2, overwrite=True)
            whole, dft = time.perf_counter() - began, found.dft["seconds"]
            rest = whole - dft - sum(in_solves)
            print(
                f"  {launcher.get('dft.launcher', 'pw.x alone')}: {found.status} after {len(found.dft['energy']) - 1} "
                f"cycles in {whole:.0f} s: the DFT {dft:.0f} s, sampling {sum(in_solves):.0f} s, "
                f"the rest {rest:.0f} s = {rest / whole:.1%}",
                flush=True,
            )
