"""How well a fitted population's times to an event match the source's Kaplan-Meier curves."""

import numpy as np

from populations.fitting.findings import OutcomeMatch, few_events, p_value
from populations.fitting.fit import Fit
from populations.fitting.hazards import HazardRegression
from populations.fitting.truth import Suppositions
from simtrial.contracts import Floats, Records, SurvivalOutcome, kaplan_meier
from simtrial.data.reading import TableRow
from simtrial.data.reading.follow_up import observed, restricted_times
from simtrial.data.reading.strata import stratum_weights

_TOLERANCE = 0.05
# Kolmogorov's 1% point.
_BY_CHANCE = 1.63


def match_curves(
    records: Records, fit: Fit, kind: SurvivalOutcome, means: Floats, times: Floats
) -> OutcomeMatch:
    regression, data, weights = fit.regression, observed(records), stratum_weights(records)
    assert isinstance(regression, HazardRegression)
    events, restricted = np.bincount(data.arm, ~data.censored), restricted_times(records, kind)
    warnings = few_events(records, events, events)
    arms: list[TableRow] = []
    for arm, name in enumerate(records.arms):
        own = data.arm == arm
        curve = kaplan_meier(data.outcome[own], ~data.censored[own], weights[own])
        # Times of 0 are rounded ones, which a continuous curve cannot follow.
        at = np.append(curve.times[(curve.times > 0) & (curve.times < kind.horizon)], kind.horizon)
        source = np.append(1, curve.survival)[np.searchsorted(curve.times, at, side="right")]
        fitted = 1 - np.searchsorted(np.sort(times[:, arm]), at, side="right") / len(times)
        gap = float(np.abs(source - fitted).max())
        arms.append(
            {
                "arm": name,
                "source mean": float(np.average(restricted[own], weights=weights[own])),
                "fitted mean": float(means[:, arm].mean()),
                "source event-free": float(source[-1]),
                "fitted event-free": float(fitted[-1]),
                "widest gap": gap,
            }
        )
        known = (~data.censored | (data.outcome >= kind.horizon))[own].sum()
        if fit.supposed == Suppositions() and gap > max(_TOLERANCE, _BY_CHANCE / np.sqrt(known)):
            warnings.append(f"On the arm {name!r}, the fitted curve is up to {gap:.2f} from the source's.")
    course = (
        "changes with time, so each arm has its own baseline hazard, and the best arm can depend on prognosis"
        if regression.is_changing
        else "shows no clear trend with time, so the arms share a baseline hazard"
    )
    facts = [
        f"The hazard ratio {course} (p {p_value(regression.trend_p)}).",
        "In the fit's outcomes, the means are restricted ones, the event-free shares are at the horizon, and "
        "the gap is between the fitted curve and Kaplan-Meier's up to there.",
    ]
    return OutcomeMatch("hazard ratio", facts, warnings, arms)
