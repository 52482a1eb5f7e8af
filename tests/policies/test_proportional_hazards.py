"""`glm` on times to an event, and the policies that take them."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from by_hand import setting_for
from small_studies import run, study
from statsmodels.duration.hazard_regression import PHReg

from policies.estimators.glm import GeneralizedLinear
from simtrial import InputError
from simtrial.contracts import Data, SurvivalOutcome, cox

HORIZON = 24
NEW = np.array([[0.0, 0.0], [1.0, -1.0], [-1.5, 0.5]])


def hazards(x, arm):
    return 0.05 * np.exp(0.5 * x[:, 1] - 0.4 * arm * x[:, 0])


def trial(count=300, arms=2, seed=0, followed=40):
    rng, order = np.random.default_rng(seed), np.arange(count)
    x, arm = rng.standard_normal((count, 2)), order % arms
    times, ends = rng.exponential(1 / hazards(x, arm)), rng.uniform(0, followed, count)
    return Data(x, arm, np.minimum(times, ends), order, censored=times > ends)


def begun(features=2, **setting):
    return GeneralizedLinear().begin(
        setting_for(features, outcome=SurvivalOutcome(horizon=HORIZON), **setting)
    )


def interacted(x, arm, arms):
    base = np.column_stack([np.ones(len(x)), x])
    return np.hstack([x, *(base * np.reshape(arm == other, (-1, 1)) for other in range(1, arms))])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("ties", [False, True])
def test_matches_statsmodels_and_a_numerical_delta_method(sign, ties):
    data = trial(arms=3)
    time, event = np.ceil(data.outcome) if ties else data.outcome, ~data.censored
    design, rows = interacted(data.x, data.arm, 3), interacted(NEW.repeat(3, 0), np.tile([0, 1, 2], 3), 3)
    fit = PHReg(time, design, event).fit()
    steps, events = np.unique(time[event & (time < HORIZON)], return_counts=True)
    edges = np.concatenate([[0], steps, [HORIZON]])

    def curves(parameters):
        coefficients, log_events = np.split(parameters, [8])
        baseline = np.exp(log_events) / ((time >= steps[:, None]) @ np.exp(design @ coefficients))
        return np.exp(-np.outer(np.exp(rows @ coefficients), np.append(0, baseline.cumsum())))

    best = np.append(fit.params, np.log(events))
    means = curves(best) @ np.diff(edges)
    slopes = (
        np.array([curves(best + 1e-6 * one) @ np.diff(edges) - means for one in np.eye(len(best))]) / 1e-6
    )
    covariance = slopes[:8].T @ fit.cov_params() @ slopes[:8] + (slopes[8:].T / events) @ slopes[8:]

    model = begun(arms=3, sign=sign).fitted(replace(data, outcome=sign * time))
    joint, prediction = model.joint_posterior(NEW), model.predict(NEW)
    for ours in (joint.means, prediction.means, model.means(NEW)):
        np.testing.assert_allclose(ours.ravel(), sign * means, atol=2e-3)
    loadings = joint.loadings.reshape(9, -1)
    np.testing.assert_allclose(loadings @ loadings.T, covariance, atol=4e-3)
    np.testing.assert_allclose(joint.noise.ravel(), curves(best) @ np.diff(edges**2) - means**2, rtol=2e-3)
    contrast = np.array([0, -1, 1])
    spread = np.sqrt(contrast @ covariance[:3, :3] @ contrast)
    assert prediction.spreads[0, 1, 2] == pytest.approx(spread, rel=2e-3)


def test_before_anyone_reaches_the_horizon_the_hazard_goes_on_as_it_began():
    """The limits are 4 standard errors away or more: a chance of false alarm under 1 in 10,000."""
    rates = np.column_stack([hazards(NEW, arm) for arm in (0, 1)])
    joints = [begun().fitted(trial(4000, seed=seed, followed=6)).joint_posterior(NEW) for seed in range(200)]
    truth = -np.expm1(-HORIZON * rates) / rates
    scores = np.array([(means - truth) / np.linalg.norm(loadings, axis=2) for means, loadings, _ in joints])
    assert np.abs(scores.mean(axis=0)).max() < 0.45
    assert scores.std() == pytest.approx(1, abs=0.15)


def test_redundant_columns_change_nothing():
    data = trial()
    padded = np.column_stack([data.x, 365.25 * data.x[:, 0], np.full(300, 0.1)])
    ours = begun(features=4).fitted(replace(data, x=padded)).predict(padded[:5])
    for with_them, without in zip(ours, begun().fitted(data).predict(data.x[:5]), strict=True):
        np.testing.assert_allclose(with_them, without, rtol=1e-4)


def test_a_category_with_no_events_on_one_arm_stays_in_doubt():
    data, rare = trial(), np.arange(300) < 8
    data = replace(data, x=rare[:, None] * 1.0, censored=data.censored | (rare & (data.arm == 1)))
    means, spreads = begun(features=1).fitted(data).predict(np.ones((1, 1)))
    assert means[0, 0] < means[0, 1] < HORIZON - 0.5
    assert spreads[0, 0, 1] > 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("seed", "followed"), [(0, 40), (1, 8), (2, 400)])
def test_few_events_and_outliers_give_finite_answers(seed, followed):
    data, estimator = trial(60, seed=seed, followed=followed), begun()
    data.x[30, 0] = 1e6
    for count in range(1, 61):
        means, spreads = estimator.fitted(data[:count]).predict(data.x)
        assert ((means > 0) & (means <= HORIZON)).all()
        assert (spreads[:, 0, 1] > 0).all()
    assert np.isfinite(spreads).all()


def test_a_fit_is_renewed_when_the_events_have_grown():
    data, estimator = trial(), begun()
    first = estimator.fitted(data[:200]).means(NEW)
    assert (estimator.fitted(data[:202]).means(NEW) == first).all()
    assert (estimator.fitted(data).means(NEW) == begun().fitted(data).means(NEW)).all()


@pytest.mark.skipif("SIMTRIAL_TRIAL_DATA" not in os.environ, reason="needs the real trials")
def test_the_byar_trial_gives_the_figures_that_subtee_prints():
    table = pd.read_csv(Path(os.environ["SIMTRIAL_TRIAL_DATA"]) / "byar_prostate.csv")
    old = table["age"] > 65
    terms = [table["bm"], table["pf"], table["hx"], table["stage"] == 4, old, table["weight"] > 100]

    def fit(*treatments):
        design = np.column_stack([*treatments, *terms]).astype(float)
        return cox(design, table["survtime"].to_numpy(), table["cens"].to_numpy() == 1, ties="breslow")

    overall = fit(table["rx"])
    assert (overall.coefficients[0], overall.covariance[0, 0] ** 0.5) == pytest.approx(
        (-0.1833, 0.1129), abs=1e-4
    )
    for group, printed in [(table["bm"], (-0.7853, -0.0407)), (old, (-0.0530, -0.9627))]:
        within = fit(table["rx"] * group, table["rx"] * (1 - group))
        assert within.coefficients[:2] == pytest.approx(printed, abs=1e-4)


POPULATION = {
    "kind": "formula",
    "covariates": {"x": {"kind": "normal"}},
    "arms": {"control": "0.2", "treated": "0.2 * exp(-0.8 * x)"},
    "outcome": {"kind": "survival", "per": "month", "horizon": 12},
}


@pytest.mark.parametrize(
    "kind",
    ["everyone", "interval", "priority", "cost-adjusted", "multi-arm", "thompson", "fevi", "causal-bald"],
)
def test_a_policy_learns_who_lives_longer_on_which_arm(kind):
    keys = {"patients": 150, "delta": 0, "operations": {"sites": [{"arrivals": "6 / month"}]}}
    trial = run({"kind": kind, "estimator": "glm"}, population=POPULATION, **keys).trials.iloc[0]
    # Giving everyone the same arm loses a month.
    assert trial["regret"] < 0.25
    assert (trial["screened"] > 150) == (kind not in {"everyone", "thompson", "fevi"})


@pytest.mark.parametrize("kind", ["epochs", "minmaxpics"])
def test_a_policy_that_reads_outcomes_itself_is_refused(kind):
    with pytest.raises(InputError, match="this policy could mistake a censored time"):
        study({"kind": kind}, population=POPULATION)
