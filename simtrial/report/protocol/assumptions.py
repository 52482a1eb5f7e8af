"""A design's assumptions, in words and units. A key that has no words here is quoted as it stands."""

import math
from collections.abc import Collection, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
from pydantic import BaseModel

from simtrial.contracts import Policy
from simtrial.parsing.calendar import DAYS_A_MONTH, DAYS_IN
from simtrial.parsing.parameters import used_in
from simtrial.planning.large_trial import LargeTrial
from simtrial.protocol.dropout import LATEST, Dropout
from simtrial.protocol.operations import Site
from simtrial.protocol.plan import Plan
from simtrial.report.protocol.second_stage import second_randomization
from simtrial.results.text import TextTable, with_error
from simtrial.results.wording import counted, listing, number
from simtrial.study.editing import as_data

_OPERATIONS = {
    "randomization_delay": "Time from screening to randomization",
    "outcome_delay": "Time from randomization to the outcome",
}
_LIMITS = {
    "max_screened": "after {} screenings",
    "max_turned_away": "once {} patients in a row have been turned away",
}


def quoted(name: object) -> str:
    return f"“{name}”"


def exact(value: float) -> str:
    """A figure that the user gave, or a plain multiple of one."""
    return f"{value:,.6g}".replace("-", "−") if abs(value) < 1e6 else f"{value:,.0f}"


def unit_of(plan: Plan) -> str:
    """The outcome's unit, with a space before it."""
    per = getattr(plan.setting.outcome, "per", None)
    unit = f"{per}s" if per else plan.setting.outcome.kind != "binary" and plan.study.units.outcome
    return f" {unit}" if unit else ""


def mean_name(plan: Plan) -> str:
    return plan.setting.outcome.mean_name


def _effect(truth: LargeTrial, effect: float, error: float) -> str:
    """A difference or a log ratio, as the measure has it."""
    if truth.analysis.is_ratio:
        return _estimated(math.exp(effect), math.exp(effect) * error)
    if truth.plan.setting.outcome.kind == "binary":
        return f"{_estimated(100 * effect, 100 * error)} percentage points"
    return _estimated(effect, error) + unit_of(truth.plan)


def _estimated(figure: float, error: float) -> str:
    return with_error(figure, error) if error > 1e-4 * abs(figure) else number(round(figure, 10), digits=4)


def length(days: float) -> str:
    """In the largest unit that makes it a whole number."""
    for unit in ("year", "month", "week"):
        if days and math.isclose(count := days / DAYS_IN[unit], round(count)):
            return counted(round(count), unit)
    return "1 day" if days == 1 else f"{exact(days)} days"


def options(table: BaseModel, worded: Collection[str] = (), *, is_given_only: bool = False) -> str:
    """A table's keys and values, but for those that are `worded` elsewhere."""
    keys = {
        key: value
        for key, value in as_data(table).items()
        if key not in ("kind", *worded) and (key in table.model_fields_set or not is_given_only)
    }
    return _value(keys)[1:-1]


def component(part: BaseModel, *worded: str, is_given_only: bool = False) -> str:
    """A plug-in's kind and settings, and the first line of its own description."""
    terms = options(part, ["monitor", *worded], is_given_only=is_given_only)
    kind = quoted(PurePath(as_data(part)["kind"]).name) + f" ({terms})" * bool(terms)
    summary = (type(part).__doc__ or "").strip().partition("\n")[0]
    return f"of the kind {kind}" + (f": “{summary}”" if summary else ".")


def assumptions(truth: LargeTrial, policy: str) -> Iterator[str]:
    plan = truth.plan
    yield _outcome(truth)
    if used := used_in(plan.study):
        given = as_data(plan.study.parameters)
        values = [f"{name} = {_value(given[name])}" for name in given if name in used]
        yield f"In the formulas, {listing(values)}."
    yield from _population(plan)
    yield from second_randomization(plan)
    if plan.hidden:
        yield f"The trial never observes {listing(plan.hidden, ' or ')}, so no rule or analysis can use that."
    yield from _operations(plan, plan.study.policies[policy])
    if plan.setting.costs.any():
        costs = [exact(cost) + unit_of(plan) for cost in plan.setting.costs]
        yield f"A rule is judged net of each treatment's burden (δ): {_by_arm(plan, costs)}."
    costs_of = plan.study.costs
    if plan.has_prices:
        patient = _by_arm(plan, [money(plan, cost) for cost in plan.patient_costs])
        yield (
            f"Prices: a screening, {money(plan, costs_of.screening)}; a patient randomized, {patient}; "
            f"a site for a month, {money(plan, costs_of.site_month)}"
            + "".join(
                f"; the visit {visit.name}, {money(plan, cost)}"
                for visit, cost in zip(plan.setting.visits, plan.visit_costs, strict=True)
                if cost
            )
            + f"; opening a site, {money(plan, costs_of.site_start)}" * bool(costs_of.site_start)
            + f"; the trial itself, whatever its size, {money(plan, costs_of.fixed)}" * bool(costs_of.fixed)
            + "."
        )


