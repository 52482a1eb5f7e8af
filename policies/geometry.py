"""Describe where patients lie, for `epochs`: in nested cells, and by their intrinsic dimension."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from simtrial.contracts import Floats, Integers

ACTIVE = np.iinfo(np.int64).max
FEWEST_IN_CELL = 5

_NEIGHBOURHOODS = 200
# A local variance below this share of the one before it is curvature or noise, and no dimension.
_SPECTRAL_GAP = 0.25


@dataclass
class Cell:
    """A cell is a box in a nested partition of the whole space. Only an active cell is ever split."""

    settled_by: int = ACTIVE
    """This is the epoch whose estimate left no doubt in the cell."""
    axis: int = 0
    cut: float = 0.0
    halves: "tuple[Cell, Cell] | None" = None

    def settling_epochs(self, points: Floats) -> Integers:
        """Return the last epoch in which each point's cell is active, which is its `settled_by`."""
        epochs = np.empty(len(points), dtype=np.int64)
        for leaf, rows in self._leaves(points, np.arange(len(points))):
            epochs[rows] = leaf.settled_by
        return epochs

    def settle(self, epoch: int, points: Floats, in_doubt: NDArray[np.bool_], side: float) -> None:
        """Refine the active cells towards `side`, and keep active those that hold a point in doubt."""
        for leaf, rows in self._leaves(points, np.arange(len(points))):
            if leaf.settled_by != ACTIVE:
                continue
            if not in_doubt[rows].any():
                leaf.settled_by = epoch
            elif leaf._split(points[rows], side):
                leaf.settle(epoch, points[rows], in_doubt[rows], side)

    def _split(self, points: Floats, side: float) -> bool:
        """Halve the points along the longest side that allows it, unless the cell is small enough."""
        extents = np.ptp(points, axis=0)
        for axis in np.argsort(-extents, kind="stable")[: np.count_nonzero(extents > side)]:
            values = np.sort(points[:, axis])
            below = np.flatnonzero(np.diff(values) > 0) + 1
            count = below[np.abs(below - len(values) / 2).argmin()]
            if min(count, len(values) - count) >= FEWEST_IN_CELL:
                self.axis, self.cut = int(axis), (values[count - 1] + values[count]) / 2
                self.halves = Cell(), Cell()
                return True
        return False

    def _leaves(self, points: Floats, rows: Integers) -> Iterator[tuple["Cell", Integers]]:
        if self.halves is None:
            yield self, rows
            return
        above = points[rows, self.axis] > self.cut
        for half, inside in zip(self.halves, (rows[~above], rows[above]), strict=True):
            if len(inside):
                yield from half._leaves(points, inside)


def intrinsic_dimension(points: Floats) -> int:
    """Count the singular values of a typical small neighbourhood before the first wide gap."""
    neighbours = min(2 * points.shape[1] + 6, len(points))
    nearest = KDTree(points).query(points[:_NEIGHBOURHOODS], k=range(1, neighbours + 1))[1]
    clouds = points[nearest]
    variances = np.linalg.svd(clouds - clouds.mean(axis=1, keepdims=True), compute_uv=False) ** 2
    spectrum = np.append(np.median(variances, axis=0), 0.0)
    return int(np.argmax(spectrum[1:] <= _SPECTRAL_GAP * spectrum[:-1])) + 1
