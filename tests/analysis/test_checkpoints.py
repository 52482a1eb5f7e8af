"""A checkpoint is a shorter trial, even where that trial would stall or meet other patients."""

import pytest
from small_studies import run

from simtrial import Decision, Policy

FIGURES = ["enrolled", "screened", "days", "cost", "regret", "value"]
UNIFORM = {"kind": "uniform", "low": -1, "high": 1}


class Stalls(Policy):
    def decide(self, x, evidence):
        return Decision(1.0 if evidence.randomized < 8 else 0.0005)


def assert_shorter_trial(policy, checkpoint, patients, **keys):
    curves = run(policy, patients=patients, checkpoints=[checkpoint], **keys).curves
    shorter = run(policy, patients=checkpoint, **keys).trials.iloc[0]
    assert dict(curves.set_index("patients").loc[checkpoint, FIGURES]) == pytest.approx(
        dict(shorter[FIGURES])
    )
    return shorter


def test_it_gives_up_after_as_many_screenings():
    keys = {"costs": {"screening": 1, "site_month": 30}, "operations": {"outcome_delay": 20}}
    shorter = assert_shorter_trial(Stalls(estimator="linear"), 14, 40, **keys)
    assert (shorter["stop_reason"], shorter["screened"]) == ("max_screened", 50 * 14)


def test_it_is_not_scored_on_a_site_that_opens_later():
    population = {"kind": "formula", "covariates": {"x": UNIFORM}, "arms": {"control": "0", "treated": "x"}}
    late = {"opens": "1 year", "arrivals": 10, "case_mix": "where(x < -0.6, 1, 0.02)"}
    policy = {"kind": "everyone", "estimator": "linear"}
    assert_shorter_trial(policy, 100, 500, population=population, operations={"sites": [{}, late]})
