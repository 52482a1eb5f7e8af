"""One variant's share of a run's results, in the shapes that the plots and the report's answer need."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from simtrial.contracts import Floats
from simtrial.errors import InputError
from simtrial.results.comparison import Row
from simtrial.results.stored import Results
from simtrial.study.units import DAYS_A_MONTH

LOGS_A_POLICY = 5
EFFORTS = ("patients", "screened", "months", "cost")


class View:
    def __init__(self, results: Results, variant: dict[str, Any]) -> None:
        self.results, self.variant = results, variant
        self.name: str = variant["name"]
        self.study: dict[str, Any] = variant["study"]
        self.reference: str = next(iter(self.study["policies"]))
        self.is_replay = bool(variant["folds"])
        self.column = "net_value" if self.is_replay else "regret"
        self.quality = ("net value" if variant["has_delta"] else "value") if self.is_replay else "regret"
        """What the reader calls `column`."""
        self.better: str = self.study["population"]["better"] if self.is_replay else "lower"

    @classmethod
    def of(cls, results: Results, variant: str | None) -> "View":
        """The view behind a plot, which needs at least one trial."""
        view = cls(results, results._variant(variant))
        if results.trials.empty or not view.policies:
            raise InputError("there is no finished trial to plot. Repeat the run's command to complete it.")
        return view

    @cached_property
    def trials(self) -> pd.DataFrame:
        return self.rows_of(self.results.trials)

    @cached_property
    def policies(self) -> list[str]:
        """Those with a finished replicate, in the study's order."""
        return [name for name, curves in self.curves.items() if curves]

    @cached_property
    def efforts(self) -> list[str]:
        """Cost is left out where the study has no prices."""
        return [name for name in EFFORTS if name != "cost" or self.trials["cost"].any()]

    @cached_property
    def curves(self) -> dict[str, dict[int, Floats]]:
        """By policy and replicate: a row a checkpoint, with the `EFFORTS` and then the rule's quality."""
        rows = self.rows_of(self.results.curves)
        figures = rows[["enrolled", "screened", "days", "cost", self.column]].to_numpy(float)
        figures = figures / [1, 1, DAYS_A_MONTH, 1, 1]
        shape = (self.variant["folds"] or 1, len(self.study["checkpoints"]), figures.shape[1])
        curves: dict[str, dict[int, Floats]] = {name: {} for name in self.study["policies"]}
        for key, positions in rows.groupby(["policy", "replicate"]).indices.items():
            assert isinstance(key, tuple)
            # An unfinished run may lack some of a replicate's folds.
            if len(positions) == shape[0] * shape[1]:
                curves[key[0]][int(key[1])] = figures[positions].reshape(shape).mean(axis=0)
        return curves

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

    def logs(self, policy: str) -> Iterator[pd.DataFrame]:
        """The events of the policy's first few trials, one trial at a time."""
        for trial in self.trials[self.trials["policy"] == policy].head(LOGS_A_POLICY).to_dict("records"):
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


def mean_and_margin(replicates: Floats) -> tuple[Floats, Floats]:
    """The mean over the first axis, and half the width of its 95% interval: NaN with one replicate."""
    count, mean = len(replicates), replicates.mean(axis=0)
    if count < 2:
        return mean, mean * np.nan
    return mean, stdtrit(count - 1, 0.975) * replicates.std(axis=0, ddof=1) / np.sqrt(count)
