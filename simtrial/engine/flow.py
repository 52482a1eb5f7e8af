"""One trial, followed patient by patient. `Trial._visit` is the whole of a patient's path."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import simpy

from simtrial.analysis.interim import Interim
from simtrial.analysis.snapshots import Snapshots
from simtrial.contracts import Ending, Floats, Look, Policy
from simtrial.contracts.monitor import Occasion
from simtrial.engine.agent import Agent
from simtrial.engine.clock import Clock, Routine, Steps, Turn
from simtrial.engine.committee import Committee
from simtrial.engine.enrollment import Enrollment
from simtrial.engine.ledger import Ledger
from simtrial.engine.log import EventLog, Transcript, tabulated
from simtrial.engine.patients import Intake, Patient
from simtrial.engine.randomization import randomizer_for
from simtrial.engine.screening import ScreeningDesk
from simtrial.engine.sites import open_sites
from simtrial.errors import InputError
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import Streams

MOST_UNSCREENED = 500_000


class Trial:
    """Hands each part what it needs of the plan."""

    def __init__(
        self,
        plan: Plan,
        policy: Policy,
        streams: Streams,
        fold: int | None,
        prepare: Callable[["Trial", Occasion], Look],
    ) -> None:
        """`prepare` gives what the monitor sees at a look."""
        self.plan, self.source = plan, plan.source.supply(plan, streams, fold)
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
        self._agent = Agent(self.policy, operations, clock, log, ledger)
        coins = streams.uniforms("randomization")
        self.randomizer = randomizer_for(operations.randomization, setting.allocation or (), coins)
        self.arrived: list[Patient] = []
        self.considered: list[Patient] = []
        """The eligible patients whom the policy judged, in that order."""
        self.is_selective = False
        """Some of them were not sure of an offer."""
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
                prepare=partial(prepare, self),
                end_follow_up=self._censor_all,
                fallback_follow_up=setting.outcome.longest_follow_up(None, is_delayed=False)
                if is_open_ended
                else None,
            )

    def run(self) -> None:
        Routine(self.clock, self._arrivals()).resume()
        if self.committee:
            self.committee.begin(self.considered, self.randomized)
        self.clock.run(until=self.enrollment.finished)
        if self.committee:
            self.committee.on_finish()
        self.clock.clear()

    def events(self, covariate_types: dict[str, pa.DataType]) -> pa.Table:
        return tabulated([self.transcript(covariate_types)])

    def transcript(self, covariate_types: dict[str, pa.DataType]) -> Transcript:
        """The log. Each name in `covariate_types` gets a column, as recorded: missing values included."""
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
            reason = self._judge(patient, x) if was_screened else "left_queue"
            if reason is None and patient.randomization_delay:
                yield self.clock.wait(patient.randomization_delay, Turn.RANDOMIZATION)
        except simpy.Interrupt:
            reason = "closed"
        self.enrollment.on_settled(patient)
        if reason:
            self._exclude(patient, reason)
            return
        ending = self._randomize(patient, x)
        if ending.days:
            yield self.clock.wait(ending.days, Turn.OUTCOME)
        self._end_follow_up(patient, ending)

    def _judge(self, patient: Patient, x: Floats) -> str | None:
        """Why a screened patient goes no further, or None if they accept a place."""
        narrowed = self.committee.eligibility if self.committee else ()
        if not patient.batch.eligible[patient.row] or (
            narrowed and not all(self.intake.meets(test, patient) for test in narrowed)
        ):
            self.log.add("screened", patient.number, (None,) * 5)
            self.enrollment.on_screening(offered=None)
            return "ineligible"
        chance, estimate, lower, upper, patient.arm_probabilities, stop = self._agent.decide(
            x, patient.site.name
        )
        patient.enroll_probability, patient.screened_on = chance, self.clock.day
        patient.offered = offered = patient.enrollment_coin < chance
        self.considered.append(patient)
        if chance < 1.0:
            self.is_selective = True
        known = self._agent.outcomes_known
        self.log.add("screened", patient.number, (chance, estimate, lower, upper, known))
        self.enrollment.on_screening(offered=offered, policy_stops=stop)
        if not offered:
            return "policy"
        return None if patient.consent_coin < self._consent else "declined"

    def _exclude(self, patient: Patient, reason: str) -> None:
        self.excluded[reason] += 1
        self.log.add("excluded", patient.number, (reason,))

    def _randomize(self, patient: Patient, x: Floats) -> Ending:
        chance = self.randomizer.assign(patient)
        arm, batch = patient.arm, patient.batch
        patient.order = self._agent.enroll(x, arm, patient.enroll_probability, patient.arm_share)
        patient.began = self.clock.day
        self.randomized.append(patient)
        self.log.add("randomized", patient.number, (self._setting.arms[arm], chance))
        outcome, coin = batch.cohort.outcomes.item(patient.row, arm), patient.dropout_coin
        is_missing = coin < batch.dropout.item(patient.row, arm)
        lost_after = self._dropout[arm].lost_after(coin)
        ending = self._ending(outcome, batch.censored[patient.row], patient.follow_up, is_missing, lost_after)
        self.enrollment.on_randomization(arm, is_awaited=ending.days > 0)
        if self.committee:
            self.committee.outcomes_fated += ending.event == "outcome"
        return ending

    def _end_follow_up(self, patient: Patient, ending: Ending) -> None:
        _, event, outcome, censored = ending
        patient.ended, patient.outcome, patient.censored = self.clock.day, outcome, censored
        self.log.add(event, patient.number, (self._setting.arms[patient.arm], outcome))
        if outcome is None:
            self._agent.evidence.lose(patient.order)
        else:
            self._agent.report(patient.order, self._setting.sign * outcome, censored)
        group_is_complete = self.enrollment.on_ending()
        if group_is_complete:
            self._agent.update()
        if self.committee:
            self.committee.on_ending(patient)

    def _censor_all(self) -> None:
        """The trial has stopped. An outcome that cannot be partly known is still waited for."""
        if not (self.committee and self._setting.outcome.censors):
            return
        day, ended = self.clock.day, set(self.committee.ended)
        for patient in self.randomized:
            if patient not in ended:
                self._end_follow_up(
                    patient, self._ending(math.inf, False, day - patient.began, False, math.inf)
                )


def conduct(plan: Plan, policy: Policy, replicate: int, fold: int | None) -> Trial:
    """Run one trial until its last patient has an ending, and its monitor has concluded."""
    trial = Trial(plan, policy, Streams(plan.study.seed, replicate), fold, partial(Interim, Snapshots()))
    trial.run()
    return trial
