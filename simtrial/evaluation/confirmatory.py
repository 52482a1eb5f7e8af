"""A second trial, of the learned rule against a single arm."""

from typing import Any

import numpy as np
from scipy.special import stdtr

from simtrial.analysis.rules import recommend
from simtrial.contracts import Data, Floats, Model, Setting
from simtrial.evaluation.recruitment import recruit
from simtrial.protocol.cohort import Cohort
from simtrial.protocol.dropout import retention
from simtrial.protocol.operations import Confirmatory
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import Streams
from simtrial.stats.weights import effective_size, inverse_weights


def confirm(
    rule: Model, patients: Cohort, plan: Plan, terms: Confirmatory, streams: Streams
) -> dict[str, Any]:
    """Its columns of `trials`. Those who stay stand for all."""
    setting, rows = plan.setting, np.arange(len(patients))
    on_rule = rows % 2 == 1  # They come in random order.
    rival = 0 if terms.against is None else setting.arms.index(terms.against)
    arm = np.where(on_rule, recommend(rule, patients.x, setting.costs), rival)
    missing = np.column_stack([each.chances(patients.covariates) for each in plan.dropout])[rows, arm]
    due = plan.follow_up.draw(len(rows), streams.generator("confirmatory delay"))
    coins = streams.generator("confirmatory dropout").random(len(rows))
    endings = [
        setting.outcome.ending(
            patients.outcomes[row, arm[row]],
            censored=False,
            due=due[row],
            is_missing=coins[row] < missing[row],
            lost_after=plan.dropout[arm[row]].lost_after(coins[row]),
        )
        for row in rows
    ]
    followed = Data(
        x=patients.x,
        arm=arm,
        outcome=np.array([ending.outcome for ending in endings], dtype=float),
        order=rows,
        censored=np.array([ending.censored for ending in endings]),
    )
    staying = (1 - missing) * retention(plan.dropout, setting.outcome, arm, due)
    groups = [followed[~np.isnan(followed.outcome) & side] for side in (on_rule, ~on_rule)]
    recruitment = recruit(plan, len(rows), streams.replicate)
    return {
        "confirmed": _is_first_better(groups, staying, setting, terms.alpha),
        "confirmatory_screened": recruitment.screened,
        "confirmatory_days": float((recruitment.days + [ending.days for ending in endings]).max()),
        "confirmatory_cost": recruitment.cost + float(np.take(plan.patient_costs, arm).sum()),
    }


def _is_first_better(groups: list[Data], staying: Floats, setting: Setting, alpha: float) -> bool:
    """Significantly, and net of δ."""
    if min(map(len, groups)) < 2:
        return False
    means, variances, sizes = np.transpose(
        [_net_mean(group, inverse_weights(staying[group.order]), setting) for group in groups]
    )
    if variances.sum() <= (1e-12 * np.abs(means).max()) ** 2:
        return False
    # With equal weights, this is Welch's test.
    freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
    return bool(stdtr(freedom, (means[1] - means[0]) / np.sqrt(variances.sum())) < alpha)


def _net_mean(group: Data, weights: Floats, setting: Setting) -> tuple[float, float, float]:
    """With its variance, and the number of equal weights that these are worth."""
    values = setting.sign * setting.outcome.pseudo_observations(group, weights) - setting.costs[group.arm]
    shares = weights / weights.sum()
    mean, size = shares @ values, effective_size(weights)
    return mean, ((shares * (values - mean)) ** 2).sum() * size / (size - 1), size
