"""The whole population's average effect, from a trial that chose whom to enroll.

Every eligible patient screened gets an augmented inverse-probability score. Its working model has seen
only patients screened earlier, so the scores' errors form a martingale however the policy adapted.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from simtrial.analysis.adjustment import expected_outcomes
from simtrial.analysis.screened import Screened
from simtrial.contracts import Contrast, Data, Flags, Floats, Integers, Outcome, Setting
from simtrial.stats.contrasts import satterthwaite, skewness_discount
from simtrial.stats.weights import inverse_weights

FIRST_FIT = 20
REFIT_GROWTH = 1.5
FEWEST_AN_ARM = 2


def effect_column(stem: str, arms: Sequence[str], arm: int) -> str:
    """The first arm after the control has the plain names; later ones add `:arm`."""
    return stem if arm == 1 else f"{stem}:{arms[arm]}"


class Effects:
    """Estimates and tests from one set of patients, all in the outcome's own direction."""

    def __init__(self, screened: Screened, setting: Setting) -> None:
        self.screened, self._setting = screened, setting
        self._counts = np.bincount(screened.known.arm, minlength=len(setting.arms))
        self._complaints = [setting.outcome.obstacle(screened.known, arm) for arm in range(len(setting.arms))]

    def columns(self, compared: Sequence[int]) -> dict[str, Any]:
        """These arms' effects against the control, each with a 95% interval."""
        known, arms, kind = self.screened.known, self._setting.arms, self._setting.outcome
        totals = np.bincount(known.arm, kind.pseudo_observations(known, np.ones(len(known))), len(arms))
        averages = totals / np.where(self._counts, self._counts, np.nan)
        averages[[complaint is not None for complaint in self._complaints]] = np.nan
        comparisons = kind.comparisons(known, len(arms), is_plain=self.screened.is_plain)
        columns: dict[str, Any] = {}
        for arm in compared:
            mean = error = freedom = np.nan
            if not self.obstacle(arm):
                mean, error, freedom = _estimate(self._contrasts(arm), self.screened.case_mix)
            margin = error * float(stdtrit(freedom, 0.975))
            figures = {"effect": mean, "effect_lower": mean - margin, "effect_upper": mean + margin}
            figures["effect_unweighted"] = float(averages[arm] - averages[0])
            figures |= {stem: float(each[arm - 1]) for stem, each in comparisons.items()}
            columns |= {effect_column(stem, arms, arm): figure for stem, figure in figures.items()}
        return columns

    def obstacle(self, compared: int) -> str | None:
        """Why this arm's effect cannot be estimated, if it cannot."""
        arms = self._setting.arms
        if barrier := self.screened.barrier(arms, compared):
            return barrier
        for arm in (0, compared):
            if self._counts[arm] < FEWEST_AN_ARM:
                return f"the arm {arms[arm]!r} has too few outcomes"
            if complaint := self._complaints[arm]:
                return f"the arm {arms[arm]!r} {complaint}"
        return None

    def test(self, arm: int) -> Contrast:
        """The outcome's usual test, if no patient needs a weight."""
        screened, kind = self.screened, self._setting.outcome
        if screened.is_plain:
            return usual_test(kind, screened.known, arm)
        if not kind.censors:
            return self.weighted_test(arm)
        if screened.barrier(self._setting.arms, arm):
            return Contrast()
        return usual_test(kind, screened.known, arm, weights=self.weights)

    def weighted_test(self, arm: int, among: Flags | None = None) -> Contrast:
        """`among` has a flag for each patient screened."""
        screened = self.screened
        among = np.ones(len(screened.x), dtype=bool) if among is None else among
        counts = np.bincount(screened.known.arm[among[screened.observed]], minlength=arm + 1)
        if self.obstacle(arm) or min(counts[0], counts[arm]) < FEWEST_AN_ARM:
            return Contrast()
        contrasts = self._contrasts(arm)[among]
        (mean, error, freedom), count = _estimate(contrasts, screened.case_mix[among]), len(contrasts)
        total = count * mean * skewness_discount(count * mean, contrasts - mean)
        return Contrast.of_sum(mean, total, (count * error) ** 2, freedom)

    def arm_means(self, arms: list[int]) -> tuple[Floats, Floats]:
        """With errors that, if independent, would best give the errors of the differences."""
        screened, count = self.screened, len(arms)
        if (
            not screened.enroll_probability.all()
            or screened.barred_arms[arms].any()
            or self._counts[arms].min() < FEWEST_AN_ARM
        ):
            return np.full(count, np.nan), np.full(count, np.nan)
        scores = self._scores[:, arms]
        apart = (scores - scores.mean(axis=1, keepdims=True)).var(axis=0, ddof=1) / len(scores)
        own = (count * apart - apart.sum() / (count - 1)) / (count - 2) if count > 2 else 2 * apart
        return scores.mean(axis=0), np.sqrt(np.maximum(own, apart / 100))

    def _contrasts(self, arm: int) -> Floats:
        return self._scores[:, arm] - self._scores[:, 0]

    @cached_property
    def weights(self) -> Floats:
        """For each patient with an outcome."""
        screened, known = self.screened, self.screened.known
        # Declining, or being overtaken by the trial's close, does not depend on who the patient is.
        taken_up = screened.randomized / max(screened.offered, 1)
        return inverse_weights(
            taken_up, known.enroll_probability, known.arm_probability, screened.observation_probability
        )

    @cached_property
    def expected(self) -> Floats:
        """Patients by arms: the working model's predictions, each from earlier patients alone."""
        screened, weights, arms = self.screened, self.weights, len(self._setting.arms)
        rows, known = screened.observed, self._completed
        # The first few have no past. Their own average serves, at the price of a bias of order 1/n.
        expected = np.full((len(screened.x), arms), known.outcome[:FIRST_FIT].mean())
        fitted = FIRST_FIT
        while fitted <= len(rows):
            following = int(fitted * REFIT_GROWTH)
            served = slice(rows[fitted - 1] + 1, rows[following - 1] + 1 if following <= len(rows) else None)
            expected[served] = expected_outcomes(known[:fitted], screened.x[served], arms, weights[:fitted])
            fitted = following
        return expected

    @cached_property
    def _completed(self) -> Data:
        known = self.screened.known
        return replace(known, outcome=self._setting.outcome.pseudo_observations(known, self.weights))

    @cached_property
    def _scores(self) -> Floats:
        scores, rows, known = self.expected.copy(), self.screened.observed, self._completed
        scores[rows, known.arm] += self.weights * (known.outcome - scores[rows, known.arm])
        return scores


