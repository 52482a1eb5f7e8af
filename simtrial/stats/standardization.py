"""Each group's mean by regression standardization (g-computation), with sandwich errors.

The regression has an intercept for each group and common slopes. Its predictions for each group are then
averaged over all the patients. With the identity link this is ANCOVA, and with no covariates the plain means.
"""

import math

import numpy as np

from simtrial.stats.arrays import Floats, Integers
from simtrial.stats.comparison import WaldComparison, sandwich_freedom
from simtrial.stats.glm import fit_glm
from simtrial.stats.links import Identity, Scale
from simtrial.stats.sequential_regression import Completion
from simtrial.stats.two_sample import PoissonScore, TwoSampleScore

EVENTS_PER_TERM = 5
POOLED_EVENTS = 30
# These keep collinear columns, and a group or a level without events, from breaking a fit.
LEAST_PENALTY, INTERCEPT_PENALTY = 1e-7, 1e-9
ROUNDING = 1e-12


def standard_scores(columns: Floats) -> Floats:
    """The columns that vary, each with a mean of 0 and a standard deviation of 1."""
    rows = np.ascontiguousarray(columns.T)
    rows = rows[(rows != rows[:, :1]).any(axis=1)]
    rows = rows - rows.sum(axis=1, keepdims=True) / max(len(columns), 1)
    return np.asarray((rows / np.sqrt(np.vecdot(rows, rows) / max(len(columns), 1))[:, None]).T)


def ridge_penalty(terms: int, events: float) -> float:
    """The penalty on standard scores that leaves about `EVENTS_PER_TERM` for each degree of freedom.

    With more events than that it is negligible, and the fit is the usual one.
    """
    return max(EVENTS_PER_TERM * terms - events, LEAST_PENALTY)


