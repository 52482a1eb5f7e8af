"""Estimate a two-stage trial's embedded regimes, and compare those that the analysis names."""

import math
from functools import cached_property

import numpy as np

from simtrial.analysis.sample import FEWEST_AN_ARM, Sample
from simtrial.contracts import Flags
from simtrial.outcomes.analysis_set import EffectMeasure
from simtrial.stats.comparison import Comparison
from simtrial.stats.regime_means import RegimeMean, RegimeMeans

# Where the visit before the second randomization has no more values than this, each is a stratum.
MOST_RESPONSES = 2


class RegimeSample(Sample):
    """Here an `arm` to compare is a position in `Setting.compared`, which may name regimes."""

    def regime_columns(self) -> dict[str, float]:
        estimates = {name: self.regime(name) for name in self.design.setting.regimes}
        return {f"regime:{name}": each.mean if each else math.nan for name, each in estimates.items()}

    def regime(self, name: str) -> RegimeMean | None:
        first, second = self.design.setting.regimes[name]
        return None if self.barrier(first) or not len(self.known) else self._means.of(first, second)

    def members(self, arm: int) -> Flags:
        return self._means.follows(*self._paths[arm]) if self._paths else self.known.arm == arm

    def obstacle(self, *arms: int) -> str | None:
        if not self._paths:
            return super().obstacle(*arms)
        known, names, paths = self.known, self.design.setting.compared, [self._paths[arm] for arm in arms]
        if obstacle := super().obstacle(*(first for first, _ in paths)):
            return obstacle
        for arm, (first, second) in zip(arms, paths, strict=True):
            again = known.second_arm[(known.arm == first) & (known.second_arm >= 0)]
            if len(again) and np.count_nonzero(again == second) < FEWEST_AN_ARM:
                return f"the regime {names[arm]!r} has too few outcomes on its second arm"
        return None

    def comparison(self, arm: int, measure: EffectMeasure | None = None) -> Comparison | None:
        if not self._paths:
            return super().comparison(arm, measure)
        reference, other = (self.regime(self.design.setting.compared[each]) for each in (0, arm))
        if self.obstacle(0, arm) or reference is None or other is None:
            return None
        if self._kind.has_events:
            is_ratio = (measure or self.design.analysis.measure) != "difference"
            return self._means.score(reference, other, is_ratio=is_ratio)
        return self._means.wald(reference, other)

    @cached_property
    def _paths(self) -> list[tuple[int, int]]:
        setting = self.design.setting
        return (
            [] if setting.compared == setting.arms else [setting.regimes[each] for each in setting.compared]
        )

    @cached_property
    def _means(self) -> RegimeMeans:
        known, patients, again = self.known, self.patients, self.record.second_assignments
        chances = np.ones(len(self.record.assignments.day))
        chances[again.assignment] = again.probability
        responses, strata = np.unique(
            known.readings[:, self.design.setting.second_stage.after], return_inverse=True
        )
        return RegimeMeans(
            known.arm,
            known.second_arm,
            strata * (np.isfinite(responses).sum() <= MOST_RESPONSES),
            patients.outcome,
            patients.weights,
            chances[known.order],
            patients.terms,
            self._kind.information_count(patients),
        )
