"""New patients like those of a table, by sequential regression trees."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Integers

_SMALLEST_LEAF = 5
_MOST_LEAVES = 300
_MOST_DISCRETE_VALUES = 20
_COMMON_SHARE = 0.05
_REFERENCE_PATIENTS = 2**15


@dataclass(frozen=True)
class _Donors:
    """A tree over the earlier covariates, and the values of the source's patients in each leaf."""

    tree: Any
    leaves: Integers
    """Each donor's leaf, in rising order."""
    codes: Integers

    def draw(self, earlier: Floats, uniform: Floats) -> Integers:
        leaves = self.tree.apply(earlier.astype(np.float32), check_input=False)
        first, last = np.searchsorted(self.leaves, leaves), np.searchsorted(self.leaves, leaves, side="right")
        return np.asarray(self.codes[first + (uniform * (last - first)).astype(np.int64)])


class _ValueCodes:
    """A covariate's values, coded 0, 1, 2 and so on in their order."""

    def __init__(self, values: "pd.Series") -> None:
        self.dtype = values.dtype
        self.codes, self.values = pd.factorize(values, sort=True)
        self.continuous = self.dtype != "category" and len(self.values) > _MOST_DISCRETE_VALUES
        if self.continuous:
            points = self.values.to_numpy()
            edges = np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])
            # A value that many share, such as no cigarettes a day, stays exact.
            counts = np.bincount(self.codes[self.codes >= 0])
            common = counts > max(_COMMON_SHARE * counts.sum(), 2)
            self.low, self.high = np.where(common, points, edges[:-1]), np.where(common, points, edges[1:])
            self.decimals = next((d for d in range(7) if (points.round(d) == points).all()), None)

    def decode(self, codes: Integers, uniform: Floats) -> Any:
        if not self.continuous:
            return self.values.take(codes).array
        values = self.low[codes] + uniform * (self.high[codes] - self.low[codes])
        return values if self.decimals is None else values.round(self.decimals)


class PatientModel:
    """Each covariate in turn takes the value of a patient who is alike in the earlier ones."""

    def __init__(self, covariates: pd.DataFrame) -> None:
        from sklearn.tree import DecisionTreeRegressor

        # The complete columns come first, so that gaps are filled from them and not the reverse.
        order = covariates.isna().sum().sort_values(kind="stable").index
        self._names = list(covariates.columns)
        self._scales = {name: _ValueCodes(covariates[name]) for name in order}
        self._donors: list[_Donors] = []
        rng = np.random.default_rng(0)
        filled = np.zeros((len(covariates), len(order) + 1))
        for place, scale in enumerate(self._scales.values(), 1):
            known = scale.codes >= 0
            codes, earlier = scale.codes[known], filled[:, :place]
            target = np.eye(len(scale.values))[codes] if scale.dtype == "category" else codes
            leaf_size = max(_SMALLEST_LEAF, len(codes) // _MOST_LEAVES)
            tree = DecisionTreeRegressor(min_samples_leaf=leaf_size, random_state=0).fit(
                earlier[known], target
            )
            leaves = tree.apply(earlier[known])
            by_leaf = np.argsort(leaves, kind="stable")
            self._donors.append(_Donors(tree, leaves[by_leaf], codes[by_leaf]))
            filled[:, place] = np.where(
                known, scale.codes, self._donors[-1].draw(earlier, rng.random(len(known)))
            )

    def draw(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        return self._patients(rng.random((count, len(self._donors), 2)))

    def reference(self) -> pd.DataFrame:
        """Evenly spread patients, whose averages are far nearer the population's than a random sample's."""
        from scipy.stats.qmc import Sobol

        points = Sobol(2 * len(self._donors), rng=0).random(_REFERENCE_PATIENTS)
        return self._patients(points.reshape(len(points), 2, -1).swapaxes(1, 2))

    def _patients(self, uniform: Floats) -> pd.DataFrame:
        drawn = np.zeros((len(uniform), len(self._donors) + 1))
        columns = {}
        for place, ((name, scale), donors) in enumerate(zip(self._scales.items(), self._donors, strict=True)):
            drawn[:, place + 1] = codes = donors.draw(drawn[:, : place + 1], uniform[:, place, 0])
            columns[name] = scale.decode(codes, uniform[:, place, 1])
        return pd.DataFrame({name: columns[name] for name in self._names})
