"""The kinds of [bath] and [lattice], and `KINDS`, which lists those of every table."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from ..model.bath import Bath
from ..model.grids import Table
from ..model.lattice import bands
from ..model.lattice.band_lattice import BandLattice
from ..model.lattice.bands import BANDS, Band
from ..model.lattice.embedding import Embedding
from ..readers.bath_fit import bath_from
from . import spin_bath
from .crystal import CellKey
from .dft import FromDft
from .earlier_order import EarlierOrder
from .fields import Context, NonNegative, Number, Positive, Section, key, spelled
from .projectors import DftTools, Projections
from .screening_kinds import MOST_POLES, Modes, Ohmic, Plasmon, ScreeningFile
from .table_keys import TableKeys
from .wannier import OnPoints, Wannier90

BATH_QUANTITIES = ("Delta_tau", "Delta_iv", "G0_iv")


class BathKind(Section):
    """The keys of [bath] for one kind."""

    kind: str

    @abstractmethod
    def build(self, context: Context) -> Bath:
        """The bath that they state."""

    def for_sites(self, embedding: Embedding, context: Context) -> list[Bath]:
        """A first guess for each inequivalent site of a cell."""
        sizes = [embedding.site_flavors[site] for site in embedding.solved]
        built = {flavors: self.build(replace(context, flavors=flavors)) for flavors in dict.fromkeys(sizes)}
        return [built[flavors] for flavors in sizes]

    def order(self, site_flavors: list[int], context: Context) -> EarlierOrder:
        """The order that this first guess brings to sites with so many flavors."""
        return EarlierOrder.none(site_flavors)

    def mu_offset(self, context: Context) -> float:
        """What the first μ of a Wannier lattice is likely to be off by."""
        return 0.0


class Semicircle(BathKind):
    """Δ = t² G_semicircle."""

    t: NonNegative | list[NonNegative] = key("a number that is not negative, or one for each orbital", 1.0)

    def build(self, context: Context) -> Bath:
        return Bath.semicircle(context.per_flavor("[bath] t", self.t), context.beta)


class Flat(BathKind):
    """−Im Δ(ω) = Γ within a band."""

    half_bandwidth: Positive = key("a positive number")
    gamma: NonNegative | list[NonNegative] = key("Γ = −Im Δ(ω): a number that is not negative, or one for each orbital")

    def build(self, context: Context) -> Bath:
        return Bath.flat(self.half_bandwidth, context.per_flavor("[bath] gamma", self.gamma), context.beta)


class Discrete(BathKind):
    """Δ = Σ V²/(iν − ε), over a few sites."""

    energies: list[Number] = key(f"a list of 1 to {MOST_POLES} numbers", min_length=1, max_length=MOST_POLES)
    couplings: list[Number] | list[list[Number]] = key("one number for each site, or one such list for each orbital")

    def build(self, context: Context) -> Bath:
        energies = np.array(self.energies)
        orbitals = context.orbitals
        shared = any(isinstance(row, list) for row in self.couplings)
        rows = self.couplings if shared else [self.couplings] * orbitals
        if len(rows) != orbitals or any(np.size(row) != len(energies) for row in rows):
            raise context.error(
                "[bath] couplings",
                f"needs {len(energies)} numbers, one for each of the energies, "
                f"or {orbitals} such lists, one for each orbital.",
            )
        couplings = np.array(rows)
        return (
            Bath.shared_sites(energies, couplings)
            if shared
            else Bath.diagonal(energies, np.repeat(couplings**2, 2, axis=0))
        )


class BathFile(TableKeys, BathKind):
    """A table of Δ or G₀, fitted by poles."""

    quantity: Annotated[Literal["Delta_tau", "Delta_iv", "G0_iv"], spelled(*BATH_QUANTITIES)] = key(
        '"Delta_tau", "Delta_iv" or "G0_iv"'
    )
    layout: Annotated[Literal["flavors", "matrix"] | None, spelled("flavors", "matrix")] = key(
        '"flavors" or "matrix": what four functions for two orbitals are', None
    )

    def build(self, context: Context) -> Bath:
        request = replace(self.request(context, self.quantity), layout=self.layout)
        bath, mu_less_levels = bath_from(self.read(context, "bath", request), request, self.where(context, "bath"))
        if self.quantity == "G0_iv":
            context.mu_less_levels = mu_less_levels
        return bath


class EarlierRun(BathKind):
    """Poles do not depend on β, so they serve at any temperature. EDMFT's Λ comes along."""

    path: str = key("an archive's path in quotes, relative to the deck")

    def order(self, site_flavors: list[int], context: Context) -> EarlierOrder:
        return EarlierOrder.of(context.path(self.path), site_flavors, context)

    def mu_offset(self, context: Context) -> float:
        from ..archive.read import read_mu_offset

        path = context.path(self.path)
        return float(context.stored("bath_mu", lambda: Table(np.zeros(1), np.array([read_mu_offset(path)]))).values[0])

    def for_sites(self, embedding: Embedding, context: Context) -> list[Bath]:
        return [self.build(replace(context, flavors=embedding.site_flavors[site]), site) for site in embedding.solved]

    def build(self, context: Context, site: int = 0) -> Bath:
        from ..archive.read import read_poles

        def stored(name: str, group: str) -> Table:
            return context.stored(name, lambda: Table(*read_poles(context.path(self.path), group, site)))

        poles = stored(f"bath_{site}" if site else "bath", "bath")
        stored("bath_Lambda", "Lambda")
        if len(poles.values) != context.flavors:
            raise context.error(
                "[bath] path:", f"that run had {len(poles.values) // 2} orbitals. Set [model] orbitals to match."
            )
        return Bath(poles.grid, poles.values)


