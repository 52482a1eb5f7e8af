"""How many patients are enough by the risk bound of Minsker, Zhao and Cheng, calibrated on a pilot."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from simtrial.contracts import Floats
from simtrial.errors import InputError
from simtrial.planning.goals import Goal, Remark, Row, Run, Target, refuse
from simtrial.study.definition import Study, plans_of

BOOTSTRAP_TRIALS = 200
DEFAULT_GAMMAS = (0.5, 1.0, 1.5, 2.0, 2.5)
LEAST_SHARE_OF_PILOT = 1 / 3
MOST_PATIENTS = 10**9


def patients_needed(
    target: float, *, dimension: float, gamma: float, alpha: float, pilot_size: int, pilot_gap: float
) -> int | None:
    """The least N at which the bound has fallen to `target`, or None if that is beyond any trial."""
    rate = (1 + gamma) / (2 + dimension - gamma)
    theta = rate * (4 + 2 * dimension - gamma) / (2 + dimension)

    def log_shape(patients: float) -> float:
        return theta * math.log(math.log(patients / alpha)) - rate * math.log(patients)

    def log_excess(patients: float) -> float:
        return math.log(pilot_gap / target) + log_shape(patients) - log_shape(pilot_size)

    # The bound rises before it falls, and only the fall means anything.
    peak = max(alpha * math.exp(theta / rate), 1)
    if log_excess(MOST_PATIENTS) > 0:
        return None
    return math.ceil(peak if log_excess(peak) <= 0 else brentq(log_excess, peak, MOST_PATIENTS) - 1e-6)


def gap_among(values: Floats, alpha: float) -> float:
    """The 1 − α quantile of the distance from bootstrapped trials' values to the best (highest) of them."""
    *others, best = np.sort(values)
    return float(np.quantile(best - np.array(others), 1 - alpha))


class RiskBound(NamedTuple):
    dimension: float
    gammas: Sequence[float]
    alpha: float
    pilot_size: int

    def rows(self, targets: Sequence[Target], pilot_gap: float) -> list[Row]:
        return [
            {"epsilon": target.epsilon, "target": target.regret, "gamma": gamma}
            | self._size(target.regret, gamma, pilot_gap)
            for target in targets
            for gamma in self.gammas
        ]

    def _size(self, target: float, gamma: float, gap: float) -> Row:
        terms: Row = {"dimension": self.dimension, "alpha": self.alpha, "pilot_size": self.pilot_size}
        patients = patients_needed(target, gamma=gamma, pilot_gap=gap, **terms) if gap > 0 else 0
        if patients is None:
            return {"patients": None, "note": Remark("beyond_bound", {"size": MOST_PATIENTS})}
        if patients < (least := math.ceil(self.pilot_size * LEAST_SHARE_OF_PILOT)):
            return {"patients": least, "note": Remark("pilot_is_enough", {"size": least})}
        return {"patients": patients, "note": None}


def sizes_from_gap(goal: Goal) -> list[Row]:
    if goal.dimension is None or goal.pilot_size is None or goal.pilot_gap is None:
        raise InputError("name a STUDY, or give all of --dimension, --pilot-size and --pilot-gap.")
    return _terms(goal, goal.dimension, goal.pilot_size).rows(goal.targets, goal.pilot_gap)


def sizes(study: Study, goal: Goal, run: Run) -> tuple[list[Row], Sequence[Remark | str]]:
    """Sizes a trial from bootstrapped trials of the pilot's size, each scored on the whole table."""
    refuse("is estimated from the table", pilot_gap=goal.pilot_gap)
    trials = goal.replicates or max(study.replicates, BOOTSTRAP_TRIALS)
    if trials < 2:
        raise InputError("a gap needs at least two bootstrapped trials. Raise --replicates.")
    pilot_size, *others = {goal.pilot_size or plan.setting.patients for plan in plans_of(study)}
    if others:
        raise InputError("grid: a pilot has one size, and the variants have several. Give --pilot-size.")
    resampled = {"population.folds": 1, "population.bootstrap": True}
    study = study.replace(resampled | {"patients": pilot_size, "checkpoints": [], "replicates": trials})
    plans = plans_of(study)
    terms = [_terms(goal, goal.dimension or len(plan.coding.levels), pilot_size) for plan in plans]
    finished = run(study).trials
    return [
        row
        for plan, own in zip(plans, terms, strict=True)
        for row in pilot_rows(finished[finished["variant"] == plan.variant], plan.sign, own, goal.targets)
    ], [Remark("from_bound")]


def _terms(goal: Goal, dimension: float, pilot_size: int) -> RiskBound:
    if goal.gammas and max(goal.gammas) > dimension:
        raise InputError(f"--gamma {max(goal.gammas):g} is above the dimension. Give 0 to {dimension:g}.")
    gammas = goal.gammas or [gamma for gamma in DEFAULT_GAMMAS if gamma <= dimension] or [0.0]
    return RiskBound(dimension, gammas, goal.alpha, pilot_size)


def pilot_rows(trials: pd.DataFrame, sign: float, terms: RiskBound, targets: Sequence[Target]) -> list[Row]:
    rows = []
    for (variant, policy), own in trials.groupby(["variant", "policy"], sort=False):
        gap = gap_among(sign * own["net_value"].to_numpy(), terms.alpha)
        pilot = {"variant": variant, "policy": policy, "pilot_size": terms.pilot_size, "pilot_gap": gap}
        sized = [pilot | row for row in terms.rows(targets, gap)]
        if short := int((own["enrolled"] < terms.pilot_size).sum()):
            note = Remark("pilot_stopped_short", {"policy": policy, "short": short, "trials": len(own)})
            sized = [row | {"patients": None, "note": note} for row in sized]
        elif np.isnan(gap):
            note = Remark("no_gap", {"policy": policy})
            sized = [row | {"patients": None, "note": note} for row in sized]
        rows += sized
    return rows
