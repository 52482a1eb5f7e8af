"""The record agrees with the log, which the engine writes apart from it, and with itself when it is cut."""

import numpy as np
import pytest
from monitored import EVERYONE, SURVIVAL, patients_in, population, sequential
from numpy.testing import assert_allclose, assert_array_equal
from small_studies import study

from simtrial import Assessment, Monitor, Ruling
from simtrial.data.recorder import Recorder
from simtrial.engine.flow import conduct
from simtrial.outcomes import NormalOutcome
from simtrial.study.definition import plans_of

SELECTIVE = {"kind": "priority", "estimator": "glm", "run_in": 20}
UNTIDY = {"randomization_delay": {"kind": "exponential", "mean": 3}, "consent": 0.8, "eligibility": "x > -1"}
CASES = {
    "late": (
        population("x", "2 * x"),
        {"outcome_delay": {"kind": "exponential", "mean": 20}, "dropout": 0.2},
    ),
    "censored": (population(0.1, "0.1 * exp(x)", outcome=SURVIVAL), {"dropout": "30% / year"}),
}


def trial_of(case, policy=SELECTIVE, **keys):
    patients, operations = CASES[case]
    (plan,) = plans_of(study(policy, population=patients, operations=UNTIDY | operations, **keys))
    return conduct(plan, plan.study.policies["p"], 0, None)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("day", [0, 40, 90, np.inf])
def test_a_cut_holds_what_the_log_held_on_that_day(case, day):
    trial = trial_of(case)
    record, log = trial.recorder.record().until(day), trial.events({"x": "float64"}).to_pandas()
    screened, expected = log[(log.event == "screened") & (log.time <= day)], patients_in(log, day)
    assert_array_equal(record.patients.day, screened.time)
    assert_array_equal(record.patients.eligible, screened.enroll_probability.notna())
    assert_array_equal(record.patients.enroll_probability, screened.enroll_probability.fillna(0))
    assert_array_equal(record.assignments.day, expected.time)
    assert_array_equal(record.patients.x[record.assignments.patient, 0], expected.x)
    assert_array_equal(record.assignments.arm, expected.arm == "b")
    assert_array_equal(record.measurements.value, expected.outcome.iloc[record.measurements.assignment])
    assert_array_equal(record.awaited, np.flatnonzero(expected.ending.isna()))


class Keeper(Monitor):
    def start(self):
        self.shown = []

    def begin(self, setting, seed=0):
        Keeper.latest = super().begin(setting, seed)
        return Keeper.latest

    def review(self, look):
        self.shown.append((look.day, look.data))
        return Ruling([Assessment("any", 0, 1)])


@pytest.mark.parametrize("case", CASES)
def test_a_look_can_be_rebuilt_from_the_finished_record(case):
    trial = trial_of(case, monitor=Keeper(looks={"days": [50, 100, 400]}))
    for day, shown in Keeper.latest.shown[:2]:
        data = trial.recorder.record().until(day).data(trial.plan.setting.outcome, day)
        data = data[np.argsort(data.order)]
        assert len(shown) > 5
        for name in ("x", "arm", "outcome", "censored", "enroll_probability"):
            assert_allclose(getattr(data, name), getattr(shown, name))


def test_a_checkpoint_is_the_record_of_a_shorter_trial():
    cut, short = trial_of("late").recorder.record().first_randomized(40), trial_of("late", patients=40)
    for name in ("assignments", "measurements"):
        for ours, theirs in zip(getattr(cut, name), getattr(short.recorder.record(), name), strict=True):
            assert_array_equal(ours, theirs)


def test_those_who_came_after_an_arm_was_dropped_do_not_speak_for_it():
    monitor = sequential(outcomes=[30, 90]) | {"futility": [-1]}
    (plan,) = plans_of(study(EVERYONE, population=population(0, 0, -9), monitor=monitor, patients=90))
    record = conduct(plan, plan.study.policies["p"], 0, None).recorder.record()
    assert record.unrestricted(0, 2).sum() == 30 < record.unrestricted(0, 1).sum()


def test_a_patient_may_have_several_assignments_and_measurements():
    recorder = Recorder(features=1, arms=2)
    first, second = (recorder.screen(day, np.array([day])) for day in (0.0, 1.0))
    for day, patient, arm in ((2, first, 0), (3, second, 1), (5, second, 0)):
        recorder.measure(day + 0.5, recorder.assign(day, patient, arm, 0.5), 10.0 * day)
    own = recorder.record().among(np.array([False, True]))
    assert own.data(NormalOutcome()).outcome.tolist() == [30, 50]
    assert own.until(4).data(NormalOutcome()).x.tolist() == [[1]]
