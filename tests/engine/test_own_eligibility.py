"""A design that enrolls only some of the study's patients."""

import pickle

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean, assert_share
from pandas.testing import assert_frame_equal
from small_studies import EVERYONE, run, study, times

import simtrial
from simtrial.planning.candidates import candidates_in
from simtrial.planning.floor import left_out
from simtrial.planning.goals import Demands
from simtrial.planning.justification import justify
from simtrial.planning.search import Search
from simtrial.report.protocol.section import protocol_of
from simtrial.results.claims import Claim
from simtrial.testing import audit

ENRICHED = EVERYONE | {"eligibility": "marker == 'high'"}
# A quarter gain 3 and the others 1, so withholding the drug from those others loses 0.75 a patient.
POPULATION = {
    "kind": "formula",
    "covariates": {
        "marker": {"kind": "categorical", "levels": ["low", "high"], "p": [0.75, 0.25]},
        "x": {"kind": "uniform", "low": -1, "high": 1},
    },
    "arms": {"control": "x", "drug": "x + 1 + 2 * (marker == 'high')"},
    "outcome": {"kind": "normal", "sd": 0.1},
}
SHARE_SD = np.sqrt(0.25 * 0.75 / 10_000)


@pytest.fixture(scope="module")
def results():
    keys = {"analysis": {"adjust": "all"}, "confirmatory": {"patients": 400}}
    costs = {"patient": {"control": 0, "drug": 1}}
    return run(policies={"all": EVERYONE, "enriched": ENRICHED}, population=POPULATION, costs=costs, **keys)


def test_it_meets_the_same_patients_and_enrolls_just_those_who_pass(results):
    everyone, own = (results.events.query("policy == @name") for name in ("all", "enriched"))
    columns = ["time", "x_marker", "x_x"]
    first, second = (log[log["event"] == "arrived"].set_index("patient")[columns] for log in (everyone, own))
    assert_frame_equal(first.iloc[:60], second.iloc[:60])
    assert list(times(own, "randomized").index) == list(second.index[second["x_marker"] == "high"][:60])
    assert audit(results) == []


def test_its_effect_is_of_its_own_patients_and_its_regret_of_all(results):
    """False alarm: 4 in 10,000."""
    everyone, own = (row for _, row in results.trials.iterrows())
    assert own["effect_true"] == pytest.approx(3)
    assert_mean(own["estimate"], 3, sd=0.1 * np.sqrt(4 / 60) * 1.1)
    assert_mean(everyone["effect_true"], 1.5, sd=2 * SHARE_SD)
    assert_mean(own["regret"], 0.75, sd=SHARE_SD)
    assert own["regret"] == pytest.approx(1 - own["share_treated"])
    assert own["regret_single_arm"] == everyone["regret_single_arm"] == everyone["regret"] == 0
    assert_share(np.arange(200) < own["confirmatory_cost"], 0.25)
    assert own["confirmatory_screened"] == 400
    assert Claim.of(results.manifest["variants"][0], "enriched").eligibility == ENRICHED["eligibility"]


def test_its_rule_and_its_tree_give_the_others_the_control(results):
    rule = pickle.loads(pickle.dumps(results.rule("enriched")))
    advice = rule.predict(pd.DataFrame({"marker": ["low", "high"], "x": 0.0}))
    assert advice["arm"].tolist() == ["control", "drug"]
    assert advice["contrast"].isna().tolist() == [True, False]
    own = results.trials.iloc[1]
    assert {leaf.arm: leaf.share for leaf in rule.tree.leaves} == pytest.approx(
        {"drug": own["share_treated"], "control": 1 - own["share_treated"]}
    )
    assert (rule.tree.regret, rule.tree.rule_regret, rule.tree.agreement) == (own["regret"], own["regret"], 1)


def test_the_imperfect_assay_dilutes_the_true_effect_by_its_predictive_value():
    """Of those who test positive, 0.225 / (0.225 + 0.075) truly are. False alarm: 1 in 10,000."""
    covariates = {
        "truth": {"kind": "bernoulli", "p": 0.25, "hidden": True},
        "assay": {"kind": "bernoulli", "p": "where(truth, 0.9, 0.1)"},
    }
    population = {"kind": "formula", "covariates": covariates, "arms": {"control": "0", "drug": "truth"}}
    trials = run(EVERYONE | {"eligibility": "assay == 1"}, population=population).trials
    assert_mean(trials["effect_true"], 0.75, sd=SHARE_SD)
    with pytest.raises(simtrial.InputError, match=r"policies\.p\.eligibility: .*'truth' is hidden"):
        study(EVERYONE | {"eligibility": "truth == 1"}, population=population)


