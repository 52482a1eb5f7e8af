"""Refuse a second stage that cannot be run, and whatever does not work with one."""

import numpy as np
import pandas as pd

from simtrial.contracts import Flags, Population, SecondStage, Setting
from simtrial.contracts.population import StagedPopulation
from simtrial.contracts.second_stage import FIRST
from simtrial.errors import InputError, suggest
from simtrial.protocol import criteria
from simtrial.protocol.history import history_of
from simtrial.protocol.messages import about
from simtrial.protocol.plan import Plan, Probe

KINDS = ("normal", "binary")


def check_regimes(setting: Setting) -> None:
    if not (setting.analysis and (named := setting.analysis.regimes)):
        return
    if not setting.second:
        raise InputError("regimes: the population has no second stage. Add `second`, or remove this.")
    for name in named:
        if name not in setting.regimes:
            raise InputError(f"regimes: there is no regime {name!r}. {suggest(name, list(setting.regimes))}")
    if len(set(named)) < max(len(named), 2):
        raise InputError("regimes: give two or more, each once. The later are tested against the first.")
    if setting.analysis.measure == "odds ratio":
        raise InputError(
            'measure: regimes are not compared by an odds ratio. Use "risk ratio" or "difference".'
        )
    reference, *others = (setting.regimes[name][0] for name in named)
    if setting.analysis.margin and reference in others:
        raise InputError(
            "margin: regimes that start with the same arm differ only in those who are randomized again, "
            "which would flatter non-inferiority. Compare regimes with different first arms."
        )


def check_second(plan: Plan, probe: Probe, eligible: Flags) -> None:
    if not (second := plan.setting.second):
        return
    with about("population.second"):
        _check_terms(plan, second, probe)
    with about("population.second.who"):
        _check_who(plan.setting, second, probe, eligible)
    _check_companions(plan)


def _check_terms(plan: Plan, second: SecondStage, probe: Probe) -> None:
    setting = plan.setting
    if isinstance(population := plan.study.population, Population) and not isinstance(
        population, StagedPopulation
    ):
        raise InputError('this kind of population cannot simulate a second stage. Use "formula" or "fitted".')
    if setting.outcome.kind not in KINDS:
        raise InputError(
            f"a {setting.outcome.kind} outcome does not work with two stages. Use a normal or a binary one."
        )
    if FIRST in (
        *probe.full_coding.levels,
        *plan.study.parameters,
        *(visit.name for visit in setting.visits),
    ):
        raise InputError(f"in its formulas {FIRST!r} is the first arm. Rename whatever else has that name.")
    if len(second.arms) < 2 or not all(arm.strip() for arm in second.arms):
        raise InputError("it needs two or more arms, each with a name.")
    if len({*setting.regimes, *setting.arms}) < len(setting.arms) * (len(second.arms) + 1):
        raise InputError("two regimes would share a name, FIRST/SECOND. Take the / out of the arms' names.")


def _check_who(setting: Setting, second: SecondStage, probe: Probe, eligible: Flags) -> None:
    if second.who is None or probe.readings is None:
        return
    names = [visit.name for visit in setting.visits]
    if later := second.who.names & {*names[second.after + 1 :]}:
        raise InputError(
            f"the visit {min(later)!r} comes after the second randomization. Use the visits up to "
            f"{names[second.after]!r}, or randomize later."
        )
    if hidden := second.who.names & (probe.full_coding.levels.keys() - probe.coding.levels.keys()):
        raise InputError(
            f"the covariate {min(hidden)!r} is hidden, so nobody in the trial could know it. Use one that is "
            "measured, or do not hide it."
        )
    history = pd.concat(
        history_of(
            probe.patients[eligible], np.full(eligible.sum(), arm), probe.readings[eligible, arm], setting
        )
        for arm in range(len(setting.arms))
    )
    if not criteria.eligible(second.who, history.dropna(subset=second.who.columns_used(history))).any():
        raise InputError("nobody would be randomized again. Loosen the test.")


def _check_companions(plan: Plan) -> None:
    study, setting = plan.study, plan.setting
    unsupported = {
        "operations.adherence": plan.adherence,
        "confirmatory": study.confirmatory,
        "population.drift": isinstance(study.population, Population) and study.population.drifts(),
        **{f"policies.{name}.eligibility": each.own_eligibility for name, each in study.policies.items()},
    }
    if key := next((key for key, is_set in unsupported.items() if is_set), None):
        raise InputError(f"{key}: this does not work with a second stage. Remove one of them.")
    for name, policy in study.policies.items():
        if monitor := plan.monitor_of(policy):
            with about(f"policies.{name}.monitor" if policy.monitor else "monitor"):
                if setting.compared != setting.arms:
                    raise InputError(
                        "a monitor tests the first arms, and not `analysis.regimes`. Remove one."
                    )
                if not monitor.remit(setting).compares_arms:
                    raise InputError(
                        "with a second stage, a monitor must compare the first arms. Choose one that does, "
                        "such as `group-sequential`."
                    )
