"""State the fixed facts of a trial."""

from dataclasses import dataclass, field

import numpy as np

from simtrial.contracts.analysis import Analysis
from simtrial.contracts.second_stage import SecondStage
from simtrial.data.visit import Visit
from simtrial.outcomes import NormalOutcome, Outcome
from simtrial.stats.arrays import Floats

RUN_IN = 50


@dataclass(frozen=True, kw_only=True)
class Setting:
    """The setting is what policies and estimators are told before the first patient arrives."""

    arms: tuple[str, ...]
    """These are the arms' names, control first. Everywhere else an arm is an index into these."""
    features: tuple[str, ...]
    """These name the columns of `x`: a number keeps its name, and a category gives 0/1 `name=level`."""
    patients: int
    """This many patients are to be randomized."""
    allocation: tuple[float, ...] | None = None
    """This is the target ratio between the arms, which are equal if it is None."""
    delta: tuple[float, ...] | None = None
    """Each arm costs this much, in outcome units. It is None if the study sets no `delta`."""
    run_in: int = RUN_IN
    """This is the default run-in, which is shorter in the replay of a small table."""
    binary: bool = False
    """This is true if the outcome takes only two values."""
    outcome: Outcome = field(default_factory=NormalOutcome)
    """The outcome's `scale` applies to outcomes as recorded, which are `sign * data.outcome`."""
    sign: float = 1.0
    """−1 where lower is better, so that policies and estimators are given the outcomes negated."""
    analysis: Analysis | None = None
    """The analysis that the study declares, if it declares one."""
    visits: tuple[Visit, ...] = ()
    """These readings come before the outcome, in order. They are the columns of `Data.readings`."""
    second: SecondStage | None = None
    """These are the terms of the second randomization, if there is one."""

    @property
    def second_stage(self) -> SecondStage:
        """Return `second`, for code that runs only where there is one."""
        if self.second is None:
            raise ValueError("this trial has no second stage.")
        return self.second

    @property
    def regimes(self) -> dict[str, tuple[int, int]]:
        """Return each embedded regime's first and second arm, by its name, FIRST/SECOND."""
        seconds = self.second.arms if self.second else ()
        return {f"{a}/{b}": (i, j) for i, a in enumerate(self.arms) for j, b in enumerate(seconds)}

    @property
    def compared(self) -> tuple[str, ...]:
        """Name what the analysis tests, each against the first: the regimes that it names, or the arms."""
        return tuple(self.analysis.regimes) if self.analysis and self.analysis.regimes else self.arms

    @property
    def shares(self) -> Floats:
        """Return each arm's target share of the patients."""
        ratio = np.array(self.allocation or [1.0] * len(self.arms), dtype=float)
        return np.asarray(ratio / ratio.sum())

    @property
    def costs(self) -> Floats:
        """Return `delta` as an array, with zeros if the study sets none."""
        return np.array(self.delta or [0.0] * len(self.arms), dtype=float)
