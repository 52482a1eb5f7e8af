"""The audit passes a sound log, and names each fault that is planted in one."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import simtrial
from simtrial import InputError, Study
from simtrial.testing import audit

PATIENTS = 150


@pytest.fixture(scope="module")
def results():
    study = Study(
        replicates=4,
        patients=PATIENTS,
        population={"kind": "scenario-1"},
        policies={"p": {"kind": "priority", "estimator": "linear", "run_in": 20, "outside": 0.3}},
        operations={"outcome_delay": 10, "dropout": 0.1, "consent": 0.9, "randomization": "simple"},
        costs={"patient": 10},
    )
    return simtrial.run(study, jobs=1, progress=False)


@pytest.fixture
def folder(results, tmp_path):
    return shutil.copytree(results.folder, tmp_path / "copy")


def names(source, **limits):
    return [finding.name for finding in audit(source, **limits)]


def row(log, query):
    return log.query(query).index[-1]


def setting(query, column, value):
    def plant(log):
        log.loc[row(log, query), column] = value
        return log

    return plant


def renumbered(log):
    return log.assign(sequence=np.arange(len(log)))


def without(query):
    return lambda log: renumbered(log.drop(row(log, query)))


def repeating(query):
    return lambda log: renumbered(pd.concat([log, log.loc[[row(log, query)]]]).sort_index())


def closing_early(log):
    closing = row(log, "event == 'enrollment_closed'")
    return renumbered(log.rename({closing: row(log, "event == 'randomized'") - 0.5}).sort_index())


def seeing_one_ahead(log):
    last = row(log, "event == 'screened'")
    log.loc[last, "outcomes_known"] = (log.event[:last] == "outcome").sum() + 1
    return log


def judged_as(chance, ending):
    def plant(log):
        patient = log.patient[row(log, ending)]
        return setting(f"event == 'screened' and patient == {patient}", "enroll_probability", chance)(log)

    return plant


PLANTED = [
    ("broken-sequence", lambda log: log.drop(row(log, "event == 'model_updated' and time < 50"))),
    ("time-runs-back", setting("event == 'arrived'", "time", 1.0)),
    ("time-runs-back", setting("event == 'outcome'", "time", np.nan)),
    ("not-one-ending", without("event == 'dropped_out'")),
    ("not-one-ending", repeating("event == 'excluded'")),
    ("illegal-order", without("event == 'randomized'")),
    ("illegal-order", repeating("event == 'randomized'")),
    ("illegal-order", setting("reason == 'declined'", "reason", "left_queue")),
    ("illegal-order", setting("event == 'screening_started'", "event", "teleported")),
    ("not-one-closing", without("event == 'enrollment_closed'")),
    ("enrolled-after-closing", closing_early),
    ("future-outcome", seeing_one_ahead),
    ("invalid-probability", judged_as(1.2, "event == 'randomized'")),
    ("invalid-probability", judged_as(np.nan, "event == 'randomized'")),
    ("invalid-probability", setting("event == 'randomized'", "arm_probability", 0.0)),
    ("probability-ignored", judged_as(0.0, "event == 'randomized'")),
    ("probability-ignored", judged_as(1.0, "reason == 'policy'")),
    ("wrong-follow-up", setting("event == 'outcome' and arm == 'control'", "arm", "treated")),
    ("wrong-follow-up", setting("event == 'outcome'", "outcome", np.nan)),
]


def test_a_sound_run_passes_in_every_form(results):
    shuffled = results.events.sample(frac=1, random_state=0)
    unlabelled = results.log("p").drop(columns=["variant", "policy", "replicate"])
    for source in (results, results.folder, str(results.folder), results.events, shuffled, unlabelled):
        assert audit(source, patients=PATIENTS) == []


@pytest.mark.parametrize(("name", "plant"), PLANTED)
def test_a_planted_fault_is_named_with_its_trial(results, name, plant):
    events = pd.concat([results.log("p", replicate=0), plant(results.log("p", replicate=1))])
    (finding,) = audit(events)
    assert (finding.name, finding.trial) == (name, {"variant": "base", "policy": "p", "replicate": 1})


def test_one_patient_too_many_is_found(results):
    assert names(results.log("p"), patients=PATIENTS - 1) == ["too-many-randomized"]


@pytest.mark.parametrize(("column", "real", "logged"), [("enroll", 0.3, 0.7), ("arm", 0.5, 0.7)])
def test_probabilities_that_were_not_used_are_found(results, column, real, logged):
    """The fault passes the bound by about 10 SDs, so the chance of a false alarm is under 1 in 10,000."""
    events = results.events.copy()
    chances = events[f"{column}_probability"]
    events[f"{column}_probability"] = chances.mask(chances == real, logged)
    assert names(events) == ["miscalibrated"]


def test_policies_that_share_their_coins_are_not_pooled(results):
    log = results.log("p")
    assert audit(pd.concat([log.assign(policy=f"p{n}") for n in range(300)])) == []


@pytest.mark.parametrize(
    ("limit", "name"),
    [
        ({"patients": PATIENTS - 1}, "too-many-randomized"),
        ({"operations": {"max_screened": PATIENTS}}, "limit-passed"),
        ({"operations": {"max_duration": 30}}, "limit-passed"),
        ({"operations": {"max_cost": 10 * PATIENTS - 1}}, "limit-passed"),
    ],
)
def test_the_manifest_gives_the_limits(folder, limit, name):
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["variants"][0]["study"] |= limit
    (folder / "manifest.json").write_text(json.dumps(manifest))
    assert names(folder) == [name] * 4


def test_a_trials_table_that_departs_from_the_log_is_found(folder):
    trials = pd.read_parquet(folder / "trials.parquet")
    trials.loc[2, "observed"] += 1
    trials.to_parquet(folder / "trials.parquet")
    min((folder / "events").iterdir()).unlink()
    found = [(finding.name, finding.trial["replicate"]) for finding in audit(folder)]
    assert found == [("table-disagrees", 2), ("table-disagrees", 0)]


def test_what_is_no_log_is_refused(results, folder, tmp_path):
    min((folder / "events").iterdir()).write_bytes(b"half")
    for source, cause in [
        (results.trials, "no column 'sequence'"),
        (results.events.head(0), "no rows"),
        (results.events.assign(time="soon"), "cannot be read"),
        (tmp_path, "holds no simtrial results"),
        (folder, "damaged"),
        (None, "audit needs"),
    ]:
        with pytest.raises(InputError, match=cause):
            audit(source)


@pytest.fixture(scope="module")
def survival():
    population = {"kind": "formula", "covariates": {"x": "normal"}, "arms": {"a": "0.2", "b": "0.1"}}
    study = Study(
        replicates=1,
        patients=60,
        population=population | {"outcome": {"kind": "survival", "per": "week", "horizon": 6}},
        policies={"p": {"kind": "everyone", "estimator": "glm"}},
        operations={"dropout": "5% / week"},
    )
    return simtrial.run(study, jobs=1, progress=False)


def counting_the_censored(log):
    log.loc[row(log, "event == 'model_updated'"), "outcomes_known"] = log.outcome.count()
    return log


@pytest.mark.parametrize(
    ("plant", "finding"),
    [
        (without("event == 'censored'"), "not-one-ending"),
        (setting("event == 'censored'", "outcome", np.nan), "wrong-follow-up"),
        (setting("event == 'censored'", "outcome", 7), "wrong-time-at-risk"),
        (setting("event == 'dropped_out'", "outcome", 6), "wrong-time-at-risk"),
        (counting_the_censored, "future-outcome"),
    ],
)
def test_a_fault_among_censored_times_is_named(survival, plant, finding):
    assert audit(survival) == []
    assert names(plant(survival.events.copy())) == [finding]
