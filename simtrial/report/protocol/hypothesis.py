"""A design's hypothesis, estimand, test and level, in words."""

from collections.abc import Iterator

from simtrial.planning.justification import Justification
from simtrial.planning.large_trial import LargeTrial
from simtrial.protocol.dropout import OUTCOME
from simtrial.report.protocol.assumptions import exact, mean_name, quoted, unit_of
from simtrial.report.protocol.second_stage import what_is_compared
from simtrial.results.claims import DIFFERS_LEVEL, WHO_BENEFITS, Claim
from simtrial.results.wording import listing


def percent(level: float) -> str:
    return f"{exact(100 * level)}%"


def measure_name(truth: LargeTrial) -> str:
    return truth.plan.setting.outcome.measure_name(truth.analysis.measure)


def scale_name(truth: LargeTrial) -> str:
    return truth.plan.setting.outcome.predictor_name


def null_value(truth: LargeTrial) -> str:
    """The measure at the edge of the null hypothesis."""
    analysis = truth.analysis
    if analysis.is_ratio:
        return exact(analysis.margin or 1)
    if not analysis.null:
        return "0"
    if truth.plan.setting.outcome.kind == "binary":
        return f"{exact(100 * analysis.null)} percentage points"
    return exact(analysis.null) + unit_of(truth.plan)


def meaning(case: Justification, claim: Claim | None = None) -> str:
    """A claim in words, by default the design's own, with any margin in its units."""
    truth, claim = case.scenarios[0].truth, claim or case.claim
    margin = (
        null_value(truth).removeprefix("−") + f" for the {truth.analysis.measure}" * truth.analysis.is_ratio
    )
    return claim.meaning.replace(f"a margin of {claim.margin or 0:g}", f"a margin of {margin}")


def level_of_test(case: Justification) -> float | None:
    """The one-sided level of the test of the average effect, or None if a monitor decides by another rule."""
    monitor, truth = case.candidate.monitor, case.scenarios[0].truth
    if monitor is None:
        return truth.analysis.level
    level = getattr(monitor, "level", None)
    return monitor.remit(truth.plan.setting).sequential_alpha or (
        level(truth.plan.setting) if callable(level) else None
    )


def level_of_claim(case: Justification) -> float | None:
    if case.claim.name not in WHO_BENEFITS:
        return level_of_test(case)
    return DIFFERS_LEVEL if case.claim.name == "differs" else case.scenarios[0].truth.analysis.level


def hypothesis(case: Justification) -> Iterator[str]:
    scenario = case.scenarios[0]
    if case.demands.epsilon is not None:
        yield (
            "The trial learns a rule that gives each future patient an arm from their covariates. The rule's "
            "regret is the amount by which the mean outcome under it falls short of that under the best "
            f"possible rule, over all eligible patients{_net(case)}."
        )
        if scenario.truth.plan.setting.second:
            yield "The rule also gives the second arm, from those, the first arm and the readings so far."
        if own := scenario.truth.among:
            yield f"That includes the patients without {own.text}, to whom the rule gives the control."
    if case.claim.name in WHO_BENEFITS:
        yield from _who_benefits(case)
    elif scenario.null is None:
        cause = next(iter(scenario.at_size.trials["effect_note"].dropna()), "its monitor tests none")
        yield f"The design tests no hypothesis about the average effect, since {cause}."
    else:
        yield from (_hypotheses(case), _estimand(case), " ".join(_test(case)))


def _is_two_sided(case: Justification) -> bool:
    """A margin or a monitor's bounds test for benefit alone, whatever the level is called."""
    analysis = case.candidate.analysis
    return analysis.sides == 2 and not analysis.margin and not case.candidate.monitor


def _hypotheses(case: Justification) -> str:
    truth = case.scenarios[0].truth
    analysis, edge = truth.analysis, null_value(truth)
    lead = "Its test is to show" if case.demands.power is None else "The trial is to show"
    null, alternative = ("at most", "above") if analysis.direction > 0 else ("at least", "below")
    if _is_two_sided(case):
        statement = f"is {edge}, and the alternative that it is not"
    else:
        statement = f"is {null} {edge}, and the alternative that it is {alternative} {edge}"
    each = " There is one for each arm but the control." * (len(case.claim.arms) > 2)
    return (
        f"Hypothesis. {lead} that {meaning(case)}. The null hypothesis is that the "
        f"{measure_name(truth)} {statement}.{each}"
    )


def _estimand(case: Justification) -> str:
    truth = case.scenarios[0].truth
    analysis, plan = truth.analysis, truth.plan
    control, *others = map(quoted, plan.setting.compared)
    new = others[0] if len(others) == 1 else "each other arm"
    horizon = getattr(plan.setting.outcome, "horizon", None)
    window = f" up to {exact(horizon)}{unit_of(plan)}" if horizon and not analysis.is_ratio else ""
    is_conditional = analysis.measure in ("odds ratio", "hazard ratio") and case.candidate.adjusted_for
    given = f", conditional on {listing(case.candidate.adjusted_for)}" if is_conditional else ""
    group = f", and among those with {case.claim.subgroup}" if case.claim.subgroup else ""
    lost = ", and as it would be if nobody were lost to follow-up" * any(plan.dropout)
    return (
        f"Estimand. The {measure_name(truth)}{window}, {new} {'over' if analysis.is_ratio else 'minus'} "
        f"{control}{given}, among {_population(case)}{group}, by the arm to which they are "
        f"randomized{', whichever they take (intention to treat)' * bool(plan.adherence)}{lost}."
        + what_is_compared(plan.setting)
    )


