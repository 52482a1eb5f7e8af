"""Which term joins a regression next, by score tests that allow for how many terms were tried."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from populations.fitting.glm import EmpiricalBayes
from populations.fitting.terms import Encoded, Term, crossed
from simtrial.contracts import Floats

_PATIENTS_PER_COEFFICIENT = 10
_MOST_TERMS = 20


@dataclass(frozen=True)
class ScoreTest:
    """The score test of one term."""

    term: Term
    freedom: int
    chi_square: float
    """The statistic if outcomes scatter as the model says."""
    p: float
    """The larger of the p-values of that statistic and of a robust one."""


class ForwardSelection:
    """Forward selection of terms that predict the outcome or, given `coins`, the effect."""

    def __init__(
        self, x: Encoded, terms: list[Term], false_alarms: dict[str, float], coins: Floats | None = None
    ) -> None:
        """`false_alarms` is the chance that noise passes, shared among the terms of each shape."""
        self._x, self._coins = x, coins
        tried = Counter(term.shape for term in terms)
        self._levels = {t: false_alarms[t.shape] / tried[t.shape] for t in terms if t.shape in false_alarms}
        self.found: list[ScoreTest] = []
        self.too_large: list[Term] = []
        """The terms that the patients are too few to test, even alone."""

    def advance(self, glm: EmpiricalBayes, held: Floats) -> bool:
        """Add the strongest term that passes, if any does. `held` are the columns already settled."""
        room = len(held) / _PATIENTS_PER_COEFFICIENT - sum(finding.freedom for finding in self.found)
        if len(self.found) == _MOST_TERMS or np.abs(glm.pearson).max() < 1e-6:
            return False
        root = np.sqrt(glm.information)[:, None]
        basis = _beyond(np.empty((len(held), 0)), root * held)
        taken = [finding.term for finding in self.found]
        tests = [self._test(term, root, basis, glm) for term in self._levels if term not in taken]
        if not taken:
            self.too_large = [test.term for test in tests if test.freedom > room]
        # The first step guards against pure noise. Later ones ease, as in false-discovery-rate control.
        passed = [t for t in tests if t.freedom <= room and t.p < self._levels[t.term] * (len(taken) + 1)]
        if passed:
            self.found.append(max(passed, key=self._strength))
        return bool(passed)

    def _strength(self, finding: ScoreTest) -> float:
        """Schwarz's criterion, since the p-values of strong terms are all 0."""
        cost = finding.freedom * np.log(len(self._x[finding.term.covariates[0]]))
        return float(finding.chi_square - cost + 2 * np.log(self._levels[finding.term]))

    def _test(self, term: Term, root: Floats, basis: Floats, glm: EmpiricalBayes) -> ScoreTest:
        columns = term(self._x)
        if self._coins is not None:
            basis = np.hstack([basis, _beyond(basis, root * columns)])
            columns = crossed(columns, self._coins)
        new = _beyond(basis, root * columns)
        residual = glm.pearson - basis @ (basis.T @ glm.pearson)
        spare = len(residual) - basis.shape[1]
        if not new.size or spare <= new.shape[1] or np.abs(residual).max() < 1e-6:
            return ScoreTest(term, 0, 0.0, 1.0)
        total, scores = new.T @ residual, new * residual[:, None]
        plain = total @ total / (residual @ residual / spare if glm.has_free_scatter else 1)
        variance = scores.T @ scores * len(residual) / spare
        robust = total @ np.linalg.pinv(variance, hermitian=True) @ total
        # The plain test fails with unequal noise, the robust one with rare events in a small arm: pass both.
        return ScoreTest(term, len(total), float(plain), float(chdtrc(len(total), min(plain, robust))))


def _beyond(basis: Floats, columns: Floats) -> Floats:
    """An orthonormal basis of what the columns add to another."""
    vectors, sizes, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-7 * np.linalg.norm(columns)])
