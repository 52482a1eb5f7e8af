"""How the outcome depends on the covariates: a prognosis that all arms share, and effect modifiers."""

import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from populations.fitting.terms import Encoded, Term, candidate_terms
from simtrial.contracts import Floats, Integers

PROGNOSIS = "the predicted outcome"
FALSE_ALARMS = {"line": 0.03, "curve": 0.01, "product": 0.007, "prognosis": 0.003}
"""The chance that noise alone passes for an effect modifier, shared among the terms of each shape."""
_PATIENTS_PER_COEFFICIENT = 10
_MOST_MODIFIERS = 20

Weights = dict[Term, Floats]


@dataclass(frozen=True)
class Modifier:
    term: Term
    chi_square: float
    freedom: int

    @property
    def p(self) -> float:
        return float(chdtrc(self.freedom, self.chi_square)) if self.freedom else 1.0


class Regression:
    """Mean outcomes on the outcome's own scale, up to a constant for each arm."""

    def __init__(self, x: Encoded, arm: Integers, outcome: Floats) -> None:
        self._arms = int(arm.max()) + 1
        assigned = np.eye(self._arms)[arm]
        self._shares = assigned.mean(axis=0)
        centred = outcome - (outcome @ assigned / assigned.sum(axis=0))[arm]
        terms = candidate_terms(x)
        self._prognosis = _lasso(x, terms, centred)
        x = self._with_prognosis(x)
        if self._prognosis:
            terms.append(Term("prognosis", (PROGNOSIS,)))
        remainder = centred - x[PROGNOSIS][:, 0]
        self.modifiers = _select(x, terms, assigned, remainder)
        self._effects = self._estimate(x, assigned, remainder)

    def __call__(self, x: Encoded) -> tuple[Floats, Floats]:
        """Each patient's prognosis, and how each arm departs from it."""
        x = self._with_prognosis(x)
        parts = np.zeros((len(x[PROGNOSIS]), 1 + self._arms))
        for term, weights in self._effects.items():
            parts += term(x) @ weights
        return x[PROGNOSIS] + parts[:, :1], parts[:, 1:]

    def _with_prognosis(self, x: Encoded) -> Encoded:
        prognosis = np.zeros(len(next(iter(x.values()))))
        for term, weights in self._prognosis.items():
            prognosis += term(x) @ weights
        return x | {PROGNOSIS: prognosis[:, None]}

    def _estimate(self, x: Encoded, assigned: Floats, remainder: Floats) -> Weights:
        if not self.modifiers:
            return {}
        terms = [modifier.term for modifier in self.modifiers]
        solution = np.linalg.lstsq(_design(x, terms, assigned), remainder, rcond=1e-9)[0]
        by_arm = solution.reshape(-1, self._arms)[1:]
        shared = by_arm @ self._shares[:, None]
        # James-Stein: a modifier that only just passed its test is probably overstated.
        kept = 1 - sum(m.freedom for m in self.modifiers) / sum(m.chi_square for m in self.modifiers)
        return _by_term(x, terms, np.hstack([shared, kept * (by_arm - shared)]))


def _by_term(x: Encoded, terms: list[Term], weights: Floats) -> Weights:
    ends = np.cumsum([term(x).shape[1] for term in terms])
    return {term: part for term, part in zip(terms, np.split(weights, ends[:-1]), strict=True) if part.any()}


def _lasso(x: Encoded, terms: list[Term], outcome: Floats) -> Weights:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import KFold

    if not terms or not outcome.any():
        return {}
    # Curves and products are scaled down, so they pay more than lines for the same gain.
    features = np.hstack([term(x) for term in terms])
    scale = np.concatenate(
        [np.full(term(x).shape[1], 1.0 if term.shape == "line" else 1.5) for term in terms]
    )
    folds = KFold(5, shuffle=True, random_state=0)
    lasso = LassoCV(alphas=np.geomspace(1, 0.1 / np.sqrt(len(outcome)), 25), cv=folds, tol=1e-3)
    with warnings.catch_warnings():
        # Only the weakest penalties fail to converge, and cross-validation judges them as they are.
        warnings.simplefilter("ignore", ConvergenceWarning)
        lasso.fit(features / scale, outcome / outcome.std())
    return _by_term(x, terms, lasso.coef_ / scale * outcome.std())


def _unit(values: Floats) -> Floats:
    return np.asarray(values / max(float(np.abs(values).max()), np.finfo(float).tiny))


def _crossed(values: Floats, assigned: Floats) -> Floats:
    return (values[:, :, None] * assigned[:, None, :]).reshape(len(values), -1)


def _design(x: Encoded, terms: list[Term], assigned: Floats) -> Floats:
    """A constant and the terms, separately for each arm."""
    return _crossed(np.hstack([np.ones((len(assigned), 1)), *(term(x) for term in terms)]), assigned)


def _basis(columns: Floats, tolerance: float = 1e-7) -> Floats:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, sizes > tolerance])


def _select(x: Encoded, terms: list[Term], assigned: Floats, remainder: Floats) -> list[Modifier]:
    """Forward selection, in which a term must pass a test that allows for how many were tried."""
    tried = Counter(term.shape for term in terms)
    chosen: list[Modifier] = []
    size = np.abs(remainder).max()
    while len(chosen) < _MOST_MODIFIERS:
        held = _basis(np.hstack([np.ones((len(assigned), 1)), *(_unit(m.term(x)) for m in chosen)]))
        model = _basis(_crossed(held, assigned))
        residual = remainder - model @ (model.T @ remainder)
        if np.abs(residual).max() <= 1e-9 * size:
            break
        room = len(residual) / _PATIENTS_PER_COEFFICIENT - sum(m.freedom for m in chosen)
        tests = [_score_test(term, _unit(term(x)), held, assigned, residual) for term in terms]
        margins = {
            t: t.p * tried[t.term.shape] / FALSE_ALARMS[t.term.shape] for t in tests if t.freedom <= room
        }
        # The first step guards against pure noise. Later ones ease, as in false-discovery-rate control.
        if min(margins.values(), default=np.inf) >= len(chosen) + 1:
            break
        chosen.append(min(margins, key=margins.__getitem__))
    return chosen


def _score_test(term: Term, values: Floats, held: Floats, assigned: Floats, residual: Floats) -> Modifier:
    """Whether the arms' residuals follow the term differently."""
    new = _basis(values - held @ (held.T @ values))
    if not new.size:
        return Modifier(term, 0.0, 0)
    weighted = new * (residual - new @ (new.T @ residual))[:, None]
    coins = (assigned - assigned.mean(axis=0))[:, 1:]
    scores = _crossed(weighted, coins)
    total = scores.sum(axis=0)
    # The first variance fails with rare events in a small arm, the second with unequal noise: pass both.
    variances = scores.T @ scores, np.kron(weighted.T @ weighted, coins.T @ coins / len(coins))
    chi_square = min(total @ np.linalg.pinv(variance, hermitian=True) @ total for variance in variances)
    return Modifier(term, float(chi_square), len(total))
