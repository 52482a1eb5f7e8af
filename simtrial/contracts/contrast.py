"""A monitor's test of one arm against the control, as a standard normal z."""

import math
from typing import NamedTuple


class Contrast(NamedTuple):
    """All its figures are NaN where no test can be made."""

    estimate: float = math.nan
    """The benefit on the analysis's measure: a difference, or a log ratio such as minus the hazard's."""
    z: float = math.nan
    """It is standard normal if the arms are alike, or differ by just the margin of non-inferiority."""
    information: float = math.nan
    """The variance of the sum over patients behind `z`, which grows from look to look."""

    def favouring(self, sign: float) -> "Contrast":
        """Positive for a benefit, where a `sign` of −1 says that lower is better."""
        return self._replace(estimate=sign * self.estimate, z=sign * self.z)

    def since(self, earlier: "Contrast") -> float:
        """The z of the evidence gathered since an earlier look, which is independent of that look's."""
        if math.isnan(earlier.z) or not self.information:
            return self.z
        gained = self.information - earlier.information
        total = self.z * math.sqrt(self.information) - earlier.z * math.sqrt(earlier.information)
        return total / math.sqrt(gained) if gained > 0 else math.nan
