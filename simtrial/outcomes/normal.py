"""A continuous outcome with normal noise."""

from typing import Literal

import numpy as np
from pydantic import Field

from simtrial.outcomes.base import LARGEST, Outcome
from simtrial.stats.arrays import Floats


class NormalOutcome(Outcome):
    """The mean plus normal noise."""

    kind: Literal["normal"] = "normal"
    sd: float = Field(default=1.0, ge=0, le=LARGEST)
    """The noise's standard deviation."""

    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        return means + self.sd * rng.standard_normal((len(means), 1))

    def quantiles(self, parameters: Floats, scores: Floats) -> Floats:
        return parameters[:, 0] + self.sd * scores
