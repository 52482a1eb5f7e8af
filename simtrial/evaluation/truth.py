"""Compute the figures that need the true means: a rule's regret, and the true effect."""

from functools import cached_property

import numpy as np

from simtrial.analysis.estimates import effect_column
from simtrial.contracts import Flags, Floats, Integers, Setting
from simtrial.data.record import Record
from simtrial.engine.flow import Trial
from simtrial.protocol.cohort import Cohort, Scorer
from simtrial.protocol.operations import case_mixes

TIE = 1e-12


class KnownTruth(Scorer):
    def __init__(self, patients: Cohort, setting: Setting) -> None:
        self.patients, self._setting = patients, setting
        self.arm_means: Floats = np.ascontiguousarray(patients.assigned_means.T).mean(axis=1)
        """These are by the arm assigned, whereas a rule is scored by the arms as taken."""

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, Flags]:
        """The means, the losses and which arms are best: arms by patients, where NumPy is far faster."""
        means = np.ascontiguousarray(self.patients.means.T)
        net = self._setting.sign * means - self._setting.costs[:, None]
        losses = net.max(axis=0) - net
        # Arms that tie are all best, though rounding may part them.
        return means, losses, losses <= TIE * np.abs(means).max(axis=0)

    def score(self, arms: Integers) -> dict[str, float]:
        (means, losses, is_best), given = self._tables, arms * len(arms) + np.arange(len(arms))
        return {
            "regret": float(losses.take(given).mean()),
            "value": float(means.take(given).mean()),
            "right_arm": float(np.count_nonzero(is_best.take(given)) / len(arms)),
            "regret_single_arm": float(losses.mean(axis=1).min()),
        }


def true_effects(trial: Trial, record: Record) -> dict[str, float]:
    """Return each arm's true effect, among patients like those from whom the trial estimates it."""
    arms, mixes = trial.plan.setting.compared, case_mixes(trial.plan.study.operations)
    drifts = [batch.cohort.drift for batch in trial.intake.batches if batch.cohort.drift is not None]
    mix_of_site = np.array([mixes.index(site.terms.case_mix) for site in trial.desks])
    columns, held = {}, {}
    for arm in range(1, len(arms)):
        rows = np.flatnonzero(record.unrestricted(0, arm))
        if len(rows) not in held:
            counts = np.bincount(mix_of_site[record.patients.site[rows]]).tolist()
            screened = {mix: n for mix, n in zip(mixes, counts, strict=False) if n}
            means = trial.source.true_means(screened, trial.policy.own_eligibility)
            held[len(rows)] = means + (
                _of_screened(trial, drifts, rows).mean(axis=0) if drifts and len(rows) else 0
            )
        columns[effect_column("effect_true", arms, arm)] = float(held[len(rows)][arm] - held[len(rows)][0])
    return columns


def randomized_to_worse(trial: Trial, record: Record) -> float:
    """Return how many patients got an arm that was not their best, or NaN if the truth is unknown."""
    _, patient, arm, *_ = record.assignments
    if not len(arm):
        return 0.0
    tables = [batch.cohort.means for batch in trial.intake.batches]
    means = trial.plan.setting.sign * _of_screened(trial, tables, patient).T
    best = means.max(axis=0)
    shortfall = best - means[arm, np.arange(len(best))]
    return float(np.heaviside(shortfall - TIE * np.abs(best), 0).sum())


def _of_screened(trial: Trial, tables: list[Floats], rows: Integers) -> Floats:
    """Look up some `rows` of the record's patients, in tables that follow the batches of arrivals."""
    return np.concatenate(tables).take(trial.places_of(rows), axis=0)
