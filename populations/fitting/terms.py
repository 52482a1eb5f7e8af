"""The terms from which mean outcomes are built: lines, curves, categories and products of two covariates."""

from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd

from simtrial.contracts import Floats

Encoded = dict[str, Floats]
"""For each covariate, a row a patient: one column for a number or two levels, else one for each level."""

_MOST_PAIRED = 12
_FEWEST_VALUES_FOR_CURVE = 3


class Encoder:
    """Centres and scales covariates as in the source. A missing value becomes the average."""

    def __init__(self, source: pd.DataFrame) -> None:
        self._levels = {str(n): v.cat.categories for n, v in source.items() if v.dtype == "category"}
        raw = {str(name): self._raw(str(name), source) for name in source}
        self._centre = {name: np.nanmean(values, axis=0) for name, values in raw.items()}
        spread = {name: np.nanstd(values, axis=0) for name, values in raw.items()}
        varies = {name: np.nanmax(values, axis=0) > np.nanmin(values, axis=0) for name, values in raw.items()}
        self._spread = {name: np.where(varies[name], spread[name], np.inf) for name in raw}

    def __call__(self, patients: pd.DataFrame) -> Encoded:
        scaled = {n: (self._raw(n, patients) - self._centre[n]) / self._spread[n] for n in self._centre}
        return {name: np.where(np.isnan(values), 0.0, values) for name, values in scaled.items()}

    def _raw(self, name: str, patients: pd.DataFrame) -> Floats:
        if name not in self._levels:
            return patients[name].to_numpy(dtype=float)[:, None]
        levels = len(self._levels[name])
        rows = np.vstack([np.eye(levels), np.full(levels, np.nan)])[:, 1 if levels == 2 else 0 :]
        return np.asarray(rows[self._levels[name].get_indexer(pd.Index(patients[name]))])


@dataclass(frozen=True)
class Term:
    shape: Literal["line", "curve", "product", "prognosis"]
    covariates: tuple[str, ...]
    knots: tuple[float, ...] = ()

    def __call__(self, x: Encoded) -> Floats:
        first = x[self.covariates[0]]
        if self.shape == "curve":
            return np.hstack([first, np.abs(first - self.knots)])
        return first * x[self.covariates[1]] if self.shape == "product" else first

    def __str__(self) -> str:
        return " × ".join(self.covariates) + (" (curved)" if self.shape == "curve" else "")


def candidate_terms(x: Encoded) -> list[Term]:
    varying = [name for name, values in x.items() if values.any()]
    single = [name for name in varying if x[name].shape[1] == 1]
    terms = [Term("line", (name,)) for name in varying]
    for name in single:
        knots = np.unique(np.quantile(x[name], [0.1, 0.3, 0.5, 0.7, 0.9], method="lower"))
        knots = knots[(knots > x[name].min()) & (knots < x[name].max())]
        if len(knots) and len(np.unique(x[name])) > _FEWEST_VALUES_FOR_CURVE:
            terms.append(Term("curve", (name,), tuple(knots)))
    if len(single) <= _MOST_PAIRED:
        terms += [Term("product", pair) for pair in combinations(single, 2)]
    return terms
