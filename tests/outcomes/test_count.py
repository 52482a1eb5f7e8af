"""The spread of counts."""

import numpy as np
import pytest

from simtrial.outcomes import CountOutcome


@pytest.mark.parametrize("dispersion", [0, 0.7])
def test_the_variance_is_the_mean_plus_the_dispersion_times_its_square(dispersion):
    """Each moment is allowed five standard errors."""
    counts = CountOutcome(dispersion=dispersion).draw(np.full((20_000, 1), 3.0), np.random.default_rng(0))
    for values, expected in ((counts, 3), ((counts - 3) ** 2, 3 + dispersion * 9)):
        assert values.mean() == pytest.approx(expected, abs=5 * values.std() / np.sqrt(len(values)))
