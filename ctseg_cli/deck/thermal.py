"""Where a free energy is not defined."""

import numpy as np

from ..model.problem import Problem
from ..model.screening import Screening
from .fields import Context

NEGATIVE = 1e-3
"""The share of U_ret(0) that a fit may give to modes of negative weight, through the noise of its table."""


def check_free_energy(problem: Problem, context: Context) -> None:
    """It needs a Hamiltonian."""
    if not problem.measure.free_energy:
        return
    if problem.approximation == "dala":
        raise context.error(
            "[measure] free_energy",
            'is not defined with approximation = "dala", which has no Hamiltonian. Remove one of the two.',
        )
    for site in problem.sites:
        for table, modes in (("[screening]", site.screening), ("[spin_bath]", site.spin_bath)):
            if modes is not None and _is_acausal(modes):
                raise context.error(
                    "[measure] free_energy",
                    f"is not defined for this {table}: no modes can give it, since a part of its spectrum has a "
                    'negative weight. Remove free_energy, or give a positive spectrum, or kind = "plasmon" or "modes".',
                )


def _is_acausal(screening: Screening) -> bool:
    if not len(screening.modes):
        return False
    static = np.linalg.eigvalsh(np.moveaxis(screening.weights / screening.modes, -1, 0))
    return bool(-np.minimum(static, 0).sum() > NEGATIVE * np.abs(static).sum())
