"""Define a plan, which is one variant with every default worked out, and its source of patients."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simtrial.contracts import Account, Flags, Floats, Formula, Integers, Monitor, Policy, Setting
from simtrial.data.coding import Coding
from simtrial.parsing.calendar import DAYS_IN
from simtrial.protocol.analysis_plan import AnalysisPlan
from simtrial.protocol.cohort import PatientSampler
from simtrial.protocol.dropout import Dropout, DropoutModel
from simtrial.protocol.streams import Streams
from simtrial.protocol.terms import Terms
from simtrial.protocol.units import Duration, Fixed

SCREENINGS_A_PLACE = 50
LIFETIME = Fixed(days=100 * DAYS_IN["year"])


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    variant: str
    grid_values: dict[str, Any]
    study: Terms
    source: "Source"
    setting: Setting
    coding: Coding
    """It holds only the covariates that the trial can see."""
    full_coding: Coding
    """It holds the hidden covariates too, and serves only to simulate the truth."""
    account: Account | None
    eligible_share: float
    adherence: tuple[Formula, ...]
    """Each arm has a chance of being taken, unless the study gives none."""
    dropout: tuple[Dropout, ...]
    dropout_model: DropoutModel
    analyses: Mapping[bool, AnalysisPlan]
    """The analysis of a policy, by whether it adapts. They are the same if the study declares one."""
    follow_up: Duration
    """Follow-up runs from randomization until an outcome is due, or until it ends without one."""
    patient_costs: tuple[float, ...]
    visit_costs: tuple[float, ...]

    @property
    def hidden(self) -> list[str]:
        return [name for name in self.full_coding.levels if name not in self.coding.levels]

    @property
    def checkpoints(self) -> list[int]:
        return sorted({*self.study.checkpoints, self.setting.patients})

    @property
    def max_screened(self) -> dict[int, int]:
        """Return the limit on screening for a trial of each checkpoint's size."""
        limit = self.study.operations.max_screened
        return {patients: limit or SCREENINGS_A_PLACE * patients for patients in self.checkpoints}

    @property
    def has_prices(self) -> bool:
        costs = self.study.costs
        return any(
            (
                costs.screening,
                costs.site_month,
                costs.site_start,
                costs.fixed,
                *self.patient_costs,
                *self.visit_costs,
            )
        )

    def monitor_of(self, policy: Policy) -> Monitor | None:
        return policy.monitor or self.study.monitor

    def analysis_of(self, policy: Policy) -> AnalysisPlan:
        return self.analyses[policy.traits().adaptive]

    def follows_until_last_look(self, policy: Policy) -> bool:
        """Say whether follow-up lasts until the last look. Looks by `shares` need it to end by itself."""
        monitor, is_unset = self.monitor_of(policy), self.study.operations.follow_up is None
        return bool(monitor and not monitor.looks.shares and is_unset and self.default_follow_up)

    @property
    def default_follow_up(self) -> float | None:
        """Return how many days the outcome itself asks that a patient be followed, if it asks."""
        return self.setting.outcome.longest_follow_up(None, is_delayed=False)

    def follow_up_of(self, policy: Policy) -> Duration:
        return LIFETIME if self.follows_until_last_look(policy) else self.follow_up

    @property
    def sign(self) -> float:
        return self.setting.sign

    @property
    def folds(self) -> Sequence[int | None]:
        return range(self.source.fold_count) if self.source.fold_count else [None]


class Probe(NamedTuple):
    """A probe holds patients and outcomes on which to try a study's formulas."""

    arms: tuple[str, ...]
    coding: Coding
    patients: pd.DataFrame
    recorded: pd.DataFrame
    """These are the same patients, with missing values left missing."""
    outcomes: Floats
    """They are patients by arms, with NaN for the arms that a real patient did not have."""
    full_coding: Coding
    with_hidden: pd.DataFrame
    """These are the same patients, with their hidden covariates too."""
    readings: Floats | None = None
    """If there are visits, these are patients by arms by visits."""

    @property
    def known_outcomes(self) -> Floats:
        return self.outcomes[~np.isnan(self.outcomes)]


class Size(NamedTuple):
    patients: int
    allocation: tuple[int, ...]
    run_in: int
    facts: Sequence[str] = ()
    """These sentences join the account of the user's data."""


class Source(ABC):
    """A source holds all in which a simulation and a replay differ. `simtrial.sources` has both."""

    fold_count: int | None = None
    """One replicate has this many trials, if they share its patients."""
    knows_truth = True
    """This is true if a rule's regret can be known."""
    repeats_patients = False
    """This is true if one trial may enroll a patient twice."""

    @abstractmethod
    def probe(self) -> Probe: ...

    @abstractmethod
    def size(self, study: Terms, probe: Probe, eligible: Flags) -> Size: ...

    @abstractmethod
    def check(self, plan: Plan, eligible: pd.DataFrame) -> None:
        """Refuse what cannot be done with these patients."""

    @abstractmethod
    def sampler(self, plan: Plan, streams: Streams, fold: int | None) -> PatientSampler:
        """Return the patients of one trial."""

    def truth_varies_by(self) -> list[str]:
        """Return which of "replicate" and "day" move the truth, giving each trial its own true effect."""
        return []

    def sampling_rows(
        self, plan: Plan, replicate: int, fold: int, recommended: Mapping[str, Integers]
    ) -> Iterator[dict[str, Any]]:
        """Return the errors that all replicates share, given the arms that each policy's rule recommends."""
        return iter(())
