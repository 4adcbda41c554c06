"""The results of a site that is a copy of another, with its orbitals in another order or its spins reversed."""

from dataclasses import replace

import numpy as np

from ..model.flavors import Flavors
from ..model.grids import Array
from .resamples import PREFIX
from .results import Quantity, Results

ODD_UNDER_SPIN_FLIP = ("moment",)


def relabelled(results: Results, image: Array) -> Results:
    """Flavor a of the copy is flavor image[a] of `results`."""
    arrays = {name: values for name, values in results.arrays.items() if not name.startswith(PREFIX)}
    kept = {name: one for name, one in results.quantities.items() if "axis" not in (one.axes or ())}  # they may turn
    copy = Results({name: _relabelled(quantity, image) for name, quantity in kept.items()}, arrays)
    _, is_reversed = Flavors(len(image)).as_orbitals(image)
    for name in ODD_UNDER_SPIN_FLIP:
        if is_reversed and name in copy:
            copy[name] = replace(copy[name], mean=-copy[name].mean)
    return copy


def _relabelled(quantity: Quantity, image: Array) -> Quantity:
    flavors = Flavors(len(image))
    axes = quantity.axes or ()
    orbitals, _ = flavors.as_orbitals(image)
    if quantity.components is not None:
        components = np.argsort(orbitals if axes[0] == "orbital_component" else image)[quantity.components]
        order = np.lexsort(components.T[::-1])
        return replace(quantity, mean=quantity.mean[order], error=quantity.error[order], components=components[order])
    sources = {"flavor": image, "orbital": orbitals, "state": flavors.occupations @ (1 << image)}
    parts = {name: values for name, values in vars(quantity).items() if isinstance(values, np.ndarray)}
    for place, axis in enumerate(axes):
        if axis in sources:
            parts = {name: np.take(values, sources[axis], place) for name, values in parts.items()}
    return replace(quantity, **parts)  # type: ignore[arg-type]
