"""An arm's estimate on the declared measure, with the interval and the p-value that go with its test."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from simtrial.analysis.interim import InterimAnalysis
from simtrial.contracts import Ruling, Setting
from simtrial.protocol.analysis_plan import AnalysisPlan
from simtrial.stats.comparison import Comparison
from simtrial.stats.spending import crossing_probability, fractions_of, overlaps_of
from simtrial.stats.stagewise import stagewise_drifts

Rulings = Sequence[tuple[InterimAnalysis, Ruling]]


class Inference(NamedTuple):
    """All its figures are NaN where no test can be made."""

    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    p: float = math.nan


def effect_column(stem: str, arms: Sequence[str], arm: int) -> str:
    """The first arm after the control has the plain names; later ones add `:arm`."""
    return stem if arm == 1 else f"{stem}:{arms[arm]}"


def fixed_inference(
    comparison: Comparison | None, plan: AnalysisPlan, setting: Setting, bound: float
) -> Inference:
    """After one test against this `bound`. With several arms, the interval and p are Dunnett's."""
    if comparison is None:
        return Inference()
    p = _p_value(plan, setting, (1.0,), [], plan.direction * comparison.z(plan.null))
    return _on_measure(plan, comparison.estimate, comparison.limits(bound, plan.null), p)


def sequential_inference(
    rulings: Rulings, arm: int, plan: AnalysisPlan, setting: Setting, alpha: float
) -> Inference:
    """The median-unbiased estimate, with the stagewise ordering's interval and p, at the arm's last test."""
    stages = [
        (look, each)
        for look, ruling in rulings
        for each in ruling.assessments
        if each.hypothesis == setting.arms[arm] and arm in look.tested and look.information > 0
    ]
    if not stages:
        return Inference()
    *earlier, (look, last) = stages
    # A look that could reject nothing has no part in the ordering.
    earlier = [(each, assessment) for each, assessment in earlier if assessment.bound < math.inf]
    looks, bounds = [*(each for each, _ in earlier), look], [assessment.bound for _, assessment in earlier]
    comparison, fractions = look.tested[arm], fractions_of([each.information for each in looks])
    z, overlaps = plan.direction * comparison.z(plan.null), overlaps_of(setting.shares)
    # Each limit leaves the tail that is one arm's part of the family's error.
    spent, own = (crossing_probability(fractions, [*bounds, last.bound], each) for each in (overlaps, (0.0,)))
    level = spent if look.is_final and spent else max(alpha, spent)
    tail = min(level * (own / spent if spent else 1 / len(overlaps)), 0.49)
    if earlier:
        drifts = stagewise_drifts(fractions, np.array([each.precision for each in looks]), bounds, z, tail)
        observed = comparison.statistic(plan.null)
        if math.isinf(observed):
            estimate, *limits = [comparison.estimate] * 3
        else:
            estimate, *limits = (
                comparison.solve(observed - plan.direction * drift, plan.null) for drift in drifts
            )
    else:
        estimate, limits = comparison.estimate, list(comparison.limits(-float(ndtri(tail)), plan.null))
    if (
        last.decision != "efficacy"
        and not look.is_final
        and crossing_probability(fractions, [*bounds, z], (0.0,)) <= tail
    ):
        # Its test was cut short before it had won, so only the repeated interval holds, and no p-value.
        repeated = comparison.limits(last.bound, plan.null) if last.bound < math.inf else comparison.range
        return _on_measure(plan, estimate, repeated, math.nan)
    return _on_measure(plan, estimate, limits, _p_value(plan, setting, fractions, bounds, z))


def _p_value(
    plan: AnalysisPlan, setting: Setting, fractions: tuple[float, ...], earlier: list[float], z: float
) -> float:
    if math.isnan(z):
        return math.nan
    overlaps = overlaps_of(setting.shares)
    benefit = crossing_probability(fractions, [*earlier, z], overlaps)
    if plan.sides == 1:
        return benefit
    harm = (
        1 - crossing_probability(fractions, [*earlier, z], (0.0,))
        if earlier
        else crossing_probability(fractions, [-z], overlaps)
    )
    return min(2 * benefit, 2 * harm, 1.0)


def _on_measure(plan: AnalysisPlan, estimate: float, limits: Sequence[float], p: float) -> Inference:
    figures = np.array([estimate, *sorted(limits)])
    with np.errstate(over="ignore"):
        return Inference(*(np.exp(figures) if plan.is_ratio else figures).tolist(), p)  # type: ignore[call-arg]
