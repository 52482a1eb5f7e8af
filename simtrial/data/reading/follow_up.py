"""Summarize censored times by arm: follow-up, restricted means, the log-rank test and hazard ratios."""

import numpy as np
from scipy.special import chdtrc

from simtrial.data.reading import cells
from simtrial.data.reading.extract import ReadingNotes, TableRow
from simtrial.data.reading.strata import strata_of, stratum_weights
from simtrial.data.table import PatientTable
from simtrial.errors import InputError
from simtrial.outcomes import SurvivalOutcome
from simtrial.stats.arrays import Flags, Floats
from simtrial.stats.survival import LogRank, cox, kaplan_meier, log_rank

_FEW_AT_RISK = 5


def pseudo_observations(records: PatientTable, kind: SurvivalOutcome) -> Floats:
    """Return pseudo-observations of time up to the horizon, which average to Kaplan-Meier's by arm."""
    return kind.pseudo_observations(records.as_data(), stratum_weights(records))


def check_horizon(records: PatientTable, kind: SurvivalOutcome | None, notes: ReadingNotes) -> None:
    data, arms = records.as_data(), range(len(records.arms))
    longest = np.array([data.outcome[data.arm == arm].max() for arm in arms])
    if kind is None:
        raise InputError(
            "`horizon` is missing. Arms are compared by their mean time without an event up to it, so give "
            f"the time that matters, in the outcome's units. Every arm was followed to {longest.min():g}."
        )
    if kind.horizon > longest.max() or any(kind.obstacle(data, arm) for arm in arms):
        raise InputError(
            f"the `horizon`, {kind.horizon:g} {kind.per}s, is past the follow-up: the longest time on "
            f"{cells.show(records.arms[longest.argmin()])} is {longest.min():g}. Give a horizon of at most "
            f"that, or set `per` if the times are not in {kind.per}s."
        )
    if not (~data.censored & (data.outcome < kind.horizon)).any():
        raise InputError(
            f"nobody has an event before the `horizon`, {kind.horizon:g} {kind.per}s, so the arms cannot "
            f"differ. Give a later one, in the outcome's units: every arm was followed to {longest.min():g}."
        )
    for arm, name in enumerate(records.arms):
        own = data.arm == arm
        reached = (data.outcome[own] >= kind.horizon).sum()
        if reached < _FEW_AT_RISK <= (data.censored & (data.outcome < kind.horizon))[own].sum():
            notes.warnings.append(
                f"On the arm {cells.show(name)}, only {reached} were followed to the horizon, so the end "
                "of its curve is rough. Consider an earlier `horizon`."
            )


def follow_up_tables(
    records: PatientTable, kind: SurvivalOutcome, notes: ReadingNotes
) -> dict[str, list[TableRow]]:
    data, weights = records.as_data(), stratum_weights(records)
    time, event, pseudo_values = data.outcome, ~data.censored, pseudo_observations(records, kind)
    arms: list[TableRow] = []
    follow_up: list[TableRow] = []
    for arm, name in enumerate(records.arms):
        own = data.arm == arm
        arms.append(
            {
                "arm": name,
                "patients": int(own.sum()),
                "events": int(event[own].sum()),
                "censored": int(data.censored[own].sum()),
                "restricted mean": float(np.average(pseudo_values[own], weights=weights[own])),
                "its standard error": _greenwood_standard_error(pseudo_values, own, records),
                "left out": notes.without_outcome[name],
            }
        )
        follow_up.append(
            {
                "arm": name,
                "median time to event": _kaplan_meier_median(time[own], event[own], weights[own]),
                "median follow-up": _kaplan_meier_median(time[own], ~event[own], weights[own]),
                "longest follow-up": float(time[own].max()),
                "events by the horizon": int((event & (time <= kind.horizon))[own].sum()),
                "followed to the horizon": int((time[own] >= kind.horizon).sum()),
            }
        )
    return {
        "Arms": arms,
        "Follow-up": follow_up,
        "Hazard ratios against the control": _hazard_ratios(records),
    }


def log_rank_fact(records: PatientTable) -> str:
    data, strata, arms = records.as_data(), strata_of(records), len(records.arms)
    tests = [
        log_rank(data.outcome[own], ~data.censored[own], data.arm[own], arms)
        for own in (strata == stratum for stratum in np.unique(strata))
    ]
    chi_square = LogRank(*(np.sum(parts, axis=0) for parts in zip(*tests, strict=True))).chi_square
    return (
        f"Over all follow-up, the {'stratified ' if len(tests) > 1 else ''}log-rank test gives a "
        f"chi-square of {chi_square:.7g} on {arms - 1} degree{'s' if arms > 2 else ''} of freedom "
        f"(p = {chdtrc(arms - 1, chi_square):.2g})."
    )


def _greenwood_standard_error(values: Floats, own: Flags, records: PatientTable) -> float:
    """Return Greenwood's standard error, allowing for sampling error in the strata's shares."""
    strata, weights = strata_of(records), stratum_weights(records)
    means = (np.bincount(strata[own], values[own]) / np.bincount(strata[own]))[strata]
    return float(np.linalg.norm(own * weights * (values - means) + means - means.mean()) / len(values))


def _kaplan_meier_median(time: Floats, event: Flags, weights: Floats) -> float | None:
    curve = kaplan_meier(time, event, weights)
    reached = curve.times[curve.survival <= 0.5 + 1e-12]
    return float(reached[0]) if len(reached) else None


def _hazard_ratios(records: PatientTable) -> list[TableRow]:
    """Fit Cox's model on the arm and any strata. An arm with no events has no finite ratio."""
    data, strata = records.as_data(), strata_of(records)
    has_events = np.bincount(data.arm, ~data.censored) > 0
    compared, rows = np.flatnonzero(has_events)[1:], has_events[data.arm]
    if not has_events[0] or not len(compared):
        return []
    design = np.hstack([data.arm[:, None] == compared, strata[:, None] == np.unique(strata)[1:]])
    fit = cox(1.0 * design[rows], data.outcome[rows], ~data.censored[rows])
    errors = np.sqrt(fit.covariance.diagonal())
    return [
        {
            "arm": records.arms[arm],
            "hazard ratio": float(np.exp(log)),
            "its logarithm": float(log),
            "the logarithm's standard error": float(error),
        }
        for arm, log, error in zip(compared, fit.coefficients, errors, strict=False)
    ]
