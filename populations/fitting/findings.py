"""What a fitted population takes for true, and how far the source bears that out."""

from typing import NamedTuple

import numpy as np

from populations.fitting.fit import Fit
from populations.fitting.regression import FALSE_ALARMS
from simtrial.contracts import Floats, Integers, Records
from simtrial.data.reading import TableRow, cells

_SMALL_SOURCE = 100
_FEW_EVENTS = 5
_MOST_AT_EDGE = 0.01


class OutcomeMatch(NamedTuple):
    """The part of the account that depends on the kind of outcome."""

    effect: str
    """What an effect is on the fit's scale."""
    facts: list[str]
    warnings: list[str]
    arms: list[TableRow]


def truth_facts(records: Records, fit: Fit, effect: str, is_uncertain: bool) -> list[str]:
    regression, supposed, facts = fit.regression, fit.supposed, []
    if effect != "difference":
        facts.append(f"Even at one {effect}, the difference between arms varies with the prognosis.")
    if regression.modifiers:
        found = ", ".join(f"{modifier.term} (p {p_value(modifier.p)})" for modifier in regression.modifiers)
        facts.append(f"The treatment effect varies with {found}, and perhaps a little with other covariates.")
    for arm, stated in supposed.effects.items():
        facts.append(
            f"`effect` sets the mean on {records.arms[arm]!r} less that on {records.arms[0]!r} to "
            f"{stated:g}. The data gave {regression.arm_means[arm] - regression.arm_means[0]:.4g}."
        )
    if supposed.addition:
        centred = ", less its average" if 1 in supposed.effects else ""
        facts.append(f"`suppose` adds {supposed.addition}{centred} to each mean on {records.arms[1]!r}.")
    if is_uncertain:
        facts.append(
            "Each replicate draws its own truth from those that these rows leave open, with modifiers too "
            "weak to pass a test. The tables show the best fit, round which the truths lie."
        )
    return facts


def truth_warnings(records: Records, fit: Fit, effect: str, means: Floats, is_uncertain: bool) -> list[str]:
    regression, supposed = fit.regression, fit.supposed
    warnings = [
        "This population's truth is a regression on lines, curves, categories and pairs of covariates. "
        "It favours estimators like that one, such as `glm` and `linear`. Check a ranking by a replay."
    ]
    if not regression.modifiers and supposed.heterogeneity and not supposed.addition:
        limit = "" if effect == "difference" else " above 1"
        so = f"one arm is best for everyone and `heterogeneity`{limit} has nothing to scale"
        warnings.append(
            f"No covariate changes the {effect} beyond chance (at {sum(FALSE_ALARMS.values()):.0%} over all "
            f"tests), so {'most truths have little to personalize' if is_uncertain else so}. A small trial "
            "can hide such a covariate: to plan for one, use `suppose`."
        )
    if regression.untested:
        warnings.append(
            f"There are too few patients to test whether the effect varies with "
            f"{', '.join(regression.untested)}. Group its levels, or keep fewer `arms`."
        )
    at_edge = np.isin(means[:, 1], fit.noise.bounds).mean()
    if supposed.addition and at_edge > _MOST_AT_EDGE:
        warnings.append(
            f"With `suppose`, {at_edge:.0%} of the means on {records.arms[1]!r} would leave the outcome's "
            "range. They are held at its edge, and the others move to keep the average."
        )
    return warnings if is_uncertain else warnings + _taken_as_true(records, fit)


def _taken_as_true(records: Records, fit: Fit) -> list[str]:
    """Where the source does not settle what the simulation will."""
    means, errors, warnings = fit.regression.arm_means, fit.regression.effect_errors, []
    cure = "To allow for that, set `uncertainty = true`."
    if len(records.arm) < _SMALL_SOURCE:
        warnings.append(
            f"A fit to {len(records.arm)} patients is rough, yet the simulation takes it as true. {cure}"
        )
    unsettled = [
        name
        for arm, name in enumerate(records.arms)
        if abs(means[arm] - means[0]) < 2 * errors[arm] and arm not in fit.supposed.effects
    ]
    if unsettled:
        warnings.append(
            f"The average effect of {cells.listing(unsettled)} is within two standard errors of 0. "
            f"The simulation takes it as true, though even its sign may be chance. {cure} To plan for an "
            "effect of your own choosing, set `effect`."
        )
    return warnings


def few_events(records: Records, events: Integers, informative: Integers) -> list[str]:
    """Counts by arm. Where nearly all have the event, those who do not are the `informative` ones."""
    arms = zip(records.arms, events, informative, np.bincount(records.arm), strict=True)
    return [
        f"The arm {name!r} has {count:g} events in {size} patients, so its fitted risks are very rough."
        for name, count, telling, size in arms
        if telling < _FEW_EVENTS
    ]


def p_value(p: float) -> str:
    return "< 0.0001" if p < 1e-4 else f"= {p:.1g}"
