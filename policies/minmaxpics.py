"""Reconstruct MINMAXPICS (Deng, Pineau and Murphy), with which the paper compares itself."""

from math import inf
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from policies.run_in import RunInPolicy
from simtrial.contracts import (
    Data,
    Decision,
    Estimator,
    Evidence,
    Floats,
    Integers,
    Prediction,
    Setting,
    Traits,
    suggest,
)

__all__ = ["MinMaxPics"]

FLOOR = 0.1
"""The least |Δ| and σ, in standard deviations of all outcomes."""


class SubgroupMeans(Estimator):
    """Each arm's average within fixed subgroups. `minmaxpics` sets them."""

    cuts: dict[str, float] = {}
    """A threshold for each feature that divides the subgroups. By default, 0 for the first two."""

    def start(self) -> None:
        cuts = self.cuts or dict.fromkeys(self.setting.features[:2], 0.0)
        self._columns = [self.setting.features.index(name) for name in cuts]
        self._thresholds = np.array(list(cuts.values()))
        self._place_values = 2 ** np.arange(len(cuts))
        self.subgroups = 2 ** len(cuts)

    def unit_invariant(self) -> bool:
        return True

    def can_fit(self, data: Data) -> bool:
        return super().can_fit(data) and bool(np.ptp(data.outcome) > 0)

    def subgroup(self, x: Floats) -> Integers:
        return np.asarray((x[:, self._columns] > self._thresholds) @ self._place_values)

    def fit(self, data: Data) -> None:
        data = data[: len(data) - data.imputed]
        shape = self.subgroups, len(self.setting.arms)
        cells = self.subgroup(data.x) * shape[1] + data.arm

        def totals(values: Floats | None) -> Floats:
            return np.bincount(cells, values, shape[0] * shape[1]).reshape(shape).astype(float)

        self.counts, sums = totals(None), totals(data.outcome)
        arm_averages = sums.sum(axis=0) / self.counts.sum(axis=0)
        self.averages = np.where(self.counts > 0, sums / np.maximum(self.counts, 1), arm_averages)
        self.overall_deviation = float(data.outcome.std())
        squares = totals((data.outcome - self.averages.ravel()[cells]) ** 2)
        deviations = np.sqrt(squares / np.maximum(self.counts - 1, 1))
        floored = np.maximum(deviations, FLOOR * self.overall_deviation)
        self.deviations = np.where(self.counts > 1, floored, self.overall_deviation)

    def predict(self, x: Floats) -> Prediction:
        variances = np.where(self.counts > 1, self.deviations**2 / np.maximum(self.counts, 1), inf)
        spreads = np.sqrt(variances[:, :, None] + variances[:, None, :])
        subgroups = self.subgroup(x)
        return Prediction(self.averages[subgroups], spreads[subgroups])


class MinMaxPics(RunInPolicy):
    """Our reconstruction of MINMAXPICS: fixed subgroups, sampled to even out the chance of a wrong choice."""

    estimator: Estimator = SubgroupMeans()
    """Its own, the subgroups' averages. It takes no other."""
    cuts: dict[str, float] = Field({}, max_length=8)
    """The subgroups, as in `{ age = 65, smoker = 0 }`: above each or not. By default, the first two signs."""

    @model_validator(mode="after")
    def _keeps_its_estimator(self) -> Self:
        if not isinstance(self.estimator, SubgroupMeans):
            raise ValueError("`minmaxpics` learns from its subgroups' averages alone. Remove `estimator`.")
        return self

    def check(self, setting: Setting) -> None:
        for name in self.cuts:
            if name not in setting.features:
                raise ValueError(
                    f"`cuts` names {name!r}, which is no feature. {suggest(name, setting.features)}"
                )

    def new_estimator(self) -> SubgroupMeans:
        return SubgroupMeans(cuts=self.cuts).begin(self.setting)

    def start(self) -> None:
        self._grouping = self.new_estimator()
        self._screened = np.zeros(self._grouping.subgroups)

    def traits(self) -> Traits:
        return Traits(
            positive_chance=True,
            unit_invariant=True,
            arm_name_invariant=True,
            picks_arms=True,
            size_dependent=self.run_in == "sqrt",
        )

    def decide(self, x: Floats, evidence: Evidence) -> Decision:
        subgroup = self._grouping.subgroup(x[None])[0]
        self._screened[subgroup] += 1
        if self.running_in(evidence) or not isinstance(model := evidence.model, SubgroupMeans):
            return Decision(1.0, arm_probabilities=self.setting.shares.tolist())
        contrasts = model.averages[:, 1] - model.averages[:, 0]
        costs = self.setting.costs
        # A subgroup that has hardly been tried counts as a toss-up.
        gaps = np.abs(contrasts - (costs[1] - costs[0])) * (model.counts.min(axis=1) > 1)
        deviation_sums = model.deviations.sum(axis=1)
        # Wᵢ, the sum over the arms of σᵢⱼ(σᵢ₁ + σᵢ₂) / Δᵢ².
        needs = (deviation_sums / np.maximum(gaps, FLOOR * model.overall_deviation)) ** 2
        seen = self._screened > 0
        chance = needs[subgroup] / self._screened[subgroup] / (needs[seen] / self._screened[seen]).max()
        shares = model.deviations[subgroup] / deviation_sums[subgroup]
        return Decision(float(chance), float(contrasts[subgroup]), arm_probabilities=shares.tolist())
