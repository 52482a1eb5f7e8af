"""Simulate the recruitment of a later trial at the study's sites, with a place for all the eligible."""

import sys
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simtrial.contracts import Decision, Evidence, Floats, Formula, Policy
from simtrial.engine.flow import conduct
from simtrial.protocol.dropout import Dropout
from simtrial.protocol.plan import Plan
from simtrial.protocol.terms import Terms
from simtrial.protocol.units import Fixed

# Past the last replicate that a study may have, so that its arrivals are not those of any learning trial.
LATER_REPLICATES = 10**6
_NO_LIMITS = {"max_screened": sys.maxsize, "max_duration": None, "max_cost": None, "pending": "ignore"}


class Recruitment(NamedTuple):
    days: Floats
    """The patients are randomized on these days."""
    screened: float
    cost: float
    """This is the whole cost but that of the patients randomized."""
    case_mixes: Counter[Formula | None]
    """So many were screened under each case mix."""


class _OfferToAll(Policy):
    def decide(self, x: Floats, evidence: Evidence) -> Decision:
        return Decision(1.0)


@lru_cache(maxsize=1)
def recruit(plan: Plan, patients: int, replicate: int) -> Recruitment:
    """Recruit at sites that open afresh. All is NaN if their arrivals end before the trial is full."""
    operations, arms = plan.study.operations.model_copy(update=_NO_LIMITS), len(plan.setting.arms)
    later = replace(
        plan,
        study=Terms.model_construct(
            None, **dict(plan.study) | {"operations": operations, "checkpoints": [], "monitor": None}
        ),
        setting=replace(plan.setting, patients=patients, visits=()),
        dropout=(Dropout(0),) * arms,
        follow_up=Fixed(days=0),
        patient_costs=(0.0,) * arms,
    )
    # It never consults its estimator, so any will do.
    policy = _OfferToAll(estimator=next(iter(plan.study.policies.values())).estimator)
    trial = conduct(later, policy, LATER_REPLICATES + replicate, None)
    mixes = Counter(patient.site.terms.case_mix for patient in trial.screened)
    if len(trial.randomized) < patients:
        return Recruitment(days=np.full(patients, np.nan), screened=np.nan, cost=np.nan, case_mixes=mixes)
    full, days = trial.enrollment.accrual_at[patients], trial.recorder.record().assignments.day
    return Recruitment(days=days, screened=float(full.screened), cost=full.cost, case_mixes=mixes)