def test_in_a_replay_whoever_fails_or_lacks_the_value_gets_the_control():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": np.repeat([1, 2, -1, np.nan], [120, 120, 80, 40]), "arm": ["a", "b"] * 180})
    data["y"] = 5.0 * (data["arm"] == "b") + rng.normal(0, 0.1, 360)
    population = {"kind": "table", "data": data, "arm": "arm", "arms": ["a", "b"], "outcome": "y", "folds": 2}
    results = run(EVERYONE | {"eligibility": "z > 0"}, population=population | {"covariates": ["z"]})
    assert results.trials["share_treated"].mean() == pytest.approx(2 / 3)
    assert results.rule("p").predict(pd.DataFrame({"z": [1, -1, np.nan]}))["arm"].tolist() == ["b", "a", "a"]
    assert audit(results) == []


def test_the_audit_finds_a_patient_who_should_have_been_ineligible():
    results = run(EVERYONE | {"eligibility": "x1 > cut"}, parameters={"cut": 0})
    assert audit(results) == []
    results.manifest["variants"][0]["study"]["parameters"]["cut"] = 0.5
    assert [each.name for each in audit(results)] == ["ineligible-admitted"]


@pytest.mark.parametrize(("test", "cause"), [("x1 > 5", "fewer than 1"), ("x1", "not true or false")])
def test_a_bad_test_is_refused_by_its_key(test, cause):
    with pytest.raises(simtrial.InputError, match=rf"policies\.p\.eligibility: .*{cause}"):
        study(EVERYONE | {"eligibility": test})


class WithAnOption(simtrial.Policy):
    eligibility: float = 1.0

    def decide(self, x, evidence):
        return simtrial.Decision(self.eligibility)


class WithThatOptionInherited(WithAnOption):
    pass


class WithAMethod(simtrial.Policy):
    def eligibility(self):
        return 1.0

    def decide(self, x, evidence):
        return simtrial.Decision(self.eligibility())


@pytest.mark.parametrize(
    ("options", "chance", "is_narrowed"),
    [
        ({"kind": WithAnOption, "eligibility": 0.5}, 0.5, False),
        ({"kind": WithThatOptionInherited, "eligibility": 0.5}, 0.5, False),
        ({"kind": WithAnOption, "eligibility": 0.5, "own_eligibility": "x1 > 0"}, 0.5, True),
        ({"kind": WithAMethod}, 1, False),
        ({"kind": WithAMethod, "eligibility": "x1 > 0"}, 1, True),
    ],
)
def test_a_plug_in_keeps_its_own_use_of_the_name(options, chance, is_narrowed):
    results = run(options | {"estimator": "linear"}, grid={"patients": [30]})
    assert set(results.events["enroll_probability"].dropna()) == {chance}
    assert results.trials["ineligible"].any() == is_narrowed


def test_its_protocol_states_its_own_patients_and_their_effect():
    (candidate,) = candidates_in(study(ENRICHED, population=POPULATION, patients=20, rule=False), ())
    search = Search(candidate, Demands(power=0.8))
    case = justify(
        search, 20, lambda each: simtrial.run(each.replace({"replicates": 3}), jobs=1, progress=False)
    )
    assert case.scenarios[0].truth.effects == pytest.approx([3])
    assert search.claim == case.claim
    (estimand,) = (line for line in protocol_of(case).markdown().split("\n\n") if "Estimand" in line)
    assert "marker" in estimand


def test_no_size_removes_the_regret_of_those_left_out():
    """False alarm: 1 in 10,000."""
    (candidate,) = candidates_in(study(ENRICHED, population=POPULATION), ())
    _, figures = left_out(candidate, 0.5)
    assert_mean(figures["regret"], 0.75, sd=SHARE_SD / np.sqrt(2))
    assert left_out(candidate, 0.8) is None
