"""The sample-size section of a protocol, from the figures that justify the size."""

import math
from collections.abc import Callable, Iterator

from scipy.special import ndtr

from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.justification import Justification, Proportion, Scenario, Simulated
from simtrial.protocol.terms import Terms
from simtrial.report.protocol import hypothesis as wording
from simtrial.report.protocol.assumptions import (
    arms_table,
    assumptions,
    component,
    exact,
    length,
    money,
    quoted,
    unit_of,
)
from simtrial.results.claims import WHO_BENEFITS
from simtrial.results.manifest import DISTRIBUTION, version
from simtrial.results.protocol import Part, Protocol
from simtrial.results.text import TextTable
from simtrial.results.wording import amount, counted, listing
from simtrial.study.editing import as_data

_SPENDING = {"obrien-fleming": "O'Brien–Fleming", "pocock": "Pocock"}
Figure = Callable[[Simulated], Proportion]


def protocol_of(case: Justification) -> Protocol:
    parts = [
        Part("Size", [*_size(case)]),
        Part("Hypothesis and analysis", [*wording.hypothesis(case)]),
        _assumptions(case),
        Part("Type I error", [*_type_one_error(case)]),
        _looks(case),
        _curve(case),
        Part("Simulation", [_provenance(case)]),
    ]
    return Protocol(_title(case.candidate.first.study), parts)


def without_a_size(study: Terms) -> Protocol:
    text = "No design met the goals at any size tried, so there is none to justify. The report says why."
    return Protocol(_title(study), [Part("Size", [text])])


def _title(study: Terms) -> str:
    return "Sample size" + f": {study.title}" * bool(study.title)


def _chance(proportion: Proportion) -> str:
    digits = 2 if proportion.share < 0.1 and proportion.trials >= 1000 else 1
    low, high = (f"{each:.{digits}%}" for each in proportion.limits)
    error = f"Monte Carlo standard error {100 * proportion.error:.{digits}f} points; " * bool(
        proportion.error
    )
    return (
        f"{proportion.share:.{digits}%} ({error}95% interval {low} to {high}; {proportion.trials:,} trials)"
    )


def _cell(proportion: Proportion) -> str:
    if not proportion.error:
        return f"{proportion.successes:,} of {proportion.trials:,}"
    return f"{proportion.share:.1%} ± {100 * proportion.error:.1f}"


def _months(own: Simulated) -> str:
    months = own.trials["days"] / DAYS_A_MONTH
    return f"{amount('months', months.mean())} ± {months.std() / math.sqrt(len(months)):.2f}"


def _figures(case: Justification) -> dict[str, Figure]:
    """The chances that this design is judged by."""
    demands, figures = case.demands, dict[str, Figure]()
    if (epsilon := demands.epsilon) is not None:
        figures["Assurance"] = lambda own: own.within("regret", epsilon)
    if case.scenarios[0].null:
        figures["Power"] = lambda own: own.making(case.claim)
    if (days := demands.within) is not None:
        figures["On time"] = lambda own: own.within("days", days)
    return figures


def _worst(case: Justification, figure: Figure) -> Scenario:
    return min(case.scenarios, key=lambda each: figure(each.at_size).share)


def _binding(case: Justification) -> Scenario:
    """The assumptions under which the first goal is hardest to meet."""
    return _worst(case, next(iter(_figures(case).values()), lambda own: own.making(case.claim)))


def _under(case: Justification, scenario: Scenario) -> str:
    return f" under the least favourable assumptions ({scenario.name})" * (len(case.scenarios) > 1)


