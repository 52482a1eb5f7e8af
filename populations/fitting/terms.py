"""The terms from which mean outcomes are built: lines, curves, categories and products of two covariates."""

from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd

from simtrial.contracts import Floats
from simtrial.data.coding import indicators

Encoded = dict[str, Floats]
"""For each covariate, a row a patient: one column for a number or two levels, else one for each level."""

_MOST_PAIRED = 12
_FEWEST_VALUES_FOR_CURVE = 3
_SKEWED = 0.5
# No column of a table has these in its name.
_STRATUM, _GAP = "\0stratum", "\0missing"


@dataclass(frozen=True)
class Term:
    shape: Literal["line", "gap", "logarithm", "curve", "product", "prognosis"]
    covariates: tuple[str, ...]
    knots: tuple[float, ...] = ()
    """Where a curve bends; or a logarithm's origin, and the lowest value that it follows."""

    def __call__(self, x: Encoded) -> Floats:
        first = x[self.covariates[0]]
        if self.shape == "curve":
            return np.hstack([first, np.abs(first - self.knots)])
        if self.shape == "logarithm":
            return np.asarray(np.log(1 - np.maximum(first, self.knots[1]) / self.knots[0]))
        return first * x[self.covariates[1]] if self.shape == "product" else first

    def __str__(self) -> str:
        return " × ".join(self.covariates) + (" (curved)" if self.shape == "curve" else "")


class SourceCovariates:
    """A table's covariates, centred and scaled, and the terms they offer. A gap becomes the average."""

    def __init__(self, covariates: pd.DataFrame, strata: list[str]) -> None:
        self._names = [str(name) for name in covariates]
        self._levels = {str(n): v.cat.categories for n, v in covariates.items() if v.dtype == "category"}
        self._strata = pd.MultiIndex.from_frame(covariates[strata]).unique() if strata else None
        self.gaps = {str(name): v.isna().to_numpy() for name, v in covariates.items() if v.isna().any()}
        raw = self._raw(covariates)
        self._centre = {name: np.nanmean(values, axis=0) for name, values in raw.items()}
        self._spread = {name: _spread(values) for name, values in raw.items()}
        self.x = self.encode(covariates)
        self.strata = [Term("line", (_STRATUM,))] if strata else []
        self.terms = self._candidates(raw)

    def encode(self, patients: pd.DataFrame) -> Encoded:
        raw = self._raw(patients)
        return {name: np.nan_to_num((raw[name] - self._centre[name]) / self._spread[name]) for name in raw}

    def filled(self, rng: np.random.Generator) -> Encoded:
        """The table, with each gap taken from a patient at random."""
        return self.x | {
            name: np.where(gap[:, None], rng.choice(self.x[name][~gap], len(gap)), self.x[name])
            for name, gap in self.gaps.items()
        }

    def _raw(self, patients: pd.DataFrame) -> Encoded:
        raw = {
            name: _indicators(self._levels[name], pd.Index(patients[name]))
            if name in self._levels
            else patients[name].to_numpy(dtype=float)[:, None]
            for name in self._names
        }
        raw |= {name + _GAP: np.isnan(raw[name][:, :1]).astype(float) for name in self.gaps}
        if self._strata is not None:
            theirs = pd.MultiIndex.from_frame(patients[list(self._strata.names)])
            raw[_STRATUM] = _indicators(self._strata, theirs)
        return raw

    def _candidates(self, raw: Encoded) -> list[Term]:
        varying = [name for name in self._names if self.x[name].any()]
        single = [name for name in varying if self.x[name].shape[1] == 1]
        terms = [Term("line", (name,)) for name in varying] + [Term("gap", (n + _GAP,)) for n in self.gaps]
        for name in single:
            known = ~np.isnan(raw[name])
            values, measured = self.x[name][known], raw[name][known]
            if len(np.unique(values)) <= _FEWEST_VALUES_FOR_CURVE:
                continue
            knots = np.unique(np.quantile(values, [0.1, 0.3, 0.5, 0.7, 0.9], method="lower"))
            if len(knots := knots[(knots > values.min()) & (knots < values.max())]):
                terms.append(Term("curve", (name,), tuple(knots)))
            if measured.min() >= 0 and np.mean(values**3) > _SKEWED:
                zero = 0.0 if measured.min() else -measured[measured > 0].min()
                origin = (zero - self._centre[name][0]) / self._spread[name][0]
                # Values far below the rest must not put the origin on the lowest, by rounding.
                terms.append(Term("logarithm", (name,), (origin, max(values.min(), origin * (1 - 1e-9)))))
        if len(single) <= _MOST_PAIRED:
            terms += [Term("product", pair) for pair in combinations(single, 2)]
        return terms


def crossed(values: Floats, arms: Floats) -> Floats:
    """Each column of the values times each column of the arms."""
    return (values[:, :, None] * arms[:, None, :]).reshape(len(values), -1)


def _indicators(levels: pd.Index, values: pd.Index) -> Floats:
    codes = levels.get_indexer(values)
    return np.where(codes[:, None] < 0, np.nan, indicators(codes, len(levels)))


def _spread(values: Floats) -> Floats:
    """Indicators share one spread, so that a rare level is shrunk no less than a common one."""
    known = values[~np.isnan(values[:, 0])]
    spread = 0.5 if np.isin(known, (0, 1)).all() else known.std(axis=0)
    return np.where(np.ptp(known, axis=0) > 0, spread, np.inf)
