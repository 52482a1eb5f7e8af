"""Map the learned and the best second arm over a slice of the histories, for the report to draw."""

from typing import Any

import numpy as np
import pandas as pd

from simtrial.analysis.design import TrialDesign
from simtrial.analysis.q_learning import TwoStageRule
from simtrial.analysis.second_tree import second_histories
from simtrial.contracts import Floats, Model
from simtrial.contracts.second_stage import FIRST
from simtrial.data.coding import Coding
from simtrial.data.record import Record
from simtrial.errors import InputError
from simtrial.evaluation.decision_regions import grid_over, most_telling, slice_of
from simtrial.protocol.cohort import PatientSampler


def second_regions(
    rule: Model, record: Record, design: TrialDesign, sampler: PatientSampler
) -> list[dict[str, list[Any]]]:
    """Return a slice for each first arm. All else is typical of those who were randomized again."""
    if not isinstance(rule, TwoStageRule) or not len(record.second_assignments.day):
        return []
    setting, second, coding = design.setting, design.setting.second_stage, design.coding
    histories = pd.DataFrame(second_histories(rule, record, design)[0])
    visits = [visit.name for visit in setting.visits[: second.after + 1]]

    def learned(known: pd.DataFrame) -> Floats:
        first, readings = np.asarray(known[FIRST].cat.codes).astype(np.int64), known[visits].to_numpy(float)
        return rule.second.means(rule.second.features(coding.encode(known), first, readings))

    def contrasts(known: pd.DataFrame) -> Floats:
        means = sampler.second_means_of(known)
        return np.diff(learned(known) if means is None else means)

    names = most_telling(contrasts, histories, [name for name in histories.columns if name != FIRST])
    points, positions = grid_over(names, histories, Coding.of(histories))
    arms, slices = np.array(second.arms, dtype=object), []
    for arm in setting.arms:
        points[FIRST] = pd.Categorical([arm] * len(points), setting.arms)
        try:
            is_due, means = second.selects(points), sampler.second_means_of(points)
        except InputError:  # A formula need not hold for patients who cannot exist.
            is_due, means = np.ones(len(points), dtype=bool), None
        best = np.full(len(points), None) if means is None else arms[(setting.sign * means).argmax(axis=1)]
        given = {"learned": arms[learned(points).argmax(axis=1)], "best": best}
        slices.append(
            {FIRST: [arm] * len(points), "is_due": is_due.tolist()}
            | slice_of(names, positions)
            | {name: each.tolist() for name, each in given.items()}
        )
    return slices