def _size(case: Justification) -> Iterator[str]:
    demands, plan, figures = case.demands, case.candidate.first, _figures(case)
    yield " ".join(_design(case))
    statements = {
        "Assurance": "The assurance, which is the chance that the learned rule's regret is at most "
        f"{exact(demands.epsilon or 0)}{unit_of(plan)},",
        "Power": f"The power to show that {wording.meaning(case)}",
        "On time": f"The chance that the trial ends within {length(demands.within or 0)}",
    }
    goals = {"Assurance": 1 - demands.alpha, "Power": demands.power, "On time": 1 - demands.alpha}
    for name, figure in figures.items():
        worst, goal = _worst(case, figure), goals[name]
        aim = f"The goal was {wording.percent(goal)}." if goal else "It did not determine the size."
        if goal and figure(worst.at_size).limits[1] < goal:
            aim += " These trials fall clearly short of that: plan for more patients, and check that size."
        elif goal and figure(worst.at_size).share < goal:
            aim += " The shortfall is within Monte Carlo error."
        yield f"{statements[name]} is {_chance(figure(worst.at_size))}{_under(case, worst)}. {aim}"
    if "replicate" in plan.source.truth_varies_by():
        yield (
            "Each simulated trial draws its own truth from those that the data leave open. So these chances "
            "are averaged over that uncertainty, and the power is an expected power (Bayesian assurance)."
        )
    scenario = _binding(case)
    trials = scenario.at_size.trials
    yield _allowance(case)
    events = f", sees {trials['events'].mean():,.0f} events" if "events" in trials else ""
    cost = f", and costs {money(plan, float(f'{cost:.3g}'))}" if (cost := trials["cost"].mean()) else ""
    yield (
        f"On average{_under(case, scenario)}, a trial screens {trials['screened'].mean():,.0f} patients, "
        f"randomizes {trials['enrolled'].mean():,.0f}{events} and lasts "
        f"{amount('months', trials['days'].mean() / DAYS_A_MONTH)} months with follow-up{cost}."
    )


def _allowance(case: Justification) -> str:
    if not any(any(each.truth.plan.dropout) for each in case.scenarios):
        return "The size makes no allowance for dropout, since none is assumed."
    totals = [each.at_size.trials[["dropped_out", "enrolled"]].sum() for each in case.scenarios]
    lost = max(each["dropped_out"] / max(each["enrolled"], 1) for each in totals)
    patients, worst = case.scenarios[0].at_size.patients, "where it is heaviest, " * (len(totals) > 1)
    return (
        f"The size already allows for dropout, which is part of the simulation: {worst}{lost:.1%} of those "
        f"randomized are lost, or about {lost * patients:,.0f} of {patients:,}, which leaves "
        f"{(1 - lost) * patients:,.0f}. It needs no further inflation."
    )


def _design(case: Justification) -> Iterator[str]:
    candidate, own = case.candidate, case.scenarios[0].at_size
    plan, policy = candidate.first, candidate.first.study.policies[candidate.policy]
    control, *others = map(quoted, plan.setting.arms)
    is_full = all(each.at_size.trials["enrolled"].eq(own.patients).all() for each in case.scenarios)
    size = f"The trial will randomize {'up to ' * (not is_full)}{own.patients:,} patients"
    arms = listing([f"{control} (the control)", *others])
    if candidate.traits.picks_arms:
        yield f"{size} between {arms}, with chances that the policy sets for each patient."
    else:
        ratio, method = plan.setting.allocation or (), as_data(plan.study.operations.randomization)
        factors = listing(plan.study.operations.randomization.balanced_on)
        how = {
            "blocks": f"in permuted blocks of {method.get('size') or 2 * sum(ratio)}"
            + f", stratified by {factors}" * bool(factors),
            "minimization": f"by minimization on {factors}, with probability {method.get('probability')}",
        }.get(method["kind"], f"by {method['kind']} randomization")
        counts = [f"{own.patients * part / sum(ratio):,.0f}" for part in ratio]
        each = f"{counts[0]} an arm" if len(set(counts)) == 1 else listing(counts)
        about = "about " * any(own.patients * part % sum(ratio) for part in ratio)
        yield f"{size} between {arms}, in the ratio {':'.join(map(str, ratio))} ({about}{each}), {how}."
    if candidate.monitor and (looks := candidate.monitor.looks).unit in ("events", "outcomes"):
        yield f"The final analysis falls at {looks.marks[-1]:,} {looks.unit}."
    if candidate.traits.adaptive or own.trials["turned_away"].any():
        yield f"Enrollment follows the policy {quoted(candidate.policy)}, {component(policy)}"
    else:
        who = f" with {policy.own_eligibility.text}" if policy.own_eligibility else ""
        yield f"Every eligible patient{who} is offered a place (the policy {quoted(candidate.policy)})."
        if case.demands.epsilon is not None or case.claim.name in ("rule", "gain"):
            yield f"The rule is learned by an estimator {component(policy.estimator)}"
    if candidate.choices:
        yield f"Of the study's variants, this is the one with {candidate.choices}."


