"""Learn a policy's rule, and find the arms that it recommends."""

from functools import partial

import numpy as np

from simtrial.analysis.q_learning import q_learned
from simtrial.contracts import Data, Flags, Floats, Formula, Integers, Model, Policy, Setting
from simtrial.contracts.validation import InvalidAnswer, checked_means
from simtrial.data.record import Record
from simtrial.data.unfinished import with_unfinished
from simtrial.protocol import criteria
from simtrial.protocol.cohort import Cohort

# Bounds the memory that a kernel matrix between test and trial patients can take.
PATIENTS_AT_ONCE = 2500


def learned_rule(policy: Policy, data: Data) -> Model:
    if policy.setting.second:
        return q_learned(data, policy.new_estimator(), partial(_own_rule, policy))
    return _own_rule(policy, data)


def _own_rule(policy: Policy, data: Data) -> Model:
    rule = policy.rule(data)
    if not hasattr(rule, "means"):
        raise InvalidAnswer(policy, "rule", f"returned {rule!r}. Return a fitted simtrial.Model.")
    return rule


def predicted_means(rule: Model, x: Floats, arms: int) -> Floats:
    blocks = [x[n : n + PATIENTS_AT_ONCE] for n in range(0, len(x), PATIENTS_AT_ONCE)]
    return np.concatenate([checked_means(rule, block, arms) for block in blocks])


def recommend(rule: Model, x: Floats, costs: Floats) -> Integers:
    """Return each patient's best arm, net of δ."""
    return best_arms(predicted_means(rule, x, len(costs)), costs)


def best_arms(means: Floats, costs: Floats) -> Integers:
    # Arm by arm, since `argmax` is slow along so short an axis.
    arms, best = np.zeros(len(means), dtype=np.int64), means[:, 0] - costs[0]
    for arm in range(1, len(costs)):
        net = means[:, arm] - costs[arm]
        arms += (net > best) * (arm - arms)
        best = np.maximum(best, net)
    return arms


def covered(patients: Cohort, eligibility: Formula | None) -> Flags:
    """Say to whom a design's rule applies. The others get the control, since the trial had none like them."""
    if eligibility is None:
        return np.ones(len(patients), dtype=bool)
    return criteria.eligible(eligibility, patients.covariates, patients.recorded)


def learning_data(record: Record, setting: Setting) -> Data:
    """Return the outcomes as a policy's `rule` gets them: in order of randomization, with higher better."""
    known = record.data(setting.outcome, sign=setting.sign)
    return with_unfinished(known[np.argsort(known.order, kind="stable")], record, setting.outcome)
