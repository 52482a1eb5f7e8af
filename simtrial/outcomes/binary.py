"""An outcome that is 1 or 0."""

from typing import Any, ClassVar, Literal

import numpy as np

from simtrial.outcomes.base import Outcome
from simtrial.stats.arrays import Flags, Floats
from simtrial.stats.contrasts import Contrast, welch
from simtrial.stats.links import Logit, Scale


class BinaryOutcome(Outcome):
    """1 or 0. The mean is the chance of a 1."""

    mean_range: ClassVar[tuple[float, float]] = (0.0, 1.0)
    scale: ClassVar[Scale] = Logit()
    cure: ClassVar[str] = "Write it as 1 / (1 + exp(-(...))), or bound it with min and max."
    has_events: ClassVar[bool] = True

    kind: Literal["binary"] = "binary"

    def are_events(self, outcomes: Any) -> Any:
        return outcomes == 1

    def contrast(
        self, outcomes: Floats, censored: Flags, is_treated: Flags, weights: Floats | None, sd: float | None
    ) -> Contrast:
        """The test uses the variance of the pooled risk, which makes z² Pearson's χ²."""
        return welch(outcomes, is_treated, float(outcomes.std()))

    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.random((len(means), 1)) < means, dtype=float)
