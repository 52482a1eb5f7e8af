"""What `design` and `size` mean by power: the claim, the test behind it, and why a size may not exist."""

import math
import warnings

import pandas as pd
import pytest
from monte_carlo import assert_share
from small_studies import EVERYONE, INTERVAL, run, study

import simtrial
from simtrial import InputError
from simtrial.contracts import Decision, Policy
from simtrial.planning.candidates import candidates_in
from simtrial.planning.framing import framed
from simtrial.planning.goals import Demands, demands_from
from simtrial.planning.obstacles import check_claim, obstacle_in
from simtrial.results.claims import Claim
from simtrial.study.definition import plans_of

POWER = Demands(power=0.8)
FRUGAL = {"kind": "frugal", "estimator": "linear"}
LOOKS = {"shares": [0.5, 1]}
ENRICHED = EVERYONE | {"monitor": {"kind": "enrichment", "subgroup": "x > 0.5", "looks": LOOKS}}


def arms(control, drug, **keys):
    means = {"control": str(control), "drug": str(drug)}
    return {"kind": "formula", "covariates": {"x": "normal"}, "arms": means} | keys


def adjustments(chosen):
    return [each.analysis.adjusted_for for each in candidates_in(chosen, ())]


@pytest.mark.parametrize(
    ("name", "made"),
    [
        ("any", [0, 1, 1, 1]),
        ("drug", [0, 1, 0, 1]),
        ("all", [0, 1, 0, 1]),
        ("subgroup", [0, 0, 1, 0]),
        ("differs", [1, 0, 0, 0]),
        ("rule", [0, 1, 1, 0]),
        ("gain", [0, 0, 1, 0]),
    ],
)
def test_each_claim_counts_its_own_trials_and_no_win_for_the_control(name, made):
    trials = pd.DataFrame(
        {
            "rejected:control": [True, False, None, None],
            "rejected:drug": [False, True, None, None],
            "rejected:subgroup": [None, None, True, False],
            "rejected:all": [None, None, False, True],
            "differs_p": [0.04, 0.06, 0.5, math.nan],
            "rule_effect_lower": [-0.1, 0.1, 0.2, math.nan],
            "gain_lower": [-0.1, 0, 0.1, math.nan],
        }
    )
    assert Claim(name, ("control", "drug")).made_in(trials).tolist() == made


def test_the_meaning_of_a_claim_names_the_subgroup_and_the_margin():
    chosen = study(ENRICHED, population=arms(0, 0), analysis={"margin": 0.25})
    (candidate,) = candidates_in(chosen, ())
    assert ["x > 0.5" in candidate.claim(name).meaning for name in ("any", "subgroup", "all")] == [1, 1, 0]
    assert "0.25" in candidate.claim("all").meaning


def test_designs_that_would_be_tested_differently_are_all_adjusted():
    both = study(population=arms("x", "x + 1"), policies={"fixed": EVERYONE, "active": FRUGAL})
    assert adjustments(both) == [[], ["x"]]
    alike, remarks = framed(both, POWER)
    assert (adjustments(alike), [each.cause for each in remarks]) == ([["x"], ["x"]], ["adjusted_alike"])
    assert adjustments(framed(both.replace({"analysis.adjust": "none"}), POWER)[0]) == [[], []]
    assert framed(both, Demands(epsilon=0.1)) == (both, [])


@pytest.mark.parametrize("dropout", [0.1, "0.1 + 0.001 * (x > 0)"])
def test_a_conventional_trial_alone_keeps_its_test_whatever_the_dropout(dropout):
    alone, remarks = framed(study(population=arms("x", "x + 1"), operations={"dropout": dropout}), POWER)
    assert (adjustments(alone), remarks) == ([[]], [])


@pytest.mark.parametrize(
    ("goals", "keys", "learns"),
    [
        ({}, {}, False),
        ({}, {"grid": {"operations.consent": [0.5, 1]}}, False),
        ({}, {"rule": True}, True),
        ({"epsilon": 0.1}, {}, True),
        ({"claim": "differs"}, {}, True),
    ],
)
def test_a_rule_is_learned_only_if_it_is_wanted(goals, keys, learns):
    chosen, _ = framed(study(**keys), Demands(power=0.8, **goals))
    assert {plan.study.rule for plan in plans_of(chosen)} == {learns}


def test_no_size_is_tried_that_the_analysis_cannot_bear():
    population = arms(0, 1, covariates={f"x{n}": "normal" for n in range(12)})
    for keys in ({"analysis": {"adjust": "all"}}, {"policy": FRUGAL}):
        (candidate,) = candidates_in(study(population=population, patients=200, **keys), ())
        assert candidate.smallest >= candidate.analysis.fewest_patients > 12


