"""What a real trial showed, in words that claim no more than its tests do."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from simtrial.analysis.estimates import effect_column
from simtrial.errors import printable
from simtrial.outcomes.analysis_set import EffectMeasure
from simtrial.report.real.stages import regime_sentences, regimes_table, second_tree_lines
from simtrial.results.claims import WHO_BENEFITS, Claim, both
from simtrial.results.findings import Findings
from simtrial.results.text import TextTable, paragraph, table_text
from simtrial.results.wording import counted, listing, number

SMALLEST_P = 1e-4


class Answer(NamedTuple):
    headline: str
    reasons: list[str]


def answer(found: Findings) -> Answer:
    if found.is_interim:
        reason = "Its figures so far unblind it, so keep them from those who run it."
        if not found.plan.monitor_of(found.design.policy):
            reason += " If no more patients or outcomes will come, give `final`."
        return Answer("The trial is not over, so nothing may be claimed yet.", [reason])
    if found.design.setting.second:
        lead = [f"The finding: {_overall(found)}.", *regime_sentences(found)]
        if names := found.significant_modifiers:
            lead.append(
                f"The first arms' effect differs by {listing(names)} ({p_text(found.row['differs_p'])})."
            )
    else:
        lead = [*filter(None, [_heterogeneity(found)]), *_choice(found)]
    headline, *reasons = [*lead, *effect_sentences(found)]
    return Answer(headline, reasons)


def answer_text(found: Findings) -> str:
    headline, reasons = answer(found)
    sections = ["\n".join(map(paragraph, [headline, *reasons]))]
    sections += map(table_text, filter(None, [looks_table(found), regimes_table(found)]))
    second = [] if found.is_interim else second_tree_lines(found)
    if found.rule and not found.is_interim and (found.significant_modifiers or found.supports_rule or second):
        sections.append(
            "\n".join(map(printable, [f"{tree_title(found)}:", *str(found.rule.tree).split("\n")]))
        )
    sections += ["\n".join(second)] * bool(second)
    sections.append("\n".join(map(paragraph, [extent(found), *(f"Note: {note}" for note in found.notes)])))
    return "\n\n".join(sections)


def extent(found: Findings) -> str:
    row, setting = found.row, found.design.setting
    known = f"were followed, with {counted(row['events'], 'event')}" if "events" in row else "have an outcome"
    return (
        f"In {found.account.source}, {row['observed']:,} of {counted(row['enrolled'], 'patient')} {known}. "
        f"The outcome's kind is {setting.outcome.kind}, and a {found.plan.study.population.better} "
        f"{setting.outcome.mean_name} is better."
    )


def tree_title(found: Findings) -> str:
    if found.design.setting.second:
        return "An exploratory tree for the first arm"
    return "The rule, simplified" if found.supports_rule else "An exploratory tree"


def measure_name(found: Findings, measure: EffectMeasure | None = None) -> str:
    """By default, the analysis's own."""
    return found.design.setting.outcome.measure_name(measure or found.design.analysis.measure)


def p_text(p: float) -> str:
    if p > 0.99:
        return "p > 0.99"
    return f"p < {SMALLEST_P}" if p < SMALLEST_P else f"p = {number(p, digits=3 if p > 0.01 else 2)}"


def with_interval(estimate: float, lower: float, upper: float, lead: str = "") -> str:
    first, low, high = (
        {math.inf: "∞", -math.inf: "−∞"}.get(each) or number(each) for each in (estimate, lower, upper)
    )
    return first if math.isnan(lower) else f"{first} ({lead}{low} to {high})"


def confidence(found: Findings) -> str:
    return f"{100 - 200 * found.design.analysis.level:.6g}%"


