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


@pytest.mark.parametrize("target", [1.0, 5.0])
def test_a_count_that_is_moved_to_another_mean_keeps_its_dispersion(target):
    """Each moment is allowed five standard errors."""
    kind, means, rng = CountOutcome(dispersion=0.7), np.full(20_000, 3.0), np.random.default_rng(1)
    counts = kind.moved(kind.draw(means[:, None], rng)[:, 0], means, np.full(20_000, target), rng)
    for values, expected in ((counts, target), ((counts - target) ** 2, target + 0.7 * target**2)):
        assert values.mean() == pytest.approx(expected, abs=5 * values.std() / np.sqrt(len(values)))
