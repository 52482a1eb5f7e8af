"""Arrays give exactly the engine's record, row and looks, and leave to it whatever they do not know."""

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, reject, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from small_studies import EVERYONE, INTERVAL, run, study

from policies.everyone import Everyone
from simtrial import InputError, Site, Study
from simtrial.engine.flow import conduct
from simtrial.evaluation.measures import measure
from simtrial.protocol.streams import Streams
from simtrial.running import worker
from simtrial.study.definition import plans_of
from simtrial.testing import populations, studies
from simtrial.vectorized.short_list import is_on_short_list
from simtrial.vectorized.ticks import NeedsEngine
from simtrial.vectorized.trial import VectorizedTrial, conduct_by_arrays

REGRESSION = {"kind": "everyone", "estimator": "glm"}
LATE = {"kind": "exponential", "mean": 5}
SOME = settings(
    max_examples=20, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)


@st.composite
def conventional(draw, monitored):
    population = populations(arms=draw(st.integers(2, 4)), survival=draw(st.booleans()))
    patients = st.integers(8, 120) if monitored else st.integers(1, 60)
    options = {"population": population, "monitored": monitored, "analysed": draw(st.booleans())}
    table = draw(
        studies({"p": REGRESSION}, patients=patients, narrowed=True, imperfect=draw(st.booleans()), **options)
    )
    operations = table["operations"]
    operations.pop("max_cost", None)
    if operations.get("randomization", {}).get("kind") == "minimization":
        operations["randomization"] = {"kind": "blocks", "strata": ["site", "x1 > 0"]}
    for site in operations.get("sites", []):
        site.pop("screeners", None)
        site.pop("places", None)
    return table | {"rule": draw(st.sampled_from([False, False, False, True]))}


def plan_and_policy(chosen):
    (plan,) = plans_of(chosen)
    return plan, plan.study.policies["p"]


def by_arrays(plan, policy, replicate):
    trial = VectorizedTrial(plan, policy, Streams(plan.study.seed, replicate), None)
    trial.run()
    return trial


def assert_same(ours, engines):
    record, expected = ours.recorder.record(), engines.recorder.record()
    np.testing.assert_equal(vars(record), vars(expected))
    measures, expected = measure(ours), measure(engines)
    # As text, so that the columns' order, their types and every digit count.
    for name in ("row", "curve", "looks"):
        assert repr(getattr(measures, name)) == repr(getattr(expected, name))


def check(table):
    try:
        plan, policy = plan_and_policy(Study(**table))
        assume(is_on_short_list(plan, policy))
        trial = by_arrays(plan, policy, 0)
    except (InputError, NeedsEngine):
        reject()
    assert_same(trial, conduct(plan, policy, 0, None))


@SOME
@given(conventional(monitored=False))
def test_a_fixed_trial_is_the_engines(table):
    check(table)


@SOME
@given(conventional(monitored=True))
def test_a_monitored_trial_is_the_engines(table):
    check(table)


def formula(outcome, *arms):
    names = [f"arm-{number}" for number in range(len(arms))]
    population = {"kind": "formula", "covariates": {"x": {"kind": "normal"}}, "outcome": outcome}
    return population | {"arms": dict(zip(names, arms, strict=True))}


def sequential(**looks):
    return {"kind": "group-sequential", "looks": looks, "futility": [0] * (len(*looks.values()) - 1)}


