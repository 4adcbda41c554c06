"""What a Hamiltonian's file may hold that its deck does not say: both spins, phases, or another order of a shell."""

from dataclasses import replace

import numpy as np

from ..model.flavors import DOWN, UP
from ..model.grids import Array
from ..model.lattice.gauge import realizing_phases
from ..model.lattice.hamiltonian import Hamiltonian
from ..model.lattice.spinors import DIGITS, ORDERS, SpinBlocks
from .fields import Context

COMPLEX_ON_SITE = 1e-3
"""An imaginary part within a site counts from this share of the hopping."""

NOTABLE_SPIN_TERMS = 0.1
"""In units of the temperature."""

LISTED_AS = {"interleaved": "up, down, up, …", "blocks": "all up and then all down"}

D_SHELL_ORDERS = {
    (0, 1, 3): ("that of VASP and TRIQS, xy, yz, z², xz, x² − y²", (2, 3, 1, 4, 0)),
    (2, 3, 4): ("Wien2k's, z², x² − y², xy, yz, xz", (0, 4, 3, 1, 2)),
}
"""By the places of the three t2g orbitals: the order's name, and where it has each of Wannier90's orbitals."""


def spins_of_file(
    hamiltonian: Hamiltonian, order: str, correlated: list[int], is_exact: bool, name: str, context: Context
) -> tuple[Hamiltonian, bool]:
    """The Hamiltonian that both spins share, or else that of interleaved spinors; and whether it is the latter.

    `correlated` are the sites' orbitals. If `is_exact`, the spins are alike only if they are so to the file's digits.
    """
    key = f'[lattice] spinors = "{order}"'
    if hamiltonian.bands % 2:
        raise context.error(key, f"needs an even number of functions, but {name} has {hamiltonian.bands}. Remove it.")
    (other,) = set(ORDERS) - {order}
    blocks = SpinBlocks(hamiltonian, order)
    rival = SpinBlocks(hamiltonian, other)
    if (rival.spins_are_equal and not blocks.spins_are_equal) or (
        rival.has_kramers_pairs and not blocks.has_kramers_pairs
    ):
        raise context.error(key, f'does not fit {name}, which lists {LISTED_AS[other]}. Set it to "{other}".')

    noise = DIGITS if is_exact else blocks.noise_of(correlated)
    if blocks.spin_terms > noise:
        return hamiltonian.transformed(np.eye(hamiltonian.bands)[:, blocks.functions.T.ravel()]), True
    if blocks.spin_terms > DIGITS:
        (context.warnings if context.beta * blocks.spin_terms > NOTABLE_SPIN_TERMS else context.notes).append(
            f"The two spins of {name} differ or mix by up to {blocks.spin_terms:.2g}. That is taken as noise, and "
            'averaged away. If it is a weak spin-orbit coupling or a field, set [lattice] self_energy = "matrix".'
        )
    return replace(hamiltonian, matrices=(blocks.up + blocks.down) / 2), False


def warn_of_spinors(hamiltonian: Hamiltonian, correlated: list[int], name: str, context: Context) -> None:
    """Functions that come in Kramers pairs, or a second half that is all ligands and touches nothing, are spins."""
    if hamiltonian.bands % 2:
        return
    readings = {order: SpinBlocks(hamiltonian, order) for order in ORDERS}
    for order, blocks in sorted(readings.items(), key=lambda reading: not reading[1].has_kramers_pairs):
        is_correlated = np.isin(blocks.functions, correlated)
        has_idle_half = blocks.conserves_spin and not is_correlated[1].any()
        if not (blocks.has_kramers_pairs or has_idle_half):
            continue
        advice = (
            f"{name} seems to hold spinors, listed as {LISTED_AS[order]}. Each function is now taken as an orbital "
            f'with two spins, so every band counts twice. If they are spinors, set [lattice] spinors = "{order}".'
        )
        may_be_equal_orbitals = blocks.spins_are_equal and is_correlated.all()
        (context.notes if may_be_equal_orbitals else context.warnings).append(advice)
        return


def imaginary_tolerance(hamiltonian: Hamiltonian) -> float:
    """The imaginary part of an on-site element that counts as noise."""
    return COMPLEX_ON_SITE * _hopping(hamiltonian) + 2e-6


def without_phases(
    hamiltonian: Hamiltonian, sites: list[list[int]], has_spinors: bool, context: Context
) -> Hamiltonian:
    """Gauge each site so that its on-site block and the first moment of its bath are real, where phases can do that.

    A full interaction's pair hopping takes the orbitals to be real. Of interleaved spinors, the mean of the two spins
    is looked at, in which L·S cancels.
    """
    on_site = hamiltonian.on_site
    tolerance = imaginary_tolerance(hamiltonian)
    bath = (hamiltonian.on_site_square - on_site @ on_site) / (_hopping(hamiltonian) + 1e-6)
    both = np.array([on_site, bath])
    if has_spinors:
        both = (both[:, UP, UP] + both[:, DOWN, DOWN]) / 2
    angles = np.zeros(both.shape[-1])
    for site in sites:
        blocks = both[:, site][:, :, site]
        if np.abs(blocks.imag).max() <= tolerance:
            continue
        found = realizing_phases(blocks)
        gauged = blocks * np.exp(1j * (found - found[:, None]))
        if np.abs(gauged.imag).max() <= tolerance:
            angles[site] = found
    if not angles.any():
        return hamiltonian
    listed = ", ".join(f"{function} by {angles[function]:.4g}" for function in np.flatnonzero(np.abs(angles) > 1e-4))
    context.notes.append(
        f"Constant phases made a site complex. These functions are turned, in radians: {listed}. All results are for "
        "the turned ones."
    )
    return hamiltonian.transformed(np.diag(np.repeat(np.exp(1j * angles), 1 + has_spinors)))


def warn_of_shell_order(levels: Array, functions: list[int], context: Context) -> None:
    """In a nearly cubic d shell, the three levels that lie together show the order in which the file lists it."""
    if len(levels) != 5:
        return
    rising = np.argsort(levels)
    steps = np.diff(levels[rising])
    widest = int(np.argmax(steps))
    if widest not in (1, 2) or steps[widest] < 0.7 * steps.sum() + 1e-3 / context.beta:
        return
    t2g = tuple(sorted((rising[:3] if widest == 2 else rising[2:]).tolist()))
    if t2g in D_SHELL_ORDERS:
        name, places = D_SHELL_ORDERS[t2g]
        context.warnings.append(
            f"The levels of the functions {[functions[i] for i in t2g]} lie together like t2g orbitals, which does not "
            f"fit the order that slater assumes. If the order is {name}, list this site in [lattice] sites as "
            f"{[functions[i] for i in places]}."
        )


def _hopping(hamiltonian: Hamiltonian) -> float:
    variances = np.diag(hamiltonian.on_site_square) - np.diag(hamiltonian.on_site) ** 2
    return float(np.sqrt(np.abs(variances[: hamiltonian.projections]).max()))
