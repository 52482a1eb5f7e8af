"""Run a policy within a trial: update what it knows, ask for its decisions, and validate them."""

import math
from typing import SupportsFloat

import numpy as np

from simtrial.contracts import Decision, Floats, Policy
from simtrial.contracts.evidence import evidence_from
from simtrial.contracts.validation import InvalidAnswer, check_predictions
from simtrial.data.recorder import Recorder
from simtrial.engine.clock import Clock, Turn
from simtrial.engine.ledger import Ledger
from simtrial.engine.log import EventLog
from simtrial.parsing.calendar import parse_days
from simtrial.protocol.operations import Operations

_NUMBERS = (float, int, np.floating, np.integer)


class PolicyRunner:
    def __init__(
        self,
        policy: Policy,
        operations: Operations,
        clock: Clock,
        log: EventLog,
        ledger: Ledger,
        recorder: Recorder,
    ) -> None:
        self.evidence = evidence_from(recorder, policy.new_estimator(), impute=operations.pending == "impute")
        self._recorder = recorder
        self._policy, self._clock, self._log, self._ledger = policy, clock, log, ledger
        self._decide, self._picks_arms = policy.decide, policy.traits().picks_arms
        every = operations.update_every
        self._group = math.inf if isinstance(every, str) else every
        self._period = parse_days(every) if isinstance(every, str) else None
        # Times at risk must be no newer than the events, or the hazard would look too low.
        self.evidence.followed_to = 0.0 if self._group > 1 else None
        self.outcomes_known = self._unseen = 0
        self._decision = Decision(0.0)

    def decide(self, x: Floats, site: str) -> Decision:
        evidence = self.evidence
        evidence.day = day = self._clock.day
        evidence.site = site
        evidence.screened = self._ledger.screened
        evidence.spent = self._ledger.total(day) + self._ledger.on_visits
        if self._period:
            evidence.followed_to = math.floor(day / self._period + 1e-12) * self._period
        try:
            # A policy that gives its last answer again needs no second check.
            if (decision := self._decide(x, evidence)) is not self._decision:
                self._decision = self._checked(decision)
            return self._decision
        except Exception:
            self._examine_model(x)
            raise

    def on_outcome(self) -> None:
        """Note that an outcome has arrived. The policy sees it at the next model update."""
        self._unseen += 1
        if self._unseen >= self._group:
            self.update()
        elif self._period and self._unseen == 1:
            # Less a hair, so that an outcome on the day of an update is in time for it.
            due = max(math.ceil(self._clock.day / self._period - 1e-12), 1) * self._period
            self._clock.at(due, Turn.MODEL_UPDATE, self.update)

    def update(self) -> None:
        if self._unseen:
            self._recorder.release()
            self.outcomes_known = self._recorder.released.uncensored
            if self._group > 1:
                self.evidence.followed_to = self._clock.day
            self._unseen = 0
            self._log.add("model_updated", None, (self.outcomes_known,))

    def _checked(self, decision: Decision) -> Decision:
        if not isinstance(decision, Decision):
            raise self._fault(f"returned {decision!r}. Return a simtrial.Decision(probability).")
        probability, estimate, lower, upper, arm_probabilities, stop = decision
        if type(probability) is not float:
            if not isinstance(probability, SupportsFloat) or np.size(probability) != 1:
                raise self._fault(f"gave the probability {probability!r}. Give one number from 0 to 1.")
            decision = decision._replace(probability=float(np.ravel(probability)[0]))
        if not 0 <= probability <= 1:
            raise self._fault(f"gave the probability {probability}. It must lie from 0 to 1.")
        for figure in (estimate, lower, upper):
            if figure is not None and not (isinstance(figure, _NUMBERS) and figure == figure):
                complaint = "NaN" if isinstance(figure, _NUMBERS) else "something other than a number"
                raise self._fault(f"gave {complaint} in {decision}. Leave an unknown interval unbounded.")
        if stop is not False and np.size(stop) > 1:
            raise self._fault(f"gave stop = {stop!r}. Give one True or False.")
        if arm_probabilities is None:
            return decision
        if not self._picks_arms:
            raise self._fault("gave arm_probabilities. Declare Traits(picks_arms=True).")
        try:
            chances = list(map(float, arm_probabilities))
        except (TypeError, ValueError):
            raise self._fault(
                f"gave the arm_probabilities {arm_probabilities!r}. Give a number an arm."
            ) from None
        if (
            len(chances) != len(self._policy.setting.arms)
            or min(chances) < 0
            or not abs(sum(chances) - 1) < 1e-6
        ):
            raise self._fault(f"gave the arm_probabilities {chances}. Give one an arm, summing to 1.")
        return decision._replace(arm_probabilities=chances)

    def _fault(self, complaint: str) -> InvalidAnswer:
        return InvalidAnswer(self._policy, "decide", complaint)

    def _examine_model(self, x: Floats) -> None:
        """Validate the model, on whose bad answer a policy often fails. Only a failed trial pays for this."""
        try:
            check_predictions(self.evidence.model, x[None], len(self._policy.setting.arms))
        except InvalidAnswer as fault:
            raise fault from None
        except Exception:
            return  # The policy's own exception says as much.
