"""A few resamples of what a lattice susceptibility is made from, so that its error bars know their correlations.

They are stored as `Samples.changes`, each of which is the noise of one group of bins. A vertex has them for its own
`components`. What has two flavors is stored for each pair within a block, in the order of `Flavors.pairs`.
"""

from ..model.impurity import Impurity
from ..model.memory import RESAMPLE_BYTES
from ..model.plan import Plan

PREFIX = "resampled_"
MOST_DRAWS, FEWEST_DRAWS = 16, 4


def has_channels(impurity: Impurity) -> bool:
    """Whether a paramagnet's γ is told by its charge and spin channels. If not, it is resampled by flavors."""
    return not (impurity.layout.mixes_spins or impurity.is_complex)


def draw_count(plan: Plan, bins: int) -> int:
    """0 if the run does not have all that is needed."""
    three, four, impurity = plan.measure.three_leg, plan.measure.four_leg, plan.impurity
    if not (plan.vertices and three and four and four.convention == "ph"):
        return 0
    if impurity.has_segments and impurity.layout.mixes_spins:
        return 0
    components = len(plan.vertices.four_components) / (2 if has_channels(impurity) else 1)
    each = 8 * components * (2 * four.n_nu) ** 2 * four.n_omega
    count = min(MOST_DRAWS, bins, int(RESAMPLE_BYTES // each))
    if not impurity.has_segments:  # its many components are far from independent
        count = min(max(count, 2 * FEWEST_DRAWS), bins)
    return count if count >= FEWEST_DRAWS else 0
