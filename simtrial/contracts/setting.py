"""The fixed facts of a trial."""

from dataclasses import dataclass, field

import numpy as np

from simtrial.outcomes import NormalOutcome, Outcome
from simtrial.stats.arrays import Floats

RUN_IN = 50


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What policies and estimators are told before the first patient arrives."""

    arms: tuple[str, ...]
    """The arms' names, control first. Everywhere else an arm is an index into these."""
    features: tuple[str, ...]
    """The columns of `x`: a number keeps its name, and a category gives 0/1 columns `name=level`."""
    patients: int
    """How many are to be randomized."""
    allocation: tuple[float, ...] | None = None
    """The target ratio between the arms; equal if None."""
    delta: tuple[float, ...] | None = None
    """What each arm costs, in outcome units; None if the study sets no `delta`."""
    run_in: int = RUN_IN
    """The default run-in. It is shorter in the replay of a small table."""
    binary: bool = False
    """Whether the outcome takes only two values."""
    outcome: Outcome = field(default_factory=NormalOutcome)
    """The kind of outcome. Its `scale` applies to outcomes as recorded, which are `sign * data.outcome`."""
    sign: float = 1.0
    """−1 where lower is better, so that policies and estimators are given the outcomes negated."""

    @property
    def shares(self) -> Floats:
        """Each arm's target share of the patients."""
        ratio = np.array(self.allocation or [1.0] * len(self.arms), dtype=float)
        return np.asarray(ratio / ratio.sum())

    @property
    def costs(self) -> Floats:
        """`delta` as an array, with zeros if the study sets none."""
        return np.array(self.delta or [0.0] * len(self.arms), dtype=float)
