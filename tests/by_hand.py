"""Drives policies and estimators without the engine."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from simtrial.contracts import Data, Decision, Evidence, Policy, Setting


def setting_for(features=2, arms=2, patients=200, **more):
    names = tuple(f"x{number + 1}" for number in range(features))
    return Setting(arms=tuple("abcde"[:arms]), features=names, patients=patients, **more)


def arrivals(seed, count=300, features=2, arms=2, noise=0.5):
    """Features and potential outcomes. Arm k's mean is x₂ + k·x₁, so the best arm turns on the sign of x₁."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (count, features))
    return x, x[:, [1]] + np.arange(arms) * x[:, [0]] + noise * rng.standard_normal((count, 1))


def randomized(x, potential):
    """The data of a conventional trial that gives the arms in turn."""
    order = np.arange(len(x))
    arm = order % potential.shape[1]
    return Data(x, arm, potential[order, arm], order)


def evidence_of(estimator, data, **options):
    evidence = Evidence(estimator, **options)
    for x, arm, outcome in zip(data.x, data.arm, data.outcome, strict=True):
        evidence.observe(evidence.enroll(x, arm), outcome)
    return evidence


@dataclass
class Trial:
    policy: Policy
    evidence: Evidence
    decisions: list[Decision]

    @property
    def chances(self):
        return [decision.probability for decision in self.decisions]


def drive(policy, x, potential, *, lag=0, lose_every=None, **setting):
    """Offer every patient, whatever the budget. An outcome arrives `lag` arrivals after randomization."""
    arms = potential.shape[1]
    policy = policy.begin(setting_for(x.shape[1], arms, **setting))
    trial = Trial(policy, Evidence(policy.new_estimator()), [])
    coins, awaited = np.random.default_rng(0).random((len(x), 2)), deque()
    for patient, (enroll_coin, arm_coin) in enumerate(coins):
        decision = policy.decide(x[patient], trial.evidence)
        trial.decisions.append(decision)
        if enroll_coin < decision.probability:
            arm = trial.evidence.randomized % arms
            if decision.arm_probabilities is not None:
                arm = int(np.searchsorted(np.cumsum(decision.arm_probabilities), arm_coin))
            awaited.append((patient + lag, trial.evidence.enroll(x[patient], arm), potential[patient, arm]))
        while awaited and awaited[0][0] <= patient:
            _, order, outcome = awaited.popleft()
            if lose_every and order % lose_every == 0:
                trial.evidence.lose(order)
            else:
                trial.evidence.observe(order, outcome)
        if decision.stop:
            break
    return trial
