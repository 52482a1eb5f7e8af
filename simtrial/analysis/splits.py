"""The yes-or-no questions about one covariate that a tree may ask."""

import math
from itertools import chain, combinations, islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simtrial.contracts import Flags, Floats


class Cut(NamedTuple):
    covariate: str
    value: float

    def holds(self, column: Any) -> Flags:
        return np.asarray(column) <= self.value

    def text(self, answer: bool) -> str:
        return f"{self.covariate} {'<=' if answer else '>'} {self.value:.12g}"


class Among(NamedTuple):
    covariate: str
    levels: tuple[Any, ...]
    others: tuple[Any, ...]

    def holds(self, column: Any) -> Flags:
        return np.asarray(pd.Series(column).isin(self.levels))

    def text(self, answer: bool) -> str:
        return f"{self.covariate} is {' or '.join(map(str, self.levels if answer else self.others))}"


Question = Cut | Among


def questions_on(covariate: str, column: Any, losses: Floats, count: int) -> list[Question]:
    """Return about `count` candidate splits on one covariate. `losses` is patients by arms."""
    if isinstance(column, pd.Categorical):
        return _groupings(covariate, column, losses, count)
    values = np.unique(column)
    if values.tolist() == [0, 1]:
        return [Among(covariate, (0,), (1,))]
    if len(values) > count + 1:
        values = np.unique(np.quantile(column, np.linspace(0, 1, count + 1), method="inverted_cdf"))
    return [Cut(covariate, _roundest(low, high)) for low, high in pairwise(values.tolist())]


def _roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits from `low` up to, but short of, `high`."""
    coarsest = -math.ceil(math.log10(max(abs(low), abs(high))))
    nearest = (round((low + high) / 2, digits) for digits in range(coarsest, coarsest + 12))
    return next((each + 0.0 for each in nearest if low <= each < high), low)


def _groupings(covariate: str, column: "pd.Categorical[Any]", losses: Floats, count: int) -> list[Question]:
    """Return splits on small groups of levels, and on the groups of any size that most favour each arm."""
    levels = column.categories.tolist()
    small = chain.from_iterable(combinations(levels, size) for size in range(1, len(levels) // 2 + 1))
    groups = list(islice(small, count))
    relative = pd.DataFrame(losses - losses.mean(axis=1, keepdims=True))
    for _, mean in relative.groupby(pd.Series(column), observed=True).mean().items():
        ranked = mean.sort_values(kind="stable").index.tolist()
        groups += [tuple(ranked[:size]) for size in range(1, len(ranked), 1 + len(ranked) // (count + 1))]
    sides = (
        [tuple(level for level in levels if (level in group) == side) for side in (True, False)]
        for group in groups
    )
    return list(
        dict.fromkeys(Among(covariate, *(each if levels[0] in each[0] else each[::-1])) for each in sides)
    )
