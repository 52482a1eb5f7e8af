"""Resolve each variant of a study against its population."""

import json
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from simtrial.contracts import Analysis, Formula, Outcome, Setting, kind_seen_in
from simtrial.errors import InputError
from simtrial.parsing.parameters import short_name
from simtrial.protocol import criteria
from simtrial.protocol.analysis_plan import analysis_plan
from simtrial.protocol.dropout import Dropout, dropout_model
from simtrial.protocol.messages import about
from simtrial.protocol.operations import by_arm
from simtrial.protocol.plan import Plan
from simtrial.protocol.terms import Terms
from simtrial.protocol.units import Fixed
from simtrial.sources import answers, source_of
from simtrial.study import editing, refusals, stage_checks, visit_checks
from simtrial.study.objects import label_of

NO_GRID = "base"
LONGEST_LABEL = 48


def resolve_grid(study: Terms) -> list[Plan]:
    """Return a plan for each combination in the grid and the assumptions."""
    if not (varied := study.grid | study.assumptions):
        return [_resolve(study)]
    table: dict[str, Any] = editing.given_options(study) | {"grid": {}, "assumptions": {}}
    if len({editing.steps_of(key, table) for key in varied}) < len(varied):
        raise InputError("grid: two keys name the same thing, one by a site's position. Remove one.")
    axes = [list(zip(_labels(key, values), values, strict=True)) for key, values in varied.items()]
    plans = []
    for combination in product(*axes):
        labels = {key: label for key, (label, _) in zip(varied, combination, strict=True)}
        values = {key: value for key, (_, value) in zip(varied, combination, strict=True)}
        name = name_of(labels)
        with about(f"grid ({name})"):
            # A whole table first, and then the keys within it.
            outermost_first = dict(sorted(values.items(), key=lambda item: item[0].count(".")))
            with editing.with_its_parameters(editing.changed(table, outermost_first)) as keys:
                terms = Terms(**keys)
            plan = _resolve(terms)
        plans.append(replace(plan, variant=name, grid_values=labels))
    refusals.check_parameters_matter(varied, plans)
    return plans


def name_of(labels: Mapping[str, Any]) -> str:
    """Return the name of the variant in which the grid's keys have these values."""
    named = (
        f"{key}={label}" if key == short_name(key) else f"{short_name(key)} = {label}"
        for key, label in labels.items()
    )
    return ", ".join(named) or NO_GRID


def _labels(key: str, values: list[Any]) -> list[Any]:
    """Return what the results call each value of a grid key: the numbers themselves, or else short text."""
    plain = editing.as_data(values)
    if any(value in plain[:n] for n, value in enumerate(plain)):
        raise InputError(f"grid: {key} lists a value twice. Remove one.")
    plain = editing.as_data(values, name_object=label_of)
    if all(isinstance(value, int | float) for value in plain):
        return list(plain)
    labels = [value if isinstance(value, str) else json.dumps(value, ensure_ascii=False) for value in plain]
    if any(isinstance(value, dict | list) and len(str(value)) > LONGEST_LABEL for value in plain):
        labels = [str(value.get("kind") if isinstance(value, dict) else value) for value in plain]
    return labels if len(set(labels)) == len(labels) else [f"#{n + 1}" for n in range(len(plain))]


def _resolve(study: Terms) -> Plan:
    population, operations = study.population, study.operations
    with about("population"):
        source = source_of(population)
        account, probe = population.account(), source.probe()
        outcome = Outcome.model_validate(population.outcome_kind() or kind_seen_in(probe.known_outcomes))
        outcome.check_supplied(probe.known_outcomes)
        visits = visit_checks.timed(answers.visits(population), operations.outcome_delay)
    with about("population.visits"):
        visit_checks.check_schedule(visits, study, list(probe.full_coding.levels))
    visit_checks.check_formulas(visits, study)
    refusals.check_names(study, probe)
    arms, eligible = probe.arms, refusals.eligible_among(probe, operations)
    refusals.check_own_eligibility(study, probe, eligible)
    size = source.size(study, probe, eligible)
    delta = dict.fromkeys(arms[1:], study.delta) if isinstance(study.delta, float) else study.delta
    with about("operations"):
        is_delayed = operations.outcome_delay.model_dump() != Fixed(days=0).model_dump()
        longest = outcome.longest_follow_up(operations.follow_up, is_delayed=is_delayed)
    setting = Setting(
        arms=arms,
        features=probe.coding.features,
        patients=size.patients,
        allocation=size.allocation,
        delta=None if delta is None else by_arm("delta", delta, arms, default=0.0),
        run_in=size.run_in,
        binary=len(np.unique(probe.known_outcomes)) <= 2,
        outcome=outcome,
        sign=1.0 if population.better == "higher" else -1.0,
        analysis=study.analysis,
        visits=visits,
        second=population.second_stage(),
    )
    dropout = by_arm("operations.dropout", operations.dropout, arms, default=Dropout(0))
    patients, names = probe.patients[eligible], tuple(visit.name for visit in visits)
    readings = (
        {}
        if probe.readings is None
        else dict(zip(names, np.moveaxis(probe.readings[eligible], -1, 0), strict=True))
    )
    with about("operations.dropout"):
        missingness = dropout_model(
            dropout, probe.with_hidden[eligible], probe.outcomes[eligible], probe.coding.levels, readings
        )
    with about("analysis"):
        stage_checks.check_regimes(setting)
        sites = sum(site.count for site in operations.sites)
        analyses = {
            adapts: analysis_plan(
                study.analysis or _undeclared(outcome, adapts), setting, probe.coding, patients, sites
            )
            for adapts in (False, True)
        }
    plan = Plan(
        variant=NO_GRID,
        grid_values={},
        study=study,
        source=source,
        setting=setting,
        coding=probe.coding,
        full_coding=probe.full_coding,
        account=account and replace(account, facts=[*account.facts, *size.facts]),
        eligible_share=float(eligible.mean()),
        adherence=by_arm("operations.adherence", operations.adherence, arms, default=Formula(1))
        if operations.adherence
        else (),
        dropout=dropout,
        dropout_model=missingness,
        analyses=analyses,
        follow_up=operations.outcome_delay if longest is None else Fixed(days=longest),
        patient_costs=by_arm("costs.patient", study.costs.patient, arms),
        visit_costs=by_arm("costs.visit", study.costs.visit, names, default=0.0, noun="visit"),
    )
    with about("operations.adherence"):
        for formula in plan.adherence:
            criteria.chances(formula, probe.with_hidden[eligible])
    visit_checks.check_follow_up(plan)
    stage_checks.check_second(plan, probe, eligible)
    refusals.check(plan, patients)
    return plan


def _undeclared(outcome: Outcome, adapts: bool) -> Analysis:
    """Selection's weights cost so much precision that, left to itself, an adaptive policy adjusts."""
    return Analysis(adjust="all" if adapts else "none", measure=outcome.undeclared_measure)
