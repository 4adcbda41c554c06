"""/solved: the model of a finished run's last solves, for the analyses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..model.bath import Bath
from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.interaction import DensityInteraction, TensorInteraction
from ..model.lattice.band_lattice import BandLattice
from ..model.lattice.lattice import Lattice
from ..model.lattice.wannier import WannierLattice
from ..model.screening import Screening
from .checkpoint import as_list

LATTICES: dict[str, Callable[[dict[str, Any]], Lattice]] = {
    "bands": BandLattice.from_tree,
    "wannier": WannierLattice.from_tree,
}


@dataclass(frozen=True)
class SolvedModel:
    """With a static approximation it is the static model. The DALA has its bosons put back."""

    sites: list[Impurity]
    """Each inequivalent one, with its last bath, μ and levels."""
    lattice: Lattice | None

    def as_tree(self) -> dict[str, Any]:
        """The groups and datasets of /solved."""
        sites = {index: _site_as_tree(site) for index, site in enumerate(self.sites)}
        return {"sites": sites, "lattice": self.lattice and self.lattice.as_tree()}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "SolvedModel":
        lattice = LATTICES[tree["lattice"]["kind"]](tree["lattice"]) if "lattice" in tree else None
        return cls([_site_from_tree(site) for site in as_list(tree["sites"])], lattice)


def poles_of(impurity: Impurity) -> dict[str, Any]:
    """Its bath and its bosons, each as energies and weights[a, b, pole]."""
    bath, screening, Q = impurity.bath, impurity.screening, impurity.spin_bath
    return {
        "bath": {"energies": bath.energies, "weights": bath.weights},
        "screening": {"energies": screening.modes, "weights": screening.weights},
        "spin_bath": Q and {"energies": Q.modes, "weights": Q.weights},
    }


def _site_as_tree(site: Impurity) -> dict[str, Any]:
    tensor = site.interaction.tensor if isinstance(site.interaction, TensorInteraction) else None
    atom = {"beta": site.beta, "mu": site.mu, "levels": site.levels, "U": site.U}
    return atom | {"tensor": tensor, "hopping": site.hopping} | poles_of(site)


def _site_from_tree(tree: dict[str, Any]) -> Impurity:
    def poles(name: str) -> tuple[Array, Array]:
        return tree[name]["energies"], tree[name]["weights"]

    interaction = TensorInteraction(tree["tensor"]) if "tensor" in tree else DensityInteraction(tree["U"])
    Q = Screening(*poles("spin_bath")) if "spin_bath" in tree else None
    screening = Screening(*poles("screening"))
    bath = Bath(*poles("bath"))
    return Impurity(tree["beta"], tree["mu"], tree["levels"], interaction, screening, bath, Q, tree.get("hopping"))
