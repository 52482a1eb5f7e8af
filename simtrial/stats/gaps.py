"""Fill the gaps in repeated measures, so that whoever has a reading has all those before it."""

import numpy as np

from simtrial.stats.arrays import Flags, Floats, Integers

_MOST_STEPS, _TOLERANCE = 200, 1e-7
_LEAST_VARIANCE = 1e-9


def filled(design: Floats, values: Floats, is_gap: Flags, weights: Floats) -> tuple[Integers, Floats, Floats]:
    """Return each new row's patient, its share of them, and its `values`, which are in standard units.

    A patient with gaps becomes several rows, with the mean and covariance that a multivariate normal
    regression on the `design` gives their gaps. A linear fit to the rows is then that of maximum likelihood.
    """
    whole = np.flatnonzero(~is_gap.any(axis=1))
    owners, shares, rows = [whole], [np.ones(len(whole))], [values[whole]]
    if is_gap.any():
        for patients, expected, covariance in _conditionals(design, values, weights):
            if (gaps := is_gap[patients[0]]).any():
                variances, axes = np.linalg.eigh(covariance[np.ix_(gaps, gaps)])
                steps = (axes * np.sqrt(np.maximum(variances, 0) * gaps.sum())).T
                for step in (*steps, *-steps):
                    row = values[patients]
                    row[:, gaps] = expected[:, gaps] + step
                    owners.append(patients)
                    shares.append(np.full(len(patients), 0.5 / len(steps)))
                    rows.append(row)
    return np.concatenate(owners), np.concatenate(shares), np.concatenate(rows)


def _conditionals(design: Floats, values: Floats, weights: Floats) -> list[tuple[Integers, Floats, Floats]]:
    """For each pattern of missing values: its patients, their expected values and those values' covariance.

    This is the EM algorithm, with an unstructured covariance.
    """
    is_missing = np.isnan(values)
    weights = weights * ~is_missing.all(axis=1)
    patterns, pattern = np.unique(is_missing, axis=0, return_inverse=True)
    members = [np.flatnonzero(pattern == each) for each in range(len(patterns))]
    expected, spreads = np.nan_to_num(values), np.zeros((len(patterns), *[values.shape[1]] * 2))
    spreads[:] = patterns[:, None] * np.eye(values.shape[1])
    projection = np.linalg.pinv(design * np.sqrt(weights)[:, None]) * np.sqrt(weights)
    for _ in range(_MOST_STEPS):
        means, before = design @ (projection @ expected), expected.copy()
        residuals, unseen = expected - means, np.tensordot(np.bincount(pattern, weights), spreads, 1)
        covariance = ((residuals.T * weights) @ residuals + unseen) / weights.sum()
        covariance += _LEAST_VARIANCE * np.eye(len(covariance))
        for spread, lacking, patients in zip(spreads, patterns, members, strict=True):
            slopes = np.linalg.solve(covariance[np.ix_(~lacking, ~lacking)], covariance[~lacking])
            spread[:] = covariance - covariance[:, ~lacking] @ slopes
            predicted = means[patients] + residuals[np.ix_(patients, ~lacking)] @ slopes
            expected[patients] = np.where(lacking, predicted, values[patients])
        if np.abs(expected - before).max() < _TOLERANCE:
            break
    return [(patients, expected[patients], spread) for patients, spread in zip(members, spreads, strict=True)]
