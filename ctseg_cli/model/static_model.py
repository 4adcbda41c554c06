"""The static models that the paper compares the retarded interaction with."""

from dataclasses import replace

import numpy as np

from .impurity import Impurity
from .screening import Screening


def static_model(impurity: Impurity, keeps_mu: bool = False) -> Impurity:
    """U → U_scr and no bosons. The flavor diagonal of U_scr acts on n² = n, so it moves into μ and the levels.

    With `keeps_mu` it all goes to the levels, as it must where ligands share μ.
    """
    shifts = np.diag(impurity.U_scr)
    common = 0.0 if keeps_mu else shifts.mean()
    return replace(
        impurity,
        interaction=impurity.interaction.plus_density(impurity.screening.static),
        mu=impurity.mu - common / 2,
        levels=impurity.levels + (shifts - common) / 2,
        screening=Screening.none(impurity.flavors),
    )
