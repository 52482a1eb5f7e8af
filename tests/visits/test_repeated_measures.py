"""The analysis uses early readings as a mixed model for repeated measures does."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean
from scipy.optimize import minimize
from small_studies import run

import simtrial
from simtrial.engine.flow import conduct
from simtrial.outcomes import BinaryOutcome, CountOutcome, NormalOutcome, OrdinalOutcome
from simtrial.outcomes.analysis_set import AnalysisSet
from simtrial.stats.sequential_regression import History
from simtrial.study.definition import plans_of

ORDINAL = OrdinalOutcome(shares=[0.3, 0.4, 0.3])
TESTS = [
    (NormalOutcome(), "difference"),
    (BinaryOutcome(), "difference"),
    (BinaryOutcome(), "odds ratio"),
    (CountOutcome(), "rate ratio"),
    (ORDINAL, "odds ratio"),
    (ORDINAL, "difference"),
]


def patients(arm, course, covariates=None, weights=None):
    count = len(arm)
    return AnalysisSet(
        arms=2,
        arm=arm,
        outcome=course[:, -1],
        censored=np.zeros(count, dtype=bool),
        weights=np.ones(count) if weights is None else weights,
        covariates=np.empty((count, 0)) if covariates is None else covariates,
        factors=np.empty((count, 0), dtype=np.int64),
        history=History(course[:, :-1], np.empty((count, 0))),
    )


def noise(count, visits, rho, rng):
    steps = np.abs(np.subtract.outer(*[np.arange(visits)] * 2))
    return rng.multivariate_normal(np.zeros(visits), rho**steps, count)


def test_the_estimate_is_that_of_maximum_likelihood_with_gaps_weights_and_a_covariate():
    rng = np.random.default_rng(1)
    arm, x, weights = np.arange(90) % 2, rng.standard_normal(90), rng.uniform(1, 3, 90)
    course = noise(90, 3, 0.7, rng) + np.outer(arm + x, [0.2, 0.5, 1])
    course[rng.random(course.shape) < 0.25] = np.nan
    design, is_known = np.column_stack([arm, np.ones(90), x]), ~np.isnan(course)

    def deviance(point):
        factor, residuals, total = np.zeros((3, 3)), course - design @ point[:9].reshape(3, 3), 0
        factor[np.tril_indices(3)] = point[9:]
        for pattern in np.unique(is_known, axis=0):
            rows, covariance = (is_known == pattern).all(axis=1), factor[pattern] @ factor[pattern].T
            own = residuals[rows][:, pattern]
            squares = (own @ np.linalg.inv(covariance) * own).sum(axis=1)
            total += weights[rows] @ (squares + np.linalg.slogdet(covariance)[1])
        return total

    best = minimize(deviance, np.append(np.zeros(9), [1, 0, 1, 0, 0, 1])).x
    comparison = NormalOutcome().compare(patients(arm, course, x[:, None], weights), 1, "difference")
    assert comparison.estimate == pytest.approx(best[2], abs=1e-5)


def test_the_antidepressant_trial():
    if not (folder := os.environ.get("SIMTRIAL_TRIAL_DATA")):
        pytest.skip("SIMTRIAL_TRIAL_DATA is not set")
    rows = pd.read_csv(Path(folder, "antidepressant.csv"))
    first, course = (
        rows.groupby("PATIENT").first(),
        rows.pivot(index="PATIENT", columns="VISIT", values="CHANGE"),
    )
    trial = patients(
        (first["THERAPY"] == "DRUG").to_numpy(int), course.to_numpy(float), first[["BASVAL"]].to_numpy(float)
    )
    comparison = NormalOutcome().compare(trial, 1, "difference")
    assert comparison.estimate == pytest.approx(-2.8018, abs=5e-5)
    # The reference is the model's own error, and ours is a sandwich.
    assert comparison.error == pytest.approx(1.1140, rel=0.02)


@pytest.mark.parametrize(
    ("visits", "lost", "rho", "factor"),
    [
        (2, 0.2, 0, 1.25),
        (2, 0.2, 0.5, 1.1875),
        (2, 0.2, 0.9, 1.0475),
        (4, 0.3, 0, 1.42857),
        (4, 0.3, 0.5, 1.23318),
        (4, 0.3, 0.9, 1.05143),
    ],
)
def test_the_variance_factors_of_lu_luo_and_chen(visits, lost, rho, factor):
    """False alarm: under 1 in 10,000, since 3% is over 5 standard errors of a variance here."""
    rng, count = np.random.default_rng(2), 100_000
    course = noise(count, visits, rho ** (1 / (visits - 1)), rng)
    course[np.linspace(0, 1, count)[:, None] < np.linspace(0, lost, visits)] = np.nan
    means = NormalOutcome().arm_means(patients(np.arange(count) % 2, course))
    assert means.wald(1).error ** 2 * count / 4 == pytest.approx(factor, rel=0.03)
    assert 1 / (means.gain * (1 - lost)) == pytest.approx(factor, rel=0.01)


def course_of(kind, count, rng):
    """The arms differ only in their readings, and lose those who read low."""
    arm, scores = np.arange(count) % 2, noise(count, 2, 0.8, rng)
    course = np.column_stack([scores[:, 0] + arm, kind.quantiles(np.full((count, 1), 0.5), scores[:, 1])])
    course[rng.random(count) < 0.7 * (course[:, 0] < 0), 1] = np.nan
    return arm, course


@pytest.mark.parametrize(("kind", "measure"), TESTS)
def test_dropout_that_follows_a_reading_leaves_no_bias(kind, measure):
    """False alarm: 6 in 10,000."""
    trial = patients(*course_of(kind, 8000, np.random.default_rng(3)))
    assert kind.compare(trial.observed, 1, measure).z(0) < -4
    assert_mean(kind.compare(trial, 1, measure).z(0), 0, sd=1)


@pytest.mark.parametrize(("kind", "measure"), TESTS)
def test_the_error_is_the_jackknifes(kind, measure):
    trial = patients(*course_of(kind, 120, np.random.default_rng(4)))
    estimates = [kind.compare(trial.among(np.arange(120) != row), 1, measure).estimate for row in range(120)]
    comparison = kind.compare(trial, 1, measure)
    error = comparison.approximation(comparison.estimate)[1]
    assert error == pytest.approx(np.sqrt(119 * np.var(estimates)), rel=0.06)


@pytest.mark.parametrize(("kind", "measure"), TESTS)
def test_with_no_outcome_missing_the_readings_change_nothing(kind, measure):
    trial = patients(*course_of(kind, 80, np.random.default_rng(5)))
    whole = trial.among(~np.isnan(trial.outcome))
    assert kind.compare(whole, 1, measure).z(0) == kind.compare(replace(whole, history=None), 1, measure).z(0)


def visited(sd=1.0, **keys):
    population = {
        "kind": "formula",
        "covariates": {"x": "normal"},
        "outcome": {"kind": "normal", "sd": sd},
        "arms": {"control": "early", "drug": "early - 1"},
        "visits": {"early": {"at": 1, "arms": {"control": 0, "drug": 1}, "outcome": "normal"}},
    }
    return {"population": population, "rule": False, "replicates": 1} | keys


def test_a_simulated_trial_is_analysed_so_and_says_so():
    """False alarm: 2 in 10,000."""
    results = run(**visited(patients=2000, operations={"outcome_delay": 5, "dropout": "0.8 * (early < 0)"}))
    trial = results.trials.iloc[0]
    # The completers' means are 0.8 φ(m) / (1 − 0.8 Φ(−m)) too high, where m is the reading's mean.
    assert_mean(trial["effect_unweighted"], 0.222 - 0.532, sd=0.07)
    assert not trial["weighted"]
    assert_mean(trial["estimate"], 0, sd=(trial["estimate_upper"] - trial["estimate_lower"]) / 3.92)
    assert "MMRM" in results.manifest["variants"][0]["analyses"]["p"]["test"]


def test_a_look_counts_a_reading_that_settles_the_outcome_as_an_outcome():
    monitor = {"kind": "group-sequential", "looks": {"outcomes": [60, 200]}, "efficacy": [9, 2]}
    keys = visited(1e-3, patients=200, operations={"outcome_delay": 50}, monitor=monitor)
    study = simtrial.Study(**keys, policies={"p": "everyone"})
    (first, _), (last, _) = conduct(plans_of(study)[0], study.policies["p"], 0, None).committee.rulings
    read = np.isfinite(first.followed.readings).sum()
    assert read > 80
    assert (first.information, last.information) == pytest.approx((read, 200), rel=1e-3)
