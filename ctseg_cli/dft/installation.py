"""Where Quantum ESPRESSO's programs and an input's pseudopotentials are."""

import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..model.dft import DftSettings
from ..readers.pw_input import PwInput
from ..readers.text import to_number

PROGRAMS = ("pw.x", "pw2wannier90.x", "wannier90.x")


@dataclass(frozen=True)
class Installation:
    programs: dict[str, str]
    launcher: list[str]
    pseudopotentials: dict[str, Path]
    """By the species' label."""

    @classmethod
    def find(cls, settings: DftSettings, stated: PwInput) -> "Installation":
        programs = {name: os.path.abspath(path) for name in PROGRAMS if (path := shutil.which(name))}
        if missing := [name for name in PROGRAMS if name not in programs]:
            raise InputError(
                f"{settings.deck}: [dft] program needs {' and '.join(missing)}, which the PATH does not have. Install "
                "Quantum ESPRESSO, as with `micromamba create -p ./qe -c conda-forge qe sssp`, and add its bin to PATH."
            )
        home = Path(programs["pw.x"]).parent
        return cls(programs, _launcher(settings, home), _pseudopotentials(settings, stated, home))

    def electrons(self, stated: PwInput) -> float | None:
        """In the cell; None if a pseudopotential does not say."""
        valences = {label: _valence(path) for label, path in self.pseudopotentials.items()}
        counts = [valences.get(atom) for atom in stated.atoms]
        return None if None in counts else sum(filter(None, counts)) - stated.get("system", "tot_charge", 0.0)


def _launcher(settings: DftSettings, home: Path) -> list[str]:
    """One that lies beside pw.x belongs to its MPI, and so comes before the PATH."""
    if not settings.launcher:
        return []
    name, *options = settings.launcher
    if not (found := shutil.which(name, path=home) or shutil.which(name)):
        raise InputError(f"{settings.deck}: [dft] launcher: there is no program {name} on the PATH. Mend or remove it.")
    return [os.path.abspath(found), *options]


def _pseudopotentials(settings: DftSettings, stated: PwInput, home: Path) -> dict[str, Path]:
    """Where pw.x would look, if it were started beside its input. Without pseudo_dir, also in conda-forge's sssp."""
    if named := stated.get("control", "pseudo_dir"):
        folders = [settings.input.parent / os.path.expanduser(str(named))]
    else:
        usual = os.environ.get("ESPRESSO_PSEUDO") or os.path.expanduser("~/espresso/pseudo")
        folders = [Path(usual), settings.input.parent, *sorted(home.parent.glob("share/sssp/*"))]
    found = {}
    for label, name in stated.pseudopotentials.items():
        if not (paths := [folder / name for folder in folders if os.path.isfile(folder / name)]):
            raise InputError(
                f"{settings.deck}: [dft] input: {settings.input} needs the pseudopotential {name}, which is not in "
                f"{' or '.join(map(str, folders))}. Put it there, or set pseudo_dir in &control."
            )
        found[label] = paths[0]
    return found


def _valence(path: Path) -> float | None:
    try:
        match = re.search(r'z_valence\s*=\s*"([^"]+)"|(\S+)\s+Z valence', path.read_text(errors="replace"), re.I)
        return to_number((match[1] or match[2]).strip()).real if match else None
    except (OSError, ValueError):
        return None
