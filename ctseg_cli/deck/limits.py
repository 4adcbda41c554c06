"""What is too large to solve. Each check takes little time and memory, whatever the deck asks for."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model.impurity import Impurity
from ..model.lattice import Lattice
from ..model.memory import memory_needed
from ..model.plan import Measure, Plan
from .fields import Context

WIDEST = 2e5
"""β times the model's energy scale."""
HIGHEST_ORDER = 4000
SLOWEST_MODE = 1e-6
"""βω."""


def check_model(model: Impurity, lattice: Lattice | None, context: Context) -> None:
    scales = {
        "[model] U, mu and levels": max(np.abs(model.U).max(), np.abs(model.centered_levels).max() / model.flavors),
        "[screening]": model.screening.energy_scale,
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
    if np.any(model.beta * model.screening.modes < SLOWEST_MODE):
        raise context.error("[screening]", f"has a frequency below {SLOWEST_MODE:g}/β. Raise omega0, omega or omega_c.")


def check_memory(deck: Path, plan: Plan, threads: int, chains: int, available: float) -> float:
    """Returns the bytes that the first rank will need, or refuses and names a size that fits."""

    def needed(measure: Measure) -> float:
        return memory_needed(replace(plan, measure=measure), threads, chains)

    wanted = needed(plan.measure)
    if wanted <= available:
        return wanted
    problem = f"needs about {wanted / 1e9:.3g} GB of memory, and there are {available / 1e9:.3g} GB."
    without = replace(plan.measure, three_leg=None, four_leg=None)
    if needed(without) > available:
        raise InputError(f"{deck}: the run {problem} Lower [measure] n_nu, n_omega or n_tau, or [solver] chains.")
    name = "three_leg" if needed(replace(plan.measure, four_leg=None)) > available else "four_leg"
    others = replace(plan.measure, four_leg=None) if name == "three_leg" else plan.measure
    box = getattr(plan.measure, name)
    while box.n_nu > 1 and needed(replace(others, **{name: box})) > available:
        n_nu = box.n_nu * 3 // 4
        box = replace(box, n_nu=n_nu, n_omega=min(box.n_omega, max(1, 2 * n_nu)))
    raise InputError(
        f"{deck}: [measure] {name} {problem} {name} = {{ n_nu = {box.n_nu}, n_omega = {box.n_omega} }} would fit. "
        "If the run is meant for a larger machine, give its memory as [solver] memory_gb."
    )
