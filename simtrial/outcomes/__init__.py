"""The kinds of outcome, a module each. Importing a kind here registers it."""

import numpy as np

from simtrial.outcomes.base import Ending, Outcome
from simtrial.outcomes.binary import BinaryOutcome
from simtrial.outcomes.count import CountOutcome
from simtrial.outcomes.likelihood import Observations
from simtrial.outcomes.normal import NormalOutcome
from simtrial.outcomes.ordinal import OrdinalOutcome
from simtrial.outcomes.survival import SurvivalOutcome
from simtrial.stats.arrays import Floats

__all__ = [
    "BinaryOutcome",
    "CountOutcome",
    "Ending",
    "NormalOutcome",
    "Observations",
    "OrdinalOutcome",
    "Outcome",
    "SurvivalOutcome",
    "kind_seen_in",
]


def kind_seen_in(outcomes: Floats) -> Outcome:
    """The kind that some outcomes look like, for a population that does not state its own."""
    if np.isin(outcomes, (0, 1)).all():
        return BinaryOutcome()
    # A score is whole too, but a count piles up near 0 and trails off to the right.
    is_skewed = ((outcomes - outcomes.mean()) ** 3).mean() > 0.3 * outcomes.std() ** 3
    if outcomes.min() == 0 and is_skewed and not (outcomes % 1).any():
        return CountOutcome()
    return NormalOutcome()
