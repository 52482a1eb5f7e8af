"""The fitted population's average effect and scale, against least squares and known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from scipy.stats import norm, poisson, qmc, zscore

from populations.fitted import Fitted
from simtrial.errors import InputError


def pilot(patients, seed=0, arms=2):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=patients), "site": rng.choice(list("abc"), patients)})
    return frame.assign(arm=np.arange(patients) % arms), rng


def patternless_noise(frame, rng):
    """Noise that is orthogonal to the covariates on each arm, so that no term is selected by chance."""
    model = "noise ~ C(arm) * (site + x + I(x**2) + I(x**3))"
    residuals = smf.ols(model, frame.assign(noise=rng.normal(size=len(frame)))).fit().resid
    return residuals / residuals.std()


def fit(frame, **keys):
    keys = {"covariates": ["x", "site"], "better": "lower"} | keys
    return Fitted(data=frame, arm="arm", outcome="y", **keys)


def effects(population):
    return population.account().tables["Fit: effects against the control"]


def simulate(population, count=5_000):
    rng = np.random.default_rng(1)
    means = population.means(population.draw(count, rng)).to_numpy()
    return means, population.outcomes(means, rng)


def says(population, words):
    account = population.account()
    return any(words in sentence for sentence in account.facts + account.warnings)


def assert_agrees_with(ancova, population):
    for row in effects(population):
        name = f"C(arm)[T.{row['arm']}]"
        assert row["fitted effect"] == pytest.approx(ancova.params[name], abs=0.5 * ancova.bse[name])
        assert row["its standard error"] == pytest.approx(ancova.bse[name], rel=0.3)


@pytest.mark.parametrize(("patients", "arms"), [(80, 2), (24, 2), (120, 4)])
def test_a_chance_imbalance_does_not_reverse_the_effect(patients, arms):
    frame, rng = pilot(patients, arms=arms)
    treated = frame.arm > 0
    frame["x"] = 75 + 14 * (frame.x - frame.groupby("arm").x.transform("mean")) + 5 * treated
    frame["y"] = frame.x + (frame.site == "b") - 2 * treated + patternless_noise(frame, rng)
    population = fit(frame)
    assert_agrees_with(smf.ols("y ~ C(arm) + x + site", frame).fit(), population)
    assert all(row["source effect"] > 0 and row["share who benefit"] == 1 for row in effects(population))
    assert all(row["SD between patients"] == 0 for row in effects(population))


@pytest.mark.parametrize("keys", [{}, {"strata": ["site"]}, {"strata": ["site"], "covariates": ["x"]}])
def test_an_allocation_that_differed_does_not_reverse_the_effect(keys):
    frame, rng = pilot(120)
    frame["arm"] = 1 * (rng.random(120) < np.where(frame.site == "a", 0.85, 0.4))
    frame["y"] = 10 * (frame.site == "a") - 1.5 * frame.arm + patternless_noise(frame, rng)
    population = fit(frame, **keys)
    assert_agrees_with(smf.ols("y ~ C(arm) + x + site", frame).fit(), population)
    assert effects(population)[0]["source effect"] > 0 > effects(population)[0]["fitted effect"]


def test_each_stratum_of_two_columns_has_its_own_level():
    """Between seeds, each limit is over 3.4 SDs away: a chance of false alarm under 1 in 1,000."""
    frame, rng = pilot(300)
    frame["sex"] = rng.choice(["f", "m"], 300)
    odd = (frame.site == "a") ^ (frame.sex == "f")
    frame["arm"] = 1 * (rng.random(300) < np.where(odd, 0.8, 0.3))
    frame["y"] = 5 * odd + rng.normal(size=300)
    population = fit(frame, strata=["site", "sex"])
    assert_agrees_with(smf.ols("y ~ C(arm) + site * sex", frame).fit(), population)
    assert simulate(population)[0].std() == pytest.approx(2.5, rel=0.1)


def test_gaps_in_a_strong_covariate_blur_neither_the_effect_nor_the_noise():
    """Between seeds, each limit is over 4 SDs away: a chance of false alarm under 1 in 1,000."""
    frame, rng = pilot(200)
    lacks = frame.index % 3 == 0
    # Each arm's hidden values are the normal's quantiles, so that their mean and spread are no accident.
    hidden = frame[lacks].groupby("arm").x
    frame.loc[lacks, "x"] = norm.ppf((hidden.rank() - 0.5) / hidden.transform("size"))
    frame.loc[~lacks, "x"] = zscore(frame.x[~lacks])
    noise = patternless_noise(frame[~lacks], rng).reindex(frame.index, fill_value=0)
    frame = frame.assign(y=10 * frame.x - 2 * frame.arm + noise, x=frame.x.mask(lacks))
    population = fit(frame)
    assert_agrees_with(smf.ols("y ~ C(arm) + x + site", frame).fit(), population)
    means, outcomes = simulate(population)
    assert (outcomes - means).std() == pytest.approx(1, rel=0.2)
    assert says(population, "The 67 patients who lack a covariate")


def odds(d, luck):
    return 1 * (luck < expit(-0.5 + 1.2 * d.x + np.log(0.4) * (d.arm > 0)))


def rates(d, luck):
    return poisson.ppf(luck, 2 * np.exp(0.6 * d.x) * 0.6 ** (d.arm > 0))


def costs(d, luck):
    return np.exp(0.7 * d.x + 0.6 * norm.ppf(luck)) * 0.6 ** (d.arm > 0)


def volumes(d, luck):
    return 20 * np.exp(0.3 * d.x) * 0.6 ** (d.arm > 0) + norm.ppf(luck)


@pytest.mark.parametrize(
    ("outcome", "scale", "kind", "ratio"),
    [
        (odds, "logit", "binary", 0.4),
        (rates, "log", "count", 0.6),
        (costs, "log", "normal", 0.6),
        (volumes, "log", "normal", 0.6),
    ],
)
def test_a_constant_ratio_harms_nobody(outcome, scale, kind, ratio):
    # Sobol points are too even for chance to pass for an effect modifier, or to favour another scale.
    frame, rng = pilot(1536, arms=3)
    points = np.stack([qmc.Sobol(3, rng=rng).random(512) for _ in range(3)], axis=1).reshape(-1, 3)
    frame = frame.assign(x=norm.ppf(points[:, 0]), site=np.where(points[:, 2] < 0.5, "a", "b"))
    population = fit(frame.assign(y=outcome(frame, points[:, 1])), heterogeneity=2)
    means, outcomes = simulate(population)
    measure = means / (1 - means) if scale == "logit" else means
    assert measure[:, 1] / measure[:, 0] == pytest.approx(measure[0, 1] / measure[0, 0])
    assert measure[0, 1:] / measure[0, 0] == pytest.approx(ratio, abs=0.15)
    assert [row["share harmed"] for row in effects(population)] == [0, 0]
    assert population.outcome_kind().kind == kind
    assert outcomes.min() > 0 if kind == "normal" else outcomes.min() == 0


def test_a_ratio_to_a_skewed_baseline_is_followed():
    frame, _ = pilot(300)
    # Each patient comes four times: on each arm, a fifth above their mean and a fifth below it.
    frame = pd.concat([frame[:75].assign(arm=arm, luck=luck) for arm in (0, 1) for luck in (0.8, 1.2)])
    frame["x"] = np.exp(2 + 0.8 * frame.x)
    population = fit(frame.assign(y=frame.x * 0.7**frame.arm * frame.luck).reset_index(drop=True))
    means = population.means(pd.DataFrame({"x": [2.0, 8.0, 32.0], "site": "a"})).to_numpy()
    assert means == pytest.approx(np.outer([2, 8, 32], [1, 0.7]), rel=0.12)


def test_a_constant_difference_on_a_skewed_positive_outcome_stays_one():
    frame, rng = pilot(300)
    frame["x"] = np.exp(2 + 0.8 * frame.x)
    means, _ = simulate(fit(frame.assign(y=6 + frame.x - 2 * frame.arm + patternless_noise(frame, rng))))
    assert np.diff(means) == pytest.approx(-2, abs=0.3)


@pytest.mark.parametrize("whole", [False, True])
def test_a_positive_outcome_stays_positive_and_keeps_its_mean_on_the_identity_scale(whole):
    frame, rng = pilot(300)
    y = costs(frame, rng.random(300))
    means, outcomes = simulate(fit(frame.assign(y=np.ceil(y) if whole else y), scale="identity"), 40_000)
    assert outcomes.min() > 0
    errors = (outcomes - means)[means[:, 0] < np.quantile(means[:, 0], 0.3), 0]
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(len(errors))


def test_an_odds_ratio_that_crosses_one_is_found():
    """The share's standard error is 0.035, so the chance of a false alarm is under 1 in 10,000."""
    frame, rng = pilot(2400)
    population = fit(frame.assign(y=1 * (rng.random(2400) < expit(frame.arm * frame.x))))
    low, high = np.diff(population.means(pd.DataFrame({"x": [-1.5, 1.5], "site": "a"})))[:, 0]
    assert low < 0 < high
    assert effects(population)[0]["share harmed"] == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize(("key", "value"), [("scale", "identity"), ("outcome_type", "normal")])
