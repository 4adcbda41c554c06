"""Run the decks beside this file, draw the paper's figures, and print the numbers behind its claims.

Usage: python reproduce.py FOLDER. Finished points in the folder are not run again.
"""

import subprocess
import sys
from pathlib import Path

import claims
import ctseg_cli
import figures

NOT_CONVERGED = 3
"""Right at a transition the loop may not converge. `claims` names such points."""


def main(folder: Path) -> None:
    runs = {}
    for deck in sorted(Path(__file__).parent.glob("*.toml")):
        print(f"running {deck.name}", flush=True)
        scan = subprocess.run([sys.executable, "-m", "ctseg_cli", "scan", deck, "-o", folder / deck.stem, "--quiet"])
        if scan.returncode not in (0, NOT_CONVERGED):
            sys.exit(scan.returncode)
        runs[deck.stem] = [ctseg_cli.load(path) for path in sorted((folder / deck.stem).glob("*.h5"))]
    study = figures.Study.of(runs)
    figures.draw_all(study, folder)
    claims.print_all(study)
    print(f"\nThe figures are in {folder}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
