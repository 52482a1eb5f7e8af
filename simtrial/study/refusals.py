"""Checks that need a study's parts together, tried on a sample of its patients."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simtrial.contracts import FinishedTrial, Policy, Setting, kinds
from simtrial.errors import InputError
from simtrial.study import criteria
from simtrial.study.messages import about
from simtrial.study.operations import Blocks

if TYPE_CHECKING:
    from simtrial.study.definition import Study
    from simtrial.study.plan import Plan

RAREST_SHARE = 0.002
MOST_STRATUM_LEVELS = 50


@contextmanager
def plug_in_at_fault(plug_in: object) -> Iterator[None]:
    """A plug-in that breaks while the study is read is bad input, and its line is named."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[2:][:1]
        place = "".join(f" at line {each.lineno} of {Path(each.filename).name}" for each in frame)
        raise InputError(
            f"{type(plug_in).__name__} raised {type(error).__name__}{place}: {error}. Mend that class."
        ) from error


def eligible_among(probe: pd.DataFrame, recorded: pd.DataFrame, study: Study) -> NDArray[np.bool_]:
    with about("operations.eligibility"):
        eligible = criteria.eligible(study.operations.eligibility, probe, recorded)
        if eligible.mean() < RAREST_SHARE:
            raise InputError(f"fewer than 1 patient in {1 / RAREST_SHARE:.0f} is eligible. Loosen the test.")
    for site in study.operations.sites:
        if site.case_mix is not None:
            with about(f"operations.sites.{site.name}.case_mix"):
                if (criteria.chances(site.case_mix, probe) * eligible).mean() < RAREST_SHARE:
                    raise InputError("almost no eligible patient would be seen there. Scale it up toward 1.")
    return eligible


def check(plan: Plan, eligible: pd.DataFrame) -> None:
    study = plan.study
    if plan.checkpoints[-1] > plan.setting.patients:
        raise InputError(
            f"checkpoints: {plan.checkpoints[-1]} is above patients = {plan.setting.patients}. Remove it."
        )
    with about("operations.dropout"):
        for dropout in plan.dropout:
            if criteria.chances(dropout, eligible).min() == 1:
                raise InputError("every patient on an arm would drop out. Give a chance below 1.")
    with about("operations.max_cost"):
        _check_budget(plan)
    if isinstance(study.population, FinishedTrial):
        _check_replay(plan, study.population, eligible)
    else:
        with about("operations.randomization"):
            _check_randomization(plan, eligible)
    for name, policy in study.policies.items():
        with about(f"policies.{name}"):
            _check_policy(policy, plan.setting)


def _check_budget(plan: Plan) -> None:
    costs, max_cost = plan.study.costs, plan.study.operations.max_cost
    first_patient = costs.screening + max(plan.patient_costs)
    if max_cost is not None and not (first_patient or costs.site_month):
        raise InputError("nothing has a price. Add a [costs] table.")
    if max_cost is not None and max_cost < first_patient:
        raise InputError(f"would not pay for one patient, at {first_patient:,.0f}. Raise it.")


def _check_randomization(plan: Plan, eligible: pd.DataFrame) -> None:
    randomization = plan.study.operations.randomization
    parts = int(sum(plan.setting.allocation or ()))
    if isinstance(randomization, Blocks) and (randomization.size or parts) % parts:
        raise InputError(f"blocks of {randomization.size} cannot keep the ratio. Use a multiple of {parts}.")
    for factor in randomization.balanced_on:
        if factor == criteria.SITE and factor in eligible.columns:
            raise InputError(
                "'site' could mean the trial's sites or the covariate of that name. Call the covariate "
                "'Site' in [population] (a table's columns match in any case), and then name either."
            )
        if factor != criteria.SITE and len(set(criteria.levels(factor, eligible))) > MOST_STRATUM_LEVELS:
            raise InputError(f'{factor!r} has too many values to balance on. Cut it, as in "{factor} > 0".')


def _check_replay(plan: Plan, population: FinishedTrial, eligible: pd.DataFrame) -> None:
    study, default = plan.study, Blocks.model_validate({})
    unusable = {
        "operations.randomization": study.operations.randomization.model_dump() != default.model_dump(),
        "operations.sites.case_mix": any(site.case_mix for site in study.operations.sites),
        "confirmatory": study.confirmatory is not None,
        **{
            f"policies.{name}, which picks arms,": p.traits().picks_arms for name, p in study.policies.items()
        },
    }
    for key, is_set in unusable.items():
        if is_set:
            raise InputError(
                f"{key} has no place in a replay, where real patients keep the arm that they had. "
                'Remove it, or simulate new patients with the population kind "fitted".'
            )
    arms = plan.setting.arms
    counts = np.bincount(population.records().arm[eligible.index], minlength=len(arms))
    if counts.min() < 2 * population.folds:
        raise InputError(
            f"population: the arm {arms[counts.argmin()]!r} has {counts.min()} eligible patients, too few "
            f"for {population.folds} folds. Lower `folds`, or leave that arm out of `arms`."
        )


def _check_policy(policy: Policy, setting: Setting) -> None:
    traits = policy.traits()
    if traits.needs_interval and not policy.estimator.gives_interval:
        estimator = kinds.name_of("estimators", type(policy.estimator))
        raise InputError(
            f"this policy needs an interval, and the estimator {estimator!r} gives none. "
            "Pair that estimator with `everyone`, or choose another."
        )
    if len(setting.arms) > 2 and not traits.several_arms:
        raise InputError(
            f"this policy takes two arms, and the population has {len(setting.arms)}. Choose another, "
            "or, if it is yours and can take more, declare Traits(several_arms=True)."
        )
    policy.check(setting)
    policy.estimator.check(setting)
