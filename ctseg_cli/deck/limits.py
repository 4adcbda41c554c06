"""What is too large to solve. Each check takes little time and memory, whatever the deck asks for."""

import numpy as np

from ..model.impurity import Impurity
from ..model.lattice.lattice import Lattice
from .fields import Context

WIDEST = 2e5
"""β times the model's energy scale."""
HIGHEST_ORDER = 4000
SLOWEST_MODE = 1e-6
"""βω."""


def check_model(model: Impurity, lattice: Lattice | None, context: Context) -> None:
    """Refuse a model whose grids or order would not fit any machine."""
    scales = {
        "[model] U, mu and levels": max(np.abs(model.U).max(), np.abs(model.centered_levels).max() / model.flavors),
        "[screening]": model.screening.energy_scale,
        "[spin_bath]": model.spin_bath.energy_scale if model.spin_bath else 0.0,
        "[bath]": model.bath.energy_scale + np.sqrt(model.bath.strength.max()),
        "[lattice]": max(lattice.half_bandwidth, abs(lattice.V or 0)) if lattice else 0.0,
    }
    largest = max(scales, key=lambda name: scales[name])
    if not (width := model.beta * max(model.energy_scale, scales["[lattice]"])) <= WIDEST:
        raise context.error(
            f"[model] beta = {model.beta:g}",
            f"times the energy scale, which comes mostly from {largest}, is {width:.3g}; the limit is {WIDEST:g}. "
            "Lower beta, and check that all energies are in one unit.",
        )
    if not (order := model.free_order.max()) <= HIGHEST_ORDER:
        raise context.error(
            f"[model] beta = {model.beta:g}",
            f"needs about {order:.0f} segments for each flavor with this hybridization; the limit is {HIGHEST_ORDER}. "
            "Lower beta.",
        )
    if model.spin_bath and (lines := model.beta * np.sqrt(np.abs(model.spin_bath.weights).sum())) > HIGHEST_ORDER:
        raise context.error(
            "[spin_bath]", f"may need {lines:.0f} lines; the limit is {HIGHEST_ORDER}. Lower it, or beta."
        )
    if np.any(model.beta * model.screening.modes < SLOWEST_MODE):
        raise context.error("[screening]", f"has a frequency below {SLOWEST_MODE:g}/β. Raise omega0, omega or omega_c.")
    if model.spin_bath and np.any(model.beta * model.spin_bath.modes < SLOWEST_MODE):
        raise context.error("[spin_bath]", f"has a frequency below {SLOWEST_MODE:g}/β. Raise it.")
