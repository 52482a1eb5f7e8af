"""Map the learned and the best arm over a slice through two covariates, for the report to draw."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simtrial.analysis.rules import recommend
from simtrial.contracts import Floats, Formula, Model, Setting
from simtrial.data.coding import Coding
from simtrial.errors import InputError
from simtrial.protocol import criteria
from simtrial.protocol.cohort import Cohort, PatientSampler
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import Streams

POINTS_AN_AXIS = 60
MOST_DISCRETE_VALUES = 10
PATIENTS_FOR_RANKING = 1000


def decision_regions(
    rule: Model, eligibility: Formula | None, plan: Plan, patients: Cohort
) -> dict[str, list[Any]]:
    """Return a row for each grid point. Other covariates sit at their median or most common level."""
    covariates, coding = patients.covariates, patients.coding
    sampler = plan.source.sampler(plan, Streams(plan.study.seed, 0), None)

    def contrasts(sample: pd.DataFrame) -> Floats:
        means = sampler.means_of(sample)
        return np.diff(rule.means(coding.encode(sample)) if means is None else means)

    # Without those that a design's own eligibility tests, the slice might hold none of its patients.
    tested = eligibility.columns_used(covariates) if eligibility else []
    names = most_telling(contrasts, covariates, list(covariates.columns), tested)
    points, positions = grid_over(names, covariates, coding)
    arms = np.array(plan.setting.arms, dtype=object)
    learned = recommend(rule, coding.encode(points), plan.setting.costs)
    best = _best_arms(sampler, plan.setting, points)
    return slice_of(names, positions) | {
        "learned": arms[learned * criteria.eligible(eligibility, points)].tolist(),
        "best": [None] * len(points) if best is None else arms[best].tolist(),
    }


def grid_over(names: list[str], patients: pd.DataFrame, coding: Coding) -> tuple[pd.DataFrame, list[Floats]]:
    """Return typical patients who differ only in these columns, and their positions along each."""
    positions = [mesh.ravel() for mesh in np.meshgrid(*(_axis(patients[name]) for name in names))]
    points = pd.DataFrame(coding.imputing_from(patients).fills, index=range(len(positions[0])))
    for name, position in zip(names, positions, strict=True):
        levels = coding.levels[name]
        points[name] = np.array(levels)[position.astype(int)] if levels else position
    return coding.tidy(points), positions


def slice_of(names: list[str], positions: list[Floats]) -> dict[str, list[Any]]:
    count = len(positions[0])
    return {
        "x_name": [names[0]] * count,
        "x": positions[0].tolist(),
        "y_name": [names[1] if len(names) > 1 else None] * count,
        "y": positions[1].tolist() if len(names) > 1 else [0.0] * count,
    }


def most_telling(
    contrasts: Callable[[pd.DataFrame], Floats],
    patients: pd.DataFrame,
    names: Sequence[str],
    preferred: Collection[str] = (),
) -> list[str]:
    """Return the two of these columns that move the contrasts most."""
    sample = patients.head(PATIENTS_FOR_RANKING)
    unswapped = contrasts(sample)

    def sway(name: str) -> float:
        try:
            swapped = contrasts(sample.assign(**{name: sample[name].array[::-1]}))
        except InputError:  # A formula need not hold for patients who cannot exist.
            return 0.0
        return float(np.nan_to_num(np.abs(swapped - unswapped).mean()).round(9))

    leading = sorted(names, key=lambda name: (name in preferred, sway(name)), reverse=True)[:2]
    return [name for name in names if name in leading]


def _axis(column: "pd.Series[Any]") -> Floats:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.arange(len(column.cat.categories), dtype=float)
    if column.nunique() <= MOST_DISCRETE_VALUES:
        return np.unique(column.to_numpy(float))
    return np.linspace(column.quantile(0.005), column.quantile(0.995), POINTS_AN_AXIS)


def _best_arms(sampler: PatientSampler, setting: Setting, points: pd.DataFrame) -> Any:
    try:
        means = sampler.means_of(points)
    except InputError:
        return None
    if means is None or not np.isfinite(means).all():
        return None
    return (setting.sign * means - setting.costs).argmax(axis=1)
