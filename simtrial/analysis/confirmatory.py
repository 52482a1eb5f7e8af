"""A second trial, of the learned rule against the control."""

import numpy as np

from simtrial.analysis.scoring import recommend
from simtrial.contracts import Model
from simtrial.engine.cohorts import Simulation
from simtrial.engine.streams import Streams
from simtrial.study import criteria
from simtrial.study.operations import Confirmatory
from simtrial.study.plan import Plan


def confirms(rule: Model, terms: Confirmatory, plan: Plan, source: Simulation, streams: Streams) -> bool:
    """Whether fresh patients on the rule do significantly better, net of δ, among those who stay."""
    from scipy.stats import ttest_ind_from_stats  # Slow to import, and few studies need it.

    patients = source.eligible(terms.patients, "confirmatory patients")
    rows = np.arange(len(patients))
    on_rule = rows % 2 == 1  # They come in random order.
    arm = np.where(on_rule, recommend(rule, patients.x, plan.setting.costs), 0)
    net = plan.sign * patients.outcomes[rows, arm] - plan.setting.costs[arm]
    dropout = np.column_stack([criteria.chances(formula, patients.covariates) for formula in plan.dropout])
    stays = streams.generator("confirmatory dropout").random(len(rows)) >= dropout[rows, arm]
    ruled, control = net[stays & on_rule], net[stays & ~on_rule]
    if min(len(ruled), len(control)) < 2 or ruled.var() + control.var() == 0:
        return False
    test = ttest_ind_from_stats(
        *(ruled.mean(), ruled.std(ddof=1), len(ruled)),
        *(control.mean(), control.std(ddof=1), len(control)),
        equal_var=False,
        alternative="greater",
    )
    return bool(test.pvalue < terms.alpha)
