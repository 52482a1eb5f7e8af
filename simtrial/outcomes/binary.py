"""An outcome that is 1 or 0."""

from typing import Any, ClassVar, Literal

import numpy as np
from scipy.special import ndtr

from simtrial.outcomes.analysis_set import AnalysisSet, EffectMeasure
from simtrial.outcomes.base import Outcome
from simtrial.stats.arrays import Flags, Floats
from simtrial.stats.comparison import Comparison
from simtrial.stats.links import Logit, Scale
from simtrial.stats.score_test import CoefficientScore
from simtrial.stats.two_sample import BinomialScore


class BinaryOutcome(Outcome):
    """1 or 0. The mean is the chance of a 1."""

    mean_range: ClassVar[tuple[float, float]] = (0.0, 1.0)
    scale: ClassVar[Scale] = Logit()
    cure: ClassVar[str] = "Write it as 1 / (1 + exp(-(...))), or bound it with min and max."
    has_events: ClassVar[bool] = True
    measures: ClassVar[tuple[EffectMeasure, ...]] = ("difference", "risk ratio", "odds ratio")
    predictor_name: ClassVar[str] = "log odds"

    kind: Literal["binary"] = "binary"

    @property
    def mean_name(self) -> str:
        return "risk"

    @property
    def admitted(self) -> str:
        return "0 or 1"

    def admits(self, outcomes: Floats) -> Flags:
        return np.isin(outcomes, (0, 1))

    def are_events(self, outcomes: Any) -> Any:
        return outcomes == 1

    def information_count(self, patients: AnalysisSet) -> float:
        events = float(patients.outcome.sum())
        return min(events, len(patients.arm) - events)

    def compare(self, patients: AnalysisSet, arm: int, measure: EffectMeasure) -> Comparison | None:
        if measure != "odds ratio":
            return self.arm_means(patients).score(
                arm, BinomialScore, is_ratio=measure == "risk ratio", is_binary=True
            )
        pair = patients.pair(arm)
        if not np.ptp((known := pair.observed).outcome):
            return None
        completion = pair.completion(pair.outcome, self.scale, self.information_count(known))
        design, likelihood = self.main_effects(pair, completion)
        with np.errstate(divide="ignore"):
            odds = self.scale.link(np.bincount(known.arm, known.outcome) / np.bincount(known.arm))
        crude = float(odds[1] - odds[0])
        return CoefficientScore(
            likelihood,
            design,
            pair.weights,
            runs_off=crude if np.isinf(crude) else 0.0,
            completion=completion,
        )

    def test_name(
        self, measure: EffectMeasure, *, has_covariates: bool, has_factors: bool, has_margin: bool
    ) -> str:
        if measure == "odds ratio":
            return "the robust score test in a logistic regression"
        if has_covariates or has_factors:
            return "the robust score test of risks standardized after a logistic regression"
        return "Farrington and Manning's score test" if has_margin else "Pearson's χ² test"

    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.random((len(means), 1)) < means, dtype=float)

    def quantiles(self, parameters: Floats, scores: Floats) -> Floats:
        return np.asarray(ndtr(-scores) < parameters[:, 0], dtype=float)

    def support(self, parameters: Floats) -> tuple[Floats, Floats]:
        return np.array([0.0, 1.0]), np.column_stack([1 - parameters, parameters])

    def moved(self, outcomes: Floats, means: Floats, targets: Floats, rng: np.random.Generator) -> Floats:
        """Each outcome's uniform draw is recovered, up to chance, and held against the new risk."""
        ranks = rng.random(outcomes.shape)
        return np.asarray(np.where(outcomes, ranks * means, 1 - ranks * (1 - means)) < targets, dtype=float)
