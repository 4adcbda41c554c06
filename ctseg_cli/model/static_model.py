"""The static models that the paper compares the retarded interaction with."""

from dataclasses import replace

import numpy as np

from .impurity import Impurity
from .screening import Screening


def static_model(impurity: Impurity) -> Impurity:
    """U → U_scr and no bosons. The flavor diagonal of U_scr acts on n² = n, so it moves into μ and the levels."""
    own = np.diag(impurity.U_scr)
    return replace(
        impurity,
        U=impurity.U_scr - np.diag(own),
        mu=impurity.mu - own.mean() / 2,
        levels=impurity.levels + (own - own.mean()) / 2,
        screening=Screening.none(impurity.flavors),
    )
