"""Runs one trial on the real engine, with an observer between the engine and the policy."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, Self, cast

import numpy as np

from simtrial.contracts import Data, Decision, Evidence, Floats, Policy, Setting
from simtrial.contracts.validation import InvalidAnswer, checked_means
from simtrial.engine.flow import Trial, conduct
from simtrial.evaluation.measures import known_outcomes
from simtrial.protocol.plan import Plan
from simtrial.testing.families.learners import contents, shortage_in
from simtrial.testing.invariants import Violation, crash, has_nan, options_of, require_options

RULE_PATIENTS = 50
# Wider than the noise in a chance that the policy estimates from 100 draws or more.
PRIVATE_COIN_GAP = 1 / 3


def watch(plan: Plan, replicate: int = 0, *, rule: bool = False, **watching: bool) -> "PolicyObserver":
    """Run the plan's one policy, and learn its `rule` too if asked. Any misconduct raises a Violation."""
    (policy,) = plan.study.policies.values()
    observer = PolicyObserver(policy, **watching)
    try:
        trial = conduct(plan, cast(Policy, observer), replicate, None)
        if rule:
            observer.learn(trial)
        observer.check_options()
    except Violation:
        raise
    except Exception as error:
        raise observer.blame(error) from None
    return observer


class PolicyObserver:
    """Stands in for a policy, records its decisions, and passes every other call on to it."""

    def __init__(self, policy: Policy, *, asks_again: bool = False, guards_data: bool = False) -> None:
        """Wrap a policy. The two options are costly, so each is turned on only for its own invariant."""
        self.decisions: list[Decision] = []
        self.outcomes_known: list[int] = []
        self.randomized: list[int] = []
        self.learned: list[Floats] = []
        """For each checkpoint, these are the means that its rule predicts for some patients, net of δ."""
        self.truth: Floats = np.empty(0)
        """These are the same patients' true means, net of δ."""
        self._policy, self._asks_again, self._guards_data = policy, asks_again, guards_data
        self._stage = "starting"
        self._known: Callable[[], Data] | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._policy, name)

    def begin(self, setting: Setting, seed: int) -> Self:
        self._policy = self._policy.begin(setting, seed)
        self._options = options_of(self._policy)
        return self

    def decide(self, x: Floats, evidence: Evidence) -> Decision:
        self._stage, self._known = f"decision {len(self.decisions) + 1}", lambda: evidence.data
        inputs, draws = self._inputs(x, evidence), self._generator_states()
        decision = self._policy.decide(x, evidence)
        self._require_same(inputs, self._inputs(x, evidence))
        if draws != self._generator_states():
            self._ask_again(x, evidence)
        self.decisions.append(decision)
        self.outcomes_known.append(evidence.outcomes_known)
        self.randomized.append(evidence.randomized)
        return decision

    def learn(self, trial: Trial) -> None:
        known, setting = known_outcomes(trial), self._policy.setting
        patients = next(trial.source.arriving(None))
        self.truth = setting.sign * patients.means[-RULE_PATIENTS:] - setting.costs
        for checkpoint in trial.plan.checkpoints:
            self._known = partial(known.__getitem__, known.order < checkpoint)
            data = self._known()
            self._stage = f"the rule for {min(checkpoint, len(trial.randomized))} patients"
            # Reseeding lets a rule draw, and still be compared between trials of different lengths.
            for generator in self._generators():
                generator.bit_generator.state = type(generator.bit_generator)(0).state
            before = contents(data)
            rule = self._policy.rule(data)
            self._require_same({"its data": before}, {"its data": contents(data)})
            self.learned.append(
                checked_means(rule, patients.x[-RULE_PATIENTS:], len(setting.arms)) - setting.costs
            )

    def check_options(self) -> None:
        require_options(self._policy, self._options)

    def blame(self, error: Exception) -> Violation:
        """Name the invariant from the error, or else from what the policy had to go on."""
        if isinstance(error, InvalidAnswer) and error.plug_in is self:
            error = InvalidAnswer(self._policy, error.method, error.complaint)
        if self._known is None:
            return crash(error, self._stage)
        data = self._known()
        known, shortage = shortage_in(data, self._policy.setting.arms)
        violation = crash(error, f"{self._stage} ({known})")
        violation.outcomes_known = len(data)
        if violation.invariant:
            return violation
        if len(self._policy.setting.arms) > 2:
            violation.invariant = "several-arms"
        elif isinstance(error, InvalidAnswer) and error.method == "decide" and not has_nan(error):
            violation.invariant = "valid-probabilities"
        else:
            violation.invariant = shortage
        return violation

    def _inputs(self, x: Floats, evidence: Evidence) -> dict[str, Any]:
        tally = evidence.randomized, evidence.outcomes_known, self._guards_data and len(evidence.pending)
        moment = evidence.day, evidence.site, evidence.screened, evidence.spent
        return {
            "`x`": x.tobytes(),
            "the evidence, by a call of `enroll`, `observe` or `lose`": tally,
            "the evidence's day, site, screened or spent": moment,
            "`evidence.data`": self._guards_data and contents(evidence.data),
        }

    def _require_same(self, before: dict[str, Any], after: dict[str, Any]) -> None:
        for name in before:
            if before[name] != after[name]:
                raise Violation(f"At {self._stage}, the policy changed {name}.", "inputs-unchanged")

    def _generators(self) -> list[np.random.Generator]:
        return [each for each in vars(self._policy).values() if isinstance(each, np.random.Generator)]

    def _generator_states(self) -> list[str]:
        return [str(each.bit_generator.state) for each in self._generators()] if self._asks_again else []

    def _ask_again(self, x: Floats, evidence: Evidence) -> None:
        """Require like answers from two copies of the policy that differ only in their next random draws."""
        answers = []
        for twin in range(2):
            rng = np.random.default_rng([len(self.decisions), twin])
            swaps: dict[int, Any] = {id(each): rng for each in self._generators()}
            policy, its_evidence = copy.deepcopy((self._policy, evidence), swaps)
            answers.append(probabilities_of(policy.decide(x, its_evidence)))
        if differ(answers[0], answers[1], PRIVATE_COIN_GAP):
            raise Violation(
                f"Asked twice at {self._stage}, with the same patient and evidence but other random draws, "
                f"the policy gave the chances {answers[0]} and {answers[1]}.",
                "honest-probabilities",
            )


def probabilities_of(decision: Decision) -> list[float]:
    """Return the probability of enrollment, followed by that of each arm if the policy picks arms."""
    arms = () if decision.arm_probabilities is None else decision.arm_probabilities
    return [float(chance) for chance in (decision.probability, *arms)]


def differ(first: list[float], second: list[float], tolerance: float) -> bool:
    return len(first) != len(second) or any(
        abs(a - b) > tolerance for a, b in zip(first, second, strict=True)
    )
