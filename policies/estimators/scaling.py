"""Standardize features and outcomes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from simtrial.contracts import Data, Floats

_GRID = 2.0**20


@dataclass(frozen=True)
class Scaling:
    """A scaling holds a centre and a unit for each feature and for the outcome."""

    feature_centres: Floats
    feature_units: Floats
    """Infinite for a feature that has been constant, which is thereby ignored."""
    outcome_centre: float = 0.0
    outcome_unit: float = 1.0
    snap: bool = False
    """Round to a millionth of a unit. The same data in other units then give the very same numbers, and
    neither an optimizer nor a tie can turn a rounding error into another decision."""

    @classmethod
    def raw(cls, features: int) -> Self:
        return cls(np.zeros(features), np.ones(features))

    @classmethod
    def standard(cls, data: Data, *, snap: bool = True) -> Self:
        """Scale by the means and standard deviations of `data`, which must hold observed outcomes only."""
        # Features by patients, along which NumPy compares far faster.
        features, (centres, deviations) = data.x.T.copy(), _moments(data.x)
        low, high = features.min(axis=1), features.max(axis=1)
        # By its standard deviation, a rare category would lie far from every other patient.
        two_valued = ((features == low[:, None]) | (features == high[:, None])).all(axis=1)
        units = np.where(two_valued, (high - low) / 2, deviations)
        units[units == 0] = np.inf
        centre, deviation = _moments(data.outcome)
        varies = np.count_nonzero(data.outcome != data.outcome[0])
        return cls(centres, units, float(centre), float(deviation) if varies else 1.0, snap)

    def features(self, x: Floats) -> Floats:
        return self._snapped((x - self.feature_centres) / self.feature_units)

    def outcomes(self, outcome: Floats) -> Floats:
        return self._snapped((outcome - self.outcome_centre) / self.outcome_unit)

    def restore(self, means: Floats) -> Floats:
        """Convert scaled outcomes back to the outcome's own units."""
        return means * self.outcome_unit + self.outcome_centre

    def _snapped(self, values: Floats) -> Floats:
        return np.asarray(np.rint(values * _GRID) / _GRID) if self.snap else values


def _moments(rows: Floats) -> tuple[Floats, Floats]:
    """The means and standard deviations, which NumPy's own methods take several times as long over."""
    means = np.add.reduce(rows) / len(rows)
    return means, np.sqrt(np.add.reduce(np.square(rows - means)) / len(rows))
