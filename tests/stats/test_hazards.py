"""Piecewise exponential distributions, beside SciPy's integrals and pandas' tables."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from simtrial.stats.hazards import inverse_cumulative_hazard, restricted_mean, split_follow_up, time_by_period

STARTS, HAZARDS = np.array([0.0, 2, 5, 20]), np.array([0.1, 0.0, 0.3, 0.05])


def cumulative(time):
    return quad(lambda t: HAZARDS[np.searchsorted(STARTS, t) - 1], 0, time, points=STARTS)[0]


@pytest.mark.parametrize("horizon", [1.0, 5.0, 12.0, 30.0])
def test_the_restricted_mean_and_its_slope_are_the_integrals(horizon):
    def integral(function):
        return quad(lambda t: function(1.5 * cumulative(t)), 0, horizon, points=STARTS)[0]

    mean, slope, survival = restricted_mean(HAZARDS, time_by_period(horizon, STARTS), ratio=1.5)
    assert mean == pytest.approx(integral(lambda total: np.exp(-total)))
    assert slope == pytest.approx(integral(lambda total: -total * np.exp(-total)))
    assert survival == pytest.approx(np.exp(-1.5 * cumulative(horizon)))


def test_the_cumulative_hazard_is_inverted():
    times = np.array([0.0, 0.5, 6, 20, 75])
    totals = np.array([cumulative(time) for time in times])
    assert inverse_cumulative_hazard(HAZARDS, STARTS, totals) == pytest.approx(times)


def test_follow_up_is_split_as_a_table_of_whole_days_would_be():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        rng.integers([1, 0, 0, 1], [30, 2, 3, 5], (200, 4)), columns=["time", "event", "arm", "w"]
    )
    days = table.assign(day=[range(1, time + 1) for time in table.time]).explode("day", ignore_index=True)
    days["event"] *= days.day == days.time
    theirs = days.groupby(["arm", pd.cut(days.day.astype(int), [*STARTS, np.inf])], observed=False).sum()
    time, event, arm, weights = table.to_numpy().T
    events, exposures = split_follow_up(time, event == 1, STARTS, arm, 3, weights)
    np.testing.assert_array_equal(events.ravel(), theirs.event)
    np.testing.assert_array_equal(exposures.ravel(), theirs.w)
