"""What a fitted population takes for true, and how well it matches the table that it came from."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from populations.fitting.discrepancies import Discrepancy, discrepancies
from populations.fitting.fit import Fit
from populations.fitting.regression import FALSE_ALARMS, ScaleRegression
from populations.fitting.semiparametric import SemiparametricRegression
from simtrial.contracts import Account, Data, Floats, Integers, PatientTable
from simtrial.data.reading import TableRow, cells

_SMALL_SOURCE = 100
_FEW_EVENTS = 5
_FURTHEST_FOLLOW_UP = 3
_MOST_AT_EDGE = 0.01
_EFFECTS = {"identity": "difference", "logit": "odds ratio", "log": "ratio"}


class OutcomeMatch(NamedTuple):
    """The part of the account that depends on the kind of outcome."""

    effect: str
    """What an effect is on the fit's scale."""
    facts: list[str]
    warnings: list[str]
    arms: list[TableRow]


def add_match(account: Account, records: PatientTable, fit: Fit, better: str, is_uncertain: bool) -> Account:
    patients = fit.patients.reference()
    means = fit.truth.means(patients)
    outcomes = fit.noise.draw_like_source(means, np.random.default_rng(1))
    unlike = [_warning(each) for each in discrepancies(records, fit)]
    if isinstance(regression := fit.regression, SemiparametricRegression):
        own = _match_distributions(records, regression, means, outcomes)
        records = replace(records, outcome=regression.pseudo_observations)
    else:
        own = _match_values(records, fit, regression, outcomes)
    facts = [
        f"New patients come from a fit to these rows. Their outcomes are {fit.noise.description}.",
        *own.facts,
        "The fitted effects are adjusted for the covariates. The source effects are plain differences.",
        f"The fitted figures come from {len(patients):,} new patients, at `heterogeneity` = "
        f"{fit.supposed.heterogeneity:g}.",
        *_dependence(records.covariates, patients),
        *_gaps(records.covariates),
        *_truth_facts(records, fit, own.effect, is_uncertain),
    ]
    warnings = _truth_warnings(records, fit, own.effect, means, is_uncertain) + own.warnings + unlike
    tables = {
        "Fit: outcomes": own.arms,
        "Fit: effects against the control": _effects(records, fit, means, better),
        "Fit: covariates": [_covariate(name, records.covariates[name], patients[name]) for name in patients],
    }
    return replace(
        account,
        facts=account.facts + facts,
        tables=account.tables | tables,
        warnings=account.warnings + warnings,
    )


def _match_distributions(
    records: PatientTable, regression: SemiparametricRegression, means: Floats, outcomes: Floats
) -> OutcomeMatch:
    likelihood, data, weights = regression.likelihood, regression.data, regression.weights
    events = np.bincount(data.arm, ~data.censored)
    warnings = _few_events(records, events, events)
    arms: list[TableRow] = []
    for arm, name in enumerate(records.arms):
        own = data.arm == arm
        gap, _, figures, _ = likelihood.agreement(data[own], weights[own], outcomes[:, arm])
        source = float(np.average(regression.pseudo_observations[own], weights=weights[own]))
        fitted = float(means[:, arm].mean())
        arms.append({"arm": name, "source mean": source, "fitted mean": fitted, **figures, "widest gap": gap})
    facts = [f"{finding} (p {_p_value(p)})." for finding, p in regression.tests]
    facts.append(f"In the fit's outcomes, {likelihood.agreement_note}.")
    return OutcomeMatch(likelihood.effect, facts, warnings, arms)


def _match_values(
    records: PatientTable, fit: Fit, regression: ScaleRegression, outcomes: Floats
) -> OutcomeMatch:
    scale = regression.scale.name
    facts = [
        f"The fit is on the {scale} scale, because {fit.reason_for_scale}. An effect that does not vary is "
        f"then the same {_EFFECTS[scale]} for everyone. Set `scale` to overrule this.",
        *_explained(records.as_data(), regression),
    ]
    warnings = []
    if records.exposure is not None:
        facts.append(
            "Every new patient is followed for one unit of `exposure`. In the fit's outcomes, the means are "
            "rates, and the SDs are those of counts over the source's own follow-up."
        )
        if not 1 / _FURTHEST_FOLLOW_UP < (typical := records.exposure.mean()) < _FURTHEST_FOLLOW_UP:
            warnings.append(
                f"The source's patients were followed for {typical:.3g} units of `exposure` on average, but "
                "new patients are followed for 1. Set `exposure_unit` to the follow-up that you plan, in the "
                "column's own units."
            )
    if np.ptp(records.outcome) and np.isin(records.outcome, (0, 1)).all():
        ones = np.bincount(records.arm, records.outcome)
        warnings += _few_events(records, ones, np.minimum(ones, np.bincount(records.arm) - ones))
    elif records.outcome.min() == 0 and fit.noise.counts and np.ptp(records.outcome):
        totals = np.bincount(records.arm, records.outcome)
        warnings += _few_events(records, totals, totals)
    return OutcomeMatch(_EFFECTS[scale], facts, warnings, _outcomes(records, outcomes))


