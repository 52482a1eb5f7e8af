"""An arm's estimate on the declared measure, with the interval and the p-value that go with its test."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from simtrial.analysis.interim import InterimAnalysis
from simtrial.contracts import Assessment, Floats, Ruling, Setting
from simtrial.protocol.analysis_plan import AnalysisPlan
from simtrial.stats.comparison import Comparison
from simtrial.stats.spending import crossing_probability, fractions_of, overlaps_of
from simtrial.stats.stagewise import StagewiseResult

Rulings = Sequence[tuple[InterimAnalysis, Ruling]]


class Inference(NamedTuple):
    """All its figures are NaN where no test can be made."""

    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    p: float = math.nan


class _Stage(NamedTuple):
    look: InterimAnalysis
    assessment: Assessment
    floor: float


def effect_column(stem: str, arms: Sequence[str], arm: int) -> str:
    """The first arm after the control has the plain names; later ones add `:arm`."""
    return stem if arm == 1 else f"{stem}:{arms[arm]}"


def compared_shares(setting: Setting) -> Floats:
    """The shares that set the tests' correlations. Those of regimes are unknown, and 0 is safe."""
    return setting.shares if setting.compared == setting.arms else np.eye(len(setting.compared))[0]


def fixed_inference(
    comparison: Comparison | None, plan: AnalysisPlan, setting: Setting, bound: float
) -> Inference:
    """After one test against this `bound`. With several arms, the interval and p are Dunnett's."""
    if comparison is None:
        return Inference()
    if math.isnan(z := plan.direction * comparison.z(plan.null)):
        p = math.nan
    else:
        p = _p_value(
            plan,
            *(
                crossing_probability((1.0,), [each], overlaps_of(compared_shares(setting)))
                for each in (z, -z)
            ),
        )
    return _on_measure(plan, comparison.estimate, comparison.limits(bound, plan.null), p)


def sequential_inference(
    rulings: Rulings, arm: int, plan: AnalysisPlan, setting: Setting, alpha: float
) -> Inference:
    """The median-unbiased estimate, with the stagewise ordering's interval and p, at the arm's last test."""
    stages = [
        _Stage(look, each, ruling.futility)
        for look, ruling in rulings
        for each in ruling.assessments
        if each.hypothesis == setting.arms[arm] and look.information > 0
    ]
    # An earlier look that allowed no test stays, since it spent its share of the error all the same.
    while stages and arm not in stages[-1].look.tested:
        stages.pop()
    if not stages:
        return Inference()
    look, last, _ = stages.pop()
    comparison, overlaps = look.tested[arm], overlaps_of(setting.shares)
    # A look that could stop nothing has no part in the ordering.
    earlier = [each for each in stages if each.assessment.bound < math.inf or each.floor > -math.inf]
    looks, bounds = [*(each.look for each in earlier), look], [each.assessment.bound for each in earlier]
    floors = [each.floor for each in earlier] if any(each.floor > -math.inf for each in earlier) else []
    fractions = fractions_of([each.information for each in looks])
    result = StagewiseResult(fractions, [*bounds, plan.direction * comparison.z(plan.null)], floors)
    # Each limit leaves the tail that is one arm's part of the family's error.
    spent, own = (crossing_probability(fractions, [*bounds, last.bound], each) for each in (overlaps, (0.0,)))
    level = spent if look.is_final and spent else max(alpha, spent)
    tail = min(level * (own / spent if spent else 1 / len(overlaps)), 0.49)
    if earlier and math.isfinite(observed := comparison.statistic(plan.null)):
        drifts = result.drifts(np.array([each.precision for each in looks]), tail)
        estimate, *limits = (comparison.solve(observed - plan.direction * each, plan.null) for each in drifts)
    else:
        estimate, limits = comparison.estimate, list(comparison.limits(-float(ndtri(tail)), plan.null))
    benefit, alone = (crossing_probability(fractions, result.bounds, each) for each in (overlaps, (0.0,)))
    if last.decision != "efficacy" and (benefit <= level or alone <= tail):
        # Its test was cut short before it had won, so only the repeated interval holds, and no p-value.
        repeated = comparison.limits(last.bound, plan.null) if last.bound < math.inf else comparison.range
        return _on_measure(plan, estimate, repeated, math.nan)
    harm = (1 - result.chance_under_null()) * level / tail
    return _on_measure(plan, estimate, limits, _p_value(plan, benefit, harm))


def _p_value(plan: AnalysisPlan, benefit: float, harm: float) -> float:
    return benefit if plan.sides == 1 else min(2 * benefit, 2 * harm, 1.0)


def _on_measure(plan: AnalysisPlan, estimate: float, limits: Sequence[float], p: float) -> Inference:
    figures = np.array([estimate, *sorted(limits)])
    with np.errstate(over="ignore"):
        return Inference(*(np.exp(figures) if plan.is_ratio else figures).tolist(), p)  # type: ignore[call-arg]
