import numpy as np
import pytest
from scipy import stats

from populations.formula import FormulaPopulation

COUNT = 50_000
DOSE = {"distribution": {"kind": "uniform", "high": 80}, "percentiles": [25, 50], "mean": "dose * x"}


def population(**options):
    usual = {"covariates": {"x": "uniform"}, "arms": {"control": "0.2", "treated": "x"}}
    return FormulaPopulation(**usual | options)


def sample(**options):
    source, rng = population(**options), np.random.default_rng(1)
    patients = source.draw(COUNT, rng)
    return patients, source.outcomes(source.means(patients).to_numpy(), rng)


@pytest.mark.parametrize(
    ("covariate", "law"),
    [
        ({"kind": "normal", "mean": 60, "sd": 10}, stats.norm(60, 10)),
        ({"kind": "uniform", "low": -1, "high": 3}, stats.uniform(-1, 4)),
        (
            {"kind": "lognormal", "mean": stats.lognorm(0.8).mean(), "sd": stats.lognorm(0.8).std()},
            stats.lognorm(0.8),
        ),
    ],
)
def test_continuous_covariates_follow_their_laws(covariate, law):
    # False alarm: 3 in 10,000 in all. The test detects a gap of 0.01 between the distribution functions.
    assert stats.kstest(sample(covariates={"x": covariate})[0]["x"], law.cdf).pvalue > 1e-4


def test_correlation_keeps_the_margins_and_gives_the_copulas_rank_correlation():
    covariates = {
        "x": {"kind": "lognormal", "mean": 1, "sd": 2},
        "y": "uniform",
        "smoker": {"kind": "bernoulli", "p": 0.3},
        "stage": {"kind": "categorical", "levels": ["low", "mid", "high"], "p": [0.5, 0.4, 0.1]},
    }
    patients, _ = sample(covariates=covariates, correlation={"x": {"y": -0.6}, "stage": {"smoker": 0.5}})
    spearman = patients[["x", "y", "smoker"]].corr("spearman")["x"]
    # Each limit is at least 4 standard errors, which for a correlation are 1 / √COUNT at most.
    # False alarm: 2 in 10,000 in all.
    assert list(spearman) == pytest.approx([1, 6 / np.pi * np.arcsin(-0.3), 0], abs=4 / COUNT**0.5)
    assert patients["smoker"].mean() == pytest.approx(0.3, abs=0.01)
    shares = patients["stage"].value_counts(normalize=True, sort=False).to_dict()
    assert shares == pytest.approx({"low": 0.5, "mid": 0.4, "high": 0.1}, abs=0.01)
    assert patients.groupby("stage", observed=True)["smoker"].mean().is_monotonic_increasing


@pytest.mark.parametrize(
    ("outcome", "mean", "variance", "zeros"),
    [
        ({"kind": "normal", "sd": 2}, 3, 4, 0),
        ("binary", 0.2, 0.16, 0.8),
        ("count", 3, 3, np.exp(-3)),
        ({"kind": "count", "zero_inflation": 0.25}, 3, 6, 0.25 + 0.75 * np.exp(-4)),
    ],
)
def test_outcomes_have_the_stated_mean(outcome, mean, variance, zeros):
    values = sample(outcome=outcome, arms={"control": 0, "treated": mean})[1][:, 1]
    # Each limit is at least 4 standard errors. False alarm: 4 in 10,000 in all.
    assert values.mean() == pytest.approx(mean, abs=4 * (variance / COUNT) ** 0.5)
    assert values.var() == pytest.approx(variance, rel=0.03)
    assert np.mean(values == 0) == pytest.approx(zeros, abs=0.01)


@pytest.mark.parametrize("outcome", ["normal", "binary", "count"])
def test_variants_share_their_patients(outcome):
    patients, outcomes = sample(outcome=outcome)
    others, other_outcomes = sample(outcome=outcome, arms={"control": "0.2", "b": "x / 2", "c": "1"})
    assert patients.equals(others)
    np.testing.assert_array_equal(outcomes[:, 0], other_outcomes[:, 0])


def test_each_band_of_a_dose_gives_its_median():
    source = population(arms={}, dose=DOSE)
    patients = source.draw(5, np.random.default_rng(0))
    means = source.means(patients)
    assert list(means) == ["dose-1", "dose-2", "dose-3"]
    np.testing.assert_allclose(means, np.outer(patients["x"], [10, 30, 60]))


def test_a_patient_too_rare_for_the_probe_gets_the_bound():
    source = population(covariates={"x": "normal"}, arms={"a": "0.5", "b": "0.5 + x / 12"}, outcome="binary")
    assert source.means(source.draw(1, np.random.default_rng(0)) + 20)["b"].item() == 1


THREE = dict.fromkeys("xyz", "normal")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arms": {"only": "x"}}, "two or more"),
        ({"arms": {"a": "0", "b": "xx"}}, "arm 'b'.*Did you mean 'x'"),
        ({"arms": {"a": "0", "b": "log(x - 0.5)"}}, "arm 'b'.*gives nan"),
        ({"arms": {"a": "0", "b": "exp(99 * x)"}}, "arm 'b'.*huge"),
        ({"arms": {"a": "0", "b": "1.01 * x"}, "outcome": "binary"}, "arm 'b'.*between 0 and 1"),
        ({"arms": {"a": "x - 0.1", "b": "1"}, "outcome": "count"}, "arm 'a'.*between 0 and"),
        ({"outcome": "binery"}, "Did you mean 'binary'"),
        ({"outcome": {"kind": "normal", "sd": -1}}, "greater than or equal to 0"),
        ({"covariates": {"x": {"kind": "normal", "sd": -1}}}, "greater than or equal to 0"),
        ({"covariates": {"x": {"kind": "lognormal", "mean": 0, "sd": 1}}}, "greater than"),
        ({"covariates": {"x": {"kind": "uniform", "low": 2}}}, "above `high`"),
        (
            {"covariates": {"x": {"kind": "categorical", "levels": ["a", "b"], "p": [0.5, 0.6]}}},
            "add up to 1.1",
        ),
        ({"covariates": {"x": {"kind": "categorical", "levels": ["a", "b"], "p": [1]}}}, "one a level"),
        ({"covariates": {"x": {"kind": "categorical", "levels": ["a", "a"]}}}, "twice"),
        ({"covariates": {"blood pressure": "normal"}}, "could not name"),
        ({"correlation": {"x": {"w": 0.5}}}, "names 'w'"),
        ({"correlation": {"x": {"x": 0.5}}}, "different covariates"),
        ({"covariates": THREE, "correlation": {"x": {"y": 0.5}, "y": {"x": 0.4}}}, "once"),
        ({"covariates": THREE, "correlation": {"x": {"y": 0.9, "z": 0.9}}}, "contradict"),
        ({"dose": DOSE}, "Keep one"),
        ({"arms": {}, "dose": DOSE | {"percentiles": [50, 25]}}, "must rise"),
        ({"arms": {}, "dose": DOSE | {"percentiles": [0.25, 0.5]}}, "Write 50"),
        ({"arms": {}, "dose": DOSE | {"distribution": "bernoulli"}}, "continuous"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        population(**options)
