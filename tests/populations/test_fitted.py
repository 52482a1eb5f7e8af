"""The fitted population, against tables made from a known truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import skew

from populations.fitted import Fitted
from populations.fitting.regression import ScaleRegression
from populations.fitting.terms import SourceCovariates
from simtrial.contracts import Data, Identity
from simtrial.errors import InputError


def source(outcome, patients=1500, seed=0, arms=2):
    rng = np.random.default_rng(seed)
    marker = rng.normal(size=patients)
    frame = pd.DataFrame(
        {
            "marker": marker,
            "age": np.round(60 + 6 * marker + 8 * rng.normal(size=patients)),
            "sex": rng.choice(["female", "male"], patients),
            "arm": rng.integers(arms, size=patients),
        }
    )
    frame["births"] = rng.poisson(1.5, patients) * (frame.sex == "female")
    return frame.assign(y=outcome(frame, rng))


def fit(frame, **keys):
    return Fitted(
        data=frame, arm="arm", outcome="y", **{"covariates": ["marker", "age", "sex", "births"]} | keys
    )


def simulate(population, count=30_000):
    rng = np.random.default_rng(5)
    patients = population.draw(count, rng)
    means = population.means(patients).to_numpy()
    return patients, means, population.outcomes(means, rng)


def continuous(d, rng):
    return d.age / 10 + d.arm * (0.5 + d.marker) + (1 + d.arm) * (rng.exponential(size=len(d)) - 1)


def binary(d, rng):
    return rng.random(len(d)) < np.clip(0.25 + 0.1 * (d.age - 60) / 10 + d.arm * (0.1 + 0.2 * d.marker), 0, 1)


def count(d, rng):
    return rng.poisson(rng.gamma(2, np.exp(0.5 + 0.6 * d.arm * d.marker) / 2))


@pytest.fixture(scope="module")
def population():
    return fit(source(continuous, patients=4000))


def test_new_patients_resemble_the_source_without_copying_it(population):
    """Between seeds, each limit is over 4 SDs away: a chance of false alarm under 1 in 1,000."""
    patients, frame = simulate(population)[0], population.data
    assert list(patients.sex.cat.categories) == ["female", "male"]
    assert (patients.age % 1 == 0).all()
    assert set(patients.births) <= set(frame.births)
    assert (patients.births[patients.sex == "male"] == 0).all()
    assert patients.marker.isin(frame.marker).mean() < 0.01
    assert patients.marker.corr(patients.age) == pytest.approx(frame.marker.corr(frame.age), abs=0.03)
    for name in ("marker", "age", "births"):
        assert patients[name].mean() == pytest.approx(frame[name].mean(), abs=0.05 * frame[name].std())
        assert patients[name].std() == pytest.approx(frame[name].std(), rel=0.05)


def test_the_contrast_and_the_noise_are_recovered(population):
    patients, means, outcomes = simulate(population)
    assert np.sqrt(np.mean((means[:, 1] - means[:, 0] - 0.5 - patients.marker) ** 2)) < 0.25
    d = population.data
    noise = (d.y - d.age / 10 - d.arm * (0.5 + d.marker)).groupby(d.arm).std()
    assert (outcomes - means).std(axis=0) == pytest.approx(noise.to_numpy(), rel=0.12)
    assert skew(outcomes - means).min() > 1.3


@pytest.mark.parametrize("outcome", [continuous, binary, count])
def test_heterogeneity_scales_the_contrast_and_keeps_each_arms_mean(outcome):
    frame = source(outcome, patients=1000)
    arms = frame.y.astype(float).groupby(frame.arm)
    # The fit allows for chance imbalance, so its means are not the arms' plain averages.
    ancova = smf.ols("I(1.0 * y) ~ arm * (marker + I(marker**2)) + age", frame).fit()
    adjusted = [ancova.predict(frame.assign(arm=arm)).mean() for arm in (0, 1)]
    spreads = {}
    for heterogeneity in (0, 0.5, 1, 4):
        _, means, outcomes = simulate(fit(frame, heterogeneity=heterogeneity))
        spreads[heterogeneity] = np.std(means[:, 1] - means[:, 0])
        error = 5 * outcomes.std() / np.sqrt(len(outcomes))
        assert means.mean(axis=0) == pytest.approx(adjusted, abs=error)
        assert outcomes.mean(axis=0) == pytest.approx(means.mean(axis=0), abs=error)
        if heterogeneity == 1:
            assert outcomes.std(axis=0) == pytest.approx(arms.std().to_numpy(), rel=0.15)
        if outcome is not continuous:
            assert means.min() >= 0 and (outcomes % 1 == 0).all()
        if outcome is binary:
            assert means.max() <= 1 and outcomes.max() == 1
    assert spreads[0] < 1e-12
    assert spreads[0.5] == pytest.approx(spreads[1] / 2)
    assert spreads[4] > 1.5 * spreads[1] > 0.1


def test_whole_numbers_that_scatter_less_than_a_poisson():
    """Between seeds, each limit is over 4 SDs away: a chance of false alarm under 1 in 1,000."""
    frame = source(lambda d, rng: np.round(170 + d.arm + 5 * rng.normal(size=len(d))), patients=600)
    assert simulate(fit(frame), 5000)[2].std(axis=0) == pytest.approx(
        frame.groupby("arm").y.std().to_numpy(), rel=0.12
    )


def test_noise_is_rarely_taken_for_heterogeneity():
    def same_effect(d, rng):
        return d.marker + d.arm + (1 + d.arm) * rng.normal(size=len(d))

    invented = 0
    for seed in range(150):
        frame = source(same_effect, patients=150, seed=seed).astype({"sex": "category"})
        data = Data(np.empty((150, 0)), frame.arm.to_numpy(), frame.y.to_numpy(), np.arange(150))
        invented += bool(
            ScaleRegression(SourceCovariates(frame[["marker", "sex"]], []), data, Identity()).modifiers
        )
    # At the promised rate of 5%, more than 17 in 150 has a chance of 0.0006.
    assert invented <= 17


def test_a_curved_modifier_of_one_arm_in_three():
    """Between seeds, each limit is over 3.4 SDs away: a chance of false alarm under 1 in 1,000."""
    frame = source(lambda d, rng: (d.arm == 2) * d.marker**2 + rng.normal(size=len(d)), arms=3)
    patients, means, _ = simulate(fit(frame))
    assert np.corrcoef(means[:, 2] - means[:, 0], patients.marker**2)[0, 1] > 0.9
    assert np.std(means[:, 1] - means[:, 0]) < 0.3


def test_one_modifier_among_fifty_covariates():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 50))).add_prefix("x").assign(arm=rng.integers(2, size=400))
    frame["y"] = frame.x0 + frame.arm * frame.x7 + rng.normal(size=400)
    patients, means, _ = simulate(fit(frame, covariates=list(frame)[:50]), 2000)
    assert np.corrcoef(means[:, 1] - means[:, 0], patients.x7)[0, 1] > 0.9


def test_the_fit_is_repeatable_and_ignores_units(population):
    frame = population.data
    patients, means, outcomes = simulate(population, 100)
    for twin in (fit(frame), pickle.loads(pickle.dumps(population))):
        assert np.array_equal(simulate(twin, 100)[2], outcomes)
    rescaled = fit(frame.assign(y=1000 * frame.y))
    assert rescaled.means(patients).to_numpy() / 1000 == pytest.approx(means)


@pytest.mark.parametrize("outcome", [0, 3, 2.5])
def test_gaps_and_constants_give_complete_patients_and_finite_means(outcome):
    frame = source(lambda d, rng: outcome, patients=60).assign(births=0.1)
    frame.loc[::3, "age"] = frame.loc[::4, "sex"] = None
    population = fit(frame)
    patients, means, outcomes = simulate(population, 500)
    assert patients.notna().all().all()
    assert means == pytest.approx(outcome) and outcomes == pytest.approx(outcome)
    assert any("nothing to scale" in warning for warning in population.account().warnings)


def test_the_account_shows_the_match_and_warns(population):
    account = population.account()
    assert "favours estimators" in account.warnings[0]
    assert any(fact.startswith("The treatment effect varies with marker") for fact in account.facts)
    assert any("held-out" in fact for fact in account.facts)
    for row in account.tables["Fit: outcomes"] + account.tables["Fit: covariates"]:
        assert row["fitted mean"] == pytest.approx(row["source mean"], abs=0.1 * row["source SD"])
        assert row["fitted SD"] == pytest.approx(row["source SD"], rel=0.1)


def test_too_few_patients_are_refused():
    with pytest.raises(InputError, match="a fit needs 10"):
        fit(source(continuous, patients=15)).account()