def analysis_text(found: Findings) -> str:
    plan = found.design.analysis
    adjustment = f"adjusted for {listing(plan.adjusted_for)}" if plan.adjusted_for else "unadjusted"
    weights = ", with inverse-probability weights" * bool(found.row["weighted"])
    several = " It allows for the several arms, as Dunnett's does." * (len(found.design.setting.arms) > 2)
    if (setting := found.design.setting).compared != setting.arms:
        several = " It allows for the several regimes, by Šidák's correction." * (len(setting.compared) > 2)
    return f"The test is {plan.test}, {adjustment}{weights}.{several}"


def effect_sentences(found: Findings) -> Iterator[str]:
    arms, row, plan = found.design.setting.compared, found.row, found.design.analysis
    monitor = found.plan.monitor_of(found.design.policy)
    # A monitor may have a level of its own.
    own = getattr(monitor, "alpha", None) if "estimate_with_overrun" in row else None
    level = f"{100 - 200 * own:.6g}%" if own else confidence(found)
    unit = "" if plan.is_ratio else found.plan.study.units.outcome
    for arm in range(1, len(arms)):
        stems = ("estimate", "estimate_lower", "estimate_upper", "p")
        estimate, lower, upper, p = (row[effect_column(stem, arms, arm)] for stem in stems)
        pair = f"“{arms[arm]}” against “{arms[0]}”"
        if math.isnan(estimate):
            yield f"{pair} cannot be estimated: {row['effect_note'] or 'the outcomes allow no test'}."
            continue
        figures = with_interval(estimate, lower, upper, f"{level} interval ")
        test = "" if math.isnan(p) else f", {'one' if plan.sides == 1 else 'two'}-sided {p_text(p)}"
        yield f"{pair}: the {measure_name(found)}{f' in {unit}' if unit else ''} is {figures}{test}."
    if "estimate_with_overrun" in row:
        yield f"{analysis_text(found)} The figures allow for the interim looks."
    elif monitor and not found.is_interim:
        yield "The verdict is by the monitor's own rule. The figures do not allow for its looks."
    else:
        yield analysis_text(found)


def claims_table(found: Findings) -> TextTable:
    row, level = found.row, f"{confidence(found)} interval "

    def verdict(is_shown: bool, evidence: float = 0.0) -> str:
        if found.is_interim:
            return "not yet"
        return "untested" if math.isnan(evidence) else "shown" if is_shown else "not shown"

    rows = [[_meaning(found, name), verdict(is_shown), ""] for name, is_shown in _hypotheses(found).items()]
    for cells, name in zip(rows, _hypotheses(found), strict=True):
        if last := [look for look in found.looks if look["hypothesis"] == name][-1:]:
            cells[2] = f"statistic {number(last[0]['statistic'])}, bound {_bound(last[0]['bound'])}"
    p = row["differs_p"]
    evidence = "" if math.isnan(p) else p_text(p)
    rows.append([WHO_BENEFITS["differs"], verdict(bool(found.significant_modifiers), p), evidence])
    for claim, stem in (("rule", "rule_effect"), ("gain", "gain")):
        estimate, lower, upper = (row[stem + end] for end in ("", "_lower", "_upper"))
        evidence = row["gain_note"] or f"by {with_interval(estimate, lower, upper, level)}"
        rows.append([WHO_BENEFITS[claim], verdict(lower > 0, lower), evidence])
    title = f"Each claim has its own test. A rule's lead is a {measure_name(found, 'difference')}"
    return TextTable(
        title + ", net of δ" * bool(found.design.setting.costs.any()), ["claim", "verdict", "evidence"], rows
    )


def looks_table(found: Findings) -> TextTable | None:
    if not (found.plan.monitor_of(found.design.policy) and found.looks):
        return None
    counts = ["days", "enrolled", "outcomes"] + ["events"] * found.design.setting.outcome.has_events
    rows = [
        [
            str(look["look"]),
            *(f"{look[name]:,.0f}" for name in counts),
            look["hypothesis"],
            number(look["statistic"]),
            _bound(look["bound"]),
            look["decision"],
        ]
        for look in found.looks
    ]
    return TextTable("The looks", ["look", *counts, "hypothesis", "statistic", "bound", "ruling"], rows)


