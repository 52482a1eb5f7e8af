"""How the outcome depends on the arm and the covariates."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from populations.fitting.arm_means import EventCounts
from populations.fitting.glm import CoefficientPosterior, EmpiricalBayes, root_of
from populations.fitting.selection import ForwardSelection
from populations.fitting.terms import Encoded, SourceCovariates, Term, crossed
from simtrial.contracts import Data, Floats, Scale
from simtrial.outcomes.likelihood import ExponentialFamily, Likelihood

PROGNOSIS = "the predicted outcome"
FALSE_ALARMS = {"line": 0.03, "curve": 0.01, "product": 0.007, "prognosis": 0.003}
"""The chance that noise alone passes for an effect modifier, shared among the terms of each shape."""
# A needless prognostic term costs little, so these are more lenient.
_PROGNOSTIC_ALARMS = {"line": 0.1, "gap": 0.05, "logarithm": 0.05, "curve": 0.03, "product": 0.02}
_FILLINGS = 20
_UNSEEN_SPREAD = 0.3
"""The scale of the prior on the SD, between patients' predictors, of a contrast that no test found."""


class Link(Protocol):
    """What a `Scale` has of a link function."""

    def link(self, mean: Floats) -> Floats: ...
    def mean(self, predictor: Floats) -> Floats: ...
    def slope(self, mean: Floats) -> Floats: ...


class OutcomeRegression(ABC):
    """A constant for each arm and stratum, a prognosis that the arms share, and effect modifiers."""

    scales: list[Link]
    """The link from the predictor to the mean on each arm."""

    def __init__(
        self,
        source: SourceCovariates,
        data: Data,
        likelihood: Likelihood,
        *,
        offset: float,
        discounts_gaps: bool,
    ) -> None:
        """With `discounts_gaps`, a patient counts for less if their missing covariates matter."""
        self._source, self._x, arm = source, source.x, data.arm
        self._data, self._likelihood, self._offset = data, likelihood, offset
        self._assigned = np.eye(arm.max() + 1)[arm]
        # Centred, so that the prognosis is that of the pilot's mix of arms, whichever is the control.
        self._coding = np.eye(arm.max() + 1) - self._assigned.mean(axis=0)
        self._unknown = np.zeros(len(arm))
        self._index: dict[Term, Floats] = {}

        prognostic = self._find_prognosis()
        for _ in range(2 if source.gaps and discounts_gaps else 0):
            self._unknown = self._left_unknown()
            prognostic = self._find_prognosis()
        self._index = self._shared
        self._x = self._with_index(source.x)
        candidates = source.terms + ([Term("prognosis", (PROGNOSIS,))] if prognostic else [])
        search = ForwardSelection(self._x, candidates, FALSE_ALARMS, self._coding[arm])
        while search.advance(self._glm, self._settled):
            self._fit(prognostic, [finding.term for finding in search.found], pool=True)
        self.modifiers = search.found
        self.untested = [str(term) for term in search.too_large if term.shape == "line"]

        self.arm_means, self._arm_covariance = self._standardize()
        """Each arm's mean had all the source's patients been given it."""

    @property
    def effect_errors(self) -> Floats:
        """The standard error of each arm's mean less the control's."""
        variances = self._arm_covariance.diagonal()
        return np.asarray(np.sqrt(np.maximum(variances + variances[0] - 2 * self._arm_covariance[0], 0)))

    @property
    def is_modified(self) -> bool:
        return bool(self._modifying)

    def drawn(self, rng: np.random.Generator, counts: EventCounts | None) -> Self:
        """A copy with arm means and coefficients from among those that the source leaves open."""
        scores = rng.standard_normal(len(self.arm_means))
        own, extra = self._posterior.draw(rng)
        other = copy(self)
        other._take(own)
        for term, weights in _split(self._unseen, extra).items():
            other._modifying[term] = other._modifying.get(term, 0) + weights
        if counts:
            other.arm_means = counts.posterior_means(self.arm_means, self._arm_covariance, scores)
            return other
        # On the predictor's scale, so that a mean stays in its range.
        arms = zip(self.scales, self.arm_means[:, None], root_of(self._arm_covariance) @ scores, strict=True)
        other.arm_means = np.concatenate(
            [
                scale.mean(scale.link(mean) + error / (scale.slope(mean) + 1e-300))
                for scale, mean, error in arms
            ]
        )
        return other

    @cached_property
    def _unseen(self) -> dict[Term, Floats]:
        """The columns by which each covariate that passed no test would change the effect."""
        found, coins = [finding.term for finding in self.modifiers], self._assigned @ self._coding
        lines = [term for term in self._source.terms if term.shape == "line" and term not in found]
        return {term: crossed(term(self._x), coins) for term in lines}

    @cached_property
    def _posterior(self) -> CoefficientPosterior:
        extra = np.hstack([np.empty((len(self._data), 0)), *self._unseen.values()])
        # A contrast is the difference of two arms' coefficients.
        variance = 2 * sum(term(self._x).var(axis=0).sum() for term in self._unseen)
        return CoefficientPosterior(self._glm, extra, _UNSEEN_SPREAD / np.sqrt(variance or 1))

    def __call__(self, x: Encoded) -> Floats:
        """Patients' linear predictors on each arm, up to a constant an arm."""
        x = self._with_index(x)
        departures = np.zeros((len(x[PROGNOSIS]), len(self._coding)))
        for term, weights in self._modifying.items():
            departures += term(x) @ weights.reshape(-1, len(self._coding)) @ self._coding.T
        return _total(self._shared, x) + departures

    def _with_index(self, x: Encoded) -> Encoded:
        return x | {PROGNOSIS: _total(self._index, x)}

    def _find_prognosis(self) -> list[Term]:
        search = ForwardSelection(self._x, self._source.terms, _PROGNOSTIC_ALARMS)
        self._fit([], [], pool=False)
        while search.advance(self._glm, self._settled):
            self._fit([finding.term for finding in search.found], [], pool=False)
        chosen = [finding.term for finding in search.found]
        self._fit(chosen, [], pool=True)
        return chosen

    def _fit(self, prognostic: list[Term], modifying: list[Term], *, pool: bool) -> None:
        """With `pool`, the covariates that passed no test are adjusted for too, under one shared prior."""
        own = list(dict.fromkeys(prognostic + modifying))
        weak = [t for t in self._source.terms if pool and t.shape in ("line", "gap") and t not in own]
        shared = {term: term(self._x) for term in self._source.strata + own + weak}
        free = np.hstack([self._assigned, *(shared[term] for term in self._source.strata)])
        # Once the effect is known to vary, the same holds for how the other covariates change it.
        lines = [term for term in self._source.terms if term.shape == "line"]
        slight = [term for term in lines if term not in modifying] if modifying else []
        effects = [crossed(shared[term], self._assigned @ self._coding) for term in modifying + slight]
        found = effects[: len(modifying)]
        chosen = [shared[term] for term in own]
        blocks = [free, *chosen, *_joined([shared[t] for t in weak]), *found, *_joined(effects[len(found) :])]
        self._glm = EmpiricalBayes(self._likelihood, self._data, blocks, self._offset, self._unknown)
        self._settled = np.hstack([free, *chosen, *found])
        self._columns = shared, dict(zip(modifying + slight, effects, strict=True))
        self._take(self._glm.coefficients)

    def _take(self, coefficients: Floats) -> None:
        shared, effects = self._columns
        rest = coefficients[len(self._coding) :]
        self._shared = _split(shared, rest)
        self._modifying = _split(effects, rest[sum(map(len, self._shared.values())) :])

    def _left_unknown(self) -> Floats:
        """How far each patient's prognosis would vary, were their gaps filled from other patients."""
        rng, prognosis = np.random.default_rng(0), _total(self._shared, self._x)
        filled = [_total(self._shared, self._source.filled(rng)) for _ in range(_FILLINGS)]
        return np.asarray(((np.hstack(filled) - prognosis) ** 2).mean(axis=1))

    def _design_on(self, arm: int) -> Floats:
        """The design had all the source's patients been given this arm."""
        assigned = np.tile(np.eye(len(self._coding))[arm], (len(self._data), 1))
        effects = [crossed(term(self._x), assigned @ self._coding) for term in self._modifying]
        return np.hstack([assigned, *(term(self._x) for term in self._shared), *effects])

    @abstractmethod
    def _standardize(self) -> tuple[Floats, Floats]:
        """The arms' means, and their covariance."""


