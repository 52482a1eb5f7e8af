"""What a user supposes of a fitted population, and the truths that its pilot leaves open."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit, logit

from populations.fitted import Fitted
from simtrial.errors import InputError

rng = np.random.default_rng(5)
X = pd.DataFrame({"base": rng.normal(size=300), "marker": rng.uniform(0, 1, 300), "arm": np.arange(300) % 2})
PREDICTOR = 0.5 * X.base + 0.3 * X.arm
LIFE = rng.exponential(np.exp(PREDICTOR))
PILOT = X.assign(
    identity=PREDICTOR + rng.normal(size=300),
    logit=1 * (rng.random(300) < expit(PREDICTOR)),
    log=rng.poisson(np.exp(PREDICTOR)),
    hazard=np.minimum(LIFE, 3),
    event=1 * (LIFE < 3),
)
SCALES = ["identity", "logit", "log", "hazard"]


@cache
def fitted(scale, **keys):
    survival = {"status": "event", "horizon": 2} if scale == "hazard" else {}
    return Fitted(data=PILOT, arm="arm", outcome=scale, covariates=["base", "marker"], **survival, **keys)


@cache
def patients():
    return fitted("identity").draw(20_000, np.random.default_rng(0))


def contrast(population):
    return np.diff(population.means(patients()))[:, 0]


def truths(population, count):
    return [population.for_replicate(np.random.default_rng(seed)) for seed in range(count)]


@pytest.mark.parametrize("scale", SCALES)
def test_effect_sets_the_average_and_keeps_the_control(scale):
    population = fitted(scale, effect=-0.15)
    means = population.means(patients()).to_numpy()
    assert contrast(population).mean() == pytest.approx(-0.15, abs=0.002)
    assert (contrast(population) < 0).all()
    assert means[:, 0] == pytest.approx(fitted(scale).means(patients()).iloc[:, 0], abs=1e-6)
    outcomes = population.outcomes(means, np.random.default_rng(0))
    assert np.diff(outcomes.clip(max=2 if scale == "hazard" else None)).mean() == pytest.approx(
        -0.15, abs=0.02
    )


def test_effect_keeps_one_odds_ratio():
    assert np.ptp(np.diff(logit(fitted("logit", effect=-0.15).means(patients())))) < 1e-6


@pytest.mark.parametrize("scale", SCALES)
def test_suppose_adds_to_the_contrast(scale):
    added = contrast(fitted(scale, suppose="-0.1 * marker")) - contrast(fitted(scale))
    assert added == pytest.approx(-0.1 * patients().marker, abs=1e-4)


def test_effect_holds_where_suppose_meets_the_outcomes_range():
    population = fitted("logit", effect=0.1, suppose="2 * marker")
    assert contrast(population).mean() == pytest.approx(0.1, abs=0.01)
    assert population.means(patients()).stack().between(0, 1).all()
    assert "held at its edge" in " ".join(population.account().warnings)


def test_each_arm_may_have_its_own_effect():
    data = PILOT.assign(arm=["Placebo", "Low", "High"] * 100)
    keys = {"data": data, "arm": "arm", "outcome": "identity", "covariates": "base"}
    before, after = (Fitted(**keys, effect=e).means(patients()).mean() for e in (None, {"low": 2}))
    assert after.to_dict() == pytest.approx({**before, "Low": before["Placebo"] + 2})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"effect": 0.7}, "`effect` puts the mean on '1' at 1.* outside"),
        ({"suppose": "-3 * marker"}, "`suppose` puts the mean"),
        ({"suppose": "markr"}, "no covariate.*marker"),
        ({"effect": {"0": 0.1}}, "no arm beside the control"),
        ({"effect": 0, "data": PILOT.assign(arm=["A", "B"] * 150)}, "control in doubt"),
        ({"suppose": "marker", "data": PILOT.assign(arm=["A", "B"] * 150)}, "control in doubt"),
    ],
)
def test_a_faulty_supposition_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Fitted(**{"data": PILOT, "arm": "arm", "outcome": "logit", "covariates": "marker"} | keys).account()


@pytest.mark.parametrize("scale", ["identity", "logit", "log"])
def test_drawn_effects_vary_by_ancovas_standard_error(scale):
    """Each limit is over 4 Monte Carlo errors wide: a chance of false alarm under 1 in 1,000 in all."""
    ancova = smf.ols(f"{scale} ~ arm + base + marker", PILOT).fit(cov_type="HC3")
    few = patients()[:2000]
    effects = [np.diff(truth.means(few)).mean() for truth in truths(fitted(scale, uncertainty=True), 200)]
    assert np.mean(effects) == pytest.approx(ancova.params["arm"], abs=0.35 * ancova.bse["arm"])
    assert np.std(effects) == pytest.approx(ancova.bse["arm"], rel=0.22)


def test_a_modifier_that_passed_no_test_is_left_open_as_far_as_the_pilot_allows():
    """Between seeds, each limit is over 3.4 SDs away: a chance of false alarm under 1 in 1,000."""
    error = smf.ols("identity ~ arm * (base + marker)", PILOT).fit().bse["arm:marker"]
    ends = pd.DataFrame({"base": [0.0, 0], "marker": [0.0, 1]})
    drawn = truths(fitted("identity", uncertainty=True), 40)
    slopes = [np.diff(np.diff(truth.means(ends))[:, 0]) for truth in drawn]
    assert error / 4 < np.std(slopes) < 1.2 * error
    assert np.ptp(contrast(fitted("identity"))) < 1e-9


@pytest.mark.parametrize("scale", SCALES)
def test_a_stated_effect_holds_in_every_drawn_truth(scale):
    population = fitted(scale, uncertainty=True, effect=0.1)
    first, second = (contrast(truth) for truth in truths(population, 2))
    assert [first.mean(), second.mean()] == pytest.approx([0.1, 0.1], abs=0.006)
    assert not np.allclose(first, second)
    assert (contrast(truths(population, 1)[0]) == first).all()


def test_a_stated_effect_holds_where_a_drawn_control_leaves_no_room_for_it():
    room = 1 - fitted("logit").means(patients()).iloc[:, 0].mean()
    population = fitted("logit", uncertainty=True, effect=room - 0.005)
    effects = [contrast(truth).mean() for truth in truths(population, 6)]
    assert effects == pytest.approx([room - 0.005] * 6, abs=0.006)


@pytest.mark.parametrize("scale", SCALES)
def test_the_account_shows_a_stated_effect_as_it_was_stated(scale):
    (row,) = fitted(scale, effect=-0.15).account().tables["Fit: effects against the control"]
    assert row["fitted effect"] == pytest.approx(-0.15, abs=1e-6)


def test_without_uncertainty_every_replicate_has_the_fit():
    assert truths(fitted("identity"), 1)[0] is fitted("identity")
