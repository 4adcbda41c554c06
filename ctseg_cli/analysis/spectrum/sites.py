"""The Σ of each inequivalent site of a run, continued to real frequencies."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from ...model.grids import Array
from ...model.lattice.hamiltonian import without_absent
from ..solved_run import SolvedRun
from ..tight_binding import TightBinding
from .continuation import BAD_MISFIT, DRAWS, Continued
from .coupled import Coupled
from .data import G_of
from .grid import Grid
from .matrix_Sigma import MatrixSigma
from .options import Options
from .prior import Prior
from .self_energy import Continuation, RealAxisSigma, Row

TOO_NOISY = 4.5
"""Data that determine fewer numbers than this give little more than a norm, a center and a width."""


class DiagonalSigma:
    """A site's Σ, flavor by flavor. `MatrixSigma` has the same methods."""

    def __init__(self, flavors: list[Coupled]) -> None:
        self.flavors = flavors

    @property
    def Sigmas(self) -> list[RealAxisSigma]:
        """Each function that was continued."""
        return [flavor.Sigmas[0] for flavor in self.flavors]

    nearest = Sigmas

    def own_G(self) -> tuple[Array, list[Continued]]:
        """The weights [draw, flavor, point] of the impurity's continued G, and the fit behind each flavor."""
        fits = [flavor.parts[0].G for flavor in self.flavors]
        return np.stack([fit.with_draws for fit in fits], axis=1), fits

    def rows(self, z: Array) -> Array:
        """ζ[draw, ..., flavor] at z[...]."""
        distinct = {flavor: np.array(list(flavor.zetas(z)))[..., 0, 0] for flavor in set(self.flavors)}
        return np.stack([distinct[flavor] for flavor in self.flavors], axis=-1)

    def zetas(self, z: Array) -> Iterator[Array]:
        """ζ[..., a, b]: the result, and then each draw."""
        return (draw[..., None] * np.eye(draw.shape[-1]) for draw in self.rows(z))

    def on_axis(self, grid: Grid) -> Array:
        """Σ[draw, ω, a, b] on this grid."""
        diagonal = np.stack([flavor.on_axis(grid)[..., 0, 0] for flavor in self.flavors], axis=-1)
        return diagonal[..., None] * np.eye(len(self.flavors))


class ContinuedRun:
    """Each continuation is made when it is first asked for."""

    def __init__(self, run: SolvedRun, options: Options) -> None:
        self.run, self.options = run, options
        self.beta = run.impurity(0).beta
        self.rows = [_rows_of(run, site) for site in run.solved_sites]
        """For each inequivalent site, its flavors."""
        self.grid = options.grid_for(
            [row.prior for of_site in self.rows for row in of_site], self.beta, _ligands_range(run)
        )

    @cached_property
    def lattice(self) -> TightBinding:
        """The run's lattice must have a Hamiltonian."""
        return TightBinding.of(self.run)

    @cached_property
    def sites(self) -> Sequence[DiagonalSigma | MatrixSigma]:
        """Flavors with the same data share their continuation."""
        lattice = self.run.lattice
        made = dict[bytes, Coupled]()

        def continuation(row: Row) -> Coupled:
            key = np.float32(np.append(G_of(row.site, row.flavor).values, row.level)).tobytes()
            if key not in made:
                made[key] = Coupled.alone(Continuation(row, self.grid, self.options))
            return made[key]

        def of_site(number: int, rows: list[Row]) -> DiagonalSigma | MatrixSigma:
            components = None if lattice else rows[0].site.result.arrays.get("projected_on")
            if lattice and not lattice.embedding.has_diagonal_Sigma(number):
                components = lattice.embedding.components[number]
            if components is None:
                return DiagonalSigma([continuation(row) for row in rows])
            return MatrixSigma(rows, components, self.grid, self.options)

        return [of_site(number, rows) for number, rows in enumerate(self.rows)]

    @property
    def matrix_sites(self) -> list[MatrixSigma]:
        """Those whose Σ is continued as a matrix."""
        return [site for site in self.sites if isinstance(site, MatrixSigma)]

    @property
    def has_pole(self) -> bool:
        return any(Sigma.is_from_G for site in self.sites for Sigma in site.Sigmas)

    def zetas(self, z: Array, draws: int = DRAWS) -> Iterator[Array]:
        """The lattice's ζ[spin, ..., m, n] at z[...] from μ: the result, and then so many draws."""
        return map(self.lattice.zeta, islice(zip(*(site.zetas(z) for site in self.sites), strict=True), 1 + draws))

    def warnings(self, fits: Sequence[Sequence[Continued]]) -> list[str]:
        """About fits[site][flavor]."""
        warnings = []
        if names := self.names([[fit.misfit > BAD_MISFIT for fit in site] for site in fits]):
            warnings.append(
                f"No positive spectrum fits the data of {names}: χ² for each datum is up to "
                f"{max(fit.misfit for site in fits for fit in site):.3g}. The error bars may be too small, or --range "
                "too narrow or --alpha too large. Do not trust this spectrum."
            )
        elif any(one.fit.misfit > BAD_MISFIT for site in self.matrix_sites for one in site.Sigmas):
            warnings.append("No causal Σ fits the off-diagonal data. Do not trust this spectrum.")
        if names := self.names([[fit.resolved < TOO_NOISY for fit in site] for site in fits]):
            warnings.append(
                f"The data of {names} are too noisy: the spectrum is mostly the default model. Run for longer, with "
                "--resume and a higher [dmft] final_seconds or [solver] seconds."
            )
        return warnings

    def names(self, chosen: Sequence[Sequence[bool]]) -> str:
        """Of the flavors for which chosen[site][flavor] holds."""
        names = self.run.archive.names
        return ", ".join(
            names.prefix(site) + names.flavors(site, np.flatnonzero(flags).tolist(), len(flags))
            for site, flags in zip(self.run.solved_sites, chosen, strict=True)
            if any(flags)
        )


def _rows_of(run: SolvedRun, index: int) -> list[Row]:
    site = run.archive.of_site(index)
    impurity = run.impurity(index)
    return [Row(site, impurity, a, Prior.of(impurity, site, a)) for a in range(impurity.flavors)]


def _ligands_range(run: SolvedRun) -> Array:
    """From μ, with a margin. A ligand that hardly touches a site leaves no trace in its bath."""
    lattice = run.wannier
    if not (lattice and lattice.ligands):
        return np.zeros(2)
    energies = without_absent(lattice.ligand_levels[1]) - run.impurity(0).mu
    return 1.25 * np.array([energies.min(initial=0), energies.max(initial=0)])
