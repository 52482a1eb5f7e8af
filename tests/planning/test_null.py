"""The null version of a population has just the effect that its hypothesis names."""

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean, assert_share
from scipy.special import logit
from small_studies import study

import simtrial
from simtrial.planning.large_trial import LargeTrial
from simtrial.study.definition import plans_of

SURVIVAL = {"kind": "survival", "per": "month", "horizon": 24}


class OwnNoise(simtrial.Population):
    """Its outcomes ignore the means that they are handed."""

    def draw(self, count, rng):
        return pd.DataFrame({"x": rng.random(count)})

    def means(self, patients):
        return pd.DataFrame({"old": 0.2 + 0.4 * patients["x"], "new": 0.1, "newer": 0.9})

    def potential_outcomes(self, patients, means, rng):
        return 1.0 * (rng.random((len(patients), 1)) < self.means(patients).to_numpy())


def formula(outcome, control, treated, **keys):
    covariates, arms = {"x": {"kind": "bernoulli"}}, {"control": control, "treated": treated}
    return {"kind": "formula", "covariates": covariates, "arms": arms, "outcome": outcome} | keys


def large_trial(population, **keys):
    (plan,) = plans_of(study({"kind": "everyone", "estimator": "glm"}, population=population, **keys))
    return LargeTrial(plan, plan.analysis_of(plan.study.policies["p"]))


def under_null(population, claim="any", **keys):
    """Fresh patients, with their means and potential outcomes."""
    null, rng = large_trial(population, **keys).null_for(claim).population, np.random.default_rng(5)
    patients = null.draw(40_000, rng)
    means = null.means(patients).to_numpy()
    return patients["x"].to_numpy(), means, null.potential_outcomes(patients, means, rng)


def test_without_a_margin_every_arm_is_the_control():
    _, means, outcomes = under_null(OwnNoise())
    assert (means == means[:, :1]).all()
    assert (outcomes == outcomes[:, :1]).all()


@pytest.mark.parametrize(("better", "difference"), [("higher", -3), ("lower", 3)])
def test_a_margin_makes_the_new_arm_worse(better, difference):
    _, _, outcomes = under_null(formula("normal", "x", "5 * x", better=better), analysis={"margin": 3})
    assert np.diff(outcomes) == pytest.approx(difference)


@pytest.mark.parametrize(
    ("analysis", "risk"),
    [
        ({"margin": 0.1}, 0.3),
        ({"margin": 0.5, "measure": "risk ratio"}, 0.2),
        ({"margin": 0.5, "measure": "odds ratio"}, 0.25),
    ],
)
def test_a_plug_ins_risks_lie_on_the_margin(analysis, risk):
    """The control's risk is 0.4. False alarm: 6 in 10,000."""
    _, means, outcomes = under_null(OwnNoise(), analysis=analysis)
    assert means.mean(axis=0) == pytest.approx([0.4, risk, risk], abs=0.004)
    for arm in (1, 2):
        assert_share(outcomes[:, arm], means[:, arm].mean())


def test_an_adjusted_odds_ratio_is_conditional():
    analysis = {"margin": 0.5, "measure": "odds ratio", "adjust": "all"}
    _, means, _ = under_null(formula("binary", "0.1 + 0.7 * x", "0.5"), analysis=analysis)
    assert np.diff(logit(means)) == pytest.approx(np.log(0.5), abs=1e-3)


@pytest.mark.parametrize(("better", "ratio"), [("higher", 0.7), ("lower", 1.4)])
def test_counts_lie_on_the_margin(better, ratio):
    """False alarm: 2 in 10,000."""
    _, _, outcomes = under_null(formula("count", "2", "1", better=better), analysis={"margin": ratio})
    assert not (outcomes % 1).any()
    assert_mean(outcomes[:, 1], 2 * ratio, sd=np.sqrt(2 * ratio))


def test_a_weibull_hazard_lies_on_the_margin():
    population = formula(SURVIVAL | {"shape": 2}, "0.002 * exp(x)", "0.001")
    _, _, times = under_null(population, analysis={"margin": 1.3, "adjust": "all"})
    assert (times[:, 0] / times[:, 1]) ** 2 == pytest.approx(1.3, rel=0.005)


def test_restricted_means_lie_on_the_margin():
    analysis = {"margin": 2, "measure": "difference"}
    _, _, times = under_null(formula(SURVIVAL, "0.05 * exp(x)", "0.01"), analysis=analysis)
    assert np.diff(np.minimum(times, 24)).mean() == pytest.approx(-2, abs=0.05)


def test_a_margin_that_no_risk_can_reach_is_flagged():
    assert large_trial(formula("binary", "0.05", "0.05"), analysis={"margin": 0.1}).null_for("any").kind == (
        "beyond range"
    )


def test_the_null_of_differs_keeps_the_average_effect_with_one_odds_ratio():
    _, means, _ = under_null(formula("binary", "0.2 + 0.3 * x", "0.2 + 0.6 * x"), "differs")
    assert np.ptp(np.diff(logit(means))) < 1e-9
    assert np.diff(means).mean() == pytest.approx(0.15, abs=0.005)


@pytest.mark.parametrize("claim", ["rule", "gain"])
def test_under_a_rules_null_nobody_gains_net_of_delta(claim):
    _, means, _ = under_null(formula("binary", "0.2 + 0.5 * x", "0.1", better="lower"), claim, delta=0.05)
    assert np.diff(means) == pytest.approx(-0.05)


def test_the_assumed_effect_is_on_the_declared_measure():
    trial = large_trial(formula(SURVIVAL, "0.05 * exp(x)", "0.035 * exp(x)"), analysis={"adjust": "all"})
    assert np.exp(trial.effects) == pytest.approx([0.7], abs=0.005)
