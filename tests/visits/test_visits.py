"""Visits: their readings, their place in the log and the bill, and the dropout that follows them."""

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean, assert_share
from scipy import stats
from small_studies import of_kind, run, study

import simtrial
import simtrial.testing
from populations.formula import FormulaPopulation
from simtrial import InputError

SURVIVAL = {"kind": "survival", "horizon": 100}


def population(weeks=(1, 2, 3), **keys):
    visits = {f"week{n}": {"at": f"{n} weeks", "arms": {"control": "x", "drug": "x + 1"}} for n in weeks}
    arms = {"control": "x", "drug": "x + 2"}
    return {"kind": "formula", "covariates": {"x": "normal"}, "arms": arms, "visits": visits} | keys


def visited(dropout=0, **keys):
    operations = {"outcome_delay": "4 weeks", "dropout": dropout} | keys.pop("operations", {})
    return run(**{"population": population(), "operations": operations, "rule": False} | keys)


def readings_of(log):
    randomized = of_kind(log, "randomized")["patient"]
    return (
        of_kind(log, "measured").pivot(index="patient", columns="visit", values="outcome").reindex(randomized)
    )


def drawn(keys, count=20_000):
    made, rng = FormulaPopulation(**{k: v for k, v in keys.items() if k != "kind"}), np.random.default_rng(1)
    patients = made.draw(count, rng)
    means = made.means(patients).to_numpy()
    return patients, means, made.potential_trajectories(patients, means, rng)


def test_each_visit_falls_on_its_day_and_is_paid_for():
    results = visited(0.3, costs={"patient": 100, "visit": {"week1": 1, "week3": 10}}, checkpoints=[20])
    log = results.events
    measured, began = of_kind(log, "measured"), of_kind(log, "randomized").set_index("patient")
    days = measured["time"] - measured["patient"].map(began["time"])
    assert days.to_numpy() == pytest.approx(measured["visit"].map({"week1": 7, "week2": 14, "week3": 21}))
    assert (began["stage"] == 1).all()
    attended = readings_of(log).notna()
    bills = 100 + attended["week1"] + 10 * attended["week3"]
    assert results.curves["cost"].tolist() == [bills.iloc[:20].sum(), bills.sum()]
    assert not simtrial.testing.audit(results)


def test_a_budget_leaves_room_for_the_visits_still_to_come():
    trial = visited(costs={"patient": 7, "visit": 1}, operations={"max_cost": 105}).trials.iloc[0]
    assert (trial["enrolled"], trial["cost"]) == (10, 100)


def test_visits_leave_a_normal_outcome_as_it_was():
    linked = population(correlation={"week2": {"outcome": 0.8}})
    with_visits, without = visited(population=linked).events, visited(population=population(())).events
    assert (
        of_kind(with_visits, "outcome")["outcome"].tolist() == of_kind(without, "outcome")["outcome"].tolist()
    )


def test_retention_falls_evenly_from_the_first_visit():
    """False alarm: 3 in 10,000."""
    log = visited(0.3, patients=3000).events
    attended = readings_of(log).notna()
    assert attended["week1"].all() and (attended["week2"] >= attended["week3"]).all()
    assert_share(attended["week2"], 0.9)
    assert_share(attended["week3"], 0.8)
    assert_share(attended.index.isin(of_kind(log, "outcome")["patient"]), 0.7)


def test_dropout_that_reads_a_visit_comes_after_it():
    log = visited("week2 < 0").events
    readings, lost = readings_of(log), of_kind(log, "dropped_out")["patient"]
    assert readings["week2"].notna().all()
    assert set(lost) == set(readings.index[readings["week2"] < 0])


def test_dropout_on_the_latest_reading_may_come_after_any_visit():
    log = visited("latest < 0").events
    readings, lost = readings_of(log), of_kind(log, "dropped_out")["patient"]
    is_low = readings < 0
    assert set(lost) == set(readings.index[is_low.any(axis=1)])
    assert (readings.isna() == is_low.cummax(axis=1).shift(1, axis=1, fill_value=False)).all(axis=None)


def test_a_patient_gives_no_reading_after_their_event():
    visits = {"scan": {"at": 30, "arms": "x", "outcome": "normal"}}
    keys = population(outcome=SURVIVAL, arms={"control": 0.02, "drug": 0.01}, visits=visits)
    results = run({"kind": "everyone", "estimator": "glm"}, population=keys, rule=False)
    ends = results.events.query("event in ['outcome', 'censored']").set_index("patient")["outcome"]
    assert set(of_kind(results.events, "measured")["patient"]) == set(ends.index[ends >= 30])
    assert not simtrial.testing.audit(results)


