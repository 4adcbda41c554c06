"""What pw.x writes to its data-file-schema.xml. Energies are in eV, and lengths in Å."""

from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from ..model.grids import Array
from .win import BOHR

HARTREE = 27.211386245988


@dataclass(frozen=True)
class PwOutput:
    root: ElementTree.Element

    @classmethod
    def parse(cls, text: bytes) -> "PwOutput":
        return cls(ElementTree.fromstring(text))

    def _element(self, path: str) -> ElementTree.Element:
        if (element := self.root.find(path)) is None:
            raise ValueError(f"it has no {path}")
        return element

    def _numbers(self, path: str) -> Array:
        return np.array((self._element(f"output/{path}").text or "").split(), float)

    def energy(self, part: str) -> float:
        """Such as etot, eband or demet, which is −TS."""
        return float(HARTREE * self._numbers(f"total_energy/{part}")[0])

    @property
    def version(self) -> str:
        return self._element("general_info/creator").get("VERSION", "")

    @property
    def accuracy(self) -> float:
        return float(HARTREE * self._numbers("convergence_info/scf_conv/scf_error")[0])

    @property
    def fermi_energy(self) -> float:
        return float(HARTREE * self._numbers("band_structure/fermi_energy")[0])

    @property
    def electrons(self) -> float:
        return float(self._numbers("band_structure/nelec")[0])

    @property
    def cell(self) -> Array:
        return BOHR * np.array([self._numbers(f"atomic_structure/cell/a{axis}") for axis in "123"])

    @property
    def atoms(self) -> list[tuple[str, Array]]:
        """Each one's label and Cartesian position."""
        listed = self._element("output/atomic_structure/atomic_positions")
        return [(atom.get("name", ""), BOHR * np.array((atom.text or "").split(), float)) for atom in listed]

    @property
    def grids(self) -> dict[str, int]:
        """Those of the Fourier transforms, as keys of &system."""
        dense, smooth = (self._element(f"output/basis_set/fft_{name}").attrib for name in ("grid", "smooth"))
        return {key: int(size) for key, size in (dense | {f"{key}s": size for key, size in smooth.items()}).items()}

    def keeps(self, k: Array) -> bool:
        """Whether the crystal's symmetry maps these reduced points onto themselves."""
        listed = self._element("output/symmetries").findall("symmetry")[: int(self._numbers("symmetries/nsym")[0])]
        points = _as_set(k)
        rotations = (np.array(one.findtext("rotation", "").split(), float).reshape(3, 3) for one in listed)
        return all(_as_set(k @ rotation) == points for rotation in rotations)


def _as_set(k: Array) -> set[tuple[float, ...]]:
    return set(map(tuple, (np.round(k % 1, 6) % 1).tolist()))
