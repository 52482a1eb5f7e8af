"""From the patients to draws of the weights: a survey of simple effects, and then the full model."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from policies.estimators.joint_gp.curves import CURVES, LINE, WAVES, Basis, Indices
from policies.estimators.joint_gp.effects import EffectTable, Subject, effects_of
from policies.estimators.joint_gp.likelihood import least_squares
from policies.estimators.joint_gp.sampler import sample
from simtrial.contracts import Data, Floats, Integers
from simtrial.outcomes.likelihood import Likelihood

_SEARCHED = 6
"""The highest wave that is looked for after the survey, or used in a product."""
_BURN_IN = 15
"""Sweeps that are thrown away. A run that only moves the point of expansion keeps as many again."""
_LONGEST_STEP = 2.0
"""On a curved scale, a round moves no predictor further than this, since Newton's method can overshoot."""
_WIDEST_TIE = 1.0
"""On the predictor's scale. A greater cost says nothing of what an arm is likely to do."""


class Effort(NamedTuple):
    """How long to sample, and how many curves, pairs and triples to shortlist."""

    sweeps: int
    curves: int
    """How many covariates may be more than a parabola."""
    pairs: int
    triples: int


class WeightDraws(NamedTuple):
    """The draws from one run of the sampler."""

    factors: Indices
    weights: Floats
    """Sweeps by arms by terms."""
    dispersion: float
    effects_found: Floats
    """By subject: how many of its effects are present, on average."""


class ModelSearch:
    """Each round expands the likelihood about the patients' last predictors, samples, and moves them."""

    def __init__(
        self, curves: Basis, data: Data, costs: Floats, likelihood: Likelihood, guess: Floats | None
    ) -> None:
        """The patients must be sorted by arm."""
        self._curves, self._data, self._costs, self._arms = curves, data, costs, len(costs)
        self._varying = np.flatnonzero(curves.degrees)
        self._predictor = likelihood.first_guess(data) if guess is None or likelihood.is_linear else guess
        # On a linear scale the expansion is exact, wherever it is made.
        self._is_near = likelihood.is_linear or guess is not None
        self.likelihood = likelihood.given(data, self._predictor)
        # Always the same numbers, so that a fit is a function of the data.
        self._rng = np.random.default_rng(0)

    def run(self, effort: Effort) -> WeightDraws:
        survey = self._rounds(self._singles(free=set()), [_BURN_IN, _BURN_IN, 2 * _BURN_IN])
        return self._rounds(self._shortlist(survey, effort), [_BURN_IN, effort.sweeps])

    def _rounds(self, subjects: list[Subject], sweeps: list[int]) -> WeightDraws:
        effects = effects_of(tuple(subjects), self._arms)
        terms = self._curves.terms(self._data.x, effects.factors)
        for count in [] if self._is_near else sweeps[:-1]:
            self._round(effects, terms, count)
        return self._round(effects, terms, sweeps[-1])

    def _round(self, effects: EffectTable, terms: Floats, sweeps: int) -> WeightDraws:
        likelihood, arm, patients = self.likelihood, self._data.arm, len(terms)
        information, residual = self.likelihood.working_response(self._data, self._predictor)
        typical = float(information.mean())
        ties = self._ties()
        shares, working = information / typical, self._predictor + residual - ties[arm]
        # Centring frees the constant's weight of the others', which the sampler would untangle only slowly.
        level, centres = shares @ working / patients, shares @ terms / patients
        centres[0] = 0.0
        noise = (likelihood.dispersion or 0.0) / typical
        quadratic = least_squares(terms - centres, arm, self._arms, working - level, shares, noise)
        draws = sample(effects, quadratic, _BURN_IN + sweeps // 10 + sweeps, self._rng)
        weights, noises, present = (each[-sweeps:] for each in draws)
        weights[:, :, 0] += ties + level - weights @ centres
        step = (terms @ weights.mean(axis=0).T)[np.arange(patients), arm] - self._predictor
        self._predictor += step if likelihood.is_linear else step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        self.likelihood = likelihood.given(self._data, self._predictor)
        found = present.mean(axis=0).reshape(-1, self._arms).sum(axis=1)[1:]
        return WeightDraws(effects.factors, weights, float(noises.mean()) * typical, found)

    def _ties(self) -> Floats:
        """What each arm would add to the predictor if it were just worth its cost: the prior's centre."""
        slopes = self.likelihood.moments(self._predictor[:, None].repeat(self._arms, axis=1))[1]
        # Rounded, so that other units give the very same numbers.
        ties = np.round(self._costs / slopes.mean(), 6)
        return np.where(np.abs(ties) <= _WIDEST_TIE, ties, 0.0)

    def _singles(self, free: set[int]) -> list[Subject]:
        degrees = self._curves.degrees.tolist()
        return [((c, degrees[c] if c in free else min(degrees[c], 2)),) for c in self._varying.tolist()]

    def _shortlist(self, survey: WeightDraws, effort: Effort) -> list[Subject]:
        """The covariates, pairs and triples with most promise, by the survey and by what it left over."""
        if not len(self._varying):
            return []
        singles, products = self._promise(survey)
        degrees, ranked = self._curves.degrees.tolist(), self._varying[_falling(singles)].tolist()
        pairs = np.transpose(np.triu_indices(len(singles), 1))
        promise = singles[pairs].sum(axis=1) + products[pairs[:, 0], pairs[:, 1]]
        groups = sorted(self._varying[pairs[_falling(promise)[: effort.pairs]]].tolist())
        groups += [sorted(three) for three in combinations(ranked[:4], 3)][: effort.triples]
        free = set([covariate for covariate in ranked if degrees[covariate] > 2][: effort.curves])
        return self._singles(free) + [
            tuple((c, min(degrees[c], _SEARCHED)) for c in group) for group in groups
        ]

    def _promise(self, survey: WeightDraws) -> tuple[Floats, Floats]:
        """Rough log odds that each covariate matters, and that the product of two does, from score tests."""
        information, residual = self.likelihood.working_response(self._data, self._predictor)
        patterns = (self._data.arm == np.arange(self._arms)[:, None]) - 1 / self._arms
        patterns[0] = 1.0
        scores, variances = patterns * information * residual, patterns**2 * information * survey.dispersion
        numbers = CURVES * self._varying[:, None] + [LINE, *WAVES[1:_SEARCHED]]
        curves = self._curves.terms(self._data.x, np.outer(numbers, [1, 0, 0]).astype(np.uintp))
        lines = np.ascontiguousarray(curves[:, ::_SEARCHED])
        waves = _odds(scores @ curves, variances @ curves**2).reshape(numbers.shape)[:, 1:].mean(axis=1)
        products = _odds((scores[:, None] * lines.T) @ lines, (variances[:, None] * lines.T**2) @ lines**2)
        return np.log(survey.effects_found + waves), np.log1p(products)


def _odds(scores: Floats, variances: Floats) -> Floats:
    """From a score test in each pattern of arms. They are even at a z of about 2.5."""
    return np.asarray(np.exp(np.minimum((scores**2 / (variances + 1e-9)).max(axis=0) / 2 - 3, 100)))


def _falling(scores: Floats) -> Integers:
    return np.argsort(-scores, kind="stable")
