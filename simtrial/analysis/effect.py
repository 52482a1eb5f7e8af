"""The whole population's average effect, from a trial that chose whom to enroll.

Every eligible patient screened gets an augmented inverse-probability score. Its working model has seen
only patients screened earlier, so the scores' errors form a martingale however the policy adapted.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from simtrial.analysis.adjustment import expected_outcomes
from simtrial.contracts import Data, Floats, Integers
from simtrial.engine.patients import Patient
from simtrial.study.plan import Plan

FIRST_FIT = 20
REFIT_GROWTH = 1.5
FEWEST_AN_ARM = 2


def effect_column(stem: str, arms: Sequence[str], arm: int) -> str:
    """The first arm after the control has the plain names; later ones add `:arm`."""
    return stem if arm == 1 else f"{stem}:{arms[arm]}"


def average_effects(plan: Plan, considered: Sequence[Patient]) -> dict[str, Any]:
    """Each arm's effect against the control, in the outcome's own direction, with a 95% interval."""
    arms = plan.setting.arms
    rows = np.flatnonzero([patient.outcome is not None for patient in considered])
    observed = [considered[row] for row in rows.tolist()]
    arm_of = np.array([patient.arm for patient in observed], dtype=np.int64)
    outcome = np.array([patient.outcome for patient in observed], dtype=float)
    counts = np.bincount(arm_of, minlength=len(arms))
    averages = np.bincount(arm_of, outcome, len(arms)) / np.where(counts, counts, np.nan)
    obstacle = _obstacle(considered, counts)
    scores = None if obstacle else _scores(plan, considered, rows, arm_of, outcome)
    columns: dict[str, Any] = {"effect_note": obstacle}
    for arm in range(1, len(arms)):
        interval = (np.nan,) * 3 if scores is None else _interval(scores[:, arm] - scores[:, 0])
        figures = dict(zip(("effect", "effect_lower", "effect_upper"), interval, strict=True))
        figures["effect_unweighted"] = float(averages[arm] - averages[0])
        columns |= {effect_column(stem, arms, arm): figure for stem, figure in figures.items()}
    return columns


def _obstacle(considered: Sequence[Patient], counts: Integers) -> str | None:
    if any(patient.enroll_probability == 0 for patient in considered):
        return "some eligible patients had no chance of enrollment"
    if any(patient.arm_probabilities and min(patient.arm_probabilities) == 0 for patient in considered):
        return "some eligible patients had no chance of one of the arms"
    if any(1.0 in patient.dropout_chances for patient in considered):
        return "some eligible patients were certain to drop out"
    return "an arm has too few outcomes" if counts.min() < FEWEST_AN_ARM else None


def _scores(
    plan: Plan, considered: Sequence[Patient], rows: Integers, arm: Integers, outcome: Floats
) -> Floats:
    x = np.array([patient.x for patient in considered])
    known = Data(x[rows], arm, outcome, rows)
    weights = 1 / _chances_observed(plan, considered, rows)
    arms = len(plan.setting.arms)
    # The first few have no past. Their own average serves, at the price of a bias of order 1/n.
    scores = np.full((len(considered), arms), outcome[:FIRST_FIT].mean())
    fitted = FIRST_FIT
    while fitted <= len(rows):
        following = int(fitted * REFIT_GROWTH)
        served = slice(rows[fitted - 1] + 1, rows[following - 1] + 1 if following <= len(rows) else None)
        scores[served] = expected_outcomes(known[:fitted], x[served], arms, weights[:fitted])
        fitted = following
    scores[rows, arm] += weights * (outcome - scores[rows, arm])
    return scores


def _chances_observed(plan: Plan, considered: Sequence[Patient], rows: Integers) -> Floats:
    # Declining, or being overtaken by the trial's close, does not depend on who the patient is.
    taken_up = sum(patient.arm >= 0 for patient in considered) / sum(
        patient.offered for patient in considered
    )
    # Under blocks or minimization the logged chance of an arm can be 1, and weighting by it is biased.
    shares = plan.setting.shares.tolist()
    return np.array(
        [
            taken_up
            * patient.enroll_probability
            * (patient.arm_probabilities or shares)[patient.arm]
            * (1 - patient.dropout_chances[patient.arm])
            for patient in (considered[row] for row in rows.tolist())
        ]
    )


def _interval(contrasts: Floats) -> tuple[float, float, float]:
    mean, error = float(contrasts.mean()), float(contrasts.std(ddof=1) / np.sqrt(len(contrasts)))
    if error == 0:
        return mean, mean, mean
    # Satterthwaite's degrees of freedom: a few heavy weights leave the variance itself uncertain.
    squares = ((contrasts - mean) / error) ** 2
    margin = error * float(stdtrit(squares.sum() ** 2 / (squares**2).sum(), 0.975))
    return mean, mean - margin, mean + margin
