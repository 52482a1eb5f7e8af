"""How well a fitted population matches the table that it came from."""

from dataclasses import replace

import numpy as np
import pandas as pd

from populations.fitting.fit import FOLDS, Fit, arm_means
from populations.fitting.regression import FALSE_ALARMS
from populations.reading import TableRow
from simtrial.contracts import Account, Floats, Records

_SIMULATED = 10_000
_SMALL_SOURCE = 100
_SPREAD_TOLERANCE = 0.2


def add_match(account: Account, records: Records, fit: Fit, heterogeneity: float, better: str) -> Account:
    rng = np.random.default_rng(1)
    patients = fit.patients.draw(_SIMULATED, rng)
    means = fit.means(patients)
    outcomes = fit.noise.draw(means, rng)
    facts = [
        f"New patients come from a fit to these rows. Their outcomes are {fit.noise.description}.",
        f"The fitted figures come from {_SIMULATED:,} new patients, at `heterogeneity` = {heterogeneity:g}.",
        *_explained(records, fit),
        *_dependence(records.covariates, patients),
    ]
    warnings = [
        "This population's truth is a regression on lines, curves, categories and pairs of covariates. "
        "It favours estimators like that one, such as `linear`. Check a ranking of them by a replay."
    ]
    if fit.modifiers:
        found = ", ".join(f"{modifier.term} (p {_p_value(modifier.p)})" for modifier in fit.modifiers)
        facts.append(f"The treatment effect varies with {found}.")
    elif heterogeneity:
        warnings.append(
            f"No covariate changes the effect beyond chance (at {sum(FALSE_ALARMS.values()):.0%} over "
            "all tests), so one arm is best for everyone and `heterogeneity` has nothing to scale. A small "
            "trial can hide such a covariate: to suppose one, use a `formula` population."
        )
    if len(records.arm) < _SMALL_SOURCE:
        warnings.append(
            f"A fit to {len(records.arm)} patients is rough, yet the simulation takes it as true."
        )
    if heterogeneity == 1:  # Any other value is meant to depart from the source.
        warnings += _spread_warnings(records, outcomes)
    tables = {
        "Fit: outcomes": _outcomes(records, outcomes),
        "Fit: effects against the control": _effects(records, means, better),
        "Fit: covariates": [_covariate(name, records.covariates[name], patients[name]) for name in patients],
    }
    return replace(
        account,
        facts=account.facts + facts,
        tables=account.tables | tables,
        warnings=account.warnings + warnings,
    )


def _spread_warnings(records: Records, outcomes: Floats) -> list[str]:
    warnings = []
    for arm, name in enumerate(records.arms):
        source, fitted = records.outcome[records.arm == arm].std(ddof=1), outcomes[:, arm].std()
        if abs(fitted - source) > _SPREAD_TOLERANCE * source + 1e-9 * abs(outcomes[:, arm].mean()):
            warnings.append(
                f"On the arm {name!r}, outcomes have SD {fitted:.3g}, against {source:.3g} in the source."
            )
    return warnings


def _p_value(p: float) -> str:
    return "< 0.0001" if p < 1e-4 else f"= {p:.1g}"


def _explained(records: Records, fit: Fit) -> list[str]:
    within_arms = np.mean((records.outcome - arm_means(records.arm, records.outcome)[records.arm]) ** 2)
    if not within_arms:
        return []
    share = 1 - np.mean((records.outcome - fit.held_out) ** 2) / within_arms
    return [
        f"On held-out patients ({FOLDS} folds), the fit explains {share:.1%} of the variance within arms."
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


def _effects(records: Records, means: Floats, better: str) -> list[TableRow]:
    observed = arm_means(records.arm, records.outcome)
    contrasts = means - means[:, :1]
    return [
        {
            "arm": name,
            "source effect": float(observed[arm] - observed[0]),
            "fitted effect": float(contrasts[:, arm].mean()),
            "SD between patients": float(np.round(contrasts[:, arm].std(), 12)),
            "share who benefit": float(np.mean(contrasts[:, arm] * (1 if better == "higher" else -1) > 0)),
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
