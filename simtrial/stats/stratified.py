"""Draw Latin hypercube samples through NumPy's usual methods."""

from typing import Any

import numpy as np
from scipy.special import ndtri


class StratifiedGenerator(np.random.Generator):
    """Each draw has its usual distribution, but together they cover it evenly along the first axis.

    Every `batches`-th row makes one sample, independent of the others, so that batch means give an error.
    """

    def __init__(self, seed: int, batches: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self._batches = batches

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        return [np.random.Generator(each) for each in self.bit_generator.spawn(n_children)]

    def random(self, size: Any = None, *args: Any, **keys: Any) -> Any:
        draws = super().random(size, *args, **keys)
        if not np.ndim(draws) or not draws.size or len(draws) % self._batches:
            return draws
        grid = draws.reshape(len(draws) // self._batches, -1)
        ranks = grid.argsort(axis=0).argsort(axis=0)
        draws[...] = ((ranks + super().random(grid.shape)) / len(grid)).reshape(draws.shape)
        return draws

    def standard_normal(self, size: Any = None, *args: Any, **keys: Any) -> Any:
        return super().standard_normal(size, *args, **keys) if args or keys else ndtri(self.random(size))

    def standard_exponential(self, size: Any = None, *args: Any, **keys: Any) -> Any:
        if args or keys:
            return super().standard_exponential(size, *args, **keys)
        return -np.log1p(-self.random(size))
