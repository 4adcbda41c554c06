"""The results of a site that is a copy of another, with its orbitals in another order or its spins reversed."""

from dataclasses import replace

import numpy as np

from ..model.grids import Array
from ..model.impurity import occupations
from .jackknife import Quantity, Results
from .resamples import PREFIX

PER_FLAVOR = (
    *(
        "density",
        "order",
        "order_histogram",
        "Z",
        "Z_extrapolated",
        "scattering_rate",
        "Sigma_0",
        "Sigma_1",
        "levels",
        "V_dc",
        "G_compact",
        "Sigma_compact",
    ),
    *("A", "Sigma_w", "A_at_0", "gap", "density_from_A", "satellite_weight", "satellite_energy"),
    *("misfit", "resolved", "resolution", "from_G", "k_sum_error"),
)
PER_PAIR = ("nn", "density_matrix")


def relabelled(results: Results, image: Array, is_history: bool = False) -> Results:
    """Flavor a of the copy is flavor image[a] of `results`. A history has the iteration first, and diagonals only."""

    def moved(name: str, values: Array) -> Array:
        rank = values.ndim - is_history
        if name == "A_k_spin":
            return values
        if name == "double_occupancy":
            return values[..., image[::2] // 2]
        if name == "state_probabilities":
            return values[occupations(len(image)) @ (1 << image)]
        if name in PER_FLAVOR or (is_history and rank == 2):
            return np.take(values, image, axis=int(is_history))
        return values[np.ix_(image, image)] if name in PER_PAIR or rank == 3 else values

    def copied(name: str, quantity: Quantity) -> Quantity:
        if quantity.components is not None:
            ours = np.argsort(image)
            by_orbital = name in ("gamma_charge", "gamma_spin")
            components = (ours[::2] // 2 if by_orbital else ours)[quantity.components]
            order = np.lexsort(components.T[::-1])
            return replace(
                quantity, mean=quantity.mean[order], error=quantity.error[order], components=components[order]
            )
        if name == "moment":
            return replace(quantity, mean=quantity.mean * (1 - 2 * (image[0] % 2)))
        parts = {part: moved(name, values) for part, values in vars(quantity).items() if isinstance(values, np.ndarray)}
        return replace(quantity, **parts)  # type: ignore[arg-type]

    arrays = {name: values for name, values in results.arrays.items() if not name.startswith(PREFIX)}
    return Results({name: copied(name, quantity) for name, quantity in results.quantities.items()}, arrays)
