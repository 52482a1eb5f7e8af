"""Predict the missing outcomes from earlier readings, and say what that adds to an estimate's variance.

From the last visit back, the outcomes and the predictions so far are regressed on all that was known at that
visit, and those who went no further get the fit's prediction. With the identity link, an analysis of the
completed outcomes has the estimate of a mixed model for repeated measures with an unstructured covariance.
With any link, this is the sequential regression of Bang and Robins.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from simtrial.stats import gaps
from simtrial.stats.arrays import Flags, Floats, Integers
from simtrial.stats.glm import fit_glm
from simtrial.stats.links import Scale

# Shrinking the slopes that undo dropout would bring its bias back, so they never get more than this.
MOST_PENALTY = 1.0
INTERCEPT_PENALTY = 1e-9


@dataclass(frozen=True)
class History:
    """What is known of each patient, apart from the outcome and the terms of the adjustment."""

    readings: Floats
    """Patients by visits, with NaN for those not made."""
    causes: Floats
    """Patients by the terms of the covariates on which dropout depends. Each has a slope on each arm."""
    visits: tuple[int, ...] = ()
    """The visits on which dropout depends. They too have a slope on each arm."""

    def __getitem__(self, rows: Flags) -> Self:
        return replace(self, readings=self.readings[rows], causes=self.causes[rows])


class _VisitRegression(NamedTuple):
    """One visit's regression, on the rows that went further."""

    taught: Integers
    predicted: Integers
    gradients: Floats
    """The predictions' slopes on the coefficients."""
    influence: Floats
    """The coefficients' slopes on the responses."""
    residuals: Floats


class Completion:
    def __init__(
        self,
        arms: Flags,
        terms: Floats,
        history: History,
        outcome: Floats,
        weights: Floats,
        scale: Scale,
        ridge: float,
    ) -> None:
        """`arms` are indicators, and `terms` standard scores whose penalty is `ridge`.

        The `outcome` is NaN where it is missing. It may have several columns, which then share their slopes.
        """
        columns = outcome.reshape(len(outcome), -1)
        self.is_observed: Flags = ~np.isnan(columns[:, 0])
        self._shape, cuts = outcome.shape, columns.shape[1]
        weights, level = weights / weights.mean(), np.nanmean(outcome) * scale.is_linear
        course = np.column_stack([history.readings, columns.sum(axis=1)])
        visits = [visit for visit, each in enumerate(history.readings.T) if _varies(each)]
        course = _standardized(course[:, [*visits, -1]])
        reached = np.maximum.accumulate(~np.isnan(course[:, ::-1]), axis=1)[:, ::-1]
        by_arm = (arms[:, :, None] * history.causes[:, None]).reshape(len(arms), -1)
        baseline = np.column_stack([arms, terms, by_arm])
        patient, share, course = gaps.filled(baseline, course, reached & np.isnan(course), weights)
        # From here on there is a row for each of those, and each column of the outcome.
        row, cut = np.divmod(np.arange(len(patient) * cuts), cuts)
        self._patient, self._share, course = patient[row], share[row], course[row]
        self._cell, last = self._patient * cuts + cut, reached.sum(axis=1)[self._patient]
        self._weights, self._scale = weights[self._patient] * self._share, scale
        self._response = columns.ravel()[self._cell] - level
        slight = min(max(ridge, 0.01 * (not scale.is_linear)), MOST_PENALTY)
        designs = [np.column_stack([cut[:, None] == np.arange(1, cuts), baseline[self._patient]])]
        penalties = [INTERCEPT_PENALTY] * (cuts - 1)
        penalties += [INTERCEPT_PENALTY if own.any() else MOST_PENALTY for own in arms[self.is_observed].T]
        penalties += [ridge] * terms.shape[1] + [MOST_PENALTY] * by_arm.shape[1]
        for visit, readings in zip(visits, course.T, strict=False):
            own = arms[self._patient] if visit in history.visits else np.empty((len(row), 0))
            designs.append(np.column_stack([designs[-1], readings, own * readings[:, None]]))
        penalty = np.append(penalties, np.full(designs[-1].shape[1] - len(penalties), slight))
        self._fits = [
            self._fit(designs[step], penalty[: designs[step].shape[1]], last > step, last == step)
            for step in range(len(visits), -1, -1)
            if not step or (last == step).any()
        ]
        values = np.bincount(self._cell, self._share * self._response).reshape(self._shape) + level
        self.values: Floats = np.where(np.isnan(outcome), values, outcome)
        self.gain = self._gain()
        """How many times as precise as the known outcomes alone the readings make an estimate."""
        self.share = self.gain * float(weights @ self.is_observed) / len(weights)
        """Its precision, as a share of what it would be if every outcome were known."""

    def influence(self, loadings: Floats) -> tuple[Floats, Floats]:
        """For a sum of the `values` with these loadings: how it moves with each known outcome, and what each
        patient adds to its error through the regressions.
        """
        own, terms = loadings.ravel()[self._cell] * self._share, np.zeros(len(self._cell))
        for fit in reversed(self._fits):
            passed = own[fit.predicted] @ fit.gradients @ fit.influence
            own[fit.predicted] = 0.0
            own[fit.taught] += passed
            terms[fit.taught] += passed * fit.residuals
        on_known = np.bincount(self._cell, own).reshape(self._shape)
        return on_known.astype(float), np.bincount(self._patient, terms).astype(float)

    def _fit(self, design: Floats, penalty: Floats, taught: Flags, predicted: Flags) -> _VisitRegression:
        scale, known, weights = self._scale, design[taught], self._weights[taught]
        fit = fit_glm(known, self._response[taught], scale, weights=weights, penalty=penalty)
        means, predictions = (scale.mean(each @ fit.coefficients) for each in (known, design[predicted]))
        self._response[predicted] = predictions
        influence = np.linalg.solve(fit.information, known.T * weights)
        leverage = (influence * known.T).sum(axis=0) * scale.slope(means)
        # As MacKinnon and White's HC2, which makes each square unbiased.
        residuals = (self._response[taught] - means) / np.sqrt(np.maximum(1 - leverage, 1e-9))
        gradients = design[predicted] * scale.slope(predictions)[:, None]
        return _VisitRegression(
            np.flatnonzero(taught), np.flatnonzero(predicted), gradients, influence, residuals
        )

    def _gain(self) -> float:
        """Each part of the outcome's variance is averaged over all who reached the visit that reveals it.

        This is the formula of Lu, Luo and Chen ("Sample size estimation for repeated measures analysis in
        randomized clinical trials with missing data").
        """
        sizes = np.array([self._weights[fit.taught].sum() for fit in self._fits])
        squares = [self._weights[fit.taught] @ fit.residuals**2 for fit in self._fits]
        parts = np.maximum(np.diff(squares, prepend=0), 0) / sizes
        is_noisy = parts.sum() > 1e-12 * np.square(self._response).mean() + 1e-12 * (
            not self._scale.is_linear
        )
        return float(parts.sum() / (parts @ (sizes[0] / sizes))) if is_noisy else 1.0


def _varies(values: Floats) -> bool:
    known = values[~np.isnan(values)]
    return len(known) > 1 and bool(np.ptp(known))


def _standardized(columns: Floats) -> Floats:
    centred = columns - np.nanmean(columns, axis=0)
    return np.asarray(centred / np.maximum(np.sqrt(np.nanmean(centred**2, axis=0)), 1e-300))
