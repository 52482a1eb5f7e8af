"""Approximate the second part of a two-stage rule by a tree, among those who were randomized again."""

import math

import numpy as np

from simtrial.analysis.design import TrialDesign
from simtrial.analysis.q_learning import TwoStageRule
from simtrial.analysis.tree import MOST_PATIENTS, Leaf, Tree, grow, reaches, worded
from simtrial.contracts import Floats, Model
from simtrial.contracts.second_stage import FIRST, first_arms
from simtrial.data.coding import Columns
from simtrial.data.record import Record


def second_histories(rule: TwoStageRule, record: Record, design: TrialDesign) -> tuple[Columns, Floats]:
    """Return what was known at the second randomizations: by name, and as the second part's features."""
    setting, order = design.setting, np.sort(record.second_assignments.assignment)
    order = order[:: 1 + len(order) // MOST_PATIENTS]
    x, first = record.patients.x[record.assignments.patient[order]], record.assignments.arm[order]
    features = rule.second.features(x, first, record.by_visit()[order])
    visits = [visit.name for visit in setting.visits[: setting.second_stage.after + 1]]
    readings = dict(zip(visits, features[:, -len(visits) :].T, strict=True))
    return design.covariates(x) | {FIRST: first_arms(first, setting.arms)} | readings, features


def second_tree(rule: Model, record: Record, design: TrialDesign) -> Tree | None:
    """Its shares and its agreement are among the trial's own patients."""
    if not isinstance(rule, TwoStageRule) or not len(record.second_assignments.day):
        return None
    columns, features = second_histories(rule, record, design)
    means = rule.second.means(features)
    losses = means.max(axis=1, keepdims=True) - means
    given, leaves = np.zeros(len(means), dtype=np.int64), []
    for path, arm in grow(columns, losses).items():
        given[reached := reaches(path, columns, len(means))] = arm
        leaves.append(Leaf(worded(path), design.setting.second_stage.arms[arm], float(reached.mean())))
    loss = float(losses[np.arange(len(given)), given].mean())
    return Tree(
        leaves=tuple(leaves),
        agreement=float((given == losses.argmin(axis=1)).mean()),
        expected_loss=loss if design.policy.estimator.gives_interval else math.nan,
        regret=math.nan,
        rule_regret=math.nan,
    )
