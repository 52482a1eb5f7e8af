"""The means of a two-stage trial's embedded regimes, by weighting, with sandwich errors.

Among those who are randomized again, the patients on a regime's second arm stand for all in their stratum.
This is inverse-probability weighting with estimated chances, and also the estimate of Lavori and Dawson,
"Improving the efficiency of estimation in randomized trials of adaptive treatment strategies".
"""

import math
from typing import NamedTuple

import numpy as np

from simtrial.stats.arrays import Flags, Floats, Integers
from simtrial.stats.comparison import WaldComparison, effective_count, sandwich_freedom
from simtrial.stats.standardization import ridge_penalty, standard_scores
from simtrial.stats.two_sample import BinomialScore

FEWEST_A_CELL = 2
ROUNDING = 1e-12


class RegimeMean(NamedTuple):
    mean: float
    loadings: Floats
    """Each patient's share of the mean."""
    terms: Floats
    """Each patient's part of its error."""

    @property
    def error(self) -> float:
        return math.sqrt(self.terms @ self.terms)


class RegimeMeans:
    def __init__(
        self,
        first: Integers,
        second: Integers,
        strata: Integers,
        outcome: Floats,
        weights: Floats,
        second_probability: Floats,
        covariates: Floats,
        events: float,
    ) -> None:
        """`second` is −1 for those who were not randomized again. `strata` divide the others.

        The covariates have common linear slopes, to which there are so many `events` to fit.
        """
        self._first, self._second, self._strata = first, second, np.where(second < 0, 0, 1 + strata)
        self._weights, self._second_probability = weights, second_probability
        self._paths = np.unique(first * (second.max(initial=0) + 2) + second, return_inverse=True)[1]
        self._rounding = ROUNDING * float(np.abs(outcome).max(initial=0))
        self._explained = self._leverage = np.zeros(len(first))
        if (terms := standard_scores(covariates)).size:
            # Within first arms only: to compare within paths would adjust for the response.
            shares, arms = weights / weights.mean(), first[:, None] == np.unique(first)
            within = terms - arms @ ((arms.T * shares) @ terms / (shares @ arms)[:, None])
            gram = (within.T * shares) @ within + ridge_penalty(terms.shape[1], events) * np.eye(
                terms.shape[1]
            )
            influence = np.linalg.solve(gram, within.T * shares)
            self._explained = (terms - shares @ terms / len(shares)) @ (influence @ (outcome - outcome[0]))
            self._leverage = (within * influence.T).sum(axis=1)
        self._outcome = outcome - self._explained

    def follows(self, first: int, second: int) -> Flags:
        return np.asarray((self._first == first) & ((self._second < 0) | (self._second == second)))

    def of(self, first: int, second: int) -> RegimeMean | None:
        """Return None if nobody had that first arm, or nobody stands for those who were randomized again."""
        on_arm, follows, cells = self._first == first, self.follows(first, second), self._strata
        size, is_present = cells.max(initial=0) + 1, np.bincount(cells, on_arm) > 0
        if (np.bincount(cells, follows) < FEWEST_A_CELL)[1:][is_present[1:]].any():
            cells = np.sign(cells)
        if not on_arm.any() or not np.isin(cells[on_arm], cells[follows]).all():
            return None
        shares = on_arm * self._weights / (on_arm @ self._weights)
        inverse = follows * self._weights / self._second_probability
        within = inverse / np.maximum(np.bincount(cells, inverse, size), 1e-300)[cells]
        loadings = within * np.bincount(cells, shares, size)[cells]
        mean, own = float(loadings @ self._outcome), np.bincount(cells, within * self._outcome, size)[cells]
        # As MacKinnon and White's HC2, which makes each square unbiased.
        left = np.maximum((1 - within) * (1 - self._leverage), 1e-9)
        noise = loadings * (self._outcome - own) / np.sqrt(left)
        terms = noise + shares * (own - mean) + self._explained * self._weights / self._weights.sum()
        return RegimeMean(mean, loadings, terms)

    def wald(self, reference: RegimeMean, other: RegimeMean) -> WaldComparison:
        terms, size = other.terms - reference.terms, float(self._weights.sum())
        difference = (other.mean - reference.mean) * (abs(other.mean - reference.mean) > self._rounding)
        if (error := math.sqrt(terms @ terms)) <= self._rounding:
            return WaldComparison(difference, 0.0, size)
        # Welch and Satterthwaite's degrees of freedom, with a variance for each path.
        parts, squares = np.bincount(self._paths, terms**2), np.square(other.loadings - reference.loadings)
        counts = [effective_count(squares[self._paths == path]) for path in range(len(parts))]
        parts *= np.bincount(self._paths, squares) > 1e-20
        freedom = parts.sum() ** 2 / max((parts**2 / np.maximum(np.subtract(counts, 1), 1)).sum(), 1e-300)
        skewness = float(((terms / error) ** 3).sum()) if np.ptp(self._weights) else 0.0
        return WaldComparison(difference, error, size, max(float(freedom), 1.0), skewness)

    def score(self, reference: RegimeMean, other: RegimeMean, *, is_ratio: bool) -> BinomialScore:
        """Compare two risks, as plain samples that are as precise as the sandwich says."""
        pair = reference, other
        m0, m1 = (min(max(each.mean, 0.0), 1.0) for each in pair)
        n0, n1 = (1 / float(each.loadings @ each.loadings) for each in pair)
        gradient = np.array([-(m1 + 0.5 / n1), m0 + 0.5 / n0] if is_ratio else [-1.0, 1.0])
        terms = gradient @ [reference.terms, other.terms]
        nominal = float(gradient**2 @ [m0 * (1 - m0) / n0, m1 * (1 - m1) / n1])
        effect, freedom = 1.0, math.inf
        if nominal > 0 and terms @ terms > 1e-9 * nominal:
            effect = float(terms @ terms / nominal)
            if np.ptp(self._weights):
                loadings = other.loadings - reference.loadings
                freedom = sandwich_freedom(loadings, self._outcome - (m0 + m1) / 2)
        return BinomialScore(
            (m0, m1), (n0 / effect, n1 / effect), is_ratio, float(self._weights.sum()), freedom
        )
