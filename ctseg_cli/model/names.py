"""What a run's sites and orbitals are called, and the unit of its energies."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .flavors import Flavors
from .grids import Array

HARMONICS = {
    0: ["s"],
    1: ["p_z", "p_x", "p_y"],
    2: ["d_z2", "d_xz", "d_yz", "d_x2-y2", "d_xy"],
    3: ["f_z3", "f_xz2", "f_yz2", "f_z(x2-y2)", "f_xyz", "f_x(x2-3y2)", "f_y(3x2-y2)"],
}
"""By l, in Wannier90's order."""

KELVIN = 11604.518
"""One eV."""


def harmonic_name(l: int, member: int) -> str:
    """Empty for a hybrid, or where it is not known."""
    return HARMONICS[l][member] if l in HARMONICS and 0 <= member <= 2 * l else ""


def mixture_name(names: Sequence[str], rho: Array, with_shares: bool = False) -> str:
    """The orbitals that a state with this density matrix is mostly made of, with their relative signs."""
    shares = np.diag(rho).real
    first, *others = (i for i in np.argsort(-np.round(shares, 2), kind="stable")[:3] if shares[i] > 0.1)
    terms = [f"{share:.0%} " * with_shares + name for share, name in zip(shares, names, strict=True)]
    return (terms if others else names)[first] + "".join(
        f" {'−' if rho[first, i].real < -0.05 else '+'} {terms[i]}" for i in others
    )


@dataclass(frozen=True)
class Names:
    """One that is not known is empty."""

    sites: list[str] = field(default_factory=list)
    orbitals: list[list[str]] = field(default_factory=list)
    """Of each site."""
    ligands: list[list[str]] = field(default_factory=list)
    """The atom and the orbital of each function that follows those of the sites, as far as it has any."""
    unit: str = ""
    """Either "eV" or empty."""

    def site(self, site: int) -> str:
        name = self.sites[site] if site < len(self.sites) else ""
        return name if name and self.sites.count(name) == 1 else f"site {site}" + f" ({name})" * bool(name)

    def orbital(self, site: int, orbital: int) -> str:
        known = self.orbitals[site] if site < len(self.orbitals) else []
        return known[orbital] if orbital < len(known) and known[orbital] else f"orbital {orbital}"

    def flavors(self, site: int, flavors: Sequence[int], count: int) -> str:
        """Of some of a site's `count`, such as "d_xz, d_yz" or "d_xy up"."""
        layout = Flavors(count)
        has_names = site < len(self.orbitals) and all(self.orbitals[site])
        if len(flavors) == count and not (has_names and layout.orbitals <= 3):
            return "all flavors"
        parts = []
        for orbital in dict.fromkeys(layout.orbital[list(flavors)].tolist()):
            spins = [("up", "down")[layout.spin[a]] for a in flavors if layout.orbital[a] == orbital]
            name = self.orbital(site, orbital) if has_names or layout.orbitals > 1 else ""
            parts.append(f"{name} {spins[0]}".strip() if len(spins) == 1 else name)
        return ", ".join(parts)

    def prefix(self, site: int) -> str:
        """What goes before the name of an orbital: that of its site, unless that is the only one and has none."""
        return f"{self.site(site)} " if len(self.sites) > 1 or any(self.sites) else ""
