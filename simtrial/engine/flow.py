"""One trial, followed patient by patient. `Trial._visit` is the whole of a patient's path."""

import gc
from collections import Counter
from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa
import simpy

from simtrial.contracts import Policy
from simtrial.engine.agent import Agent
from simtrial.engine.clock import Clock, Turn
from simtrial.engine.cohorts import Source, source_of
from simtrial.engine.enrollment import Enrollment
from simtrial.engine.ledger import Ledger
from simtrial.engine.log import EventLog
from simtrial.engine.patients import Intake, Patient
from simtrial.engine.randomization import randomizer_for
from simtrial.engine.screening import ScreeningDesk
from simtrial.engine.sites import open_sites
from simtrial.engine.streams import Streams
from simtrial.errors import InputError
from simtrial.study.plan import Plan

T = TypeVar("T")
Steps = Generator[simpy.Event, Any, T]

MOST_UNSCREENED = 500_000
OBJECTS_BETWEEN_COLLECTIONS = 100_000


class Milestone(NamedTuple):
    """Where the trial stood when a checkpoint's last patient was randomized."""

    screened: int
    cost: float


def conduct(plan: Plan, policy: Policy, replicate: int, fold: int | None) -> "Trial":
    """Run one trial until its last patient has an ending."""
    streams = Streams(plan.study.seed, replicate)
    trial = Trial(plan, policy, source_of(plan, streams, fold), streams)
    trial.run()
    return trial


class Trial:
    def __init__(self, plan: Plan, policy: Policy, source: Source, streams: Streams) -> None:
        self.plan, self.source, self.streams = plan, source, streams
        operations = plan.study.operations
        self._arms, self._sign, self._consent = plan.setting.arms, plan.sign, operations.consent
        self.policy = policy.begin(plan.setting, int(streams.generator("policy").integers(2**31 - 2)))
        self.clock = clock = Clock()
        self.log = EventLog(clock)
        sites = open_sites(operations, streams)
        self.intake = Intake(plan, source, sites, streams)
        self.desks = {site: ScreeningDesk(site, clock, self.log) for site in sites}
        self.ledger = Ledger(plan, sites)
        pauses = operations.pending == "pause" and policy.traits().adaptive
        self.enrollment = Enrollment(plan, clock, self.log, self.ledger, pauses=pauses)
        self._agent = Agent(self.policy, operations, clock, self.log)
        self._randomizer = randomizer_for(plan, streams.uniforms("randomization"))
        self._checkpoints = set(plan.checkpoints)
        self.arrived: list[Patient] = []
        self.considered: list[Patient] = []
        """The eligible patients whom the policy judged, in that order."""
        self.randomized: list[Patient] = []
        self.excluded: Counter[str] = Counter()
        self.milestones: dict[int, Milestone] = {}

    def run(self) -> None:
        self.clock.start(self._arrivals())
        # Patients last until the trial ends, so the collector's frequent searches among them find nothing.
        thresholds = gc.get_threshold()
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        try:
            self.clock.run(until=self.enrollment.finished)
        finally:
            gc.set_threshold(*thresholds)

    def events(self, covariate_types: dict[str, pa.DataType]) -> pa.Table:
        sites = [patient.site.name for patient in self.arrived]
        return self.log.table(sites, self.intake.covariates(self.arrived), covariate_types)

    def _arrivals(self) -> Steps[None]:
        for patient in self.intake:
            yield self.clock.until(patient.arrives, Turn.ARRIVAL)
            if self.enrollment.stop_reason:
                return
            if patient.number - self.ledger.screened > MOST_UNSCREENED:
                raise InputError(
                    f"over {MOST_UNSCREENED:,} patients arrived and were not screened. "
                    "Lower the arrival rate, add screeners or set max_duration."
                )
            self.arrived.append(patient)
            self.log.add("arrived", patient)
            if self.enrollment.is_open:
                self.enrollment.candidates[patient] = self.clock.start(self._visit(patient))
            else:
                self._exclude(patient, "closed")
        yield self.clock.until(self.intake.last_day, Turn.ARRIVAL)
        self.enrollment.on_last_arrival()

    def _visit(self, patient: Patient) -> Steps[None]:
        try:
            was_screened = yield from self.desks[patient.site].screen(patient)
            reason = self._judge(patient) if was_screened else "left_queue"
            if reason is None and patient.randomization_delay:
                yield self.clock.wait(patient.randomization_delay, Turn.RANDOMIZATION)
        except simpy.Interrupt:
            reason = "closed"
        self.enrollment.on_settled(patient)
        if reason:
            self._exclude(patient, reason)
            return
        self._randomize(patient)
        if patient.outcome_delay:
            yield self.clock.wait(patient.outcome_delay, Turn.OUTCOME)
        self._end_follow_up(patient)

    def _judge(self, patient: Patient) -> str | None:
        """Why a screened patient goes no further, or None if they accept a place."""
        if not patient.eligible:
            self.log.add("screened", patient, None, None, None, None, None)
            self.enrollment.on_screening(offered=None)
            return "ineligible"
        decision = self._agent.decide(patient)
        patient.enroll_probability = decision.probability
        patient.arm_probabilities = decision.arm_probabilities
        patient.offered = patient.enrollment_coin < decision.probability
        self.considered.append(patient)
        self.log.add("screened", patient, *decision[:4], self._agent.evidence.outcomes_known)
        self.enrollment.on_screening(offered=patient.offered, policy_stops=decision.stop)
        if not patient.offered:
            return "policy"
        return None if patient.consent_coin < self._consent else "declined"

    def _exclude(self, patient: Patient, reason: str) -> None:
        self.excluded[reason] += 1
        self.log.add("excluded", patient, reason)

    def _randomize(self, patient: Patient) -> None:
        if patient.arm_probabilities is None:
            patient.arm, chance = self._randomizer.assign(patient)
        else:
            patient.arm, chance = self._randomizer.draw(patient.arm_probabilities)
        patient.order = self._agent.evidence.enroll(patient.x, patient.arm)
        self.randomized.append(patient)
        self.log.add("randomized", patient, self._arms[patient.arm], chance)
        self.enrollment.on_randomization(patient)
        if len(self.randomized) in self._checkpoints:
            cost = self.ledger.total(self.clock.day)
            self.milestones[len(self.randomized)] = Milestone(self.ledger.screened, cost)

    def _end_follow_up(self, patient: Patient) -> None:
        patient.ended, arm = self.clock.day, self._arms[patient.arm]
        if patient.dropout_coin < patient.dropout_chances[patient.arm]:
            self.log.add("dropped_out", patient, arm)
            self._agent.evidence.lose(patient.order)
        else:
            patient.outcome = patient.outcomes[patient.arm]
            self.log.add("outcome", patient, arm, patient.outcome)
            self._agent.report(patient.order, self._sign * patient.outcome)
        group_is_complete = self.enrollment.on_ending()
        if group_is_complete:
            self._agent.update()
