"""Make the checks that need a study's parts together, on a sample of its patients."""

import math
import re
from collections.abc import Iterable

import pandas as pd

from simtrial.contracts import Flags, Looks, Monitor, Policy, Setting
from simtrial.errors import InputError, suggest
from simtrial.parsing import kinds
from simtrial.parsing.parameters import formulas_in, short_name, used_in
from simtrial.protocol import criteria
from simtrial.protocol.dropout import OUTCOME
from simtrial.protocol.messages import about
from simtrial.protocol.operations import Operations
from simtrial.protocol.plan import Plan, Probe
from simtrial.protocol.terms import Terms
from simtrial.protocol.units import Fixed

RAREST_SHARE = 0.002
# The formulas that say what happens to patients. All others say what the trial does.
_OF_NATURE = re.compile(r"(population|parameters|operations\.(dropout|adherence|sites\.\d+\.case_mix))\b")


def check_parameters_matter(keys: Iterable[str], plans: list[Plan]) -> None:
    """Refuse to set or vary a parameter that no formula uses, since the results would not move."""
    for key in keys:
        if (name := short_name(key)) != key:
            used = [each for plan in plans for each in used_in(plan.study)]
            if name not in used:
                raise InputError(f"{key}: no formula uses this parameter. {suggest(name, used)}")


def check_names(study: Terms, probe: Probe) -> None:
    for name in study.parameters:
        if name in (*probe.full_coding.levels, criteria.SITE, OUTCOME):
            what = "the covariate of that name" if name in probe.full_coding.levels else f"a patient's {name}"
            raise InputError(f"parameters.{name}: in formulas it would hide {what}. Rename it.")
    hidden = probe.full_coding.levels.keys() - probe.coding.levels.keys()
    for key, formula in formulas_in(study) if hidden else ():
        if (used := formula.names & hidden) and not _OF_NATURE.match(key):
            raise InputError(
                f"{key}: the covariate {min(used)!r} is hidden, so nobody in the trial could know it. Use "
                "one that is measured, such as an assay of it, or do not hide it."
            )


def eligible_among(probe: Probe, operations: Operations) -> Flags:
    with about("operations.eligibility"):
        eligible = _not_rare(criteria.eligible(operations.eligibility, probe.patients, probe.recorded))
    _check_case_mixes(probe, operations, eligible)
    return eligible


def check_own_eligibility(study: Terms, probe: Probe, eligible: Flags) -> None:
    for name, policy in study.policies.items():
        if test := policy.own_eligibility:
            with about(f"policies.{name}.eligibility"):
                own = eligible.copy()
                own[eligible] = criteria.eligible(test, probe.patients[eligible], probe.recorded[eligible])
                _check_case_mixes(probe, study.operations, _not_rare(own))


def _not_rare(eligible: Flags) -> Flags:
    if eligible.mean() < RAREST_SHARE:
        raise InputError(f"fewer than 1 patient in {1 / RAREST_SHARE:.0f} is eligible. Loosen the test.")
    return eligible


def _check_case_mixes(probe: Probe, operations: Operations, eligible: Flags) -> None:
    for site in operations.sites:
        if site.case_mix is not None:
            with about(f"operations.sites.{site.name}.case_mix"):
                if (criteria.chances(site.case_mix, probe.with_hidden) * eligible).mean() < RAREST_SHARE:
                    raise InputError("almost no eligible patient would be seen there. Scale it up toward 1.")


def check(plan: Plan, eligible: pd.DataFrame) -> None:
    study = plan.study
    if plan.checkpoints[-1] > plan.setting.patients:
        raise InputError(
            f"checkpoints: {plan.checkpoints[-1]} is above patients = {plan.setting.patients}. Remove it."
        )
    if isinstance(study.delta, float) and study.delta and (doubt := study.population.control_doubt()):
        raise InputError(f"delta: it is charged to every arm but the control. {doubt}")
    with about("population"):
        _check_arm_names(plan)
    with about("operations.max_cost"):
        _check_budget(plan)
    if plan.setting.outcome.censors and study.operations.pending == "impute":
        raise InputError(
            'operations.pending: a model already learns from the time at risk of those awaited. Use "ignore".'
        )
    with about("analysis"):
        _check_analysis(plan)
    plan.source.check(plan, eligible)
    for name, policy in study.policies.items():
        with about(f"policies.{name}"):
            _check_policy(policy, plan.setting)
        if monitor := plan.monitor_of(policy):
            with about(f"policies.{name}.monitor" if policy.monitor else "monitor"):
                _check_monitor(monitor, plan, eligible[criteria.eligible(policy.own_eligibility, eligible)])
            with about(f"policies.{name}"):
                _check_pair(monitor, policy, plan)


def _check_arm_names(plan: Plan) -> None:
    is_monitored = any(map(plan.monitor_of, plan.study.policies.values()))
    with_columns = plan.setting.arms[0 if is_monitored else 1 :]
    for arm in with_columns:
        if (other := f"{arm}_se") in with_columns:
            raise InputError(
                f"the summary would mix up the arm {other!r} with the standard errors of {arm!r}. Rename one."
            )