class ScaleRegression(OutcomeRegression):
    """A generalized linear model, in which the arms and the covariates add up on one scale."""

    def __init__(self, source: SourceCovariates, data: Data, scale: Scale) -> None:
        self.scale, self.scales = scale, [scale] * (data.arm.max() + 1)
        self._centre = float(data.outcome.mean()) if scale.is_linear else 0.0
        self._unit = _unit(data.outcome, scale)
        data = replace(data, outcome=(data.outcome - self._centre) / self._unit)
        offset = float(scale.link(data.outcome.mean(keepdims=True))[0])
        super().__init__(source, data, ExponentialFamily(scale), offset=offset, discounts_gaps=True)
        self.means = self._in_units(scale.mean(self._glm.predictor))
        self.held_out = self._in_units(scale.mean(self._glm.held_out()))
        """For each patient of the source, the mean on their arm had the coefficients not seen them."""
        self.residuals = self._unit * self._glm.residuals()

    def __call__(self, x: Encoded) -> Floats:
        return (self._unit if self.scale.is_linear else 1.0) * super().__call__(x)

    def _in_units(self, means: Floats) -> Floats:
        return self._centre + self._unit * means

    def _standardize(self) -> tuple[Floats, Floats]:
        glm, patients = self._glm, len(self._data)
        means, influences = [], []
        for design in map(self._design_on, range(len(self._coding))):
            predicted = self.scale.mean(glm.offset + design @ glm.coefficients)
            means.append(predicted)
            influences.append(glm.influence(self.scale.slope(predicted) @ design / patients))
        covariance = np.inner(influences, influences) + np.cov(means, bias=True) / patients
        return self._in_units(np.mean(means, axis=1)), self._unit**2 * covariance


def _split(columns: dict[Term, Floats], coefficients: Floats) -> dict[Term, Floats]:
    """The first coefficients, dealt to the terms by their numbers of columns."""
    ends = np.cumsum([own.shape[1] for own in columns.values()], dtype=int)
    return dict(zip(columns, np.split(coefficients, ends), strict=False))


def _unit(outcome: Floats, scale: Scale) -> float:
    """Outcomes are fitted in this unit, so that priors mean the same whatever they were measured in."""
    if scale.is_linear:
        return float(outcome.std()) if np.ptp(outcome) else 1.0
    return 1.0 if scale.dispersion else float(outcome.mean())


def _joined(columns: list[Floats]) -> list[Floats]:
    return [np.hstack(columns)] if columns else []


def _total(weights: dict[Term, Floats], x: Encoded) -> Floats:
    total = np.zeros(len(next(iter(x.values()))))
    for term, values in weights.items():
        total += term(x) @ values
    return total[:, None]
