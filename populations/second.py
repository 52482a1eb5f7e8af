"""Give a formula population a second randomization."""

from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import ndtri

from simtrial.contracts import Floats, Formula, Options, Outcome, SecondStage
from simtrial.errors import InputError, suggest


class SecondTerms(Options):
    """A second randomization, with equal chances, which follows a visit."""

    after: str
    """The name of that visit."""
    who: Formula | None = None
    """Who is randomized again: a test of the covariates, the visits so far and `first`. Default: everyone."""
    arms: dict[str, Formula] = Field(min_length=2, max_length=20)
    """The mean outcome on each second arm, by name, from the covariates, the visits so far and `first`."""

    def stage(self, visits: Iterable[str]) -> SecondStage:
        if self.after not in (names := list(visits)):
            cure = suggest(self.after, names) if names else "Add it to `visits`."
            raise InputError(f"second.after: there is no visit {self.after!r}. {cure}")
        after = names.index(self.after)
        for arm, formula in self.arms.items():
            if later := formula.names & {*names[after + 1 :]}:
                raise InputError(
                    f"second.arms.{arm}: the visit {min(later)!r} comes after the second randomization. Use "
                    f"the visits up to {self.after!r}, or randomize later."
                )
        return SecondStage(tuple(self.arms), after, self.who)

    @property
    def names(self) -> set[str]:
        """The columns that its formulas need."""
        return {name for each in (*self.arms.values(), self.who) if each for name in each.names}

    def probe(self, stage: SecondStage, history: pd.DataFrame, outcome: Outcome) -> None:
        try:
            selected = stage.selects(history)
        except InputError as error:
            raise InputError(f"for `second.who`, {error}") from None
        self.means(history[selected], outcome, is_probe=True)

    def means(self, history: pd.DataFrame, outcome: Outcome, *, is_probe: bool = False) -> Floats:
        means, (low, high) = np.empty((len(self.arms), len(history))), outcome.mean_range
        for own, (arm, formula) in zip(means, self.arms.items(), strict=True):
            try:
                own[:] = formula(history)
            except InputError as error:
                raise InputError(f"for the second arm {arm!r}, {error}") from None
            if is_probe and len(own) and (own.min() < low - 1e-9 or own.max() > high + 1e-9):
                raise InputError(
                    f"the mean of the second arm {arm!r} runs from {own.min():.3g} to {own.max():.3g}, but "
                    f"for this kind of outcome it must lie between {low:g} and {high:g}. {outcome.cure}"
                )
        return means.clip(low, high).T


def shifted_grids(patients: int, nodes: int, rng: np.random.Generator, dimensions: int) -> Floats:
    """Normal scores, patients by nodes by dimensions: one grid, shifted at random for each patient.

    An average over patients then has no bias, even across a threshold (Cranley and Patterson,
    "Randomization of number theoretic methods for multiple integration"). Each node has its mirror image.
    """
    if not dimensions:
        return np.zeros((patients, 1, 0))
    half = nodes // 2 * (4 if dimensions > 1 and nodes > 2 else 1)
    shares = (_sobol(dimensions, half) + rng.random((patients, 1, dimensions))) % 1
    shares[..., -1] /= 2
    scores = ndtri(shares.clip(1e-12))
    return np.concatenate([scores, -scores], axis=1)


@cache
def _sobol(dimensions: int, count: int) -> Floats:
    if dimensions == 1:
        return np.arange(count)[:, None] / count
    from scipy.stats.qmc import Sobol  # Slow to import.

    return np.asarray(Sobol(dimensions, scramble=False).random(count))