def _test(case: Justification) -> Iterator[str]:
    scenario, monitor, level = case.scenarios[0], case.candidate.monitor, level_of_test(case)
    analysis, plan, trials = scenario.truth.analysis, scenario.truth.plan, scenario.at_size.trials
    strata = [term.name for term in analysis.factors] * (analysis.measure == "hazard ratio")
    terms = {
        "adjusted for": [name for name in case.candidate.adjusted_for if name not in strata],
        "with strata of": [name for name in case.candidate.adjusted_for if name in strata],
    }
    adjusted = (
        " and ".join(f"{how} {listing(names)}" for how, names in terms.items() if names) or "unadjusted"
    )
    if level is None:
        yield (
            f"Test. The monitor's rule decides, as set out below, and the comparison is {adjusted}. "
            "It has no nominal level, so its error rate is the simulated one."
        )
    else:
        sd = getattr(monitor, "sd", None)
        known = f", but with the standard deviation taken as known, {exact(sd)}{unit_of(plan)}" if sd else ""
        two_sided = f"two-sided level of {percent(2 * level)}, which is {percent(level)} on each side"
        half = f", half of a two-sided {percent(2 * level)}" * (analysis.sides == 2)
        at = two_sided if _is_two_sided(case) else f"one-sided level of {percent(level)}{half}"
        yield f"Test. The analysis is {analysis.test}, {adjusted}{known}, at a {at}."
        if len(plan.setting.compared) > 2:
            over = (
                "arms, by Dunnett's" if plan.setting.compared == plan.setting.arms else "regimes, by Šidák's"
            )
            yield f"That level is family-wise over the {over} method."
        if monitor:
            yield "It covers all the looks together."
    if constant := [name for name in analysis.adjusted_for if name not in case.candidate.adjusted_for]:
        yield f"The declared analysis also names {listing(constant)}, in which these patients do not differ."
    chances = ["of enrollment"] * bool(trials["turned_away"].any())
    chances += ["of their arm"] * (
        case.candidate.traits.picks_arms or bool(monitor and monitor.remit(plan.setting).allocates)
    )
    if (covariates := plan.dropout_model.covariates) and not analysis.uses_readings:
        chances.append(f"of giving an outcome, which is estimated from {listing(covariates)} on each arm")
    if chances:
        yield f"Each patient is weighted by the inverse of their chance {' and '.join(chances)}."
    if analysis.uses_readings:
        visits = [visit.name for visit in plan.setting.visits]
        yield (
            f"Patients without an outcome contribute their readings at {listing(visits)}, and are taken as "
            "missing at random given those. The model has each visit's own effects of the arm and of any "
            "covariates, and is fitted by sequential regression."
        )
        if causes := [*covariates, *(visits[each] for each in plan.dropout_model.visits)]:
            yield f"Dropout is expected to follow {listing(causes)}, whose slopes may differ by arm."
    elif any(each.hazard for each in plan.dropout) and plan.default_follow_up:
        yield "Patients who are lost to follow-up are censored then."
    elif any(plan.dropout) and not covariates:
        yield "Patients without an outcome are left out, as missing completely at random within each arm."
    if unseen := plan.dropout_model.unseen:
        reasons = listing(["the outcome itself" if name == OUTCOME else name for name in unseen])
        yield (
            f"Dropout is in fact assumed to depend on {reasons}, which this analysis cannot see. The "
            "simulated error rates include the bias that follows, and the nominal level may not hold."
        )


def _who_benefits(case: Justification) -> Iterator[str]:
    truth, name = case.scenarios[0].truth, case.claim.name
    lead = f"Hypothesis. The trial is to show that {meaning(case)}. The null hypothesis is that"
    if name == "differs":
        yield f"{lead} each arm changes the {scale_name(truth)} by the same amount in every patient."
        yield f"Estimand. The interactions of arm and covariates, on the scale of the {scale_name(truth)}."
        yield (
            "Test. Each covariate's interaction with the arm, linear and curved, gets a robust score test. "
            f"Šidák's bound holds them together to a two-sided level of {percent(DIFFERS_LEVEL)}."
        )
        return
    rival = "the control" if name == "rule" else "the best single arm"
    yield f"{lead} the rule is no better than giving everyone {rival}."
    yield (
        f"Estimand. The difference in {mean_name(truth.plan)}s among {_population(case)}{_net(case)}, "
        f"between following the rules that the trial learns on its way and giving everyone {rival}."
    )
    yield (
        "Test. The patients are cut into folds in order of randomization, and each fold scores, by inverse "
        "probability weighting, the rule learned from those before it. The claim is made if the lower "
        f"confidence limit{' against every arm' * (name == 'gain')} is above 0, at a one-sided level of "
        f"{percent(truth.analysis.level)}."
    )


def _population(case: Justification) -> str:
    own = case.scenarios[0].truth.among
    return f"the eligible patients with {own.text}" if own else "all eligible patients"


def _net(case: Justification) -> str:
    return ", net of each treatment's burden" * bool(case.candidate.first.setting.costs.any())