@pytest.mark.parametrize(
    ("outcome", "arms"),
    [
        ("normal", "x"),
        ("binary", "0.3"),
        ({"kind": "count", "dispersion": 0.5}, "3"),
        ({"kind": "ordinal", "shares": [0.2, 0.5, 0.3]}, "0.5"),
        (SURVIVAL, "0.02"),
    ],
)
def test_the_copula_links_a_reading_to_any_outcome_and_keeps_its_mean(outcome, arms):
    """False alarm: 5 in 10,000."""
    visits = {"early": {"at": 1, "arms": "0", "outcome": "normal"}}
    keys = population(outcome=outcome, arms={"a": arms, "b": arms}, visits=visits)
    _, means, paths = drawn(keys | {"correlation": {"early": {"outcome": 0.7}}})
    noise = np.minimum(paths[:, 0, 1], 100) - means[:, 0]
    assert_mean(noise, 0, sd=noise.std())
    assert 0.5 < np.corrcoef(paths[:, 0, 0], noise)[0, 1] < 0.72


def test_an_outcome_that_reads_visits_has_its_mean_over_them():
    """False alarm: 1 in 10,000."""
    visits = {
        "responds": {"at": 1, "arms": {"a": 0.2, "b": 0.7}, "outcome": "binary"},
        "score": {"at": 2, "arms": "x + responds"},
    }
    keys = population(visits=visits, arms={"a": "2 * score", "b": "score > 1"})
    patients, means, paths = drawn(keys, 3000)
    x = patients["x"].to_numpy()
    assert means[:, 0] == pytest.approx(2 * (x + 0.2))
    assert means[:, 1] == pytest.approx(0.7 * stats.norm.cdf(x) + 0.3 * stats.norm.cdf(x - 1), abs=0.0025)
    assert_mean(paths[:, 1, 2] - (paths[:, 1, 1] > 1), 0, sd=1)


def visit(at, arms="0", **keys):
    return {"at": at, "arms": arms} | keys


@pytest.mark.parametrize(
    ("changes", "keys", "cause"),
    [
        ({"visits": {"b": visit(9), "a": visit(3)}}, {}, "order of time"),
        ({"visits": {"late": visit(28)}}, {}, "not before the outcome"),
        ({}, {"operations": {}}, "outcome_delay"),
        ({}, {"operations": {"outcome_delay": {"kind": "exponential", "mean": 28}}}, "% of patients"),
        ({"visits": {"a": visit(3, "b"), "b": visit(9)}}, {}, "'a' reads 'b'"),
        ({"visits": {"a": visit(3, "outcome")}}, {}, "reads the outcome"),
        ({"visits": {"x": visit(3)}}, {}, "Rename the visit"),
        ({"visits": {"a": visit(3, {"control": "0"})}}, {}, "'drug' is left out"),
        ({"visits": {"a": visit(3, "x", outcome="binary")}}, {}, "between 0 and 1"),
        ({"visits": {"a": visit(3, outcome=SURVIVAL)}}, {}, "own kind"),
        ({"correlation": {"x": {"week1": 0.5}}}, {}, "covariate with noise"),
        ({"correlation": {"week1": {"week2": 0.9, "outcome": 0.9}}}, {}, "contradict"),
        (
            {"correlation": {"week1": {"outcome": 0.5}}, "arms": {"control": "week1", "drug": "0"}},
            {},
            "Keep one",
        ),
        ({}, {"analysis": {"adjust": ["week1"]}}, "after randomization"),
        ({}, {"operations": {"outcome_delay": 28, "eligibility": "week1 > 0"}}, "after randomization"),
        ({}, {"costs": {"visit": {"week9": 1}}}, "no visit 'week9'"),
    ],
)
def test_impossible_visits_are_refused_by_cause(changes, keys, cause):
    with pytest.raises(InputError, match=cause):
        study(**{"population": population(**changes), "operations": {"outcome_delay": 28}} | keys)


class Watcher(simtrial.Policy):
    def decide(self, x, evidence):
        SEEN.append((evidence.day, evidence.followed, evidence.data, evidence.pending))
        return simtrial.Decision(1.0)


SEEN = []


@pytest.mark.parametrize(("update_every", "period"), [(1, 1e-9), ("10 days", 10)])
def test_a_policy_sees_just_the_readings_made_by_its_last_update(update_every, period):
    SEEN.clear()
    log = visited(0.2, policy=Watcher(estimator="linear"), operations={"update_every": update_every}).events
    made = of_kind(log, "measured").pivot(index="patient", columns="visit", values="time")
    for day, followed, *parts in SEEN:
        known = readings_of(log).where(made <= day // period * period).iloc[: len(followed)]
        pd.testing.assert_frame_equal(pd.DataFrame(followed.readings, known.index, known.columns), known)
        for part in parts:
            np.testing.assert_array_equal(part.readings, followed.readings[part.order])
    assert np.isfinite(SEEN[-1][3].readings).any()
