"""Stop, drop arms and allocate by each arm's posterior probability of being the best."""

import math

import numpy as np
from pydantic import Field

from monitors.posteriors import Posteriors
from simtrial.contracts import Assessment, Floats, Look, Monitor, Options, Remit, Ruling, Setting

__all__ = ["Bayesian"]

# Keeps every weight finite.
LEAST_CHANCE = 1e-6


class Equivalence(Options):
    margin: float = Field(gt=0)
    """In the outcome's units."""
    probability: float = Field(gt=0, le=1)


class Allocation(Options):
    power: float = Field(1.0, ge=0, le=100)
    floor: float = Field(0.0, ge=0, le=0.5)

    def chances(self, best: Floats) -> Floats:
        weights, floor = np.maximum(best / best.max(), 1e-300) ** self.power, max(self.floor, LEAST_CHANCE)
        chances, is_held = weights / weights.sum(), np.zeros(len(best), dtype=bool)
        while (is_low := chances < floor - 1e-12).any():
            is_held |= is_low
            chances = np.where(
                is_held, floor, weights * (1 - floor * is_held.sum()) / weights[~is_held].sum()
            )
        return np.asarray(chances)


class Bayesian(Monitor):
    """Stop, drop arms and allocate by the posterior chance of being best, the control's included."""

    superiority: float = Field(0.99, ge=0.5, le=1)
    """Stop when an arm's chance of being best is over this, or it is the last."""
    inferiority: float = Field(0.0, ge=0, lt=0.5)
    """Drop an arm whose chance of being best is under this."""
    equivalence: Equivalence | None = None
    """{ margin, probability }: stop when all the arms left lie within `margin` with over that chance."""
    allocation: Allocation | None = None
    """{ power = 1, floor = 0 }: allocate by the chance of being best to that power, none under `floor`."""

    def check(self, setting: Setting) -> None:
        arms = len(setting.arms)
        if setting.outcome.censors:
            raise ValueError("`bayesian` has no posterior for censored times. Use `group-sequential`.")
        if setting.analysis and setting.analysis.margin:
            raise ValueError(
                "`bayesian` seeks the best arm, and tests no `analysis.margin`. Use `group-sequential`."
            )
        if self.inferiority * arms >= 1:
            raise ValueError(f"`inferiority` could drop all {arms} arms at once. Keep it under 1/{arms}.")
        if self.allocation and self.allocation.floor * arms > 1:
            raise ValueError(f"{arms} arms cannot each have the allocation's `floor`. Give at most 1/{arms}.")
        if self.equivalence and setting.outcome.has_events and self.equivalence.margin >= 1:
            raise ValueError("any two risks lie within that `margin`. Write 5 percentage points as 0.05.")

    def remit(self, setting: Setting) -> Remit:
        drops_arms = self.inferiority > 0 and len(setting.arms) > 2
        return Remit(compares_arms=True, drops_arms=drops_arms, allocates=self.allocation is not None)

    def review(self, look: Look) -> Ruling:
        names, arms = self.setting.arms, list(look.arms)
        if (posteriors := self._posteriors(look)) is None:
            return Ruling([Assessment(names[arm], math.nan, self.superiority) for arm in arms])
        assessments = {}
        while (best := posteriors.chances_best()).min() < self.inferiority:
            kept = np.flatnonzero(best >= self.inferiority).tolist()
            for arm, chance in zip(arms, best.tolist(), strict=True):
                assessments[arm] = Assessment(names[arm], chance, self.inferiority, "futility")
            arms, posteriors = [arms[place] for place in kept], posteriors.of_arms(kept)
        is_won = len(arms) == 1 or best.max() > self.superiority
        for place, arm in enumerate(arms):
            assessments[arm] = Assessment(names[arm], best.item(place), self.superiority)
            if is_won and place == best.argmax():
                assessments[arm] = assessments[arm]._replace(decision="efficacy")
        rows = [assessments[arm] for arm in look.arms]
        if is_won:
            return Ruling(rows, "efficacy")
        if terms := self.equivalence:
            alike = Assessment("equivalence", posteriors.chance_within(terms.margin), terms.probability)
            if alike.statistic > alike.bound:
                return Ruling([*rows, alike._replace(decision="equivalence")], "equivalence")
            rows.append(alike)
        allocation = None
        if self.allocation:
            chances = dict(zip(arms, self.allocation.chances(best).tolist(), strict=True))
            allocation = [chances.get(arm, 0.0) for arm in range(len(names))]
        return Ruling(rows, drop=[arm for arm in look.arms if arm not in arms], allocation=allocation)

    def _posteriors(self, look: Look) -> Posteriors | None:
        """Return the posteriors of the arms' means, or None while the data are too few."""
        analysis = self.setting.analysis
        if self.setting.visits or not look.is_representative or (analysis and analysis.adjust != "none"):
            return self._weighted_posteriors(look)
        data, arms, size = look.data, list(look.arms), len(self.setting.arms)
        counts = np.bincount(data.arm, minlength=size).astype(float)
        totals = np.bincount(data.arm, data.outcome, size).astype(float)
        if self.setting.outcome.has_events:
            # Where lower is better, the outcomes are 0 and −1.
            successes = (totals + counts * (self.setting.sign < 0))[arms]
            return Posteriors.beta(successes, counts[arms] - successes)
        if counts[arms].min() < 2:
            return None
        means = totals / np.maximum(counts, 1)
        squares = np.bincount(data.arm, (data.outcome - means[data.arm]) ** 2, size)[arms]
        # An arm whose outcomes happen to tie is not thereby known exactly. Where all the arms' do, as rare
        # counts may, each gets the variance that it would have if one of its outcomes differed by 1.
        if_tied = data.outcome.var() if np.ptp(data.outcome) else 1 / counts[arms]
        variances = np.where(squares > 0, squares / (counts[arms] - 1), if_tied)
        return Posteriors.student(means[arms], np.sqrt(variances / counts[arms]), counts[arms] - 1.0)

    def _weighted_posteriors(self, look: Look) -> Posteriors | None:
        """Return the posteriors of plain samples that would say as much as the weighted, adjusted means."""
        (means, errors), sizes = look.weighted_means(), look.effective_sizes()
        if np.isnan(means).any():
            return None
        if self.setting.outcome.has_events:
            successes = sizes * np.clip(means + (self.setting.sign < 0), 0, 1)
            return Posteriors.beta(successes, sizes - successes)
        return Posteriors.student(means, errors, np.maximum(sizes - 1, 1)) if (errors > 0).all() else None