def _bound(bound: float) -> str:
    return number(bound) if math.isfinite(bound) else "none"


def _hypotheses(found: Findings) -> dict[str, bool]:
    """Whether each was rejected. A win for the control is no claim."""
    verdicts = {key.partition(":")[2]: v for key, v in found.row.items() if key.startswith("rejected:")}
    return {name: verdict for name, verdict in verdicts.items() if name != found.design.setting.compared[0]}


def _meaning(found: Findings, hypothesis: str) -> str:
    design, monitor = found.design, found.plan.monitor_of(found.design.policy)
    subgroup, *criteria = (
        getattr(test, "text", None)
        for test in (
            getattr(monitor, "subgroup", None),
            found.plan.study.operations.eligibility,
            design.policy.own_eligibility,
        )
    )
    return Claim(
        hypothesis, design.setting.compared, design.analysis.margin, subgroup, both(*criteria)
    ).meaning


def _heterogeneity(found: Findings) -> str | None:
    p = found.row["differs_p"]
    if not found.plan.study.rule:
        return None
    if math.isnan(p):
        return "These data allow no test of whether the effect differs between patients."
    if names := found.significant_modifiers:
        return f"The effect differs between patients, by {listing(names)} ({p_text(p)})."
    if found.supports_rule or _hypotheses(found).get("subgroup"):
        return f"A search over the covariates finds none that changes the effect ({p_text(p)})."
    return f"There is no evidence that the effect differs between patients ({p_text(p)})."


def _choice(found: Findings) -> Iterator[str]:
    """What the trial says about whom to give which arm."""
    row, is_net = found.row, found.design.setting.costs.any()
    gain = with_interval(row["gain"], row["gain_lower"], row["gain_upper"], f"{confidence(found)} interval ")
    gain += ", net of δ" * bool(is_net)
    gain = f"{gain}, as a {measure_name(found, 'difference')}" if found.design.analysis.is_ratio else gain
    if found.supports_rule:
        yield f"On patients whom it had not seen, the learned rule beats the best single arm by {gain}."
        yield f"On average, {_overall(found)}."
    elif found.significant_modifiers:
        why = f"since {row['gain_note']}" if row["gain_note"] else f"with a gain of {gain}"
        yield f"But the learned rule is not shown to beat one arm for all, {why}. So its tree is exploratory."
        yield f"On average, {_overall(found)}."
    elif found.rule and not math.isnan(row["differs_p"]) and not _hypotheses(found).get("subgroup"):
        yield f"The finding is one arm for all, and any tree is exploratory: {_overall(found)}."
    else:
        yield f"The finding: {_overall(found)}."
    if is_net:
        yield "The tests of the arms take no account of δ."


def _overall(found: Findings) -> str:
    row, plan, (control, *others) = found.row, found.design.analysis, found.design.setting.compared
    if shown := [_meaning(found, name) for name, is_shown in _hypotheses(found).items() if is_shown]:
        return listing(shown)
    if row.get(f"rejected:{control}"):
        return f"the monitor found “{control}” the best arm"
    new = f"“{others[0]}” is not" if len(others) == 1 else "no arm is"
    text = f"{new} shown to be {'non-inferior to' if plan.margin else 'better than'} “{control}”"
    limit, arms = "estimate_upper" if plan.direction > 0 else "estimate_lower", (control, *others)
    worse = [
        f"“{arms[arm]}”"
        for arm in range(1, len(arms))
        if plan.direction * (row[effect_column(limit, arms, arm)] - plan.is_ratio) < 0
    ]
    text += f", and the interval points to harm from {listing(worse)}" * bool(worse)
    return text if row["conclusion"] == "none" else f"{text} (the monitor's ruling: {row['conclusion']})"
