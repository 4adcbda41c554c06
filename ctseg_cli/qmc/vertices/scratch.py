"""Work arrays that are kept from one batch to the next. Fresh memory takes longer to map than to fill."""

import math
from collections.abc import Hashable

import numpy as np

from ...model.grids import Array
from ..common.state import aligned_empty


class Scratch:
    def __init__(self) -> None:
        self.memory: dict[Hashable, Array] = {}

    def array(self, name: Hashable, *shape: int) -> Array:
        """In single precision and with any content. It shares its memory with earlier arrays of this name."""
        size = math.prod(shape)
        if name not in self.memory or len(self.memory[name]) < size:
            self.memory[name] = aligned_empty((size,), np.float32)
        return self.memory[name][:size].reshape(shape)
