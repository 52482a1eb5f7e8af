"""Counts over follow-up that varies, against statsmodels and total events over total time."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import ndtri

import simtrial
from simtrial.outcomes import CountOutcome
from simtrial.outcomes.analysis_set import AnalysisSet

KEYS = {"arm": "arm", "outcome": "events", "covariates": ["x"], "better": "lower", "exposure": "years"}
EVERYONE = {"all": {"kind": "everyone", "estimator": "glm"}}


def trial(count, ratio=1.3, dispersion=0.7, seed=0):
    """The drug's patients have more events a year, but are followed for half as long."""
    rng = np.random.default_rng(seed)
    x, arm = rng.standard_normal(count), np.arange(count) % 2
    years = rng.uniform(0.05, np.where(arm, 1, 2))
    frailty = rng.gamma(1 / dispersion, dispersion, count)
    events = rng.poisson(2 * ratio**arm * np.exp(0.4 * x) * frailty * years)
    return pd.DataFrame({"x": x, "arm": np.where(arm, "drug", "placebo"), "years": years, "events": events})


def rates(frame):
    sums = frame.groupby("arm").sum()
    return (sums.events / sums.years)[["placebo", "drug"]].to_numpy()


def population(frame, kind="table", **keys):
    keys = KEYS | {"kind": kind, "data": frame} | keys
    return simtrial.Study(patients=20, policies=EVERYONE, population=keys).population


def rate_ratio(frame, covariates):
    patients = AnalysisSet(
        arms=2,
        arm=(frame.arm == "drug").to_numpy(int),
        outcome=(frame.events / frame.years).to_numpy(),
        exposure=frame.years.to_numpy(),
        censored=np.zeros(len(frame), dtype=bool),
        weights=np.ones(len(frame)),
        covariates=frame[covariates].to_numpy(),
        factors=np.empty((len(frame), 0), dtype=np.int64),
    )
    return CountOutcome().compare(patients, 1, "rate ratio")


def poisson(frame, design, **keys):
    return sm.GLM(frame.events, design, sm.families.Poisson(), offset=np.log(frame.years)).fit(**keys)


def test_the_warnings_cure_gives_the_rates():
    frame = trial(400)
    (warning,) = population(frame, exposure=None).account().warnings
    assert "name 'years' in `exposure`" in warning
    account = population(frame).account()
    assert account.warnings == []
    assert [row["rate"] for row in account.tables["Arms"]] == pytest.approx(rates(frame))


@pytest.mark.parametrize("adjust", ["none", "all"])
@pytest.mark.parametrize("unit", [1, 365.25])
def test_a_replay_of_everyone_is_a_poisson_regression_with_an_offset_and_robust_errors(adjust, unit):
    frame = trial(600)
    keys = KEYS | {"kind": "table", "data": frame.assign(years=frame.years * unit), "folds": 1}
    study = simtrial.Study(
        population=keys, policies=EVERYONE, patients=600, replicates=1, analysis={"adjust": adjust}
    )
    row = simtrial.run(study, progress=False, jobs=1).trials.iloc[0]
    design = np.column_stack([frame.arm == "drug", np.ones(600), *[frame.x] * (adjust == "all")])
    theirs = poisson(frame, design, cov_type="HC0")
    assert np.log(row["estimate"]) == pytest.approx(theirs.params.iloc[0], abs=1e-6)
    assert np.log(row["estimate_upper"] / row["estimate_lower"]) == pytest.approx(
        2 * ndtri(0.975) * theirs.bse.iloc[0], rel=0.05
    )
    assert unit * row["effect_unweighted"] == pytest.approx(np.diff(rates(frame))[0])
    if adjust == "none":
        assert unit * row["value"] == pytest.approx(rates(frame).min(), rel=0.03)


def test_equal_rates_over_unequal_follow_up_keep_the_level():
    """The false-alarm chance is under 1 in 1,000."""
    z = [rate_ratio(trial(120, ratio=1, seed=seed), ["x"]).z(0.0) for seed in range(400)]
    assert np.mean(z) == pytest.approx(0, abs=3.7 / np.sqrt(400))
    assert np.std(z) == pytest.approx(1, abs=3.7 / np.sqrt(800))


def fit(estimator, frame):
    setting = simtrial.Setting(arms=("a", "b"), features=("x",), patients=len(frame), outcome=CountOutcome())
    data = simtrial.Data(
        frame[["x"]].to_numpy(),
        (frame.arm == "drug").to_numpy(int),
        (frame.events / frame.years).to_numpy(),
        np.arange(len(frame)),
        exposure=frame.years.to_numpy(),
    )
    return simtrial.Estimator.model_validate(estimator).begin(setting, 0).fitted(data)


