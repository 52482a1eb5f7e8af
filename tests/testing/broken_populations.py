"""Populations with one fault each."""

import numpy as np
import pandas as pd

from simtrial import Population, SurvivalPopulation


class Sound(Population):
    def draw(self, count, rng):
        return pd.DataFrame({"x": self.x(count, rng)})

    def x(self, count, rng):
        return rng.uniform(-1, 1, count)

    def means(self, patients):
        return pd.DataFrame({"control": 0 * patients.x, "treated": self.effect(patients.x)})

    def effect(self, x):
        return x


class RareAndSkewed(Sound):
    """Sound."""

    def x(self, count, rng):
        return (rng.random(count) < 0.001) * 1.0

    def outcomes(self, means, rng):
        return means + rng.lognormal(0, 2, (len(means), 1)) - np.exp(2)


class HidesTooLate(Sound):
    hidden: tuple[str, ...] = ()

    def for_replicate(self, rng):
        return type(self)(hidden=("x",))

    def hidden_covariates(self):
        return self.hidden


class Misspelt(Sound):
    def effect(self, x):
        return x.sqare()


class NeedsAnEvenCount(Sound):
    def x(self, count, rng):
        return rng.uniform(-1, 1, (count // 2, 2)).ravel()


class AltersItsOption(Sound):
    calls: int = 0

    def x(self, count, rng):
        self.calls += 1
        return super().x(count, rng)


class UnseededGenerator(Sound):
    def x(self, count, rng):
        return super().x(count, np.random.default_rng())


class CountsItsDraws(Sound):
    def x(self, count, rng):
        self.drawn = getattr(self, "drawn", 0) + count
        return super().x(count, rng) + 1e-6 * self.drawn


class KeepsItsOwnGenerator(Sound):
    def x(self, count, rng):
        return super().x(count, vars(self).setdefault("own", np.random.default_rng(1)))


class NumbersItsPatients(Sound):
    def draw(self, count, rng):
        return super().draw(count, rng).assign(number=np.arange(count))


class ShufflesItsNumbers(Sound):
    def draw(self, count, rng):
        return super().draw(count, rng).assign(number=rng.permutation(count))


class Alternates(Sound):
    def x(self, count, rng):
        return np.resize([0.0, 1.0], count)


class Balances(Sound):
    def x(self, count, rng):
        return rng.permutation(np.resize([0.0, 1.0], count))


class SeedsEveryDraw(Sound):
    def x(self, count, rng):
        return super().x(count, np.random.default_rng(1))


class CentresOnTheBatch(Sound):
    def effect(self, x):
        return x - x.mean()


class ClipsItsOutcomes(Sound):
    def outcomes(self, means, rng):
        return super().outcomes(means, rng).clip(0)


class HalvesTheEffect(Sound):
    def outcomes(self, means, rng):
        return super().outcomes(means / 2, rng)


class OneNoiseForAll(Sound):
    def outcomes(self, means, rng):
        return means + rng.normal()


class ByRow(Sound):
    def outcomes(self, means, rng):
        return super().outcomes(means, rng) + np.resize([-0.5, 0.5], (len(means), 1))


class Times(SurvivalPopulation):
    """Sound."""

    draw, x = Sound.draw, Sound.x

    def outcome_kind(self):
        return {"kind": "survival", "per": "month", "horizon": "2 years"}

    def hazards(self, patients):
        return {"control": 0.05, "treated": 0.05 * np.exp(patients.x)}


class MeansUnrestricted(Times):
    def means(self, patients):
        return 1 / pd.DataFrame(self.hazards(patients))
