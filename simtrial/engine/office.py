"""Do what a design prescribes at each step of a patient's path, whether they are simulated or real."""

from simtrial.analysis.design import design_of
from simtrial.contracts import Decision, Ending, Floats, Formula, Policy
from simtrial.data.recorder import Recorder
from simtrial.engine.clock import Clock
from simtrial.engine.committee import Committee
from simtrial.engine.enrollment import Enrollment
from simtrial.engine.ledger import Ledger
from simtrial.engine.log import EventLog
from simtrial.engine.patients import Patient
from simtrial.engine.policy_runner import PolicyRunner
from simtrial.engine.randomization import Assignment, randomizer_for
from simtrial.engine.sites import open_sites
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import Streams


class TrialOffice:
    """The office holds the policy, the randomizer, the committee and the record."""

    def __init__(self, plan: Plan, policy: Policy, streams: Streams) -> None:
        self.plan, self.replicate = plan, streams.replicate
        operations, setting = plan.study.operations, plan.setting
        self.setting = setting
        self._own_tests = (policy.own_eligibility,) if policy.own_eligibility else ()
        self.policy = policy.begin(setting, int(streams.generator("policy").integers(2**31 - 2)))
        self.clock = clock = Clock()
        self.log = log = EventLog(clock)
        self.sites = open_sites(operations, streams)
        openings = [site.opens for site in self.sites]
        self.ledger = ledger = Ledger(plan.study.costs, plan.patient_costs, openings, plan.visit_costs)
        pauses = operations.pending == "pause" and policy.traits().adaptive
        self.enrollment = Enrollment(operations, plan.max_screened, clock, log, ledger, pauses=pauses)
        self.design = design_of(plan, self.policy)
        self.recorder = Recorder(
            len(setting.features), len(setting.arms), len(plan.coding.levels), len(setting.visits)
        )
        self.policy_runner = PolicyRunner(self.policy, operations, clock, log, ledger, self.recorder)
        coins = streams.uniforms("randomization")
        self.randomizer = randomizer_for(operations.randomization, setting.allocation or (), coins)
        self.screened: list[Patient] = []
        self.randomized: list[Patient] = []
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
                end_follow_up=self.censor_all,
                fallback_follow_up=plan.default_follow_up if is_open_ended else None,
            )

    def further_tests(self) -> tuple[Formula, ...]:
        """Return the tests by which the design, and so far its monitor, narrow the study's eligibility."""
        return self._own_tests + self.committee.eligibility if self.committee else self._own_tests

    def is_eligible(self, patient: Patient) -> bool:
        batch, row, narrowed = patient.batch, patient.row, self.further_tests()
        return all(batch.meets(test)[row] for test in narrowed) if narrowed else batch.eligible[row]

    def enter_ineligible(self, patient: Patient, x: Floats) -> None:
        self.screened.append(patient)
        imputed = patient.batch.imputed[patient.row]
        self.recorder.screen(self.clock.day, x, patient.site.number, False, 0.0, False, imputed)
        self.log.add("screened", patient.number, (None,) * 5)
        self.enrollment.on_screening(offered=None)

    def enter_decision(self, patient: Patient, x: Floats, decision: Decision, offered: bool) -> None:
        chance, estimate, lower, upper, patient.arm_probabilities, stop = decision
        self.screened.append(patient)
        imputed = patient.batch.imputed[patient.row]
        patient.record_row = self.recorder.screen(
            self.clock.day, x, patient.site.number, True, chance, offered, imputed, patient.arm_probabilities
        )
        self.log.add(
            "screened", patient.number, (chance, estimate, lower, upper, self.policy_runner.outcomes_known)
        )
        self.enrollment.on_screening(offered=offered, policy_stops=stop)

    def enter_assignment(self, patient: Patient, assignment: Assignment, is_awaited: bool) -> None:
        arm, chance, share, is_tailored = assignment
        patient.arm, patient.began = arm, self.clock.day
        patient.order = self.recorder.assign(patient.began, patient.record_row, arm, share, is_tailored)
        self.randomized.append(patient)
        self.log.add("randomized", patient.number, (self.setting.arms[arm], chance, 1))
        self.enrollment.on_randomization(arm, is_awaited=is_awaited)

    def enter_second_assignment(self, patient: Patient, arm: int) -> None:
        second = self.setting.second_stage
        chance = 1 / len(second.arms)
        self.recorder.assign_again(self.clock.day, patient.order, arm, chance)
        self.log.add("randomized", patient.number, (second.arms[arm], chance, 2))

    def enter_reading(self, patient: Patient, visit: int, value: float) -> None:
        setting = self.setting
        self.recorder.read(self.clock.day, patient.order, visit, value)
        self.log.add(
            "measured", patient.number, (setting.arms[patient.arm], value, setting.visits[visit].name)
        )
        self.ledger.add_visit(visit)

    def end_follow_up(self, patient: Patient, ending: Ending) -> None:
        _, event, outcome, censored = ending
        patient.outcome, patient.censored = outcome, censored
        exposures = patient.batch.cohort.exposure
        exposure = 1.0 if exposures is None else exposures[patient.row]
        self.recorder.measure(self.clock.day, patient.order, outcome, censored, exposure)
        self.log.add(event, patient.number, (self.setting.arms[patient.arm], outcome))
        if outcome is not None:
            self.policy_runner.on_outcome()
        group_is_complete = self.enrollment.on_ending()
        if group_is_complete:
            self.policy_runner.update()
        if self.committee:
            self.committee.on_ending(patient)

    def censor_all(self) -> None:
        """Censor all who are at risk when the trial stops. An outcome that cannot be censored is awaited."""
        for order in self.recorder.record().awaited.tolist():
            patient = self.randomized[order]
            days = self.clock.day - patient.began
            if (time := self.setting.outcome.time_at_risk(days)) is not None:
                self.end_follow_up(patient, Ending(days, "censored", time, censored=True))