def _assumptions(case: Justification) -> Part:
    scenario = _binding(case)
    tables = [arms_table(scenario.truth, wording.measure_name(scenario.truth))]
    paragraphs = []
    if len(case.scenarios) > 1:
        figures = _figures(case)
        paragraphs = [
            f"The design was simulated under {len(case.scenarios)} sets of assumptions. The list gives the "
            f"least favourable ({scenario.name}), and the last table shows how the others differ."
        ]
        rows = [
            [each.name, *(_cell(figure(each.at_size)) for figure in figures.values())]
            + ([_cell(each.under_null.making(case.false_claim))] if each.under_null else [""])
            for each in case.scenarios
        ]
        title = f"Under each set of assumptions. {_legend(case)}"
        tables.append(TextTable(title, ["Assumptions", *figures, "Type I error"], rows))
    return Part("Assumptions", paragraphs, [*assumptions(scenario.truth, case.candidate.policy)], tables)


def _legend(case: Justification) -> str:
    power = f"Power is the chance of showing that {wording.meaning(case)}. " * bool(case.scenarios[0].null)
    return f"{power}After ± comes the Monte Carlo standard error."


def _type_one_error(case: Justification) -> Iterator[str]:
    tested = [(each, each.null, each.under_null) for each in case.scenarios if each.null and each.under_null]
    if not tested:
        yield "The design rejects no hypothesis, so it has no type I error."
        return
    scenario, null, trials = max(tested, key=lambda each: each[2].making(case.false_claim).share)
    truth, error, level = scenario.truth, trials.making(case.false_claim), wording.level_of_claim(case)
    control, *others = map(quoted, truth.plan.setting.compared)
    new, scale = others[0] if len(others) == 1 else "every other arm", wording.scale_name(truth)
    shift = f"the same change in {scale} for every patient"
    if truth.plan.default_follow_up:
        shift = "every time to an event scaled by one factor"
    copy = f"{new} gives each patient the outcome of {control}"
    statement = {
        "no effect": f"no effect: {copy}",
        "margin": f"the margin: {copy}, with {shift}, such that the true {wording.measure_name(truth)} is "
        + wording.null_value(truth),
        "beyond range": f"the worst case, since the margin lies beyond the outcome's range: {new} is as bad "
        "as an arm can be",
        "same effect": f"one effect for all: {copy}, with {shift}, keeping the assumed average effect",
        "no net effect": f"no net effect: {copy}, improved by exactly its burden",
    }[null.kind]
    fixed = " Every trial has the truth as fitted." * ("replicate" in truth.plan.source.truth_varies_by())
    yield f"This very design was simulated again under a null hypothesis, that of {statement}.{fixed}"
    nominal = ""
    if level:
        side = "" if case.claim.name == "differs" else "one-sided "
        nominal = f" The nominal {side}level is {wording.percent(level)}."
        if error.limits[0] > level:
            nominal += " The simulated rate is above it by more than Monte Carlo error readily explains."
    highest = f", at its highest over the assumptions ({scenario.name})" * (len(case.scenarios) > 1)
    claim = wording.meaning(case, case.false_claim)
    yield (
        f"The type I error, which is the chance of then concluding that {claim}, is "
        f"{_chance(error)}{highest}.{nominal}"
    )
    if case.claim != case.false_claim:
        yield f"For the claim that {wording.meaning(case)} alone, it is {_chance(trials.making(case.claim))}."
    if (column := f"rejected:{truth.plan.setting.compared[0]}") in trials.trials:
        wins = Proportion.of(trials.trials[column].eq(True))
        yield f"Besides, the monitor falsely declares the control best in {_chance(wins)}."


