"""One variant's share of a run's results, in the shapes that the plots and the report's answer need."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Integers
from simtrial.errors import InputError
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.matching import EFFORTS, Comparison
from simtrial.results.looks import monitor_of
from simtrial.results.manifest import variant_of
from simtrial.results.measure import Row, measure_of
from simtrial.results.stored import Results, logged_trials

LOGS_A_POLICY = 5


class Curves(NamedTuple):
    replicates: Integers
    figures: Floats
    """Replicates by checkpoints by figures: the `EFFORTS`, and then the rule's quality."""


class View:
    def __init__(self, results: Results, variant: dict[str, Any]) -> None:
        self.results, self.variant = results, variant
        self.name: str = variant["name"]
        self.study: dict[str, Any] = variant["study"]
        self.reference: str = next(iter(self.study["policies"]))
        self.measure = measure_of(variant)
        self._comparisons: dict[str, Comparison | None] = {}

    @classmethod
    def of(cls, results: Results, variant: str | None) -> "View":
        """The view behind a plot, which needs at least one trial."""
        view = cls(results, variant_of(results.manifest, variant))
        if results.trials.empty or not view.policies:
            raise InputError("there is no finished trial to plot. Repeat the run's command to complete it.")
        return view

    @cached_property
    def trials(self) -> pd.DataFrame:
        return self.rows_of(self.results.trials)

    @cached_property
    def policies(self) -> list[str]:
        """Those with a finished replicate, in the study's order."""
        return [name for name, curves in self.curves.items() if len(curves.replicates)]

    @cached_property
    def efforts(self) -> list[str]:
        """Cost is left out where the study has no prices."""
        return [name for name in EFFORTS if name != "cost" or self.trials["cost"].any()]

    @cached_property
    def curves(self) -> dict[str, Curves]:
        """Each policy's finished replicates, with the folds of each averaged."""
        columns = ["enrolled", "screened", "days", "cost", self.measure.column]
        rows = self.rows_of(self.results.curves[["variant", "policy", "replicate", *columns]])
        folds, checkpoints = self.measure.trials_a_replicate, len(self.study["checkpoints"])
        # An unfinished run may lack some of a replicate's folds.
        is_whole = rows.groupby(["policy", "replicate"])["policy"].transform("size") == folds * checkpoints
        rows, curves = rows[is_whole].sort_values("replicate", kind="stable"), {}
        for name in self.study["policies"]:
            own = rows[rows["policy"] == name]
            figures = own[columns].to_numpy(float) / [1, 1, DAYS_A_MONTH, 1, 1]
            figures = figures.reshape(-1, folds, checkpoints, len(columns)).mean(axis=1)
            curves[name] = Curves(np.unique(own["replicate"]), figures)
        return curves

    def comparison(self, policy: str) -> Comparison | None:
        """None until a replicate of both the policy and the reference has finished."""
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

    def _compared(self, policy: str) -> Comparison | None:
        own, reference, measure = self.curves[policy], self.curves[self.reference], self.measure
        paired, ours, theirs = np.intersect1d(own.replicates, reference.replicates, return_indices=True)
        if not len(paired):
            return None
        error = measure.sampling_error(self.summary[policy], f"{measure.column}_difference")
        # Under a monitor, a checkpoint is not a shorter trial.
        first = -1 if monitor_of(self.variant, policy) else 0
        return Comparison(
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

    @cached_property
    def logs_a_policy(self) -> int:
        """How many logs the plots read. They read none that would have to be rebuilt."""
        return min(LOGS_A_POLICY, *(int(self._logged["policy"].eq(name).sum()) for name in self.policies))

    @cached_property
    def _logged(self) -> pd.DataFrame:
        return self.rows_of(logged_trials(self.results))

    def logs(self, policy: str) -> Iterator[pd.DataFrame]:
        """The events of the policy's first few trials, one trial at a time."""
        if not self.logs_a_policy:
            raise InputError(
                "this plot is drawn from logs, and the run kept none. Set keep_events to 1 or more."
            )
        for trial in (
            self._logged[self._logged["policy"] == policy].head(self.logs_a_policy).to_dict("records")
        ):
            yield self.results.log(
                policy, variant=self.name, replicate=trial["replicate"], fold=trial.get("fold", 0)
            )

    def judged(self, log: pd.DataFrame) -> pd.DataFrame:
        """The patients whom the policy judged: `x_<covariate>` (a level as its index), and their fate."""
        seen = log["patient"][(log["event"] == "screened") & log["enroll_probability"].notna()]
        patients = log[(log["event"] == "arrived") & log["patient"].isin(seen)]
        columns: dict[str, Any] = {
            "turned_away": patients["patient"].isin(log["patient"][log["reason"] == "policy"].dropna()),
            "enrolled": patients["patient"].isin(log["patient"][log["event"] == "randomized"]),
        }
        for name, levels in self.variant["covariates"].items():
            values = patients[f"x_{name}"]
            if levels:
                values = values.map({level: index for index, level in enumerate(levels)})
            columns[f"x_{name}"] = values.astype(float)
        return pd.DataFrame(columns)


def views_of(results: Results) -> list[View]:
    """Of the variants that have a finished replicate."""
    begun = set(results.trials["variant"].unique()) if len(results.trials) else set()
    views = [View(results, variant) for variant in results.manifest["variants"] if variant["name"] in begun]
    return [view for view in views if view.policies]
