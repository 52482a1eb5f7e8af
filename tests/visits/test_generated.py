"""What holds of visits in every generated study."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from small_studies import of_kind

import simtrial
from simtrial.engine.flow import conduct
from simtrial.evaluation.measures import measure
from simtrial.study.definition import plans_of
from simtrial.testing import audit, populations, studies
from simtrial.testing.log_rules import LogColumns, faults_in_visits

SEEN = []


class Watcher(simtrial.Policy):
    def decide(self, x, evidence):
        SEEN.append([evidence.followed, evidence.data, evidence.pending])
        return simtrial.Decision(1.0)

    def traits(self):
        return simtrial.Traits(several_arms=True, handles_censoring=True, positive_chance=True)


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def readings_before(log, sequence, visits):
    earlier = log[log["sequence"] < sequence]
    table = of_kind(earlier, "measured").pivot(index="patient", columns="visit", values="outcome")
    return table.reindex(index=of_kind(earlier, "randomized")["patient"], columns=visits).to_numpy(float)


@examples(12)
@given(st.data())
def test_nobody_sees_a_reading_before_it_is_made_and_no_look_overlooks_one(data):
    population = populations(arms=data.draw(st.integers(2, 3)), survival=data.draw(st.integers(0, 3)) == 3)
    policy, visits = Watcher(estimator="glm"), st.integers(8, 24)
    table = data.draw(
        studies({"p": policy}, population=population, patients=visits, analysed=True, visited=True)
    )
    table |= {"rule": False, "monitor": {"kind": "group-sequential", "looks": {"shares": [0.5, 1]}}}
    SEEN.clear()
    plan = plans_of(simtrial.Study(**table))[0]
    trial = conduct(plan, plan.study.policies["p"], 0, None)
    log, visits = trial.events({}).to_pandas(), list(table["population"]["visits"])
    decisions = log["sequence"][log["enroll_probability"].notna()]
    for sequence, views in zip(decisions, SEEN, strict=True):
        made = readings_before(log, sequence, visits)
        for view in views:
            assert (np.isnan(view.readings) | (view.readings == made[view.order])).all()
    for sequence, (look, _) in zip(of_kind(log, "look")["sequence"], trial.committee.rulings, strict=True):
        np.testing.assert_array_equal(look.followed.readings, readings_before(log, sequence, visits))
    row = measure(trial).row
    assert not row["estimate_lower"] > row["estimate_upper"]


@examples(4)
@given(studies(visited=True, imperfect=True, analysed=True))
def test_the_log_and_the_bill_keep_the_rules(table):
    assert audit(simtrial.run(simtrial.Study(**table), jobs=1, progress=False)) == []


@pytest.mark.parametrize(("day", "faults"), [(7, []), (8, ["reading-mistimed"])])
def test_the_audit_finds_a_reading_that_came_early(day, faults):
    population = {"kind": "formula", "covariates": {"x": "normal"}, "arms": {"a": 0, "b": 0}}
    study = simtrial.Study(
        patients=5,
        population=population | {"visits": {"early": {"at": 7, "arms": 0}}},
        operations={"outcome_delay": 9},
        policies={"p": "everyone"},
    )
    log = LogColumns(conduct(plans_of(study)[0], study.policies["p"], 0, None).events({}))
    assert [name for name, _ in faults_in_visits(log, [{"name": "early", "day": day}])] == faults
