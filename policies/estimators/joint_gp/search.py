"""Chooses the terms of the process and their normal priors, in the manner of expectation propagation.

A step asks what the data say of each term, given the others. From that it weighs the hypotheses about the
term's effect, and gives the term the one normal prior that acts like their average. Steps are counted, not
run to a tolerance, so the result is a fixed function of the data.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from policies.estimators.joint_gp.curves import Curves, curve_number
from policies.estimators.joint_gp.effects import HYPOTHESES, Effect, Kind, arm_patterns, dictionary_of
from policies.estimators.joint_gp.prior import Beliefs
from simtrial.contracts import Floats, Integers

_PAIRS = 10
_TRIPLES = 2
_MOST_ACTIVE = 160
_STEPS = 3
_FAINT = 1e-3
"""A term is left out if it would take up less than this many degrees of freedom."""
_NEVER_SURE = 0.12
"""Each prior is widened by this share of the weight's sampling variance: no effect is truly absent."""
_LEVEL_VARIANCE = 100.0
"""Each arm's level is all but free."""


class Terms(NamedTuple):
    """A linear model of the arms' means with independent normal weights. The arms' levels come first."""

    factors: Integers
    """Three by terms: the curves whose product each term is."""
    loadings: Floats
    """Arms by terms: how each term enters each arm's mean."""
    means: Floats
    variances: Floats
    """As multiples of `noise`."""
    noise: float
    """The outcome's variance about its mean."""


def choose_terms(curves: Curves, x: Floats, arm: Integers, outcome: Floats, arms: int) -> Terms:
    """`outcome` has mean 0 and variance 1."""
    search = _Search(curves, x, arm, outcome, arms)
    varying = np.flatnonzero(curves.usable[:, 1])
    if not len(varying):
        return search.levels_alone()
    effects = [Effect(kind, (int(each),)) for each in varying for kind in (Kind.SLOPE, Kind.BEND)]
    search.consider(effects)
    search.refine()
    search.consider(effects + search.promising_interactions(varying))
    search.refine()
    return search.refine()


def inverse_root(gram: Floats, variances: Floats) -> Floats:
    """R such that RᵀR is the weights' posterior covariance, as a multiple of the noise variance."""
    precision = gram + np.diag(1 / variances)
    factor, _ = lapack.dpotrf(precision.T, lower=True, overwrite_a=True)
    return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])