def _looks(case: Justification) -> Part:
    monitor, scenario = case.candidate.monitor, _binding(case)
    looks, is_z = case.looks(scenario), wording.level_of_test(case) is not None
    if monitor is None:
        z, has_bound = looks[0].bound, scenario.null and case.claim.name not in WHO_BENEFITS
        bound = f" Its bound is z = {z:.3f}, a nominal one-sided p of {ndtr(-z):.2g}." if has_bound else ""
        return Part(
            "Looks", [f"There is one analysis, when follow-up is complete, and no interim look.{bound}"]
        )
    marks, keys = monitor.looks.marks, as_data(monitor)
    planned = {
        "shares": [f"{wording.percent(mark)} of patients followed up" for mark in marks],
        "days": [length(mark) for mark in marks],
    }.get(monitor.looks.unit, [f"{mark:,} {monitor.looks.unit}" for mark in marks])
    worded = ("alpha", "spending", "efficacy", "futility", "sd") if is_z and "spending" in keys else ()
    paragraphs = [
        f"The trial has {counted(len(marks), 'look')}, and the last is the final analysis. The monitor is "
        + component(monitor, "looks", *worded)
    ]
    if worded:
        is_given = any(isinstance(each, float) and math.isfinite(each) for each in keys.get("efficacy", ()))
        paragraphs.append(
            "The efficacy bounds are fixed in advance, so the simulated type I error is their real level."
            if is_given
            else f"The efficacy bounds come from Lan and DeMets's {_SPENDING[keys['spending']]}-type "
            "spending function, at the information that each look has. The table gives their medians."
        )
        paragraphs.append("No bound tests for harm, so the trial cannot conclude that an arm is worse.")
    if futility := keys.get("futility") if worded else None:
        paragraphs.append(
            "An arm stops for futility if z is below its bound. The efficacy bounds take no credit for that "
            "(futility is non-binding), though the simulated trials obey it."
        )
    columns = {
        "Look": [str(look.number) for look in looks],
        "Planned at": [planned[look.number - 1] for look in looks],
        "Month": [amount("months", look.means["days"] / DAYS_A_MONTH) for look in looks],
        "Randomized": [f"{look.means['enrolled']:,.0f}" for look in looks],
        "Efficacy bound (z)" if is_z else "Threshold": [_bound(look.bound) for look in looks],
    }
    if is_z:
        columns["Nominal one-sided p"] = [f"{ndtr(-look.bound):.2g}" for look in looks]
    if futility:
        columns["Futility bound (z)"] = [_bound([*futility, math.inf][look.number - 1]) for look in looks]
    if scenario.null:
        name = "Efficacy" if case.claim.name in WHO_BENEFITS else "Power"
        columns[f"{name} so far"] = [_cell(look.claimed) for look in looks]
    if errors := [_cell(look.falsely_claimed) for look in looks if look.falsely_claimed]:
        columns["Type I error so far"] = errors
    title = f"Months and patients are means over the trials that reach the look{_under(case, scenario)}. "
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Part("Looks", paragraphs, tables=[TextTable(title + _legend(case), list(columns), rows)])


def _bound(value: float) -> str:
    return f"{value:.3f}".replace("-", "−") if math.isfinite(value) else "none"


def _curve(case: Justification) -> Part:
    scenario, figures, monitor = _binding(case), _figures(case), case.candidate.monitor
    rows = [
        [
            f"{own.patients:,}" + " (chosen)" * (own.patients == scenario.at_size.patients),
            *(_cell(figure(own)) for figure in figures.values()),
            _months(own),
            f"{len(own.trials):,}",
        ]
        for own in scenario.curve
    ]
    paragraphs = []
    if monitor and monitor.looks.unit in ("events", "outcomes"):
        paragraphs.append(
            f"The looks stay at the same numbers of {monitor.looks.unit}, and those govern the power. "
            "The number of patients mainly governs how long the trial takes."
        )
    title = f"The same design at other sizes{_under(case, scenario)}. {_legend(case)}"
    table = TextTable(title, ["Patients", *figures, "Months", "Trials"], rows)
    heading = "Assurance" if case.demands.power is None else "Power"
    return Part(f"{heading} against size", paragraphs, tables=[table])


def _provenance(case: Justification) -> str:
    scenario, plan = case.scenarios[0], case.candidate.first
    others = sum(len(own.trials) for own in scenario.curve) - len(scenario.at_size.trials)
    counts = [f"{len(scenario.at_size.trials):,} trials at the chosen size"]
    counts += (
        [f"{len(scenario.under_null.trials):,} under the null hypothesis"] if scenario.under_null else []
    )
    counts += [f"{others:,} at other sizes"] * bool(others)
    each = ", for each set of assumptions" * (len(case.scenarios) > 1)
    data = f" The SHA-256 of the data is {plan.account.sha256}." if plan.account else ""
    return (
        f"The figures come from simtrial {version(DISTRIBUTION)}, with seed {plan.study.seed}: "
        f"{listing(counts)}{each}. The search for the size used other trials.{data}"
    )