def _check_analysis(plan: Plan) -> None:
    study, analysis = plan.study, plan.analyses[False]
    patients = min([plan.setting.patients, *([study.confirmatory.patients] if study.confirmatory else [])])
    if study.analysis and patients < analysis.fewest_patients:
        raise InputError(
            f"adjust: its {analysis.coefficients:,} terms are more than {patients:,} patients "
            f"can bear. Name fewer covariates, or randomize at least {analysis.fewest_patients:,}."
        )
    if study.confirmatory and study.analysis and analysis.is_ratio and plan.setting.costs.any():
        raise InputError(
            f"measure: the confirmatory trial is judged net of `delta`, which has no meaning for a "
            f'{analysis.measure}. Set measure = "difference", or remove `delta`.'
        )
    if study.confirmatory and not study.rule:
        raise InputError(
            "with rule = false there is no rule for a confirmatory trial to test. Remove one of them."
        )


def _check_budget(plan: Plan) -> None:
    costs, max_cost = plan.study.costs, plan.study.operations.max_cost
    at_once = sum(site.count for site in plan.study.operations.sites if site.opens == Fixed(days=0))
    start_up = costs.fixed + max(at_once, 1) * costs.site_start
    first_patient = start_up + costs.screening + max(plan.patient_costs) + sum(plan.visit_costs)
    if max_cost is not None and not plan.has_prices:
        raise InputError("nothing has a price. Add a [costs] table.")
    if max_cost is not None and max_cost < first_patient:
        with_start_up = " with the fixed cost and the first sites' start-up" * bool(start_up)
        raise InputError(f"would not pay for one patient, at {first_patient:,.0f}{with_start_up}. Raise it.")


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
    if setting.outcome.censors:
        _check_censoring(policy)
    policy.check(setting)
    policy.estimator.check(setting)


def _check_monitor(monitor: Monitor, plan: Plan, eligible: pd.DataFrame) -> None:
    setting, delay, days = plan.setting, plan.study.operations.outcome_delay, monitor.looks.days
    with about("looks"):
        monitor.looks.check(setting)
        if days and isinstance(delay, Fixed) and days[0] <= delay.days:
            raise InputError(
                f"the look on day {days[0]:g} comes before any outcome, which takes {delay.days:g} days. "
                'Make it later: a bare number is days, so write "6 months" for months.'
            )
    monitor.check(setting)
    if plan.study.analysis and monitor.remit(setting).compares_arms:
        with about("looks"):
            _check_first_look(monitor.looks, plan)
    for subgroup in monitor.remit(setting).subgroups:
        if not RAREST_SHARE <= criteria.eligible(subgroup, eligible).mean() <= 1 - RAREST_SHARE:
            raise InputError(
                f"{subgroup.text!r} holds for almost none or almost all of the eligible. Move its threshold."
            )


def _check_first_look(looks: Looks, plan: Plan) -> None:
    analysis, first = plan.analyses[False], looks.marks[0]
    counts = {"outcomes": first, "shares": round(first * plan.setting.patients)}
    counts |= {"events": first} if plan.setting.outcome.censors else {}
    if (count := counts.get(looks.unit, math.inf)) < analysis.fewest_patients:
        raise InputError(
            f"the first has only {count:,} outcomes, and the {analysis.coefficients:,} terms of "
            f"analysis.adjust need at least {analysis.fewest_patients:,}. Make it later, or name fewer "
            "covariates."
        )


def _check_pair(monitor: Monitor, policy: Policy, plan: Plan) -> None:
    remit, traits = monitor.remit(plan.setting), policy.traits()
    if remit.compares_arms and not traits.positive_chance:
        raise InputError(
            "this policy may give a patient no chance of enrollment, so its monitor could make no test that "
            "speaks for the population. Choose one that gives everyone a chance, such as `priority` or "
            "`frugal`, or, if it is yours and does, declare Traits(positive_chance=True)."
        )
    if remit.allocates and traits.picks_arms:
        raise InputError("both this policy and its monitor would set the arms' chances. Let only one do so.")
    if plan.follows_until_last_look(policy) and traits.adaptive and plan.study.operations.pending == "pause":
        raise InputError(
            "a pause would wait for every patient's event, since follow-up lasts until the last look. "
            'Set operations.follow_up, or pending = "ignore".'
        )


def _check_censoring(policy: Policy) -> None:
    if not policy.traits().handles_censoring:
        raise InputError(
            "this policy could mistake a censored time for an event. Choose another or, if it is yours and "
            "reads outcomes only through its model or heeds `data.censored`, declare "
            "Traits(handles_censoring=True)."
        )
    if not policy.estimator.handles_censoring:
        raise InputError(
            f"the estimator {kinds.name_of('estimators', type(policy.estimator))!r} would mistake a censored "
            'time for an event. Set estimator = "glm" or "joint-gp" or, if it is yours and heeds '
            "`data.censored`, declare handles_censoring = True."
        )
