"""Follow one trial, patient by patient. `Trial._visit` is the whole of a patient's path."""

from collections import Counter

import numpy as np
import pyarrow as pa
import simpy

from simtrial.contracts import Ending, Floats, Integers, Policy
from simtrial.engine.clock import Routine, Steps, Turn
from simtrial.engine.log import Transcript, tabulated
from simtrial.engine.office import TrialOffice
from simtrial.engine.patients import Intake, Patient
from simtrial.engine.screening import ScreeningDesk
from simtrial.errors import InputError
from simtrial.protocol.attendance import Attendance, Attended
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import Streams

MOST_UNSCREENED = 500_000


class Trial(TrialOffice):
    """A simulated trial brings patients to the office, and tosses their coins."""

    def __init__(self, plan: Plan, policy: Policy, streams: Streams, fold: int | None) -> None:
        self.source = plan.source.sampler(plan, streams, fold)
        super().__init__(plan, policy, streams)
        operations, sites = plan.study.operations, self.sites
        self._consent, self._attendance = operations.consent, Attendance(plan.setting, plan.dropout)
        self.intake = Intake(
            operations, self._attendance, plan.follow_up_of(policy), self.source, sites, streams
        )
        self.desks = {site: ScreeningDesk(site, self.clock, self.log) for site in sites}
        self.arrived: list[Patient] = []
        self.excluded: Counter[str] = Counter()

    def run(self) -> None:
        Routine(self.clock, self._arrivals()).resume()
        if self.committee:
            self.committee.begin()
        self.clock.run(until=self.enrollment.finished)
        if self.committee:
            self.committee.on_finish()
        self.clock.clear()

    @property
    def dropped_out(self) -> int:
        return self.log.count("dropped_out")

    def places_of(self, rows: Integers) -> Integers:
        """Return where some `rows` of the record's patients are in the intake's batches, set end to end."""
        return np.array([self.screened[row].place for row in rows.tolist()], dtype=np.int64)

    def events(self, covariate_types: dict[str, pa.DataType]) -> pa.Table:
        return tabulated([self.transcript(covariate_types)])

    def transcript(self, covariate_types: dict[str, pa.DataType]) -> Transcript:
        """Return the log, with a column for each name in `covariate_types`, missing values included."""
        cohorts = [batch.cohort for batch in self.intake.batches]
        tables = [cohort.columns if cohort.recorded is None else cohort.recorded for cohort in cohorts]
        rows = np.array([patient.place for patient in self.arrived], dtype=np.int64)
        covariates = {
            name: pa.concat_arrays([pa.array(table[name]).cast(kind) for table in tables]).take(rows)
            if tables and name in tables[0]
            else pa.nulls(len(rows), kind)
            for name, kind in covariate_types.items()
        }
        return self.log.transcript([patient.site.name for patient in self.arrived], covariates)

    def _arrivals(self) -> Steps[None]:
        clock, enrollment = self.clock, self.enrollment
        for day, patient in self.intake:
            yield clock.until(day, Turn.ARRIVAL)
            if enrollment.stop_reason:
                return
            if patient.number - self.ledger.screened > MOST_UNSCREENED:
                raise InputError(
                    f"over {MOST_UNSCREENED:,} patients arrived and were not screened. "
                    "Lower the arrival rate, add screeners or places, or set max_duration."
                )
            self.arrived.append(patient)
            self.log.add("arrived", patient.number)
            if enrollment.is_open:
                enrollment.candidates[patient] = visit = Routine(clock, self._visit(patient))
                visit.resume()
            else:
                self._exclude(patient, "closed")
        yield clock.until(self.intake.last_day, Turn.ARRIVAL)
        enrollment.on_last_arrival()

    def _visit(self, patient: Patient) -> Steps[None]:
        x, desk, was_screened = patient.batch.cohort.x[patient.row], self.desks[patient.site], False
        try:
            was_screened = yield from desk.screen(patient)
            reason = self._screen(patient, x) if was_screened else "left_queue"
            if reason is None and patient.randomization_delay:
                yield self.clock.wait(patient.randomization_delay, Turn.RANDOMIZATION)
        except simpy.Interrupt:
            reason = "closed"
        self.enrollment.on_settled(patient)
        if reason:
            self._exclude(patient, reason)
            if was_screened:
                desk.give_back_place()
            return
        began, (readings, ending) = self.clock.now, self._randomize(patient)
        for visit, days, value in readings:
            yield self.clock.since(began, days, Turn.OUTCOME)
            self.enter_reading(patient, visit, value)
            if (second_arm := self._second_arm(patient, visit)) >= 0:
                self.enter_second_assignment(patient, second_arm)
        if ending.days:
            yield self.clock.since(began, ending.days, Turn.OUTCOME)
        self.end_follow_up(patient, ending)

    def _screen(self, patient: Patient, x: Floats) -> str | None:
        """Say why a screened patient goes no further, or None if they accept a place."""
        if not self.is_eligible(patient):
            self.enter_ineligible(patient, x)
            return "ineligible"
        decision = self.policy_runner.decide(x, patient.site.name)
        offered = patient.enrollment_coin < decision.probability
        self.enter_decision(patient, x, decision, offered)
        if not offered:
            return "policy"
        return None if patient.consent_coin < self._consent else "declined"

    def _exclude(self, patient: Patient, reason: str) -> None:
        self.excluded[reason] += 1
        self.log.add("excluded", patient.number, (reason,))

    def _randomize(self, patient: Patient) -> tuple[Attended, Ending]:
        assignment = self.randomizer.assign(patient)
        arm, batch = assignment[0], patient.batch
        readings, ending = self._attendance.follow(
            batch.cohort, patient.row, arm, batch.dropout, patient.dropout_coin, patient.follow_up
        )
        self.enter_assignment(patient, assignment, ending.days > 0)
        if self.committee:
            self.committee.eventual_outcomes += ending.event == "outcome"
        return readings, ending

    def _second_arm(self, patient: Patient, visit: int) -> int:
        """Return the arm to which a patient is randomized after this visit, or −1 if they are not."""
        second, drawn = self.setting.second, patient.batch.cohort.second_arms
        is_due = second is not None and visit == second.after
        return drawn.item(patient.row, patient.arm) if is_due and drawn is not None else -1


def conduct(plan: Plan, policy: Policy, replicate: int, fold: int | None) -> Trial:
    """Run one trial until its last patient has an ending, and its monitor has concluded."""
    trial = Trial(plan, policy, Streams(plan.study.seed, replicate), fold)
    trial.run()
    return trial