def money(plan: Plan, amount: float) -> str:
    return f"{exact(amount)} {plan.study.units.currency or ''}".rstrip()


def arms_table(truth: LargeTrial, measure: str) -> TextTable:
    plan, means = truth.plan, truth.patients.means.mean(axis=0)
    is_binary = plan.setting.outcome.kind == "binary"
    columns = {
        "Arm" if plan.setting.compared == plan.setting.arms else "Regime": list(plan.setting.compared),
        mean_name(plan).capitalize(): [
            f"{mean:.1%}" if is_binary else number(round(mean, 10)) + unit_of(plan) for mean in means
        ],
    }
    if plan.setting.outcome.kind == "survival":
        medians = np.median(truth.outcomes, axis=0)
        columns["Median time"] = [number(each) + unit_of(plan) if each < 1e9 else "never" for each in medians]
    elif not is_binary:
        spreads = plan.setting.outcome.utility(truth.outcomes).std(axis=0)
        columns["Standard deviation"] = [number(each) + unit_of(plan) for each in spreads]
    columns[measure[0].upper() + measure[1:]] = [
        "",
        *(_effect(truth, *each) for each in zip(truth.effects, truth.errors, strict=True)),
    ]
    who = f"patients with {truth.among.text}" if truth.among else "patients"
    title = (
        f"These assumptions imply about the following, going by {len(truth.patients):,} simulated eligible "
        f"{who}{', by the arm assigned' * bool(plan.adherence)}. Any ± is a Monte Carlo standard error."
    )
    return TextTable(title, list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def _outcome(truth: LargeTrial) -> str:
    plan, kind = truth.plan, as_data(truth.plan.setting.outcome)
    unit, better = unit_of(plan), plan.study.population.better
    match kind["kind"]:
        case "normal":
            noise = np.sqrt(np.mean((truth.outcomes - truth.patients.means) ** 2))
            # Only a population that states the noise is bound by it.
            is_stated = as_data(plan.study.population).get("outcome") == kind and not plan.setting.second
            sd = exact(kind["sd"]) if is_stated else f"about {number(noise)}"
            return (
                f"The outcome is continuous{f', in{unit}' * bool(unit)}, and {better} is better. Given the "
                f"covariates, {'it is normal, and ' * is_stated}its standard deviation is {sd}{unit}."
            )
        case "binary":
            return f"The outcome is binary, and a {better} risk of the event is better."
        case "survival":
            changes = listing([exact(each) for each in kind["changes"]])
            shape = f" Times are Weibull, with shape {exact(kind['shape'])}." * (kind["shape"] != 1)
            return (
                f"The outcome is the time to an event, in{unit}, and "
                f"{'later' if better == 'higher' else 'sooner'} is better. Mean times are restricted to "
                f"{exact(kind['horizon'])}{unit}."
                f"{f' Hazards change at {changes}{unit}.' * bool(changes)}{shape}"
            )
    terms = options(plan.setting.outcome, is_given_only=True)
    details = f" of{unit}" * bool(unit) + f" ({terms})" * bool(terms)
    return f"The outcome is {plan.setting.outcome.noun}{details}, and a {better} {mean_name(plan)} is better."


def _population(plan: Plan) -> Iterator[str]:
    population, outcome = plan.study.population, plan.setting.outcome
    keys = as_data(population)
    if keys["kind"] != "formula":
        yield f"Patients come from a population {component(population, 'better', is_given_only=True)}"
        if plan.account:
            yield f"It rests on the data in {PurePath(plan.account.source).name}, which the report describes."
        yield f"The covariates are {listing(list(plan.coding.levels))}."
        return
    for name, covariate in keys["covariates"].items():
        yield f"Among those who arrive, {name} is {_distribution(covariate)}."
    for first, partners in keys["correlation"].items():
        for second, value in partners.items():
            yield f"The normal scores of {first} and {second} have a correlation of {exact(value)}."
    what = mean_name(plan) if outcome.parameter == "mean" else outcome.parameter
    what += f" per {keys['outcome']['per']}" if "per" in keys["outcome"] else ""
    what = "mean outcome" if what == "mean" else what
    what = "Weibull rate" if keys["outcome"].get("shape", 1) != 1 else what
    unit = f", in{unit_of(plan)}," if unit_of(plan) and outcome.parameter == "mean" else ""
    for arm, formula in keys["arms"].items():
        text = ", then ".join(formula) if isinstance(formula, list) else formula
        yield f"On {quoted(arm)}, a patient's {what}{unit} is {text}."
    for name, visit in keys["visits"].items():
        own = (
            visit["arms"]
            if isinstance(visit["arms"], dict)
            else dict.fromkeys(plan.setting.arms, visit["arms"])
        )
        kind = _value(visit["outcome"]) if "outcome" in visit else "that of the outcome"
        figures = _by_arm(plan, [own[arm] for arm in plan.setting.arms])
        yield f"The kind of the reading at {name} is {kind}, and its formula is {figures}."
    worded = ("visits", "covariates", "correlation", "arms", "outcome", "better", "second")
    if others := options(population, worded, is_given_only=True):
        yield f"The population also has {others}."


def _distribution(covariate: Mapping[str, Any]) -> str:
    keys = {key: value for key, value in covariate.items() if key != "hidden"}
    match keys.pop("kind"):
        case "normal" | "lognormal" as kind:
            mean, sd = _value(keys.pop("mean")), _value(keys.pop("sd"))
            text = f"{kind}, with mean {mean} and standard deviation {sd}"
        case "uniform":
            text = f"uniform from {_value(keys.pop('low'))} to {_value(keys.pop('high'))}"
        case "bernoulli":
            text = f"1 with probability {_value(keys.pop('p'))}, and otherwise 0"
        case "categorical":
            levels, shares = listing([*map(quoted, keys.pop("levels"))], " or "), keys.pop("p", None)
            text = f"{levels}, " + (
                f"in shares of {listing([*map(_value, shares)])}" if shares else "equally"
            )
        case kind:
            text = str(kind)
    others = {key: value for key, value in keys.items() if value}
    return text + f" ({_value(others)[1:-1]})" * bool(others)


def _operations(plan: Plan, policy: Policy) -> Iterator[str]:
    operations = plan.study.operations
    keys = as_data(operations)
    if operations.eligibility:
        yield f"A patient is eligible if {keys['eligibility']}, as about {plan.eligible_share:.0%} are."
    if own := policy.own_eligibility:
        yield (
            f"This design enrolls only patients with {own.text}. The others are screened and paid for, and "
            "its rule gives them the control."
        )
    yield from map(_site, operations.sites)
    if operations.consent < 1:
        yield f"Of those who are offered a place, {exact(100 * operations.consent)}% consent."
    for key, label in _OPERATIONS.items():
        if keys[key].get("days", 1):
            yield f"{label}: {_duration(keys[key])}."
    if plan.follows_until_last_look(policy):
        yield "Each patient is followed until the trial's last analysis."
    elif plan.default_follow_up:
        yield f"Each patient is followed for at most {_duration(as_data(plan.follow_up))}."
    if plan.adherence:
        control, second, *_ = map(quoted, plan.setting.arms)
        yield (
            f"The chance of taking the arm assigned is {_by_arm(plan, [*map(str, plan.adherence)])}. "
            f"The others take {control}, or if that was theirs, {second}."
        )
    losses = _by_arm(plan, [_dropout(each) for each in plan.dropout])
    if visits := [f"{visit.name} at {length(visit.day)}" for visit in plan.setting.visits]:
        yield f"Visits, from randomization: {listing(visits)}."
    yield f"Dropout: {losses}."
    if visits and plan.default_follow_up is None and any(each and not each.hazard for each in plan.dropout):
        yield (
            "That is the chance of leaving after each visit, whose reading is the latest."
            if any(LATEST in each.names for each in plan.dropout)
            else "A dropout attends the first visit and any that the chance uses, and may leave after any."
        )
    if policy.traits().adaptive:
        every = operations.update_every
        pending = {"ignore": "are ignored", "pause": "pause enrollment", "impute": "are imputed"}
        yield (
            "The policy's model is updated every "
            f"{every if isinstance(every, str) else counted(every, 'outcome').removeprefix('1 ')}. "
            f"Outcomes still awaited {pending[operations.pending]}."
        )
    limits = [text.format(f"{keys[key]:,}") for key, text in _LIMITS.items() if key in keys]
    limits += [f"after {length(operations.max_duration)}"] if operations.max_duration else []
    limits += [f"before the cost passes {money(plan, operations.max_cost)}"] if operations.max_cost else []
    if limits:
        yield f"Enrollment closes early {listing(limits, ' or ')}."
    worded = [*_OPERATIONS, *_LIMITS, "eligibility", "sites", "consent", "follow_up", "dropout", "adherence"]
    worded += ["update_every", "pending", "max_duration", "max_cost", "randomization"]
    if others := options(operations, worded, is_given_only=True):
        yield f"Other terms: {others}."


def _site(site: Site) -> str:
    keys = as_data(site)
    rates = [
        f"{number(round(period.rate * DAYS_A_MONTH, 8))} a month"
        + f" from {length(period.start)} on" * bool(period.start)
        for period in site.arrivals
    ]
    name = f" ({quoted(site.name)})" * ("name" in site.model_fields_set)
    where = f"each of {site.count} sites" if site.count > 1 else "one site"
    clock = ", counted from its opening" * (site.clock == "site")
    sentences = [f"At {where}{name}, patients arrive at random, {', then '.join(rates)}{clock}."]
    for key, label in (("opens", "opening"), ("screening_time", "screen a patient")):
        if keys[key].get("days", 1):
            sentences.append(f"Time to {label}: {_duration(keys[key])}.")
    if site.rate_cv:
        sentences.append(
            f"Rates vary between sites, with a coefficient of variation of {exact(site.rate_cv)}."
        )
    if site.screeners:
        sentences.append(f"A site screens at most {site.screeners} at once.")
    if site.places:
        sentences.append(
            f"A site earns {number(round(site.places * DAYS_A_MONTH, 8))} places a month, and screens only "
            "while it has one free. A place that is not taken up goes to the next patient."
        )
    if site.patience:
        sentences.append(f"Time before a waiting patient leaves: {_duration(keys['patience'])}.")
    if site.case_mix:
        sentences.append(f"Its patients come in proportion to {keys['case_mix']}.")
    worded = ["name", "count", "arrivals", "clock", "opens", "screening_time", "rate_cv", "screeners"]
    if others := options(site, [*worded, "places", "patience", "case_mix"], is_given_only=True):
        sentences.append(f"It also has {others}.")
    return " ".join(sentences)


def _dropout(dropout: Dropout) -> str:
    if dropout.hazard:
        yearly = -math.expm1(-dropout.hazard * DAYS_IN["year"])
        return f"{exact(round(100 * yearly, 2))}% a year, at a constant rate"
    try:
        share = float(dropout.text.removesuffix("%")) * (1 if dropout.text.endswith("%") else 100)
    except ValueError:
        return f"a chance of {dropout.text}"
    return f"{exact(share)}% of patients, at random" if share else "none"


def _duration(duration: Mapping[str, Any]) -> str:
    if duration["kind"] == "fixed":
        return length(duration["days"])
    if duration["kind"] == "uniform":
        return f"uniform from {length(duration['low'])} to {length(duration['high'])}"
    spread = f" and standard deviation {length(duration['sd'])}" if "sd" in duration else ""
    return f"{duration['kind']}, with mean {length(duration['mean'])}{spread}"


def _by_arm(plan: Plan, texts: list[str]) -> str:
    if len(set(texts)) == 1:
        return texts[0]
    return listing([f"{text} on {quoted(arm)}" for arm, text in zip(plan.setting.arms, texts, strict=True)])


def _value(value: Any, key: str = "") -> str:
    match value:
        case dict():
            return "{" + ", ".join(f"{name} = {_value(each, name)}" for name, each in value.items()) + "}"
        case list():
            return f"({', '.join(map(_value, value))})"
        case bool():
            return str(value).lower()
        case float():
            return f"{value:.10g}"
    # The text travels, and where the author keeps their files is no business of its readers.
    return PurePath(str(value)).name if key in ("file", "kind") else str(value)
