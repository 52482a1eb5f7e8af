"""What a trial may claim of its own rule, from its data alone: that it beats the control, or every arm.

The patients are cut into folds in the order of their randomization. Each fold scores, by weighting, the rule
that the policy learns from all those before it. So no rule has seen the patients who score it, and the
scores' errors form a martingale however the policy adapted. A rule beats the best arm only if it beats every
arm, so the lowest of the lower bounds needs no correction for multiplicity (an intersection-union test).
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from simtrial.analysis.rules import best_arms, learned_rule, predicted_means
from simtrial.analysis.sample import Sample
from simtrial.contracts import Data, Floats, Integers
from simtrial.contracts.validation import describe_failure
from simtrial.data.unfinished import with_unfinished
from simtrial.stats.comparison import effective_count
from simtrial.stats.standardization import standard_scores

# A rule improves fastest at first, so the early folds are short. Further ones cost a fit, and add little.
FOLD_STARTS = (0.08, 0.13, 0.19, 0.26, 0.35, 0.46, 0.6, 0.78)
FEWEST_TO_LEARN_FROM = 20
LATEST_START = 0.5
FEWEST_OUTCOMES = 50
MOST_SQUARED = 20
FARTHEST_DEVIATIONS = 4
COLUMNS = tuple(f"{stem}{end}" for stem in ("rule_effect", "gain") for end in ("", "_lower", "_upper"))


class HeldOutPatients(NamedTuple):
    """The patients in the folds, none of whom was seen by the rule that predicts for them."""

    fold: Integers
    arm: Integers
    means: Floats
    """The rule's predictions, patients by arms, with higher better."""
    weights: Floats
    residuals: Floats
    """The outcomes net of δ, with higher better, less what is expected of the patient on any arm."""


class RuleValue(NamedTuple):
    columns: dict[str, Any]
    """Its columns of `trials`. They are net of δ, and positive where the rule is better."""
    held_out: HeldOutPatients | None = None


def no_rule_value(reason: str) -> dict[str, Any]:
    return dict.fromkeys(COLUMNS, np.nan) | {"gain_note": reason}


def folds(outcomes: int) -> tuple[list[int], Floats]:
    """The folds' edges, and the weight of a patient in each. Later rules are better, and count for more."""
    edges = sorted({max(int(share * outcomes), FEWEST_TO_LEARN_FROM) for share in (*FOLD_STARTS, 1)})
    return edges, np.array(edges[:-1]) ** 0.25


def rule_value(sample: Sample) -> RuleValue:
    known, setting = sample.known, sample.design.setting
    edges, emphasis = folds(len(known))
    while True:
        if obstacle := _obstacle(sample, edges[0]):
            return RuleValue(no_rule_value(obstacle))
        try:
            predicted = _predictions(sample, edges)
            break
        except MemoryError:
            raise  # Or the row would depend on the machine.
        except Exception as error:
            # An estimator may need more patients than the early folds give, and still serve the whole trial.
            edges, emphasis = edges[1:], emphasis[1:]
            if edges[0] > LATEST_START * len(known):
                cause = (
                    f"the policy could learn no rule from the earlier patients ({describe_failure(error)})"
                )
                return RuleValue(no_rule_value(cause))
    first = edges[0]
    arm, fold = known.arm[first:], np.repeat(np.arange(len(emphasis)), np.diff(edges))
    weights = sample.pooled_weights[first:] / setting.shares[arm] * emphasis[fold]
    held_out = HeldOutPatients(fold, arm, predicted, weights, _residuals(sample, first))
    residuals = weights * held_out.residuals / (weights.sum() / len(setting.arms))
    advised = best_arms(predicted, setting.costs)
    # From here on, arms by patients.
    on_rule, on_arm = arm == advised, arm == np.arange(len(setting.arms))[:, None]
    # As if one more patient had told the rule from the arm: where few did, the next might have.
    counts = on_arm.sum(axis=1)
    padding = np.maximum((on_arm @ residuals**2) / counts - (on_arm @ residuals / counts) ** 2, 0)
    scores = on_rule * residuals - on_arm * residuals
    means = scores.sum(axis=1)
    squares = np.square(scores - means[:, None] * weights / weights.sum())
    variances = squares.sum(axis=1) + padding
    freedom, tail = [effective_count(each) for each in squares], sample.design.analysis.level
    margins = np.sqrt(variances) * stdtrit(freedom, 1 - tail)
    # Any arm's upper bound may be the lowest, so for the gain they share the tail.
    upper = means + np.sqrt(variances) * stdtrit(freedom, 1 - tail / len(means))
    against_control = means[0], means[0] - margins[0], means[0] + margins[0]
    figures = (*against_control, means.min(), (means - margins).min(), upper.min())
    return RuleValue(dict(zip(COLUMNS, map(float, figures), strict=True)) | {"gain_note": None}, held_out)


def _obstacle(sample: Sample, first: int) -> str | None:
    setting, arms = sample.design.setting, range(len(sample.design.setting.arms))
    if setting.second:
        return "a rule with two stages is not tested"
    if obstacle := sample.obstacle(*arms):
        return obstacle
    if len(sample.known) < FEWEST_OUTCOMES:
        return f"there are fewer than {FEWEST_OUTCOMES} outcomes"
    later = sample.known[first:]
    complaints = (
        f"the arm {setting.arms[arm]!r} {why}"
        for arm in arms
        if (why := setting.outcome.obstacle(later, arm))
    )
    complaint = sample.shortage(*arms, among=slice(first, None)) or next(complaints, None)
    return complaint and f"among the later patients, {complaint}"


def _predictions(sample: Sample, edges: list[int]) -> Floats:
    """The means for each patient in the folds, by the rule learned from the patients before that fold."""
    known, setting = sample.known, sample.design.setting
    signed = replace(known, outcome=setting.sign * known.outcome)

    def earlier(start: int) -> Data:
        return with_unfinished(signed[np.arange(start)], sample.record, setting.outcome, known.order[start])

    rules = (
        (learned_rule(sample.design.policy, earlier(start)), start, end) for start, end in pairwise(edges)
    )
    return np.concatenate(
        [predicted_means(rule, known.x[start:end], len(setting.arms)) for rule, start, end in rules]
    )


def _residuals(sample: Sample, first: int) -> Floats:
    """The net outcomes from the `first` on, less what a working model expects of each patient on any arm.

    The model only removes noise. It is a ridge regression on the features and their squares, which is blind
    to the patient's own arm and outcome.
    """
    known, setting, weights = sample.known, sample.design.setting, sample.patients.weights
    values = [
        setting.outcome.pseudo_observations(known[part], weights[part])
        for part in (slice(first), slice(first, None))
    ]
    net = setting.sign * np.concatenate(values) - setting.costs[known.arm]
    z = np.clip(standard_scores(known.x), -FARTHEST_DEVIATIONS, FARTHEST_DEVIATIONS)
    terms = np.column_stack([np.ones(len(z)), z, *([z * z - 1] if z.shape[1] <= MOST_SQUARED else [])])
    # With equal weight on each arm, the model aims at the average of the arms' means.
    weights = weights / np.bincount(known.arm, weights)[known.arm] * (len(z) / len(setting.arms))
    gram = (terms.T * weights) @ terms
    # Penalties that grow with the number of terms keep the prior share of variance explained fixed.
    gram.flat[len(gram) + 1 :: len(gram) + 1] += len(gram)
    influence, net = np.linalg.solve(gram, terms.T * weights), net - net[0]
    leverage = (terms * influence.T).sum(axis=1)
    return np.asarray((net - terms @ (influence @ net)) / (1 - leverage))[first:]
