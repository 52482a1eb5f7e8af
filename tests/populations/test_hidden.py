"""Hidden covariates, and covariates that depend on others."""

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean, assert_share
from scipy import stats
from small_studies import EVERYONE, run, study

import simtrial
from populations.formula import FormulaPopulation
from simtrial import InputError
from simtrial.planning.floor import floors, regret_floor
from simtrial.study.definition import plans_of
from simtrial.testing import audit

TRUTH = {"kind": "bernoulli", "p": 0.25, "hidden": True}
ASSAY = {
    "kind": "formula",
    "covariates": {"truth": TRUTH, "assay": {"kind": "bernoulli", "p": "where(truth, 0.9, 0.1)"}},
    "arms": {"control": "0", "treated": "where(truth, 2, -1)"},
}


def drawn(**covariates):
    population = FormulaPopulation(covariates=covariates, arms={"a": 0, "b": 0})
    return population.draw(20_000, np.random.default_rng(1))


def test_every_kind_of_figure_may_depend_on_other_covariates_in_any_order():
    """False alarm: 6 in 10,000."""
    patients = drawn(
        normal={"kind": "normal", "mean": "3 * truth", "sd": "1 + truth"},
        truth=TRUTH,
        uniform={"kind": "uniform", "low": "normal", "high": "normal + 2"},
        skewed={"kind": "lognormal", "mean": "1 + truth", "sd": 1},
        grade={"kind": "categorical", "levels": [*"abc"], "p": ["0.5 * truth", "0.8 - 0.5 * truth", 0.2]},
        flag={"kind": "bernoulli", "p": "0.3 * (grade == 'c')"},
    )
    positive = patients[patients.truth == 1]
    assert stats.kstest((patients.normal - 3 * patients.truth) / (1 + patients.truth), "norm").pvalue > 1e-4
    assert stats.kstest((patients.uniform - patients.normal) / 2, "uniform").pvalue > 1e-4
    assert_mean(positive.skewed, 2, sd=1)
    assert_share(positive.grade == "a", 0.5)
    assert_share(patients.grade[patients.truth == 0] == "b", 0.8)
    assert_share(patients.flag, 0.06)


@pytest.mark.parametrize(
    ("covariates", "cause"),
    [
        ({"a": {"kind": "normal", "mean": "b"}, "b": {"kind": "normal", "mean": "a"}}, "circle: a uses b"),
        ({"a": {"kind": "normal", "mean": "a"}}, "circle"),
        ({"a": "normal", "b": {"kind": "bernoulli", "p": "a"}}, "'b', `p` must be"),
        ({"a": "normal", "b": {"kind": "uniform", "low": "a"}}, "above `high`"),
        ({"a": "uniform", "b": {"kind": "categorical", "levels": [*"xy"], "p": ["a", 0.5]}}, "add up to"),
        ({"age": "normal", "b": {"kind": "normal", "mean": "agee"}}, "'agee', which is no covariate"),
    ],
)
def test_impossible_covariates_are_refused(covariates, cause):
    with pytest.raises(InputError, match=cause):
        drawn(**covariates)


@pytest.mark.parametrize(
    "keys",
    [
        {"operations": {"eligibility": "truth == 1"}},
        {"operations": {"randomization": {"strata": ["truth"]}}},
        {"operations": {"randomization": {"kind": "minimization", "factors": ["truth > 0"]}}},
        {"analysis": {"adjust": ["assay", "truth"]}},
        {"analysis": {"adjust": ["assay * truth"]}},
        {"monitor": {"kind": "enrichment", "subgroup": "truth > 0", "looks": {"shares": [0.5, 1]}}},
    ],
)
def test_the_trial_cannot_act_on_a_hidden_covariate(keys):
    with pytest.raises(InputError, match="'truth' is hidden"):
        study(population=ASSAY, **keys)


def test_some_covariate_must_be_visible():
    with pytest.raises(InputError, match="every covariate is hidden"):
        study(population=ASSAY | {"covariates": {"truth": TRUTH}})


def test_regret_stays_against_the_truly_best_arm():
    """The best rule misses 2.5% of patients, who lose 2, and harms 7.5% by 1. False alarm: 1 in 10,000."""
    results = run(population=ASSAY, patients=400, replicates=3, analysis={"adjust": "all"})
    assert_mean(results.trials["regret"], 0.125, sd=np.sqrt((0.025 * 4 + 0.075 - 0.125**2) / 10_000))
    assert results.events.filter(like="x_").columns.tolist() == ["x_assay"]
    assert results.rule("p").covariates == ("assay",)


def test_sites_may_differ_in_a_hidden_covariate():
    results = run(population=ASSAY, operations={"sites": [{"case_mix": "truth"}]})
    assert results.trials["effect_true"].item() == 2


def test_the_audit_finds_a_hidden_covariate_in_a_log():
    results = run(population=ASSAY)
    assert audit(results) == []
    results.manifest["variants"][0]["hidden"] = ["assay"]
    assert [finding.name for finding in audit(results)] == ["hidden-in-log"]


def test_the_floor_is_the_regret_of_the_best_rule_on_what_is_seen():
    """With an effect x + u of standard normals, hiding u costs (√2 − 1) / √2π. False alarm: 2 in 10,000."""
    covariates = {"x": "normal", "u": {"kind": "normal", "hidden": True}}
    noisy = {"kind": "formula", "covariates": covariates, "arms": {"a": "x", "b": "2 * x + u"}}
    for population, expected in ((ASSAY, 0.125), (noisy, (np.sqrt(2) - 1) / np.sqrt(2 * np.pi))):
        floor = regret_floor(plans_of(study(population=population))[0])
        assert_mean(floor.regret, expected, sd=floor.error)
        assert 0.8 * expected < floor.at_least < expected


def test_a_goal_below_the_floor_is_refused_unless_some_design_can_reach_it():
    with pytest.raises(InputError, match="no size can reach"):
        simtrial.design(study(population=ASSAY), epsilon=0.05, progress=False)
    both = study(population=ASSAY, grid={"population.covariates.assay.p": ["truth", 0.5]})
    assert [remark.cause for remark in floors(both, 0.05)] == ["below_floor"]


class Frail(simtrial.Population):
    hide: object = ("frail",)

    def draw(self, count, rng):
        return pd.DataFrame({"frail": rng.random(count), "age": rng.random(count)})

    def means(self, patients):
        return pd.DataFrame({"control": 0.0, "treated": patients.to_numpy()[:, 0] - 0.5})

    def hidden_covariates(self):
        return self.hide


def test_a_plug_in_declares_its_hidden_covariates():
    """No rule on age can beat a regret of 1/8. False alarm: 1 in 10,000."""
    results = run(EVERYONE, population=Frail())
    assert results.events.filter(like="x_").columns.tolist() == ["x_age"]
    assert_mean(results.trials["regret"], 1 / 8, sd=np.sqrt((1 / 24 - 1 / 64) / 10_000))
    with pytest.raises(InputError, match="hidden_covariates"):
        study(population=Frail(hide=["frial"]))
