"""A visit is a reading that is taken in mid-follow-up."""

from dataclasses import dataclass, field

from simtrial.outcomes import NormalOutcome, Outcome


@dataclass(frozen=True)
class Visit:
    name: str
    day: float
    """It falls this many days after randomization. Give NaN to spread the visits over `outcome_delay`."""
    outcome: Outcome = field(default_factory=NormalOutcome)
    """Its reading is of this kind."""