class _Search:
    """A candidate is a term of the dictionary in one pattern of arms. Only the active ones are fitted.

    Of a candidate's weight w, the data and the other terms say: exp((pull × w − precision × w² / 2) / noise).
    """

    def __init__(self, curves: Curves, x: Floats, arm: Integers, outcome: Floats, arms: int) -> None:
        self._curves = curves
        self._curve_values = np.ascontiguousarray(curves(x).T)
        self._patterns = arm_patterns(arms)
        self._codes = self._patterns[:, arm]
        self._levels = np.eye(arms)[:, arm]
        self._outcome = self._residual = outcome
        self._noise = 0.5
        self._unspent = 1.0
        self._most_active = min(20 + 20 * arms + len(x) // 20, _MOST_ACTIVE)
        self._beliefs: Beliefs
        self._active = np.empty(0, dtype=np.int64)
        self._variance = self._precision = self._pull = np.empty(0)

    def consider(self, effects: list[Effect]) -> None:
        """Take up `effects`, which start with those considered before."""
        self._dictionary = dictionary_of(effects, self._curves)
        first, second, third = self._dictionary.factors.T
        self._values = self._curve_values[first] * self._curve_values[second] * self._curve_values[third]
        self._norms = self._values**2 @ self._codes.T**2
        earlier = getattr(self, "_beliefs", None)
        self._beliefs = Beliefs(self._dictionary.effects, len(self._patterns), earlier)

    def promising_interactions(self, varying: Integers) -> list[Effect]:
        """Those among relevant covariates, and the pairs whose product explains the residuals."""
        relevance = np.log(self._beliefs.relevance()[varying])
        lines = self._curve_values[curve_number(varying, 1)]
        signals = [
            ((lines * code * self._residual) @ lines.T) ** 2 / (((lines * code) ** 2) @ lines.T**2 + 10)
            for code in self._codes
        ]
        support = np.logaddexp(0, np.max(signals, axis=0) / (2 * self._noise) - 2)
        pairs = np.transpose(np.triu_indices(len(varying), 1))
        promise = relevance[pairs].sum(axis=1) + support[pairs[:, 0], pairs[:, 1]]
        leaders = varying[_best(relevance, 4)]
        return [Effect(Kind.PAIR, tuple(varying[pair])) for pair in pairs[_best(promise, _PAIRS)]] + [
            Effect(Kind.TRIPLE, three) for three in list(combinations(leaders, 3))[:_TRIPLES]
        ]

    def refine(self) -> Terms:
        """Choose the active candidates anew, and take a few steps with them."""
        log_likelihood, by_candidate = self._activate()
        term, pattern = np.divmod(self._active, len(self._patterns))
        design = np.vstack([self._levels, self._values[term] * self._codes[pattern]])
        gram = design @ design.T
        variances = self._dictionary.variances[term]
        rows = self._dictionary.owners[term] * len(self._patterns) + pattern
        touched, places = np.unique(rows, return_inverse=True)
        summing = (places == np.arange(len(touched))[:, None]).astype(float)
        by_row = log_likelihood.reshape(-1, HYPOTHESES)
        inactive = by_row[touched] - summing @ by_candidate[term, pattern]
        for _ in range(_STEPS - 1):
            self._regress(design, gram)
            active, left = _hypotheses(variances, self._precision, self._pull**2 / self._noise)
            by_row[touched] = inactive + summing @ active
            chances = self._beliefs.weigh(log_likelihood).reshape(-1, HYPOTHESES)[rows]
            wanted = _prior_leaving(np.vecdot(chances, left), self._precision)
            # Half steps, because similar terms would otherwise all make way for each other at once.
            self._variance = np.sqrt(self._variance * wanted)
        weights = self._regress(design, gram)

        # Doubt between the hypotheses adds to a weight's variance. The prior's mean then keeps it in place.
        average = np.vecdot(chances, left)
        doubt = self._pull**2 / self._noise * np.vecdot(chances, (left - average[:, None]) ** 2)
        left_now = self._variance / (1 + self._variance * self._precision)
        widened = np.minimum(_prior_leaving(left_now + doubt, self._precision), 10 * self._variance)
        widened += _NEVER_SURE / np.maximum(self._precision, 1.0)
        means = weights * (1 - widened / self._variance)
        return self._terms(self._dictionary.factors[term], self._patterns[pattern], means, widened)

    def levels_alone(self) -> Terms:
        self._regress(self._levels, self._levels @ self._levels.T)
        return self._terms(np.empty((0, 3), dtype=np.int64), self._patterns[:0], np.empty(0), np.empty(0))

    def _activate(self) -> tuple[Floats, Floats]:
        """Weigh every candidate. Returns the hypotheses' log-likelihoods, by effect and by term."""
        # An inactive candidate is taken to overlap the active ones no more than by chance.
        precision = self._norms * self._unspent
        pull = self._values @ (self._codes * self._residual).T
        precision.flat[self._active], pull.flat[self._active] = self._precision, self._pull
        owners = self._dictionary.owners
        by_term, left = _hypotheses(self._dictionary.variances[:, None], precision, pull**2 / self._noise)
        by_effect = np.add.reduceat(by_term, np.flatnonzero(np.diff(owners, prepend=-1)))
        left = np.vecdot(self._beliefs.weigh(by_effect)[owners], left).ravel()
        variance = _prior_leaving(left, precision.ravel())
        variance[self._active] = np.sqrt(variance[self._active] * self._variance)
        freedom = left * precision.ravel()
        best = _best(freedom, self._most_active)
        self._active = best[freedom[best] > _FAINT]
        self._variance = variance[self._active]
        return by_effect, by_term

    def _regress(self, design: Floats, gram: Floats) -> Floats:
        """Fit the active candidates under their present priors, and return their weights."""
        arms, patients = self._levels.shape
        variance = np.concatenate([np.full(arms, _LEVEL_VARIANCE), self._variance])
        root = inverse_root(gram, variance)
        left = np.einsum("ij,ij->j", root, root)
        weights = (root @ (design @ self._outcome)) @ root
        self._residual = self._outcome - weights @ design
        spare = max(patients - (1 - left / variance).sum(), 0.0)
        self._unspent = max(spare / patients, 0.1)
        # As if one more patient had been pure noise: a tiny or noiseless sample is never trusted utterly.
        self._noise = float((self._residual @ self._residual + 1) / (spare + 1))
        self._precision, self._pull = np.maximum(1 / left - 1 / variance, 0)[arms:], (weights / left)[arms:]
        return np.asarray(weights[arms:])

    def _terms(self, factors: Integers, loadings: Floats, means: Floats, variances: Floats) -> Terms:
        arms = len(self._levels)
        return Terms(
            np.vstack([np.zeros((arms, 3), dtype=np.int64), factors]).T.copy(),
            np.hstack([np.eye(arms), loadings.T]),
            np.concatenate([np.zeros(arms), means]),
            np.concatenate([np.full(arms, _LEVEL_VARIANCE), variances]),
            self._noise,
        )


def _hypotheses(variances: Floats, precision: Floats, signal: Floats) -> tuple[Floats, Floats]:
    """Under each hypothesis: a candidate's log-likelihood, and the variance that its weight has left."""
    growth = 1 + variances * precision[..., None]
    left = variances / growth
    return 0.5 * (signal[..., None] * left - np.log(growth)), left


def _prior_leaving(left: Floats, precision: Floats) -> Floats:
    """The prior variance that data of this precision would bring down to `left`."""
    return np.asarray(np.maximum(left, 1e-9) / np.maximum(1 - left * precision, 1e-6))


def _best(scores: Floats, count: int) -> Integers:
    return np.argsort(-scores, kind="stable")[:count]