def test_the_user_overrules_the_scale(key, value):
    frame, rng = pilot(100)
    frame["y"] = rng.poisson(np.exp(2 + 0.3 * frame.x - 0.5 * frame.arm))
    # Left to itself, the fit would give everyone the same ratio.
    means, _ = simulate(fit(frame, **{key: value}))
    assert np.ptp(np.diff(np.log(means))) > 0.01


@pytest.mark.parametrize(("scale", "message"), [("log", "from 0 up"), ("logit", "0 or 1")])
def test_a_scale_that_cannot_hold_the_outcome_is_refused(scale, message):
    frame, rng = pilot(40)
    with pytest.raises(InputError, match=message):
        fit(frame.assign(y=rng.normal(size=40)), scale=scale).account()


def test_an_arm_without_events_is_fitted_with_a_warning():
    frame, _ = pilot(40)
    population = fit(frame.assign(y=1 * ((frame.index < 16) & (frame.arm == 0))))
    assert simulate(population)[0].mean(axis=0) == pytest.approx([0.4, 0], abs=0.02)
    assert says(population, "has 0 events in 20 patients")


def test_the_account_warns_of_a_ceiling_and_of_an_effect_in_doubt():
    frame, rng = pilot(150)
    y = np.minimum(95 + 6 * frame.x + 5 * rng.normal(size=150), 100)
    population = fit(pd.concat([frame.assign(y=y, arm=arm) for arm in (0, 1)], ignore_index=True))
    assert says(population, "lie outside the source's range")
    assert says(population, "of the source's outcomes are 100")
    assert says(population, "within two standard errors of 0")


def test_the_account_names_a_category_too_large_to_test():
    frame, rng = pilot(48, arms=4)
    assert says(fit(frame.assign(y=rng.normal(size=48))), "to test whether the effect varies with site.")
