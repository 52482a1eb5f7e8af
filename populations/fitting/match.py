"""How well a fitted population matches the table that it came from."""

from dataclasses import replace

import numpy as np
import pandas as pd

from populations.fitting.curves import match_curves
from populations.fitting.findings import OutcomeMatch, few_events, truth_facts, truth_warnings
from populations.fitting.fit import Fit
from populations.fitting.truth import Suppositions
from simtrial.contracts import Account, Floats, Integers, Outcome, Records, SurvivalOutcome
from simtrial.data.reading import TableRow
from simtrial.data.reading.follow_up import restricted_times

_SPREAD_TOLERANCE = 0.2
_SHARE_TOLERANCE = 0.1
_EFFECTS = {"identity": "difference", "logit": "odds ratio", "log": "ratio"}


def add_match(
    account: Account, records: Records, fit: Fit, kind: Outcome, better: str, is_uncertain: bool
) -> Account:
    patients = fit.patients.reference()
    means = fit.truth.means(patients)
    outcomes = fit.noise.draw(means, np.random.default_rng(1))
    if isinstance(kind, SurvivalOutcome):
        own = match_curves(records, fit, kind, means, outcomes)
        records = replace(records, outcome=restricted_times(records, kind))
    else:
        own = _match_values(records, fit, outcomes)
    facts = [
        f"New patients come from a fit to these rows. Their outcomes are {fit.noise.description}.",
        *own.facts,
        "The fitted effects are adjusted for the covariates. The source effects are plain differences.",
        f"The fitted figures come from {len(patients):,} new patients, at `heterogeneity` = "
        f"{fit.supposed.heterogeneity:g}.",
        *_dependence(records.covariates, patients),
        *_gaps(records.covariates),
        *truth_facts(records, fit, own.effect, is_uncertain),
    ]
    warnings = truth_warnings(records, fit, own.effect, means, is_uncertain) + own.warnings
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


def _match_values(records: Records, fit: Fit, outcomes: Floats) -> OutcomeMatch:
    scale = fit.regression.scale.name
    facts = [
        f"The fit is on the {scale} scale, because {fit.reason_for_scale}. An effect that does not vary is "
        f"then the same {_EFFECTS[scale]} for everyone. Set `scale` to overrule this.",
        *_explained(records, fit),
    ]
    warnings = []
    if np.ptp(records.outcome) and np.isin(records.outcome, (0, 1)).all():
        ones = np.bincount(records.arm, records.outcome)
        warnings += few_events(records, ones, np.minimum(ones, np.bincount(records.arm) - ones))
    if fit.supposed == Suppositions():  # Anything else is meant to depart from the source.
        warnings += _spread_warnings(records, outcomes) + _range_warnings(records.outcome, outcomes)
    return OutcomeMatch(_EFFECTS[scale], facts, warnings, _outcomes(records, outcomes))


def _spread_warnings(records: Records, outcomes: Floats) -> list[str]:
    warnings = []
    for arm, name in enumerate(records.arms):
        source, fitted = records.outcome[records.arm == arm].std(ddof=1), outcomes[:, arm].std()
        if abs(fitted - source) > _SPREAD_TOLERANCE * source + 1e-9 * abs(outcomes[:, arm].mean()):
            warnings.append(
                f"On the arm {name!r}, outcomes have SD {fitted:.3g}, against {source:.3g} in the source."
            )
    return warnings


def _range_warnings(source: Floats, outcomes: Floats) -> list[str]:
    warnings = []
    beyond = np.mean((outcomes < source.min()) | (outcomes > source.max()))
    # Of new patients just like the source's, 2 in n + 1 would fall outside its range.
    if np.ptp(source) and beyond > 0.01 + 4 / len(source):
        warnings.append(
            f"{beyond:.0%} of the new outcomes lie outside the source's range of {source.min():g} to "
            f"{source.max():g}. If that is the whole of a rating scale, the fit ignores its ends: check by a "
            "replay, or name the values that count as a success or failure in `event`."
        )
    for end in {source.min(), source.max()} if np.ptp(source) else ():
        theirs, ours = np.mean(source == end), np.isclose(outcomes, end, rtol=1e-9, atol=0).mean()
        if len(np.unique(source)) > 2 and theirs - ours > _SHARE_TOLERANCE:
            warnings.append(
                f"{theirs:.0%} of the source's outcomes are {end:g}, but {ours:.0%} of the new ones."
            )
    return warnings


def _gaps(covariates: pd.DataFrame) -> list[str]:
    if not (incomplete := covariates.isna().any(axis=1).sum()):
        return []
    return [f"The {incomplete:,} patients who lack a covariate are in the fit. New patients lack none."]


def _arm_means(arm: Integers, values: Floats) -> Floats:
    return np.asarray(np.bincount(arm, values) / np.bincount(arm))


def _explained(records: Records, fit: Fit) -> list[str]:
    within_arms = np.mean((records.outcome - _arm_means(records.arm, records.outcome)[records.arm]) ** 2)
    if not within_arms:
        return []
    share = 1 - np.mean((records.outcome - fit.regression.held_out) ** 2) / within_arms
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


def _outcomes(records: Records, outcomes: Floats) -> list[TableRow]:
    return [
        {"arm": name} | _moments(records.outcome[records.arm == arm], outcomes[:, arm])
        for arm, name in enumerate(records.arms)
    ]


def _effects(records: Records, fit: Fit, means: Floats, better: str) -> list[TableRow]:
    observed = _arm_means(records.arm, records.outcome)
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


def _moments(source: Floats, fitted: Floats) -> TableRow:
    return {
        "source mean": float(source.mean()),
        "fitted mean": float(fitted.mean()),
        "source SD": float(source.std(ddof=1)) if len(source) > 1 else None,
        "fitted SD": float(fitted.std(ddof=1)),
    }