class LatticeKind(CellKey):
    """The keys of [lattice] for a band in `BANDS`."""

    kind: str
    t: Positive | list[Positive] = key("the hopping: a positive number, or one for each orbital", 1.0)
    V: Number | None = key("the interaction between nearest neighbours, a number", None)
    exchange: Number | None = key("J of the random exchange, a number", None)

    def bands(self, context: Context) -> list[Band]:
        """One for each flavor."""
        return [BANDS[self.kind]()] * context.flavors

    def build(self, context: Context) -> BandLattice:
        self.check_cell(context)
        if self.cell and self.kind not in ("square", "cubic"):
            raise context.error("[lattice] cell", 'needs kind = "square", "cubic" or "wannier90". Remove it.')
        if self.exchange and (self.kind != "bethe" or context.flavors > 2):
            raise context.error(
                "[lattice] exchange", 'needs kind = "bethe" and one orbital. Remove it, or change those.'
            )
        return BandLattice(tuple(self.bands(context)), context.per_flavor("[lattice] t", self.t), self.V, self.exchange)


class DensityOfStates(TableKeys, LatticeKind):
    """A band from a table."""

    def bands(self, context: Context) -> list[Band]:
        if self.V is not None:
            raise context.error("[lattice] V", 'needs to know the neighbours. Use kind = "bethe", "square" or "cubic".')
        table = self.read(context, "lattice", self.request(context, "dos"))
        rows = np.broadcast_to(np.maximum(table.values, 0), (context.flavors, len(table.grid)))
        if not rows.any(axis=1).all():
            raise context.error("[lattice] path:", f"{context.path(self.path)} has a column of zeros. See `columns`.")
        made = {row.tobytes(): bands.Tabulated(table.grid, row) for row in np.unique(rows, axis=0)}
        return [made[row.tobytes()] for row in rows]


KINDS: dict[str, dict[str, type[Section]]] = {
    "screening": {"plasmon": Plasmon, "modes": Modes, "ohmic": Ohmic, "file": ScreeningFile},
    "spin_bath": spin_bath.KINDS,
    "bath": {"semicircle": Semicircle, "discrete": Discrete, "flat": Flat, "file": BathFile, "archive": EarlierRun},
    "lattice": dict.fromkeys(BANDS, LatticeKind)
    | {
        "dos": DensityOfStates,
        "wannier90": Wannier90,
        "hk": OnPoints,
        "dft_tools": DftTools,
        "projections": Projections,
        "dft": FromDft,
    },
}
