"""A fitted population whose outcome is a time to an event, against the truths that made its pilots."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import exprel
from scipy.stats import CensoredData, ecdf, norm, qmc
from small_studies import run

from populations.fitted import Fitted

KEYS = {"arm": "arm", "outcome": "time", "covariates": ["risk", "marker"], "status": "event", "horizon": 24}


def hazard(x):
    return 0.05 * np.exp(0.7 * x.risk)


def restricted_mean(rate):
    return 24 * exprel(-24 * rate)


def pilot(count, ratio, delay=0.0):
    """The treated arm's hazard is multiplied by `ratio` of the covariates, after `delay`.

    Each arm gets the same Sobol points, which leave far less to chance than a random sample.
    """
    points = qmc.Sobol(4, rng=np.random.default_rng(2)).random(2048).repeat(2, axis=0)[:count]
    x = pd.DataFrame(norm.ppf(points[:, :2]), columns=KEYS["covariates"]).assign(arm=np.arange(count) % 2)
    life, end = -np.log(points[:, 2]) / hazard(x), 12 + 36 * points[:, 3]
    life = np.where((x.arm == 1) & (life > delay), delay + (life - delay) / ratio(x), life)
    return x.assign(time=np.minimum(life, end), event=1 * (life <= end))


def new_patients(population, count=20_000):
    rng = np.random.default_rng(0)
    x = population.draw(count, rng)
    means = population.means(x).to_numpy()
    return x, means, population.potential_outcomes(x, means, rng)


@pytest.mark.parametrize("delay", [0, 8])
def test_simulated_times_follow_the_pilots_curves(delay):
    """Between seeds, each limit is over 3.4 SDs away: a chance of false alarm under 1 in 1,000."""
    data = pilot(3000, lambda x: 0.3, delay)
    population = Fitted(data=data, **KEYS)
    _, means, times = new_patients(population, 60_000)
    months = np.arange(2, 38, 2)
    for arm, own in data.groupby("arm"):
        curve = ecdf(CensoredData.right_censored(own.time, own.event == 0)).sf
        assert (times[:, [arm]] > months).mean(axis=0) == pytest.approx(curve.evaluate(months), abs=0.03)
    assert np.minimum(times, 24).mean(axis=0) == pytest.approx(means.mean(axis=0), abs=0.15)
    # With one baseline for both arms, a hazard ratio of 0.3 delays every event by a wide margin.
    early = times[:, 0] < 2
    assert (np.median(times[early, 1] / times[early, 0]) > 2) == (not delay)


def test_a_constant_hazard_ratio_harms_nobody():
    """Between seeds, each limit is over 4 SDs away: a chance of false alarm under 1 in 1,000."""
    x, means, _ = new_patients(Fitted(data=pilot(1000, lambda x: 0.6), **KEYS))
    assert (means[:, 1] > means[:, 0]).all()
    truth = restricted_mean(np.outer(hazard(x), [1, 0.6]))
    assert np.sqrt(np.mean((means - truth) ** 2)) < 0.7


def test_a_modifier_is_found():
    """Between seeds, each limit is over 4 SDs away: a chance of false alarm under 1 in 1,000."""
    population = Fitted(data=pilot(1000, lambda x: np.exp(-0.6 * x.marker)), **KEYS)
    x, means, _ = new_patients(population)
    assert np.mean((means[:, 1] > means[:, 0]) == (x.marker > 0)) > 0.9


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.assign(time=(data.time / 6).round() * 6),
        lambda data: data.assign(event=data.event * (data.arm == 0)),
        lambda data: data.assign(event=1 * (data.index == data.time.idxmin())),
        lambda data: data.assign(risk=data.risk.mask(data.index % 5 == 0)),
    ],
    ids=["coarse times and zeros", "an arm with no events", "one event", "gaps"],
)
def test_an_awkward_pilot_keeps_its_restricted_means(change):
    population = Fitted(data=change(pilot(200, lambda x: 0.6)), uncertainty=True, **KEYS)
    _, means, times = new_patients(population, 10_000)
    source = [arm["restricted mean"] for arm in population.account().tables["Arms"]]
    assert means.mean(axis=0) == pytest.approx(source, abs=0.7)
    assert np.minimum(times, 24).mean(axis=0) == pytest.approx(means.mean(axis=0), abs=0.4)
    _, means, times = new_patients(population.for_replicate(np.random.default_rng(0)), 100)
    assert 0 < means.min() <= means.max() <= 24
    assert np.isfinite(times).all()


def test_a_trial_of_new_patients_estimates_the_stated_effect():
    population = {"kind": "fitted", "data": pilot(200, lambda x: 0.6), "effect": 4, "per": "month", **KEYS}
    policies = {"regression": {"kind": "everyone", "estimator": "glm"}}
    trial = run(population=population, policies=policies, patients=3000, replicates=1).trials.iloc[0]
    assert trial["effect_true"] == pytest.approx(4, abs=0.05)
    # The standard error is 0.3, so the chance of a false alarm is under 1 in 10,000.
    assert trial["effect"] == pytest.approx(4, abs=1.2)
    assert trial["hazard_ratio_upper"] < 1