@pytest.mark.parametrize(
    ("goals", "keys", "cause"),
    [
        ({"claim": "gains"}, {}, "no such claim.*gain"),
        ({"claim": "control"}, {}, "the control"),
        ({"claim": "subgroup"}, {}, "enrichment"),
        ({"claim": "all"}, {}, "enrichment"),
        ({"claim": "gain"}, {"rule": False}, "rule = false"),
        ({"epsilon": 0.1}, {"rule": False}, "rule = false"),
        ({"claim": "gain"}, {"patients": 40}, "at least 50"),
        ({"claim": "rule"}, {"policy": INTERVAL}, "no chance of enrollment"),
        ({}, {"policy": INTERVAL}, "--power: .*no chance of enrollment"),
        ({}, {"monitor": {"kind": "settled", "epsilon": 0.1}}, "--power: .*compares no arms"),
        ({"claim": "drug"}, {"monitor": {"kind": "settled", "epsilon": 0.1}}, "compares no arms"),
        ({"claim": "any", "power": None, "epsilon": 0.1}, {}, "needs --power"),
        ({"assurance": 80, "epsilon": 0.1}, {}, "such as 0.8"),
        ({"assurance": 0.9, "alpha": 0.3, "epsilon": 0.1}, {}, "only one"),
    ],
)
def test_a_claim_that_cannot_be_made_is_refused_before_any_work(goals, keys, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        simtrial.design(study(population=arms(0, "x"), **keys), tmp_path / "out", **{"power": 0.8} | goals)
    assert not (tmp_path / "out").exists()


class Undeclared(Policy):
    def decide(self, patient):
        return Decision(1.0)


def test_a_plug_in_that_declares_nothing_may_still_be_sized_for_power():
    chosen = study(population=arms(0, "x"), policies={"own": Undeclared()})
    check_claim(chosen, None)
    with pytest.raises(InputError, match="positive_chance"):
        check_claim(chosen, "drug")


def test_a_few_trials_that_allowed_a_test_do_not_hide_that_the_rest_allow_none():
    (candidate,) = candidates_in(study(INTERVAL, population=arms(0, 1)), ())
    trials = pd.DataFrame({"rejected:drug": [True] + [False] * 19, "effect_note": [None] + ["why"] * 19})
    assert obstacle_in(trials, candidate, candidate.claim("any")) == ("no_test", {"why": "why"})


def test_one_design_that_can_make_the_claim_is_enough():
    chosen = study(population=arms(0, "x"), policies={"fixed": EVERYONE, "enriched": ENRICHED})
    check_claim(chosen, "subgroup")
    fixed, _ = candidates_in(chosen, ())
    assert obstacle_in(pd.DataFrame(), fixed, fixed.claim("subgroup")).cause == "no_subgroup"


@pytest.mark.parametrize(
    ("given", "alpha", "warning"),
    [
        ({"power": 0.8, "alpha": 0.005}, 0.005, "analysis.alpha"),
        ({"power": 0.8, "epsilon": 0.1, "alpha": 0.025}, 0.025, "analysis.alpha"),
        ({"power": 0.8, "assurance": 0.9}, 0.1, "--power"),
        ({"power": 0.8, "epsilon": 0.1, "assurance": 0.95}, 0.05, ""),
        ({"power": 0.8, "within": 300, "alpha": 0.1}, 0.1, ""),
        ({"epsilon": 0.1, "alpha": 0.05}, 0.05, ""),
    ],
)
def test_an_alpha_that_looks_like_a_tests_level_draws_a_warning(given, alpha, warning):
    unset = dict.fromkeys(("epsilon", "assurance", "power", "claim")) | {"alpha": 0.2}
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert demands_from(**unset | given).alpha == alpha
    assert [warning in str(each.message) for each in caught] == [True] * bool(warning)


SURVIVAL = {"kind": "survival", "per": "month", "horizon": "12 months"}


@pytest.mark.parametrize(
    ("claim", "keys", "cause"),
    [
        ("any", {"population": arms(0, -0.4), "monitor": {"kind": "bayesian", "looks": LOOKS}}, "no_benefit"),
        ("any", {"population": arms(0, 0.4, better="lower")}, "no_benefit"),
        ("any", {"population": arms(0, 0), "delta": -0.3}, "no_benefit"),
        ("any", {"population": arms(0, 0), "analysis": {"margin": 0.3}}, None),
        ("any", {"population": arms(0, -0.3), "analysis": {"margin": 0.3}}, "beyond_margin"),
        ("any", {"population": arms(0, 0.01)}, None),
        ("any", {"population": arms(0, "x - 0.2"), "policy": ENRICHED}, None),
        ("all", {"population": arms(0, "x - 0.2"), "policy": ENRICHED}, "no_benefit"),
        ("any", {"population": arms(0, 1e-9, outcome="binary")}, "no_events"),
        ("any", {"population": arms(2e-9, 1e-9, outcome=SURVIVAL)}, "no_events"),
        ("gain", {"population": arms(0, 1)}, "no_gain"),
        ("rule", {"population": arms(0, 1)}, None),
        ("rule", {"population": arms(0, 0.2), "delta": 0.5}, "control_is_best"),
    ],
)
def test_what_more_patients_cannot_cure_is_named(claim, keys, cause):
    keys = {"policy": EVERYONE | {"estimator": "glm"}, "replicates": 3} | keys
    (candidate,) = candidates_in(study(**keys), ())
    found = obstacle_in(run(**keys).trials, candidate, candidate.claim(claim))
    assert (found and found.cause) == cause


def test_a_negative_delta_is_not_taken_for_a_margin():
    chosen = study(population=arms(0, 0), delta=-0.3)
    assert [each.cause for each in framed(chosen, POWER)[1]] == ["delta_is_no_margin"]
    assert framed(chosen.replace({"analysis.margin": 0.3}), POWER)[1] == []


def test_a_hundred_patients_give_rpacts_power_for_non_inferiority():
    # rpact asks for 100.3 patients, and the noncentral t gives 0.799 at 100.
    population = arms(0, 0, outcome={"kind": "normal", "sd": 0.1})
    keys = {"patients": 100, "replicates": 300, "rule": False, "keep_events": 0}
    results = run(population=population, analysis={"margin": 0.05, "alpha": 0.05}, **keys)
    assert_share(Claim.of(results.manifest["variants"][0], "p").made_in(results.trials), 0.799)
