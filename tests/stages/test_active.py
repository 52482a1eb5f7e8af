"""Active enrollment for two stages."""

import pytest
from hypothesis import HealthCheck, given, settings
from small_studies import of_kind, run

import simtrial
import simtrial.testing
from simtrial.parsing import kinds

OPERATIONS = {"outcome_delay": 2, "dropout": 0.1}


def population(reading, switch):
    """The drug is plainly the better first arm, whatever follows."""
    lead = "3 * (first == 'drug')"
    return {
        "kind": "formula",
        "covariates": {"x": {"kind": "uniform", "low": -1, "high": 1}},
        "outcome": {"kind": "normal", "sd": 0.5},
        "visits": {"day1": {"at": 1, "arms": reading}},
        "arms": {"control": "0", "drug": "3"},
        "second": {
            "after": "day1",
            "who": "day1 < 0",
            "arms": {"stay": lead, "switch": f"{lead} + {switch}"},
        },
    }


def enrolled_late(keys):
    policy = {"kind": "frugal", "estimator": "linear", "by_lot": 0}
    log = run(policy, population=keys, operations=OPERATIONS, patients=200, rule=False).events
    later = of_kind(log, "randomized").query("stage == 1")["patient"].tail(80)
    return of_kind(log, "arrived").set_index("patient")["x_x"][later]


@pytest.mark.parametrize("sign", [1, -1])
def test_frugal_prefers_those_who_will_be_randomized_again(sign):
    """By chance, 70% of 80 would lie on one side less than twice in 10,000 trials."""
    assert (sign * enrolled_late(population(f"{sign} * 3 * x", "0")) < 0).mean() > 0.7


@pytest.mark.parametrize("boundary", [-0.5, 0.5])
def test_frugal_enrolls_near_the_second_parts_boundary(boundary):
    """By chance, 30% would be so near, and 55% of 80 in fewer than one trial in 100,000."""
    assert ((enrolled_late(population("-2", f"x - {boundary}")) - boundary).abs() < 0.3).mean() > 0.55


@pytest.mark.parametrize("kind", kinds.installed("policies"))
def test_every_policy_chooses_at_the_first_stage(kind):
    """The wrong second arm for all would cost 0.6, and the wrong first arm 3."""
    policy = {"kind": kind} | ({} if kind == "minmaxpics" else {"estimator": "linear"})
    results = run(
        policy, population=population("x", "2 * x + 2"), operations=OPERATIONS, patients=70, delta=0.0
    )
    assert results.trials["regret"][0] < 0.3
    assert not simtrial.testing.audit(results)


@settings(
    max_examples=4, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
@given(
    simtrial.testing.studies(
        {"p": {"kind": "frugal", "estimator": "glm", "run_in": 6}}, analysed=True, staged=True
    )
)
def test_a_generated_study_keeps_the_rules_of_the_log(table):
    results = simtrial.run(simtrial.Study(**table), jobs=1, progress=False)
    assert not simtrial.testing.audit(results)
    assert (results.curves["regret"] >= 0).all()