def _warning(found: Discrepancy) -> str:
    aspect, source, fitted, arm, at = found
    replay = "Check what you conclude by a replay."
    match aspect:
        case "events":
            return f"{source:.1%} have an event in the source, but {fitted:.1%} of the new ones. {replay}"
        case "spread":
            return f"On the arm {arm!r}, outcomes have SD {fitted:.3g}, against {source:.3g} in the source."
        case "curve":
            return f"On the arm {arm!r}, the fitted curve is up to {fitted:.2f} from the source's. {replay}"
        case "shape":
            return (
                f"{source:.0%} of the source's outcomes are at most {at[0]:g}, but {fitted:.0%} of the new "
                f"ones. {replay}"
            )
        case "pile":
            return f"{source:.0%} of the source's outcomes are {at[0]:g}, but {fitted:.0%} of the new ones."
        case "range":
            return (
                f"{fitted:.0%} of the new outcomes lie outside the source's range of {at[0]:g} to "
                f"{at[1]:g}. If that is the whole of a rating scale, the fit ignores its ends: check by a "
                "replay, or name the values that count as a success or failure in `event`."
            )


def _gaps(covariates: pd.DataFrame) -> list[str]:
    if not (incomplete := covariates.isna().any(axis=1).sum()):
        return []
    return [f"The {incomplete:,} patients who lack a covariate are in the fit. New patients lack none."]


def _arm_means(data: Data) -> Floats:
    return np.asarray(
        np.bincount(data.arm, data.exposure * data.outcome) / np.bincount(data.arm, data.exposure)
    )


def _explained(data: Data, regression: ScaleRegression) -> list[str]:
    within_arms = data.exposure @ (data.outcome - _arm_means(data)[data.arm]) ** 2
    if not within_arms:
        return []
    share = 1 - data.exposure @ (data.outcome - regression.held_out) ** 2 / within_arms
    return [
        f"On held-out patients (one at a time), the chosen terms explain {max(share, 0):.0%} of the variance "
        "within arms."
    ]


def _dependence(source: pd.DataFrame, patients: pd.DataFrame) -> list[str]:
    def correlations(table: pd.DataFrame) -> Floats:
        columns = [v.cat.codes.where(v.notna()) if v.dtype == "category" else v for _, v in table.items()]
        return pd.concat(columns, axis=1).rank().corr().to_numpy()

    gaps = np.nan_to_num(np.abs(correlations(source) - correlations(patients)))
    first, second = sorted(divmod(int(gaps.argmax()), len(gaps)))
    if first == second:
        return []
    return [
        f"The covariates' rank correlations are within {gaps.max():.2f} of the source's; the widest gap is "
        f"for {source.columns[first]!r} and {source.columns[second]!r}."
    ]


def _outcomes(records: PatientTable, outcomes: Floats) -> list[TableRow]:
    exposures = np.bincount(records.arm, records.exposure) / np.bincount(records.arm)
    return [
        {"arm": name} | _moments(records.outcome[records.arm == arm], outcomes[:, arm], exposures[arm])
        for arm, name in enumerate(records.arms)
    ]


def _effects(records: PatientTable, fit: Fit, means: Floats, better: str) -> list[TableRow]:
    observed = _arm_means(records.as_data())
    contrasts = means - means[:, :1]
    # Arms that tie must not differ by a rounding error.
    contrasts[np.abs(contrasts) <= 1e-12 * np.abs(means)] = 0
    gains = contrasts * (1 if better == "higher" else -1)
    effects = contrasts.mean(axis=0)
    effects[np.abs(effects) <= 1e-9 * contrasts.std(axis=0)] = 0
    return [
        {
            "arm": name,
            "source effect": float(observed[arm] - observed[0]),
            "fitted effect": float(effects[arm]),
            "its standard error": float(fit.regression.effect_errors[arm]),
            "SD between patients": float(np.round(contrasts[:, arm].std(), 12)),
            "share who benefit": float(np.mean(gains[:, arm] > 0)),
            "share harmed": float(np.mean(gains[:, arm] < 0)),
        }
        for arm, name in enumerate(records.arms)
        if arm
    ]


def _covariate(name: object, source: "pd.Series", fitted: "pd.Series") -> TableRow:
    source = source.dropna()
    if source.dtype == "category":
        commonest = source.mode().iloc[0]
        name, source, fitted = f"{name} = {commonest}", source == commonest, fitted == commonest
    return {"covariate": str(name)} | _moments(source.to_numpy(dtype=float), fitted.to_numpy(dtype=float))


def _moments(source: Floats, fitted: Floats, exposure: float = 1.0) -> TableRow:
    return {
        "source mean": float(source.mean() / exposure),
        "fitted mean": float(fitted.mean() / exposure),
        "source SD": float(source.std(ddof=1)) if len(source) > 1 else None,
        "fitted SD": float(fitted.std(ddof=1)),
    }


def _truth_facts(records: PatientTable, fit: Fit, effect: str, is_uncertain: bool) -> list[str]:
    regression, supposed, facts = fit.regression, fit.supposed, []
    if effect != "difference":
        facts.append(f"Even at one {effect}, the difference between arms varies with the prognosis.")
    if regression.modifiers:
        found = ", ".join(f"{modifier.term} (p {_p_value(modifier.p)})" for modifier in regression.modifiers)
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


def _truth_warnings(
    records: PatientTable, fit: Fit, effect: str, means: Floats, is_uncertain: bool
) -> list[str]:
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


def _taken_as_true(records: PatientTable, fit: Fit) -> list[str]:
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


def _few_events(records: PatientTable, events: Integers, informative: Integers) -> list[str]:
    """Counts by arm. Where nearly all have the event, those who do not are the `informative` ones."""
    arms = zip(records.arms, events, informative, np.bincount(records.arm), strict=True)
    return [
        f"The arm {name!r} has {count:g} events in {size} patients, so its fitted risks are very rough."
        for name, count, telling, size in arms
        if telling < _FEW_EVENTS
    ]


def _p_value(p: float) -> str:
    return "< 0.0001" if p < 1e-4 else f"= {p:.1g}"