class StandardizedMeans:
    def __init__(
        self,
        group: Integers,
        groups: int,
        outcome: Floats,
        covariates: Floats,
        weights: Floats,
        scale: Scale,
        events: float,
        exposure: Floats | float = 1.0,
        completion: Completion | None = None,
    ) -> None:
        """`events` is how many there are to fit slopes to: for a continuous outcome, the patients.

        An outcome that is a rate counts in the fit by its `exposure`. A `completion` has predictions for the
        outcomes that are NaN.
        """
        self._completion, self.gain, self._counted = completion, 1.0, weights
        if completion:
            outcome, self.gain, self._counted = (
                completion.values,
                completion.gain,
                weights * completion.is_observed,
            )
        self._scale = scale
        self._group, self._weights, self._outcome, self._exposure = group, weights, outcome, exposure
        self._totals, known = np.bincount(group, weights, groups), np.bincount(group, self._counted, groups)
        self._effective_totals = self.gain * known
        self.sizes = self.gain * known**2 / np.maximum(np.bincount(group, self._counted**2, groups), 1e-300)
        """Kish's effective size of each group."""
        terms = standard_scores(covariates) if covariates.size else covariates
        scale = scale if terms.size and np.ptp(outcome) else Identity()
        shares, level = weights / weights.sum(), outcome[0] if scale.is_linear else 0.0
        members, centred, counted = group == np.arange(groups)[:, None], outcome - level, shares * exposure
        if terms.size:
            design = np.concatenate([members, terms.T]).T
            penalty = np.full(design.shape[1], ridge_penalty(terms.shape[1], events) / len(group))
            penalty[:groups] = (self._totals == 0) + (not scale.is_linear) * INTERCEPT_PENALTY
            fit = fit_glm(design, centred, scale, weights=counted, penalty=penalty)
            # From here on, groups by patients.
            predicted = scale.mean(fit.coefficients[:groups, None] + terms @ fit.coefficients[groups:])
            slopes, own = scale.slope(predicted), (group, np.arange(len(group)))
            means, fitted = predicted @ shares, predicted[own]
            gradients = np.concatenate([np.diag(slopes @ shares), (slopes * shares) @ terms], axis=1)
            influence = np.linalg.inv(fit.information) @ design.T * counted
            self._loadings, self._spread = gradients @ influence, (predicted - means[:, None]) * shares
            leverage = (influence * design.T).sum(axis=0) * slopes[own]
        else:
            leverage = counted / np.bincount(group, counted)[group]
            self._loadings, self._spread = members * leverage, np.zeros(members.shape)
            means = self._loadings @ centred
            fitted = means[group]
        self._leverage = np.minimum(leverage, 1 - 1e-9)
        # As MacKinnon and White's HC2, which makes each square unbiased.
        self._residuals = (centred - fitted) / np.sqrt(1 - self._leverage)
        self._poisson_variances = (fitted + level) / exposure
        self._rounding = ROUNDING * float(np.abs(outcome).max())
        self.means: Floats = np.where(known > 0, means + level, np.nan)

    def wald(self, group: int, sd: float | None = None) -> WaldComparison:
        """That group against the first. Plain, it is Welch's test, or with a known `sd` the z test."""
        loadings, terms = self._influence(self._loadings[group] - self._loadings[0])
        difference, size = (
            float(self.means[group] - self.means[0]),
            float(self._effective_totals[[0, group]].sum()),
        )
        difference *= abs(difference) > self._rounding
        if sd:
            return WaldComparison(difference, sd * math.sqrt(loadings @ loadings / self.gain), size)
        if (error := math.sqrt(terms @ terms)) <= self._rounding:
            return WaldComparison(difference, 0.0, size)
        skewness = float(((terms / error) ** 3).sum()) if np.ptp(self._weights) else 0.0
        return WaldComparison(difference, error, size, self._freedom(loadings), skewness)

    def score(
        self, group: int, test: type[TwoSampleScore], *, is_ratio: bool, is_binary: bool, unit: float = 1.0
    ) -> TwoSampleScore:
        """That group against the first, as two plain samples that are as precise as the sandwich says."""
        pair = [0, group]
        means = [
            min(max(mean, 0.0), 1.0 if test.variance(2) < 0 else math.inf)
            for mean in self.means[pair].tolist()
        ]
        times = np.bincount(self._group, self._weights * self._exposure)[pair]
        n0, n1 = (self.sizes[pair] * (times / self._totals[pair])).tolist()
        # A group without events has a mean of 0, which its penalty leaves a hair above.
        m0, m1 = (mean * (mean * size > 1e-4) for mean, size in zip(means, (n0, n1), strict=True))
        loadings, terms = self._influence(self._loadings[group] - self._loadings[0])
        is_weighted = bool(np.ptp(self._weights))
        if is_binary:
            # A risk's variance is known, so only the slopes, and not the intercepts, cost degrees of freedom.
            terms = terms * np.sqrt(1 - self._weights / self._totals[self._group])
        noise = float(terms @ terms)
        if test is PoissonScore:
            events = min(min(n0, n1) * (m0 + m1) / 2, self.sizes[pair].min())
            noise = self._steadied(noise, loadings, group, events)
        nominal = np.array([test.variance(m0) / n0, test.variance(m1) / n1])
        has_noise = nominal.sum() * (n0 + n1) ** 2 > 2e-3 and noise > 1e-9 * nominal.sum()
        design_effect = 1.0
        if has_noise:
            gradient = np.array([-(m1 + 0.5 / n1), m0 + 0.5 / n0] if is_ratio else [-1.0, 1.0])
            spread = gradient @ self._spread[pair]
            design_effect = float(noise / nominal.sum() + spread @ spread / (gradient**2 @ nominal))
        freedom = self._freedom(loadings) if has_noise and not is_binary else math.inf
        if has_noise and is_weighted:
            freedom = min(freedom, sandwich_freedom(loadings, self._residuals))
        sizes = n0 / design_effect, n1 / design_effect
        return test((m0, m1), sizes, is_ratio, float(self._effective_totals[pair].sum()), freedom, unit)

    def errors(self, groups: list[int]) -> Floats:
        """Errors for these groups' means that, if independent, would best give those of their differences."""
        count, terms = len(groups), np.array([self._influence(each)[1] for each in self._loadings[groups]])
        apart = np.square(terms - terms.mean(axis=0)).sum(axis=1)
        own = (count * apart - apart.sum() / (count - 1)) / (count - 2) if count > 2 else 2 * apart
        return np.asarray(np.sqrt(np.maximum(own, apart / 100)))

    def effective_sizes(self, groups: list[int]) -> Floats:
        """The sizes of plain samples, with these groups' variances, whose means would be as precise."""
        group, sizes = self._group, self.sizes[groups]
        deviations = (self._outcome - self.means[group]) * (self._exposure / np.mean(self._exposure))
        # A predicted risk stands for an outcome that would have been 0 or 1.
        unseen = (self._counted == 0) * (self._scale.dispersion or 0.0) * self._scale.slope(self._outcome)
        squares = np.bincount(group, self._weights * (deviations**2 + unseen))
        plain = (squares[groups] / self._totals[groups] / np.maximum(sizes - 1, 1)).sum()
        actual = np.square(self.errors(groups)).sum()
        return np.asarray(sizes * plain / actual if min(plain, actual) > self._rounding**2 else sizes)

    def _influence(self, loadings: Floats) -> tuple[Floats, Floats]:
        """For a sum with these loadings: those on the known outcomes, and each patient's term."""
        if self._completion is None:
            return loadings, loadings * self._residuals
        on_known, through_predictions = self._completion.influence(loadings)
        return on_known, loadings * self._residuals + through_predictions

    def _steadied(self, sandwich: float, loadings: Floats, group: int, events: float) -> float:
        """A variance for counts, which leans on the pooled dispersion while the smaller group has few events.

        That group, or the few heavy patients, may by chance have had no large count.
        """
        squares = np.square(self._counted * self._exposure) * np.isin(self._group, (0, group))
        poisson = loadings**2 @ self._poisson_variances / self.gain
        pooled = poisson * (squares @ self._residuals**2) / max(squares @ self._poisson_variances, 1e-300)
        variance = (events * sandwich + POOLED_EVENTS * pooled) / (events + POOLED_EVENTS)
        return float(max(variance, poisson * bool(np.ptp(self._weights))))

    def _freedom(self, loadings: Floats) -> float:
        """Welch and Satterthwaite's degrees of freedom. Each group's own allow for weights and leverage."""
        group, squares = self._group, np.square(loadings / np.abs(loadings).max())
        parts = np.bincount(group, squares * np.square(self._residuals / np.abs(self._residuals).max()))
        totals, left = np.bincount(group, squares), np.bincount(group, squares * (1 - self._leverage))
        own = np.maximum(totals * left / np.maximum(np.bincount(group, squares**2), 1e-300), 1)
        return float(parts.sum() ** 2 / (parts**2 / own).sum())
