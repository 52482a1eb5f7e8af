"""The analysis of one design, with every default worked out and every term found among the covariates."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from simtrial.contracts import Analysis, Formula, Setting
from simtrial.data.coding import Coding
from simtrial.errors import InputError, suggest
from simtrial.outcomes.analysis_set import EffectMeasure
from simtrial.parsing.parameters import used_in
from simtrial.protocol.criteria import SITE
from simtrial.protocol.messages import about

# Finer strata leave too few events in each, so their factors become covariates instead.
MOST_STRATA = 12
PATIENTS_PER_TERM = 2
MMRM = "a mixed model for repeated measures (MMRM)"


class AdjustmentTerm(NamedTuple):
    """One thing that is adjusted for: a covariate, a formula of covariates, or the site."""

    name: str
    levels: int | None
    """How many values it takes, or None if it is continuous."""
    formula: Formula | None = None
    is_site: bool = False


@dataclass(frozen=True, kw_only=True)
class AnalysisPlan:
    measure: EffectMeasure
    level: float
    """The one-sided significance level, over all arms."""
    sides: int
    margin: float | None
    direction: float
    """1 if a higher value of the measure favours the new arm, and −1 if a lower one does."""
    covariates: tuple[AdjustmentTerm, ...]
    factors: tuple[AdjustmentTerm, ...]
    """The terms that stratify a log-rank test or Cox's model. Other models take them as covariates."""
    test: str
    """The test's name."""
    uses_readings: bool = False
    """Whether the readings at visits stand in for the outcomes that are missing."""

    @property
    def is_ratio(self) -> bool:
        return self.measure != "difference"

    @property
    def null(self) -> float:
        """The difference, or the log ratio, at the edge of the null hypothesis."""
        if not self.margin:
            return 0.0
        return math.log(self.margin) if self.is_ratio else -self.direction * self.margin

    @property
    def adjusted_for(self) -> list[str]:
        return [term.name for term in (*self.covariates, *self.factors)]

    @property
    def coefficients(self) -> int:
        """How many the adjustment needs."""
        return sum((term.levels or 2) - 1 for term in (*self.covariates, *self.factors))

    @property
    def fewest_patients(self) -> int:
        """The smallest trial that can bear the adjustment."""
        return PATIENTS_PER_TERM * self.coefficients + 1


def analysis_plan(
    declared: Analysis, setting: Setting, coding: Coding, patients: pd.DataFrame, sites: int
) -> AnalysisPlan:
    """`patients` are a sample of the eligible."""
    kind = setting.outcome
    if (measure := declared.measure or kind.measures[0]) not in kind.measures:
        raise InputError(
            f"measure: {measure!r} does not suit a {kind.kind} outcome. "
            f"Choose from: {', '.join(kind.measures)}."
        )
    names = (
        {"all": list(coding.levels), "none": []}[declared.adjust]
        if isinstance(declared.adjust, str)
        else declared.adjust
    )
    with about("adjust"):
        terms = [_term(name, coding, patients, sites, is_listed=declared.adjust != "all") for name in names]
    terms = [term for term in terms if term.levels != 1]
    is_coarse = math.prod(term.levels for term in terms if term.levels and not term.is_site) <= MOST_STRATA
    factors = tuple(term for term in terms if term.is_site or (term.levels and is_coarse))
    covariates = tuple(term for term in terms if term not in factors)
    has_margin = declared.margin not in (None, 0 if measure == "difference" else 1)
    test = kind.test_name(
        measure, has_covariates=bool(covariates), has_factors=bool(factors), has_margin=has_margin
    )
    if uses_readings := bool(setting.visits) and kind.time_at_risk(0.0) is None:
        test = (
            f"{MMRM}, with robust (HC2) standard errors"
            if kind.scale.is_linear
            else f"{test}, with missing outcomes predicted from the visits as in {MMRM}"
        )
    if declared.regimes:
        uses_readings, how = False, "score" if kind.has_events else "t"
        test = (
            f"the robust {how} test of the regimes' {kind.mean_name}s, weighted for the second randomization"
        )
    plan = AnalysisPlan(
        measure=measure,
        level=declared.level,
        sides=declared.sides,
        margin=declared.margin,
        direction=setting.sign * kind.direction(measure),
        covariates=covariates,
        factors=factors,
        test=test,
        uses_readings=uses_readings,
    )
    with about("margin"):
        _check_margin(plan, kind.largest_difference)
    return plan


def _term(
    name: str, coding: Coding, patients: pd.DataFrame, sites: int, *, is_listed: bool
) -> AdjustmentTerm:
    if name in coding.levels:
        if name == SITE and sites > 1 and is_listed:
            raise InputError(
                "'site' could mean the trial's sites or the covariate of that name. Call the covariate "
                "'Site' in [population] (a table's columns match in any case), and then name either."
            )
        if levels := coding.levels[name]:
            return AdjustmentTerm(name, len(levels))
        return AdjustmentTerm(name, 2 if patients[name].nunique() == 2 else None)
    if name == SITE:
        return AdjustmentTerm(name, sites, is_site=True)
    if not (set(name) & set("<>=+*/(`") or used_in(name)):
        raise InputError(f"there is no covariate {name!r}. {suggest(name, [*coding.levels, SITE])}")
    formula = Formula(name)
    if (values := len(np.unique(formula(patients)))) == 1:
        raise InputError(f"{name!r} is the same for all the eligible. Move its threshold, or remove it.")
    return AdjustmentTerm(name, 2 if values == 2 else None, formula)


def _check_margin(plan: AnalysisPlan, largest_difference: float) -> None:
    if (margin := plan.margin) is None:
        return
    if plan.is_ratio and (margin <= 0 or plan.direction * plan.null > 0):
        side, example = ("below", 0.8) if plan.direction > 0 else ("above", 1.25)
        raise InputError(
            f"{margin:g} is on the wrong side. Here the new arm is worse if the {plan.measure} is {side} 1, "
            f"so give a limit {side} 1, such as {example}, or check `better`."
        )
    if not plan.is_ratio and margin < 0:
        raise InputError(
            f"{margin:g} is on the wrong side. Say how much worse the new arm may be as a positive number, "
            f"{-margin:g}, whichever way the outcome is better."
        )
    if not plan.is_ratio and margin >= largest_difference:
        raise InputError(
            f"no two arms can differ by more than {largest_difference:g}, so {margin:g} tests nothing. Write "
            "10 percentage points as 0.1, and for a limit on a ratio, set `measure`."
        )
