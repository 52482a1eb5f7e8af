"""Find where the outcomes that a fit will simulate are unlike those of its source."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from populations.fitting.fit import Fit
from populations.fitting.semiparametric import SemiparametricRegression
from simtrial.contracts import Floats, PatientTable
from simtrial.stats.hazards import KOLMOGOROV_1_PERCENT

# A discrepancy must be beyond chance, and also large enough to matter.
_NORMAL_1_PERCENT = 2.58
_EVENTS_TOLERANCE = 0.1
_GAP_TOLERANCE = 0.05
_SPREAD_TOLERANCE = 0.2
_SHARE_TOLERANCE = 0.1


class Discrepancy(NamedTuple):
    """A figure of the source, and the same of the new patients."""

    aspect: Literal["events", "spread", "range", "pile", "shape", "curve"]
    source: float
    fitted: float
    arm: str | None = None
    """None for all arms together."""
    at: tuple[float, ...] = ()
    """The outcomes that the figures concern."""


def discrepancies(records: PatientTable, fit: Fit) -> list[Discrepancy]:
    """Compare the fit before any supposition, since those are meant to depart from the source."""
    means = fit.without_suppositions().means(fit.patients.reference())
    outcomes = fit.noise.draw_like_source(means, np.random.default_rng(1))
    if isinstance(fit.regression, SemiparametricRegression):
        return list(_of_curves(records, fit.regression, outcomes))
    # The fit adjusts each arm for chance imbalance, which cancels when the arms are mixed as in the source.
    source, rows = records.outcome, np.arange(len(outcomes))
    mixed = outcomes[rows, np.sort(records.arm)[rows * len(source) // len(rows)]]
    if not np.ptp(source):
        return []
    found: list[Discrepancy] = []
    if fit.noise.counts and source.min() == 0:
        found += _of_events(float(np.mean(source > 0)), float(np.mean(mixed > 0)), len(source))
    if not np.isin(source, (0, 1)).all():
        found += [*_of_spread(records, outcomes), *_of_range(source, mixed)]
    # Any of those would show in the shape too.
    return found or list(_of_shape(source, mixed))


def _of_curves(
    records: PatientTable, regression: SemiparametricRegression, outcomes: Floats
) -> Iterator[Discrepancy]:
    data, shares, known = regression.data, [], 0
    for arm, name in enumerate(records.arms):
        own = data.arm == arm
        agreement = regression.likelihood.agreement(data[own], regression.weights[own], outcomes[:, arm])
        if _is_wide(agreement.gap, agreement.patients):
            yield Discrepancy("curve", 0.0, agreement.gap, name)
        shares.append(agreement.event_shares)
        known += agreement.patients
    if None not in shares:
        source, fitted = np.average(np.array(shares), axis=0, weights=np.bincount(data.arm))
        yield from _of_events(source, fitted, known)


def _of_events(source: float, fitted: float, patients: int) -> Iterator[Discrepancy]:
    """Compare the shares who have an event, on the arcsine scale, where their variance is constant."""
    score = 2 * np.sqrt(patients) * abs(np.arcsin(np.sqrt(fitted)) - np.arcsin(np.sqrt(source)))
    if score > _NORMAL_1_PERCENT and abs(fitted - source) > _EVENTS_TOLERANCE * source:
        yield Discrepancy("events", source, fitted)


def _of_spread(records: PatientTable, outcomes: Floats) -> Iterator[Discrepancy]:
    for arm, name in enumerate(records.arms):
        own = records.outcome[records.arm == arm]
        source, fitted = own.std(ddof=1), outcomes[:, arm].std()
        # An arm of zeros has a warning of its own.
        if own.any() and abs(fitted - source) > _SPREAD_TOLERANCE * source + 1e-9 * abs(own.mean()):
            yield Discrepancy("spread", source, fitted, name)


def _of_range(source: Floats, simulated: Floats) -> Iterator[Discrepancy]:
    ends = source.min(), source.max()
    beyond = float(np.mean((simulated < ends[0]) | (simulated > ends[1])))
    # Of new patients just like the source's, 2 in n + 1 would fall outside its range.
    if beyond > 0.01 + 4 / len(source):
        yield Discrepancy("range", 0.0, beyond, at=ends)
    for end in ends:
        theirs, ours = np.mean(source == end), np.isclose(simulated, end, rtol=1e-9, atol=0).mean()
        if theirs - ours > _SHARE_TOLERANCE:
            yield Discrepancy("pile", theirs, ours, at=(end,))


def _of_shape(source: Floats, simulated: Floats) -> Iterator[Discrepancy]:
    values, counts = np.unique(source, return_counts=True)
    theirs = counts.cumsum()[:-1] / len(source)
    # Halfway between the source's values, so that their rounding makes no gap.
    ours = np.searchsorted(np.sort(simulated), (values[:-1] + values[1:]) / 2) / len(simulated)
    widest = np.abs(theirs - ours).argmax()
    if _is_wide(abs(theirs[widest] - ours[widest]), len(source)):
        yield Discrepancy("shape", theirs[widest], ours[widest], at=(values[widest],))


def _is_wide(gap: float, patients: int) -> bool:
    """Judge the widest gap between two distribution functions."""
    return bool(gap > max(_GAP_TOLERANCE, KOLMOGOROV_1_PERCENT / np.sqrt(max(patients, 1))))
