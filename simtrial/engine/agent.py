"""The policy as the engine meets it: what it is told and when, and whether its answers are usable."""

import math

from simtrial.contracts import Decision, Evidence, Policy
from simtrial.engine.clock import Clock, Turn
from simtrial.engine.log import EventLog
from simtrial.engine.patients import Patient
from simtrial.study.operations import Operations
from simtrial.study.units import parse_days


class InvalidAnswer(ValueError):
    """A plug-in returned what its contract forbids."""


class Agent:
    def __init__(self, policy: Policy, operations: Operations, clock: Clock, log: EventLog) -> None:
        self.evidence = Evidence(policy.new_estimator(), impute=operations.pending == "impute")
        self._policy, self._clock, self._log = policy, clock, log
        self._picks_arms = policy.traits().picks_arms
        every = operations.update_every
        self._group = math.inf if isinstance(every, str) else every
        self._period = parse_days(every) if isinstance(every, str) else None
        self._unseen: list[tuple[int, float]] = []

    def decide(self, patient: Patient) -> Decision:
        decision = self._policy.decide(patient.x, self.evidence)
        if not isinstance(decision, Decision):
            raise InvalidAnswer(f"`decide` returned {decision!r}. Return a simtrial.Decision(probability).")
        probability, estimate, lower, upper, arm_probabilities, _ = decision
        if not 0 <= probability <= 1:
            raise InvalidAnswer(f"`decide` gave the probability {probability}. It must lie from 0 to 1.")
        if estimate != estimate or lower != lower or upper != upper:
            raise InvalidAnswer(f"`decide` gave NaN in {decision}. Leave an unknown interval unbounded.")
        if arm_probabilities is not None:
            decision = decision._replace(arm_probabilities=self._checked(list(map(float, arm_probabilities))))
        return decision if type(probability) is float else decision._replace(probability=float(probability))

    def report(self, order: int, outcome: float) -> None:
        """An outcome has arrived. The policy sees it at the next model update."""
        self._unseen.append((order, outcome))
        if len(self._unseen) >= self._group:
            self.update()
        elif self._period and len(self._unseen) == 1:
            # Less a hair, so that an outcome on the day of an update is in time for it.
            due = max(math.ceil(self._clock.day / self._period - 1e-12), 1) * self._period
            self._clock.at(due, Turn.MODEL_UPDATE, self.update)

    def update(self) -> None:
        if self._unseen:
            for order, outcome in self._unseen:
                self.evidence.observe(order, outcome)
            self._unseen.clear()
            self._log.add("model_updated", None, self.evidence.outcomes_known)

    def _checked(self, chances: list[float]) -> list[float]:
        if not self._picks_arms:
            raise InvalidAnswer("`decide` gave arm_probabilities. Declare Traits(picks_arms=True).")
        if (
            len(chances) != len(self._policy.setting.arms)
            or min(chances) < 0
            or not abs(sum(chances) - 1) < 1e-6
        ):
            raise InvalidAnswer(
                f"`decide` gave the arm_probabilities {chances}. Give one an arm, summing to 1."
            )
        return chances
