"""Follow one trial, patient by patient. `Trial._visit` is the whole of a patient's path."""

from collections import Counter

import numpy as np
import pyarrow as pa
import simpy

from simtrial.analysis.design import design_of
from simtrial.contracts import Ending, Floats, Policy
from simtrial.data.recorder import Recorder
from simtrial.engine.clock import Clock, Routine, Steps, Turn
from simtrial.engine.committee import Committee
from simtrial.engine.enrollment import Enrollment
from simtrial.engine.ledger import Ledger
from simtrial.engine.log import EventLog, Transcript, tabulated
from simtrial.engine.patients import Intake, Patient
from simtrial.engine.policy_runner import PolicyRunner
from simtrial.engine.randomization import randomizer_for
from simtrial.engine.screening import ScreeningDesk
from simtrial.engine.sites import open_sites
from simtrial.errors import InputError
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import Streams

MOST_UNSCREENED = 500_000


class Trial:
    """A trial hands each part of the engine what it needs of the plan, and writes the record."""

    def __init__(self, plan: Plan, policy: Policy, streams: Streams, fold: int | None) -> None:
        self.plan, self.source = plan, plan.source.sampler(plan, streams, fold)
        self.replicate = streams.replicate
        operations, setting = plan.study.operations, plan.setting
        self._setting, self._consent, self._dropout = setting, operations.consent, plan.dropout
        self._ending = setting.outcome.ending
        self.policy = policy.begin(setting, int(streams.generator("policy").integers(2**31 - 2)))
        self.clock = clock = Clock()
        self.log = log = EventLog(clock)
        sites = open_sites(operations, streams)
        self.intake = Intake(operations, plan.dropout, plan.follow_up_of(policy), self.source, sites, streams)
        self.desks = {site: ScreeningDesk(site.terms.screeners, clock, log) for site in sites}
        self.ledger = ledger = Ledger(plan.study.costs, plan.patient_costs, [site.opens for site in sites])
        pauses = operations.pending == "pause" and policy.traits().adaptive
        self.enrollment = Enrollment(operations, plan.max_screened, clock, log, ledger, pauses=pauses)
        self.design = design_of(plan, self.policy)
        self.recorder = Recorder(len(setting.features), len(setting.arms), len(plan.coding.levels))
        self._policy_runner = PolicyRunner(self.policy, operations, clock, log, ledger, self.recorder)
        coins = streams.uniforms("randomization")
        self.randomizer = randomizer_for(operations.randomization, setting.allocation or (), coins)
        self.arrived: list[Patient] = []
        self.screened: list[Patient] = []
        self.randomized: list[Patient] = []
        self.excluded: Counter[str] = Counter()
        self.committee: Committee | None = None
        if monitor := plan.monitor_of(policy):
            is_open_ended = plan.follows_until_last_look(policy)
            self.committee = Committee(
                monitor.begin(setting, int(streams.generator("monitor").integers(2**31 - 2))),
                clock,
                log,
                self.enrollment,
                self.randomizer,
                self.recorder,
                design=self.design,
                end_follow_up=self._censor_all,
                fallback_follow_up=plan.default_follow_up if is_open_ended else None,
            )

    def run(self) -> None:
        Routine(self.clock, self._arrivals()).resume()
        if self.committee:
            self.committee.begin(self.randomized)
        self.clock.run(until=self.enrollment.finished)
        if self.committee:
            self.committee.on_finish()
        self.clock.clear()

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
                    "Lower the arrival rate, add screeners or set max_duration."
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
        x = patient.batch.cohort.x[patient.row]
        try:
            was_screened = yield from self.desks[patient.site].screen(patient)
            reason = self._screen(patient, x) if was_screened else "left_queue"
            if reason is None and patient.randomization_delay:
                yield self.clock.wait(patient.randomization_delay, Turn.RANDOMIZATION)
        except simpy.Interrupt:
            reason = "closed"
        self.enrollment.on_settled(patient)
        if reason:
            self._exclude(patient, reason)
            return
        ending = self._randomize(patient)
        if ending.days:
            yield self.clock.wait(ending.days, Turn.OUTCOME)
        self._end_follow_up(patient, ending)

    def _screen(self, patient: Patient, x: Floats) -> str | None:
        """Say why a screened patient goes no further, or None if they accept a place."""
        narrowed, batch, day = (
            self.committee.eligibility if self.committee else (),
            patient.batch,
            self.clock.day,
        )
        site, imputed = patient.site, batch.imputed[patient.row]
        self.screened.append(patient)
        if not batch.eligible[patient.row] or (
            narrowed and not all(self.intake.meets(test, patient) for test in narrowed)
        ):
            self.recorder.screen(day, x, site.number, False, 0.0, False, imputed)
            self.log.add("screened", patient.number, (None,) * 5)
            self.enrollment.on_screening(offered=None)
            return "ineligible"
        chance, estimate, lower, upper, patient.arm_probabilities, stop = self._policy_runner.decide(
            x, site.name
        )
        offered = patient.enrollment_coin < chance
        patient.record_row = self.recorder.screen(
            day, x, site.number, True, chance, offered, imputed, patient.arm_probabilities
        )
        self.log.add(
            "screened", patient.number, (chance, estimate, lower, upper, self._policy_runner.outcomes_known)
        )
        self.enrollment.on_screening(offered=offered, policy_stops=stop)
        if not offered:
            return "policy"
        return None if patient.consent_coin < self._consent else "declined"

    def _exclude(self, patient: Patient, reason: str) -> None:
        self.excluded[reason] += 1
        self.log.add("excluded", patient.number, (reason,))

    def _randomize(self, patient: Patient) -> Ending:
        arm, chance, share, is_tailored = self.randomizer.assign(patient)
        patient.arm, patient.began, batch = arm, self.clock.day, patient.batch
        patient.order = self.recorder.assign(patient.began, patient.record_row, arm, share, is_tailored)
        self.randomized.append(patient)
        self.log.add("randomized", patient.number, (self._setting.arms[arm], chance))
        outcome, coin = batch.cohort.outcomes.item(patient.row, arm), patient.dropout_coin
        is_missing = coin < batch.dropout.item(patient.row, arm)
        lost_after = self._dropout[arm].lost_after(coin)
        ending = self._ending(outcome, batch.censored[patient.row], patient.follow_up, is_missing, lost_after)
        self.enrollment.on_randomization(arm, is_awaited=ending.days > 0)
        if self.committee:
            self.committee.eventual_outcomes += ending.event == "outcome"
        return ending

    def _end_follow_up(self, patient: Patient, ending: Ending) -> None:
        _, event, outcome, censored = ending
        patient.outcome, patient.censored = outcome, censored
        self.recorder.measure(self.clock.day, patient.order, outcome, censored)
        self.log.add(event, patient.number, (self._setting.arms[patient.arm], outcome))
        if outcome is not None:
            self._policy_runner.on_outcome()
        group_is_complete = self.enrollment.on_ending()
        if group_is_complete:
            self._policy_runner.update()
        if self.committee:
            self.committee.on_ending(patient)

    def _censor_all(self) -> None:
        """Censor all who are at risk when the trial stops. An outcome that cannot be censored is awaited."""
        for order in self.recorder.record().awaited.tolist():
            patient = self.randomized[order]
            days = self.clock.day - patient.began
            if (time := self._setting.outcome.time_at_risk(days)) is not None:
                self._end_follow_up(patient, Ending(days, "censored", time, censored=True))


def conduct(plan: Plan, policy: Policy, replicate: int, fold: int | None) -> Trial:
    """Run one trial until its last patient has an ending, and its monitor has concluded."""
    trial = Trial(plan, policy, Streams(plan.study.seed, replicate), fold)
    trial.run()
    return trial
