"""What a user asks of a sample size or a design."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from simtrial.errors import InputError
from simtrial.results.claims import ANY, Claim
from simtrial.results.stored import Results
from simtrial.study.definition import Study

Row = dict[str, Any]
Run = Callable[[Study], Results]
USUAL_ALPHA = 0.2


class Remark(NamedTuple):
    """A qualification of a sample size: a cause by name, and the figures that the report quotes with it."""

    cause: str
    figures: Mapping[str, Any] = {}


class Target(NamedTuple):
    epsilon: float
    regret: float
    """The lesser of ε and ρV₀."""


class Goal(NamedTuple):
    """The options of `simtrial size`."""

    targets: Sequence[Target]
    alpha: float
    # The rest are None unless the user gave them.
    replicates: int | None = None
    dimension: float | None = None
    gammas: list[float] | None = None
    pilot_size: int | None = None
    pilot_gap: float | None = None
    power: float | None = None
    claim: str = ANY

    def demands(self, target: Target | None) -> "Demands":
        return Demands(epsilon=target and target.regret, alpha=self.alpha, power=self.power, claim=self.claim)


def refuse(why: str, **options: Any) -> None:
    """Raises an error if any of these options was given, since it would be ignored."""
    for name, value in options.items():
        if value is not None and value != []:
            raise InputError(f"--{name.replace('_', '-')} {why}. Leave it out.")


@dataclass(frozen=True, kw_only=True)
class Demands:
    """What a design has to achieve. Each is a chance that one trial does something."""

    epsilon: float | None = None
    alpha: float = USUAL_ALPHA
    power: float | None = None
    claim: str = ANY
    """What a share `power` of trials must show."""
    within: float | None = None
    """The deadline, in days."""

    def __post_init__(self) -> None:
        if self.epsilon is None and self.power is None:
            raise InputError("say what the trial must achieve: give --epsilon, --power or both.")
        for name in ("epsilon", "alpha", "power"):
            if not isinstance(value := getattr(self, name), Real | None):
                raise InputError(f"--{name} {value!r}: give one number.")
        if self.epsilon is not None and not 0 < self.epsilon < math.inf:
            raise InputError(f"--epsilon {self.epsilon:g}: give a positive number, in the outcome's units.")
        if not 1e-9 <= self.alpha < 1:
            raise InputError(f"--alpha {self.alpha:g}: give a chance between 0 and 1, such as 0.2.")
        if self.power is not None and not 0 < self.power < 1:
            raise InputError(f"--power {self.power:g}: give a chance between 0 and 1, such as 0.8.")
        if self.within is not None and self.within <= 0:
            raise InputError('--within: give a time above zero, such as "3 years".')

    @property
    def chances(self) -> dict[str, float]:
        """The least chance that each goal asks for, by the goal's column in a design's rows."""
        wanted = {"chance": self.epsilon and 1 - self.alpha, "power": self.power}
        wanted["on_time"] = self.within and 1 - self.alpha
        return {name: chance for name, chance in wanted.items() if chance}

    def met_by(self, trials: pd.DataFrame, claim: Claim) -> dict[str, "pd.Series[bool]"]:
        """Whether each trial met each goal. Power is given even if it is not asked for."""
        met = {} if self.epsilon is None else {"chance": trials["regret"] <= self.epsilon}
        met["power"] = claim.made_in(trials)
        return met | ({} if self.within is None else {"on_time": trials["days"] <= self.within})


def demands_from(
    *,
    epsilon: float | None,
    alpha: float,
    assurance: float | None,
    power: float | None,
    claim: str | None,
    within: float | None = None,
) -> Demands:
    """Reads the goals as the user gave them, and warns where α seems to be meant as a test's level."""
    if assurance is not None:
        if not (isinstance(assurance, Real) and 0 < assurance <= 1 - 1e-9):
            raise InputError(f"--assurance {assurance}: give a chance between 0 and 1, such as 0.8.")
        if alpha not in (USUAL_ALPHA, complement := round(1 - float(assurance), 12)):
            raise InputError(
                "--assurance is 1 − --alpha, so give only one. A test's level is `analysis.alpha`."
            )
        alpha = complement
    if power is None:
        refuse("needs --power, the share of trials that must make it", claim=claim)
    name = ANY if claim is None else str(claim)
    demands = Demands(epsilon=epsilon, alpha=alpha, power=power, claim=name, within=within)
    is_idle = epsilon is None and within is None
    if assurance is not None and is_idle:
        warnings.warn(
            "--assurance has no effect here: it is the chance of meeting a goal for regret or a deadline. "
            "The chance of making a claim is --power, also where the truth is uncertain.",
            stacklevel=3,
        )
    elif assurance is None and power and alpha != USUAL_ALPHA and (is_idle or alpha <= 0.05):
        warnings.warn(
            f"--alpha {alpha:g} is not the level of the test{', and has no effect here' * is_idle}: it is "
            f"the chance of missing a goal for regret or a deadline. For the level, use --set "
            f"analysis.alpha={alpha:g}, which is one-sided unless analysis.sides = 2.",
            stacklevel=3,
        )
    return demands
