"""How much memory a solve takes. It does not depend on how long the solve runs."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from .plan import Measure, Plan

PROGRAM_BYTES = 250e6
"""Python, NumPy and Numba with the kernel loaded."""

RESAMPLE_BYTES = 100e6
"""The most that the resamples of the vertices take."""


def vertex_bytes_per_bin(plan: Plan) -> float:
    """The vertices' part of `bytes_per_bin`."""
    return 8.0 * sum(np.prod(shape, dtype=float) for shape in plan.vertices.shapes().values()) if plan.vertices else 0.0


def bytes_per_bin(plan: Plan) -> float:
    green = (plan.green_row.max() + 1) * (48 * plan.n_nu + 16 * (plan.measure.n_tau + plan.n_legendre))
    chi = (plan.chi_row.max() + 1) * 8 * (plan.n_omega + plan.measure.n_tau)
    return float(green + chi + 8 * plan.spin_cells + 8 * 2**plan.impurity.flavors + vertex_bytes_per_bin(plan))


def bin_count(plan: Plan) -> int:
    """More bins give a better-known error bar. A large vertex or shell makes do with fewer."""
    if plan.brief or plan.impurity.is_large_shell:
        return 32
    return next((count for count in (64, 32) if count * vertex_bytes_per_bin(plan) < 200e6), 16)


def memory_needed(plan: Plan, thread: float, threads: int, chains: int) -> float:
    """In bytes, for rank 0 with this many threads of `thread` bytes each, and this many chains of its own."""
    impurity = plan.impurity
    bins = bin_count(plan)
    rows = plan.green_row.max() + 1
    widest = max(map(len, impurity.blocks))
    estimates = 16 * (bins + 1) * (plan.n_nu * (12 * rows + 20 * widest**2) + 2 * impurity.flavors**2 * plan.n_omega)
    estimates += 32 * impurity.flavors**2 * (10 * plan.measure.n_nu + 2 * plan.measure.n_tau)
    estimates += 24 * (bins + 1) * (plan.chi_row.max() + 1) * plan.measure.n_tau
    if layout := plan.vertices:
        if box := layout.three:
            points = 2 * layout.span * box.n_omega
            estimates += (
                16 * (bins + 1) * 30 * widest**2 * impurity.flavors * points + 200 * len(layout.three_rows) * points
            )
        if four := layout.four:
            plane = (2 * four.n_nu) ** 2
            distinct = max(layout.four_rows.values()) + 1
            estimates += 16 * (bins + 1) * plane * (30 * widest**4 + 6 * distinct)
            estimates += 32 * plane * four.n_omega * len(layout.four_components) * (7.5 if four.plain else 5.5)
            estimates += bool(layout.three) * 1.5 * min(64 * impurity.flavors**2 * plane * four.n_omega, RESAMPLE_BYTES)
    sampling = min(threads, chains) * thread + chains * bytes_per_bin(plan)
    return float(PROGRAM_BYTES + bins * bytes_per_bin(plan) + max(sampling, estimates) + 0.3 * min(sampling, estimates))


def check_shell(deck: Path, needed: float, available: float, is_least: bool = False) -> None:
    """Refuse a large shell whose atom alone does not fit."""
    if needed > available:
        raise InputError(
            f"{deck}: the states of this shell need {'at least' if is_least else 'about'} {needed / 1e9:.3g} GB of "
            f"memory, and there are {available / 1e9:.3g} GB. Give the crystal field and the bath an axis of symmetry, "
            f'{"" if is_least else "raise [measure] lost_weight, "}or use interaction = "density" with a diagonal Σ. '
            "If the run is meant for a larger machine, give its memory as [solver] memory_gb."
        )


def check_memory(deck: Path, plan: Plan, needed: Callable[[Measure], float], available: float) -> float:
    """Returns the bytes that are `needed` for the plan, or refuses and names a size that fits."""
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
