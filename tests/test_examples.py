"""The files in examples/ do what they say."""

from pathlib import Path

import numpy as np
import pytest
from by_hand import arrivals, randomized, setting_for
from sklearn.neighbors import KNeighborsRegressor
from small_studies import run

import simtrial
from simtrial.parsing import kinds
from simtrial.testing import audit, invariant_tests

EXAMPLES = Path(__file__).parents[1] / "examples"
DOUBT, NEIGHBOURS = f"{EXAMPLES}/doubt.py:Doubt", f"{EXAMPLES}/neighbours.py:Neighbours"

test_the_policy_and_estimator = invariant_tests({"kind": DOUBT, "estimator": NEIGHBOURS}, examples=1)


@pytest.fixture(scope="module")
def results():
    study = simtrial.Study.from_file(EXAMPLES / "study.toml", {"replicates": 2})
    return simtrial.run(study, jobs=1, progress=False)


def test_the_study_runs_and_its_policy_favours_the_patients_in_doubt(results):
    assert audit(results) == []
    assert list(results.trials.enrolled) == [200] * 4
    log = results.log("doubt")
    ages = log[log.event == "arrived"].set_index("patient").x_age
    chances = log[log.estimate.notna()].set_index("patient").enroll_probability
    near = (ages[chances.index] - 55).abs() < 8
    assert chances[near].mean() > 2 * chances[~near].mean()
    assert chances.min() == 0.05


def test_the_population_has_no_average_effect_when_it_crosses_at_the_mean_age(results):
    # The effect is uniform on ±10, so its mean over 10,000 patients has the error 0.058.
    assert np.abs(results.trials.effect_true).max() < 4 * 0.058
    # One drug for all loses E max(0, effect) = 2.5.
    assert results.trials.regret.max() < 2.5 / 2


def test_the_estimator_agrees_with_scikit_learn():
    data, (x, _) = randomized(*arrivals(0)), arrivals(1, count=20)
    model = kinds.find("estimators", NEIGHBOURS)(count=7).begin(setting_for()).fitted(data)
    units = data.x.std(axis=0)
    for arm in (0, 1):
        rows = data[data.arm == arm]
        expected = KNeighborsRegressor(7).fit(rows.x / units, rows.outcome).predict(x / units)
        assert model.predict(x).means[:, arm] == pytest.approx(expected)


def test_catching_up_keeps_the_schedule_at_a_slow_site_and_screens_more_at_a_fast_one():
    policy = {"kind": f"{EXAMPLES}/catch_up.py:CatchUp", "estimator": "linear", "days": 400}
    grid = {"operations.sites.0.arrivals": [0.8, 3]}
    slow, fast = run(policy, patients=200, grid=grid).trials.itertuples()
    # Behind by 5% of the patients is 20 days; the Poisson arrivals add a little.
    assert slow.days < 400 + 40
    assert slow.screened < 0.8 * 440 + 60 < fast.screened
