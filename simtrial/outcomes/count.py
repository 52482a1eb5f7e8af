"""An outcome that is a count."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from simtrial.outcomes.analysis_set import AnalysisSet, EffectMeasure
from simtrial.outcomes.base import Outcome
from simtrial.outcomes.likelihood import Observations
from simtrial.stats.arrays import Flags, Floats
from simtrial.stats.comparison import Comparison
from simtrial.stats.count_quantiles import NEGLIGIBLE_DISPERSION, count_quantiles
from simtrial.stats.links import Log, Scale
from simtrial.stats.two_sample import PoissonScore


class CountOutcome(Outcome):
    """A Poisson count, or with `dispersion` a negative binomial one."""

    mean_range: ClassVar[tuple[float, float]] = (0.0, 1e6)
    scale: ClassVar[Scale] = Log()
    measures: ClassVar[tuple[EffectMeasure, ...]] = ("rate ratio", "difference")
    cure: ClassVar[str] = "Write it as exp(...) of something moderate, or bound it with min and max."
    noun: ClassVar[str] = "a count"
    predictor_name: ClassVar[str] = "log rate"

    kind: Literal["count"] = "count"
    dispersion: float = Field(default=0.0, ge=0, le=100)
    """A count with the mean m has the variance m + dispersion × m²."""
    zero_inflation: float = Field(default=0.0, ge=0, le=0.99)
    """The share of patients whose count is 0 regardless. The others' rate rises, to keep the arm's mean."""

    @property
    def mean_name(self) -> str:
        return "mean count"

    @property
    def admitted(self) -> str:
        return "a whole number from 0 up"

    def admits(self, outcomes: Floats) -> Flags:
        return np.asarray((outcomes >= 0) & (outcomes % 1 == 0))

    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        return self._at_ranks(means, rng.random((len(means), 1)))

    def quantiles(self, parameters: Floats, scores: Floats) -> Floats:
        return self._at_ranks(parameters[:, 0], ndtr(scores))

    def _at_ranks(self, means: Floats, ranks: Floats) -> Floats:
        at_risk = 1 - self.zero_inflation
        return count_quantiles((ranks - self.zero_inflation) / at_risk, means / at_risk, self.dispersion)

    def moved(self, outcomes: Floats, means: Floats, targets: Floats, rng: np.random.Generator) -> Floats:
        """Thinning lowers a count. Further events raise it, and leave any extra zeros fewer."""
        kept = np.divide(targets, means, out=np.ones(targets.shape), where=targets < means)
        thinned = rng.binomial(outcomes.astype(np.int64), kept)
        further = np.maximum(targets - means, 0)
        if self.dispersion >= NEGLIGIBLE_DISPERSION:
            # They come at the patient's own rate, which is drawn given the count that they have.
            further = further * rng.gamma(1 / self.dispersion + outcomes) / (1 / self.dispersion + means)
        return np.asarray(thinned + rng.poisson(further), dtype=float)

    def pseudo_observations(self, data: Observations, weights: Floats) -> Floats:
        """The linearization of each arm's total events over its total exposure, to which they average."""
        if (data.exposure == 1).all():
            return data.outcome
        arm, time = data.arm, weights * data.exposure
        patients, times, events = (
            np.bincount(arm, each)[arm] for each in (weights, time, time * data.outcome)
        )
        return np.asarray(events / times + (data.outcome - events / times) * data.exposure * patients / times)

    def information_count(self, patients: AnalysisSet) -> float:
        return float(np.count_nonzero(patients.outcome))

    def compare(self, patients: AnalysisSet, arm: int, measure: EffectMeasure) -> Comparison:
        """With equal arms and no covariates, its test of no difference is Welch's."""
        return self.arm_means(patients).score(
            arm, PoissonScore, is_ratio=measure == "rate ratio", is_binary=False
        )

    def test_name(
        self, measure: EffectMeasure, *, has_covariates: bool, has_factors: bool, has_margin: bool
    ) -> str:
        if has_covariates or has_factors:
            return "the robust score test in a Poisson regression"
        return "the robust score test of two rates (with equal arms, Welch's t test)"