SITES = [
    {"count": 2, "screening_time": LATE},
    {"name": "far", "opens": 9, "case_mix": "where(x > 0, 1, 0.3)"},
]
STRATIFIED = {"kind": "blocks", "size": 10, "ratio": [2, 1, 1, 1], "strata": ["site", "x > 0"]}
TIMES = {"kind": "survival", "horizon": 20}
ADAPTIVE = {"kind": "bayesian", "looks": {"outcomes": [30, 50, 70, 90]}, "inferiority": 0.1}
# Generated studies seldom get this far. Each has the figure by which it shows that it did.
DESIGNS = {
    "arms leave stratified blocks, and take their places": (
        formula("normal", 0, 0.1, -0.2, 0),
        sequential(outcomes=[25, 50, 90]),
        {"sites": SITES, "randomization": STRATIFIED, "randomization_delay": LATE, "outcome_delay": LATE},
        lambda trial: trial.enrollment.stop_reason == "monitor" and len(trial.recorder.amendments) > 1,
    ),
    "an arm leaves at the instant of a randomization": (
        formula("normal", 0, 0.2, -0.2),
        sequential(shares=[0.3, 0.95, 1]),
        {"dropout": 0.2},
        lambda trial: trial.recorder.amendments,
    ),
    "the allocation changes while patients wait": (
        formula("binary", 0.5, 0.3, 0.55),
        ADAPTIVE | {"allocation": {"floor": 0.1}},
        {"randomization_delay": LATE, "outcome_delay": 10, "consent": 0.7, "eligibility": "x > -1"},
        lambda trial: len({each.kind for each in trial.recorder.amendments}) == 2,
    ),
    "the cured leave a look out of reach": (
        formula(TIMES, "0.1 * (x > 0)", "0.08 * (x > 0)"),
        {"kind": "group-sequential", "looks": {"events": [20, 50]}},
        {"dropout": {"arm-0": "10% / year", "arm-1": 0.1}},
        lambda trial: trial.committee.missed_look,
    ),
    "the lost leave a look out of reach": (
        formula(TIMES, 0.02, 0.02, 0.03),
        sequential(events=[20, 60]),
        {"dropout": "10% / week"},
        lambda trial: trial.committee.missed_look and trial.recorder.amendments,
    ),
    "a look falls on the last day of enrollment": (
        formula(TIMES, 0.05, 0.05, 0.05),
        sequential(days=[30, 60, 90]),
        {"max_duration": 60, "randomization": "simple"},
        lambda trial: trial.enrollment.stop_reason == "max_duration",
    ),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_rare_turn_is_the_engines(name):
    population, monitor, operations, took_the_turn = DESIGNS[name]
    keys = {"population": population, "monitor": monitor, "operations": operations, "checkpoints": [40]}
    plan, policy = plan_and_policy(study(REGRESSION, patients=100, rule=False, **keys))
    assert is_on_short_list(plan, policy)
    trials = [by_arrays(plan, policy, replicate) for replicate in range(8)]
    assert any(map(took_the_turn, trials))
    for replicate, trial in enumerate(trials):
        assert_same(trial, conduct(plan, policy, replicate, None))


@pytest.mark.parametrize(
    "operations",
    [
        {"sites": [{"arrivals": [{"from": 0, "rate": 1}, {"from": 20, "rate": 0}]}]},
        {"sites": [{"arrivals": 1e-4}]},
        {"randomization_delay": {"kind": "gamma", "mean": 1, "sd": 10}},
        {"randomization": {"kind": "blocks", "size": 10**12}},
    ],
    ids=["the arrivals end", "it takes centuries", "events tie", "a block is vast"],
)
def test_the_engine_takes_over_where_arrays_cannot_be_sure(operations):
    plan, policy = plan_and_policy(study(operations=operations, rule=False))
    with pytest.raises(NeedsEngine):
        by_arrays(plan, policy, 0)
    assert_same(conduct_by_arrays(plan, policy, 0, None), conduct(plan, policy, 0, None))


class ClosedOnSundays(Site):
    pass


class Choosy(Everyone):
    pass


@pytest.mark.parametrize(
    "keys",
    [
        {"policy": INTERVAL},
        {"policy": Choosy(estimator="linear")},
        {"operations": {"sites": [ClosedOnSundays()]}},
        {"operations": {"sites": [{}, {"screeners": 1}]}},
        {"operations": {"sites": [{"places": 1}]}},
        {"operations": {"randomization": "minimization"}},
        {"operations": {"max_cost": 50}, "costs": {"screening": 1}},
        {
            "policy": EVERYONE
            | {"monitor": {"kind": "enrichment", "subgroup": "x1 > 0", "looks": {"days": [9]}}}
        },
    ],
)
def test_what_is_not_listed_goes_to_the_engine(keys):
    assert is_on_short_list(*plan_and_policy(study()))
    assert not is_on_short_list(*plan_and_policy(study(**keys)))


def test_no_result_depends_on_whether_logs_are_kept(monkeypatch):
    by_engine = []
    monkeypatch.setattr(worker, "conduct", lambda *trial: by_engine.append(trial) or conduct(*trial))
    keys = {"replicates": 4, "monitor": sequential(shares=[0.5, 1]), "operations": {"outcome_delay": LATE}}
    unlogged = run(keep_events=0, **keys)
    assert not by_engine
    logged = run(**keys)
    assert len(by_engine) == 4
    for table in ("trials", "curves", "looks"):
        assert_frame_equal(getattr(unlogged, table), getattr(logged, table), check_exact=True)
    assert_frame_equal(unlogged.log("p", replicate=3), logged.log("p", replicate=3))
