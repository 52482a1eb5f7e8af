"""Whether the effect differs between patients: `differs_p`."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from small_studies import of_kind, run

from simtrial import Decision, Policy, Traits


class FavoursLargeX(Policy):
    def traits(self):
        return Traits(positive_chance=True, handles_censoring=True)

    def decide(self, x, evidence):
        return Decision(1.0 if x[0] > 0 else 0.3)


def formula(control, treated, covariate="normal", **keys):
    return {"kind": "formula", "covariates": {"x": covariate}, "arms": {"a": control, "b": treated}} | keys


def test_with_one_binary_covariate_it_is_the_test_of_the_interaction():
    results = run(population=formula("x", "1 + 1.2 * x", "bernoulli"), patients=1500)
    arms, outcomes = (
        of_kind(results.events, kind).set_index("patient") for kind in ("randomized", "outcome")
    )
    covariates = of_kind(results.events, "arrived").set_index("patient")["x_x"]
    patients = arms[["arm"]].assign(y=outcomes["outcome"], x=covariates)
    theirs = smf.ols("y ~ arm * x", patients).fit().tvalues.iloc[-1]
    assert stats.norm.isf(results.trials["differs_p"][0] / 2) == pytest.approx(abs(theirs), rel=0.02)


@pytest.mark.parametrize(
    "population",
    [
        formula("exp(x)", "exp(x) + 1"),
        formula("1 / (1 + exp(1 - x))", "1 / (1 + exp(-x))", outcome="binary"),
        formula("exp(x)", "0.5 * exp(x)", outcome={"kind": "survival", "horizon": 2}),
    ],
)
def test_a_constant_effect_on_the_models_scale_is_no_difference_under_selection(population):
    """Each case's chance of a false alarm is 1 in 10,000."""
    trials = run(FavoursLargeX(estimator="glm"), population=population, patients=200, replicates=20).trials
    assert stats.kstest(trials["differs_p"], "uniform", alternative="greater").pvalue > 1e-4


@pytest.mark.parametrize("modifier", ["x", "0.7 * x ** 2"])
def test_it_finds_a_trend_and_a_bend(modifier):
    """The interaction's z is about 8, so the chance of a false alarm is far below 1 in 10,000."""
    trials = run(population=formula("0", modifier), patients=400).trials
    assert np.all(trials["differs_p"] < 0.01)
