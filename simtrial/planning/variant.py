"""One variant's share of a run's results, arranged for comparing its policies."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Integers
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.matching import EFFORTS, PairedComparison
from simtrial.planning.sorts import Sort, sort_of
from simtrial.results.looks import monitor_of
from simtrial.results.measure import Row, measure_of
from simtrial.results.stored import Results


class LearningCurves(NamedTuple):
    replicates: Integers
    figures: Floats
    """Replicates by checkpoints by figures: the `EFFORTS`, and then the rule's quality."""


class VariantResults:
    def __init__(self, results: Results, variant: dict[str, Any]) -> None:
        self.results, self.variant = results, variant
        self.name: str = variant["name"]
        self.study: dict[str, Any] = variant["study"]
        self.reference: str = next(iter(self.study["policies"]))
        self.measure = measure_of(variant)
        self._comparisons: dict[str, PairedComparison | None] = {}

    @cached_property
    def trials(self) -> pd.DataFrame:
        return self.rows_of(self.results.trials)

    @cached_property
    def policies(self) -> list[str]:
        """The policies that have a finished replicate, in the study's order."""
        return [name for name, curves in self.curves.items() if len(curves.replicates)]

    @cached_property
    def efforts(self) -> list[str]:
        """The `EFFORTS` to show, which leave out cost where the study has no prices."""
        return [name for name in EFFORTS if name != "cost" or self.trials["cost"].any()]

    @cached_property
    def curves(self) -> dict[str, LearningCurves]:
        """Each policy's finished replicates, with the folds of each averaged."""
        columns = ["enrolled", "screened", "days", "cost", self.measure.column]
        rows = self.rows_of(self.results.curves[["variant", "policy", "replicate", *columns]])
        folds, checkpoints = self.measure.trials_per_replicate, len(self.study["checkpoints"])
        # An unfinished run may lack some of a replicate's folds.
        is_whole = rows.groupby(["policy", "replicate"])["policy"].transform("size") == folds * checkpoints
        rows, curves = rows[is_whole].sort_values("replicate", kind="stable"), {}
        for name in self.study["policies"]:
            own = rows[rows["policy"] == name]
            figures = own[columns].to_numpy(float) / [1, 1, DAYS_A_MONTH, 1, 1]
            figures = figures.reshape(-1, folds, checkpoints, len(columns)).mean(axis=1)
            curves[name] = LearningCurves(np.unique(own["replicate"]), figures)
        return curves

    def comparison(self, policy: str) -> PairedComparison | None:
        """The policy against the reference, or None until a replicate of both has finished."""
        if policy not in self._comparisons:
            self._comparisons[policy] = self._compared(policy)
        return self._comparisons[policy]

    @property
    def plateau(self) -> float | None:
        """The patients with whom the reference did as well as at full size, if an earlier checkpoint did."""
        own = self.comparison(self.reference)
        if own is None:
            return None
        sizes, match = own.own[..., 0].mean(axis=0), own.match[0]
        return float(max(match, sizes[0])) if (match <= sizes[sizes < sizes[-1]]).any() else None

    def _compared(self, policy: str) -> PairedComparison | None:
        own, reference, measure = self.curves[policy], self.curves[self.reference], self.measure
        paired, ours, theirs = np.intersect1d(own.replicates, reference.replicates, return_indices=True)
        if not len(paired):
            return None
        error = measure.sampling_error(self.summary[policy], f"{measure.column}_difference")
        # Under a monitor, a checkpoint is not a shorter trial.
        first = -1 if monitor_of(self.variant, policy) else 0
        return PairedComparison(
            own.figures[ours, first:],
            reference.figures[theirs],
            measure.better,
            error,
            is_power_law=measure.least == 0,
            stream=list(self.curves).index(policy),
        )

    @cached_property
    def summary(self) -> dict[str, Row]:
        """Each policy's row of the summary."""
        return {row["policy"]: row for row in self._summary_rows if pd.isna(row.get("arm"))}

    @cached_property
    def single_arms(self) -> list[Row]:
        """In a finished replay, the summary's rows for giving one arm to all."""
        return [row for row in self._summary_rows if pd.notna(row.get("arm"))]

    @cached_property
    def _summary_rows(self) -> list[Row]:
        return [*self.rows_of(self.results.summary).to_dict("records")]

    def rows_of(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["variant"] == self.name] if len(table) else table

    def selects(self, policy: str) -> bool:
        """Whether the policy turned any eligible patient away."""
        return bool(self.trials.loc[self.trials["policy"] == policy, "turned_away"].any())

    def sort(self, policy: str) -> Sort:
        adapts = self.variant["traits"][policy]["adaptive"] or monitor_of(self.variant, policy)
        return sort_of(adapts=bool(adapts), selects=self.selects(policy))

    def is_conventional(self, policy: str) -> bool:
        return self.sort(policy) == "conventional"