def test_glm_is_the_quasi_poisson_regression_of_statsmodels():
    frame = trial(400)
    on_drug = (frame.arm == "drug").to_numpy(float)
    design = np.column_stack([1 - on_drug, on_drug, (1 - on_drug) * frame.x, on_drug * frame.x])
    theirs = poisson(frame, design, scale="X2").get_prediction(np.eye(4)[:2], offset=np.zeros(2))
    means, loadings, _ = fit("glm", frame).joint_posterior(np.zeros((1, 1)))
    assert means[0] == pytest.approx(theirs.predicted_mean, rel=1e-5)
    assert np.linalg.norm(loadings[0], axis=-1) == pytest.approx(theirs.se_mean, rel=1e-3)


def test_joint_gp_learns_rates_whatever_the_unit():
    """The errors are allowed five of the estimator's own standard deviations."""
    frame, new = trial(1000), np.array([[-1.0], [0.0], [1.0]])
    means, loadings, noise = fit("joint-gp", frame).joint_posterior(new)
    assert (np.abs(means - 2 * np.exp(0.4 * new) * [1, 1.3]) < 5 * np.linalg.norm(loadings, axis=-1)).all()
    daily, _, daily_noise = fit("joint-gp", frame.assign(years=365 * frame.years)).joint_posterior(new)
    assert 365 * daily == pytest.approx(means, rel=0.02)
    assert 365**2 * daily_noise == pytest.approx(noise, rel=0.05)


@pytest.mark.parametrize("exposure", ["years", None])
def test_fitted_has_the_pilots_rates_and_overdispersion(exposure):
    """The variance of so many such counts has a standard error of under 7%, and is allowed four of those."""
    frame, rng = trial(4000, ratio=1), np.random.default_rng(1)
    if not exposure:
        frame = frame.assign(
            years=1.0, events=rng.poisson(2 * np.exp(0.4 * frame.x) * rng.gamma(1 / 0.7, 0.7, 4000))
        )
    fitted = population(frame, "fitted", exposure=exposure)
    means = fitted.means(fitted.draw(40_000, rng)).to_numpy()
    counts = fitted.outcomes(means, rng)
    assert means.mean(axis=0) == pytest.approx(rates(frame), rel=0.04)
    mean, square = 2 * np.exp(0.08), 4 * np.exp(0.32)
    assert counts.var(axis=0).mean() == pytest.approx(mean + 1.7 * square - mean**2, rel=0.28)
    for row in fitted.account().tables["Fit: outcomes"]:
        assert row["fitted mean"] == pytest.approx(row["source mean"], rel=0.05)
        assert row["fitted SD"] == pytest.approx(row["source SD"], rel=0.1)


def test_fitted_warns_of_a_unit_that_is_no_follow_up_and_the_cure_works():
    years = trial(200)
    days = years.assign(years=365.25 * years.years)
    assert any("`exposure_unit`" in each for each in population(days, "fitted").account().warnings)
    cured, expected = population(days, "fitted", exposure_unit=365.25), population(years, "fitted")
    assert cured.account().warnings == expected.account().warnings
    assert cured.means(years[["x"]]).to_numpy() == pytest.approx(expected.means(years[["x"]]).to_numpy())


def test_patients_without_follow_up_are_left_out_and_counted():
    frame = trial(100)
    frame.loc[[3, 4], ["years", "events"]] = [[0, 0], [np.nan, 2]]
    left_out = population(frame).account().tables["Rows left out"]
    assert {row["reason"]: row["which"] for row in left_out} == {"an exposure of 0": "4", "no exposure": "5"}


@pytest.mark.parametrize(
    ("cells", "keys", "cause"),
    [
        ([0, 2], {}, "row 4 of the `exposure`"),
        ([-0.3, 0], {}, "logarithm"),
        ([1, 0.5], {}, "`exposure` is for a count, but row 4"),
        ([1, 1], {"outcome_type": "normal"}, "Remove `outcome_type`"),
        ([1, 1], {"covariates": ["years"]}, "Name it once"),
        ([1, 1], {"exposure": None, "exposure_unit": 12}, "needs `exposure`"),
    ],
)
def test_an_exposure_that_makes_no_sense_is_refused(cells, keys, cause):
    frame = trial(100).astype({"events": float})
    frame.loc[3, ["years", "events"]] = cells
    with pytest.raises(simtrial.InputError, match=cause):
        population(frame, **keys).account()


def test_a_finished_trial_is_analysed_with_its_offset():
    frame = trial(300)
    found = simtrial.analyse(frame, **KEYS, analysis={"adjust": "all"}, estimator="glm")
    theirs = poisson(frame, np.column_stack([frame.arm == "drug", np.ones(300), frame.x]))
    assert np.log(found.row["estimate"]) == pytest.approx(theirs.params.iloc[0], abs=1e-6)
