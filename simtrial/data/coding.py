"""From covariates as people write them to the features that policies see."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from simtrial.errors import InputError, suggest
from simtrial.stats.arrays import Flags, Floats

MOST_FEATURES = 2000
NO_COVARIATE = "(none)"
"""A table without covariates gets this constant one, since every model needs a feature."""

Columns = dict[str, Any]
"""An array of floats or a `pandas.Categorical` for each covariate: a table, without a DataFrame's cost."""


@dataclass(frozen=True)
class Coding:
    levels: dict[str, tuple[str, ...] | None]
    """For each covariate, its categories, or None for a number."""
    fills: dict[str, Any] = field(default_factory=dict)
    """What stands in for a missing value."""

    @classmethod
    def of(cls, patients: pd.DataFrame) -> Self:
        return cls({str(name): _levels(patients[name]) for name in patients.columns})

    def check_width(self) -> None:
        """Refuse more features than a model can fit: its memory grows with their square."""
        if len(self.features) > MOST_FEATURES:
            widest = max(self.levels, key=lambda name: len(self.levels[name] or ()))
            raise InputError(
                f"the covariates make {len(self.features):,} columns, one for each level of a category, and "
                f"the limit is {MOST_FEATURES:,}. Use fewer `covariates`, or group the levels of those such "
                f"as {widest!r}."
            )

    def imputing_from(self, training: pd.DataFrame) -> Self:
        """Fill with the training rows' median, or their most common level."""
        fills: dict[str, Any] = {}
        for name, levels in self.levels.items():
            known = training[name].dropna()
            if known.empty:
                fills[name] = levels[0] if levels else 0.0
            else:
                fills[name] = known.mode().iloc[0] if levels else known.median()
        return type(self)(self.levels, fills)

    @property
    def features(self) -> tuple[str, ...]:
        return tuple(
            feature
            for name, levels in self.levels.items()
            for feature in ([f"{name}={levels[n]}" for n in _coded(len(levels))] if levels else [name])
        )

    def tidy(self, patients: pd.DataFrame) -> pd.DataFrame:
        return self.frame(self.columns(patients))

    def frame(self, columns: Columns) -> pd.DataFrame:
        """A copy of the result of `columns`."""
        if any(self.levels.values()):
            return pd.DataFrame(columns)
        return pd.DataFrame(np.array(list(columns.values())).T, columns=self._names.view(), copy=False)

    @cached_property
    def _names(self) -> "pd.Index[str]":
        return pd.Index(list(self.levels))

    def columns(self, patients: pd.DataFrame) -> Columns:
        """The covariates as floats and categories, with nothing missing."""
        if not any(self.levels.values()) and patients.columns.tolist() == list(self.levels):
            # Taking columns one by one costs more than drawing them.
            numbers = patients.to_numpy()
            if numbers.dtype == float and np.isfinite(numbers).all():
                return dict(zip(self.levels, numbers.T, strict=True))
        columns: Columns = {}
        for name, levels in self.levels.items():
            if name not in patients.columns:
                raise InputError(
                    f"the column {name!r} is missing. {suggest(name, map(str, patients.columns))}"
                )
            column = patients[name]
            if column.ndim > 1:
                raise InputError(f"two columns are called {name!r}. Remove one.")
            if column.hasnans:
                if name not in self.fills:
                    raise InputError(f"the covariate {name!r} has missing values. Fill them in.")
                column = column.astype(object).where(column.notna(), self.fills[name])
            columns[name] = _as_category(name, column, levels) if levels else _as_number(name, column)
        return columns

    def encode(self, tidy: pd.DataFrame | Columns) -> Floats:
        """Read-only features, from the result of `tidy` or `columns`."""
        x = np.column_stack(
            [
                indicators(pd.Categorical(tidy[name]).codes, len(levels)) if levels else tidy[name]
                for name, levels in self.levels.items()
            ]
        ).astype(float, order="C", copy=False)
        x.flags.writeable = False
        return x


def indicators(codes: Any, levels: int) -> Flags:
    """The dummy coding of a category whose `levels` are numbered from 0: patients by columns."""
    return np.asarray(codes[:, None] == _coded(levels))


def rows_of(parts: list[Columns], rows: Any) -> Columns:
    """Some rows of several tables set end to end."""
    return {name: _joined([part[name] for part in parts])[rows] for name in parts[0]}


def _joined(parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else union_categoricals(parts)


def _levels(column: "pd.Series[Any]") -> tuple[str, ...] | None:
    if pd.api.types.is_numeric_dtype(column):
        return None
    return tuple(str(level) for level in column.astype("category").cat.categories)


def _coded(levels: int) -> list[int]:
    """Two levels need one column. More get one each, so that no level is special."""
    return [1] if levels == 2 else list(range(levels))


def _as_category(name: str, column: "pd.Series[Any]", levels: tuple[str, ...]) -> "pd.Categorical[Any]":
    given = column.astype("category").cat
    labels = [_label(level, levels) for level in given.categories]
    codes = np.array([levels.index(label) if label in levels else -1 for label in labels], dtype=int)
    chosen = codes[given.codes.to_numpy()]
    if (chosen < 0).any():
        unknown = column.tolist()[int(np.argmin(chosen))]
        raise InputError(
            f"the covariate {name!r} has the unknown level {unknown!r}. {suggest(unknown, levels)}"
        )
    return pd.Categorical.from_codes(chosen, pd.Index(levels))


def _label(level: object, levels: tuple[str, ...]) -> str:
    """The known spelling of a level, which may come padded, in another case, or as a float."""
    if str(level) in levels:
        return str(level)
    text = f"{level:.15g}" if isinstance(level, float) else str(level).strip()
    return next((known for known in levels if known.casefold() == text.casefold()), text)


def _as_number(name: str, column: "pd.Series[Any]") -> Floats:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
    if not np.isfinite(numbers).all():
        bad = column.tolist()[int(np.argmin(np.isfinite(numbers)))]
        raise InputError(f"the covariate {name!r} holds {bad!r}. It takes finite numbers only.")
    return numbers