def _estimate(contrasts: Floats, case_mix: Integers) -> tuple[float, float, float]:
    """Their mean, with its standard error and degrees of freedom."""
    # The effect is that among the patients screened, so how case mixes differ is no part of its error.
    sizes = np.bincount(case_mix)
    deviations = contrasts - (np.bincount(case_mix, contrasts) / np.maximum(sizes, 1))[case_mix]
    mean, freedom = float(contrasts.mean()), len(contrasts) - np.count_nonzero(sizes)
    if freedom == 0:
        return mean, np.inf, 1.0
    error = float(np.sqrt(deviations @ deviations / freedom / len(contrasts)))
    return mean, error, satterthwaite(deviations)


def usual_test(
    kind: Outcome,
    known: Data,
    arm: int,
    among: Flags | bool = True,
    *,
    weights: Floats | None = None,
    sd: float | None = None,
) -> Contrast:
    """Of one arm against the control."""
    rows = ((known.arm == 0) | (known.arm == arm)) & among
    is_treated = known.arm[rows] == arm
    if not FEWEST_AN_ARM <= np.count_nonzero(is_treated) <= len(is_treated) - FEWEST_AN_ARM:
        return Contrast()
    weights = None if weights is None else weights[rows]
    return kind.contrast(known.outcome[rows], known.censored[rows], is_treated, weights, sd)
