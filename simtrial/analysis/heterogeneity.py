"""Whether the effect differs between patients, on the scale of the outcome's usual regression.

Each covariate's interaction with each arm gets a score test, and the largest is judged by Šidák's bound. The
tests are conditional on the covariates, so choosing patients by them does no harm and needs no weights. A
misfitted main effect does none either, since the arms are randomized.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from simtrial.analysis.sample import Sample
from simtrial.contracts import Flags, Floats
from simtrial.stats.newton import maximize

FEWEST_OUTCOMES = 20
SHARE_FOR_CURVES = 0.2
"""The share of the error rate that is spent on effects that bend, and not on trends."""
FARTHEST_DEVIATIONS = 3


def modifier_p_values(sample: Sample) -> dict[str, float]:
    """Each covariate's p-value, allowing for all the tests, in rising order. Empty if none can be made."""
    known, kind = sample.known, sample.design.setting.outcome
    arms = np.flatnonzero(np.bincount(known.arm) >= 2)
    if len(known) < FEWEST_OUTCOMES or len(arms) < 2 or sample.record.patients.barred.any():
        return {}
    names, columns, is_curve = _terms(sample)
    if not names:
        return {}
    weights = sample.allocation_weights * sample.dropout_weights
    patients = replace(
        sample.patients, weights=weights, covariates=columns, factors=np.empty((len(known), 0), np.int64)
    )
    if kind.information_count(patients) < 2:
        return {}
    design, likelihood = kind.main_effects(patients)
    residuals, variances, _ = likelihood.residuals(maximize(likelihood, np.zeros(design.shape[1])).point)
    if (freedom := len(known) - design.shape[1]) < 2 or np.abs(residuals).max() < 1e-6:
        return {}
    working, smallest = weights * variances, np.ones(len(names))
    centred = columns - working @ columns / working.sum()
    nuisance = np.column_stack([np.ones(len(known)), design])
    gram = (nuisance.T * working) @ nuisance
    # The ridge keeps many columns from fitting the interactions away where events are few.
    gram.flat[:: len(gram) + 1] += working.mean()
    projection = np.linalg.solve(gram, nuisance.T * working)
    dispersion = np.square(residuals).sum() / variances.sum()
    compared = arms[1:] if len(arms) == 2 else arms
    for arm in compared:
        is_own = known.arm == arm
        products = (is_own - working @ is_own / working.sum())[:, None] * centred
        products = (products - nuisance @ (projection @ products)) * weights[:, None]
        # The sandwich variance fails on an arm without events, and the model's own where the noise varies.
        spread = np.maximum(np.square(residuals) @ products**2, dispersion * variances @ products**2)
        t = residuals @ products / np.sqrt(np.maximum(spread * len(known) / freedom, 1e-300))
        smallest = np.minimum(smallest, 2 * stdtr(freedom, -np.abs(t)))
    curves = SHARE_FOR_CURVES * is_curve.any()
    shares = np.where(is_curve, curves / max(is_curve.sum(), 1), (1 - curves) / (~is_curve).sum()) / len(
        compared
    )
    adjusted = -np.expm1(np.log1p(-np.minimum(smallest, 1 - 1e-16)) / shares)
    ranked: dict[str, float] = {}
    for position in np.argsort(smallest / shares, kind="stable").tolist():
        ranked.setdefault(names[position], float(adjusted[position]))
    return ranked


def _terms(sample: Sample) -> tuple[list[str], Floats, Flags]:
    """The features that vary, and the squares of those with several values: names, columns, and a flag."""
    design, x = sample.design, sample.known.x.T
    names = np.empty(len(x), dtype=object)
    for name in design.coding.levels:
        names[design.columns_of(name)] = name
    lowest, highest = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
    varies, bends = (lowest < highest)[:, 0], ((lowest < x) & (x < highest)).any(axis=1)
    z = (x - x.mean(axis=1, keepdims=True)) / np.where(varies, x.std(axis=1), 1)[:, None]
    squares = np.minimum(z[bends] ** 2, FARTHEST_DEVIATIONS**2)
    is_curve = np.arange(varies.sum() + bends.sum()) >= varies.sum()
    return [*names[varies], *names[bends]], np.concatenate([z[varies], squares]).T, is_curve
