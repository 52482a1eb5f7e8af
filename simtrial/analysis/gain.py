"""What a trial may claim of its own rule: its value over the best single arm, from the trial's data alone.

The policy learns a rule from the earlier patients. The later ones, whom that rule has not seen, score it
against each arm by augmented weighting. It beats the best arm only if it beats every arm, so the lowest of
the lower bounds needs no correction for there being several (an intersection-union test).
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from simtrial.analysis.effect import FEWEST_AN_ARM, Effects
from simtrial.analysis.rules import learned_rule, recommend
from simtrial.contracts import Data, Floats, Policy, Setting
from simtrial.contracts.validation import describe_failure

# Further refits on the way add about a tenth to the z statistic, and each costs as much again.
SHARE_TO_LEARN_FROM = 0.4
FEWEST_OUTCOMES = 50
TAIL = 0.025
COLUMNS = ("gain", "gain_lower", "gain_upper")


def no_gain(reason: str) -> dict[str, Any]:
    return dict.fromkeys(COLUMNS, np.nan) | {"gain_note": reason}


def gain(policy: Policy, effects: Effects) -> dict[str, Any]:
    """Its columns of `trials`. A gain is net of δ, and positive where the rule is better."""
    screened, setting = effects.screened, policy.setting
    first = int(SHARE_TO_LEARN_FROM * len(screened.known))
    earlier, later = screened.known[:first], screened.known[first:]
    if obstacle := _obstacle(effects, later, setting):
        return no_gain(obstacle)
    earlier = replace(earlier, outcome=setting.sign * earlier.outcome)[np.argsort(earlier.order)]
    try:
        advised = recommend(learned_rule(policy, earlier), later.x, setting.costs)
    except MemoryError:
        raise  # Or the row would depend on the machine.
    except Exception as error:
        # An estimator may need more patients than these, and still serve the whole trial.
        return no_gain(
            f"the policy could learn no rule from the earlier patients ({describe_failure(error)})"
        )
    weights, rows = effects.weights[first:], np.arange(len(later))
    outcomes = setting.sign * setting.outcome.pseudo_observations(later, weights) - setting.costs[later.arm]
    # From here on, arms by patients.
    expected = setting.sign * effects.expected[screened.observed[first:]].T - setting.costs[:, None]
    # One prediction serves both sides. With one for each, the patients who were turned away would each add
    # the working model's own opinion of the rule, which only a few heavy weights could correct.
    residuals = weights * (outcomes - (expected + expected[advised, rows]) / 2)
    on_rule, on_arm = later.arm == advised, later.arm == np.arange(len(expected))[:, None]
    # As if one more patient had told the rule from the arm: where few did, the next might have.
    padding = np.vecdot(on_arm * residuals, residuals) / on_arm.sum(axis=1)
    count = len(screened.x) - 1 - int(screened.observed[first - 1])
    figures = _against_the_best(on_rule * residuals - on_arm * residuals, padding, count)
    return dict(zip(COLUMNS, figures, strict=True)) | {"gain_note": None}


def _obstacle(effects: Effects, later: Data, setting: Setting) -> str | None:
    if obstacle := next(filter(None, map(effects.obstacle, range(1, len(setting.arms)))), None):
        return obstacle
    if len(effects.screened.known) < FEWEST_OUTCOMES:
        return f"there are fewer than {FEWEST_OUTCOMES} outcomes"
    for arm, count in enumerate(np.bincount(later.arm, minlength=len(setting.arms)).tolist()):
        complaint = "has too few outcomes" if count < FEWEST_AN_ARM else setting.outcome.obstacle(later, arm)
        if complaint:
            return f"among the later patients, the arm {setting.arms[arm]!r} {complaint}"
    return None


def _against_the_best(scores: Floats, padding: Floats, count: int) -> tuple[float, float, float]:
    """The means are over `count` patients, of whom those without an outcome score 0."""
    means, squares = scores.sum(axis=1) / count, scores**2
    variances = squares.sum(axis=1) - count * means**2 + padding
    errors = np.sqrt(variances) / count
    # Satterthwaite's degrees of freedom.
    shares = squares / np.where(variances, variances, 1)[:, None]
    freedom = np.maximum(1 / (np.vecdot(shares, shares) + 1e-9), 1)
    lower = means - errors * stdtrit(freedom, 1 - TAIL)
    # Any arm's bound may be the lowest, so on this side they share the tail.
    upper = means + errors * stdtrit(freedom, 1 - TAIL / len(means))
    return float(means.min()), float(lower.min()), float(upper.min())
