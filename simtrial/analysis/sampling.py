"""The error that a replay owes to its trial's finite sample, which reshuffling cannot remove."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simtrial.analysis.scoring import HeldOut
from simtrial.contracts import Floats, Integers
from simtrial.engine.cohorts import Replay, source_of
from simtrial.engine.streams import Streams
from simtrial.study.plan import Plan


def sampling_rows(
    plan: Plan, replicate: int, fold: int, recommended: Mapping[str, Integers]
) -> Iterator[dict[str, Any]]:
    """For each policy's rule and each single arm: its values in one fold, and their variances."""
    replay = source_of(plan, Streams(plan.study.seed, replicate), fold)
    assert isinstance(replay, Replay)
    held_out = HeldOut.of(plan, replay)
    count = len(held_out.arm)
    rules = [(name, None, arms) for name, arms in recommended.items()]
    singles = [(None, arm, np.full(count, index)) for index, arm in enumerate(plan.setting.arms)]
    reference = held_out.estimates(recommended[next(iter(plan.study.policies))])
    for policy, arm, arms in [*rules, *singles]:
        row = {"variant": plan.variant, "policy": policy, "arm": arm, "replicate": replicate, "fold": fold}
        figures: dict[str, float] = {"matched": int((held_out.arm == arms).sum())}
        for name, estimate in held_out.estimates(arms).items():
            figures[name] = estimate.value
            figures[f"{name}_variance"] = _variance_of_mean(estimate.influence)
            difference = estimate.influence - reference[name].influence
            figures[f"{name}_difference_variance"] = _variance_of_mean(difference)
        yield row | figures


def _variance_of_mean(influence: Floats) -> float:
    return float(influence.var(ddof=1) / len(influence)) if len(influence) > 1 else np.nan
