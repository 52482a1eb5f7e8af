"""One variant's results, with the few event logs from which plots are drawn."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import pandas as pd

from simtrial.errors import InputError
from simtrial.planning.variant import VariantResults
from simtrial.results.manifest import repeat_the_command, variant_of
from simtrial.results.stored import NO_RULES, Results, logged_trials

LOGS_PER_POLICY = 5


class View(VariantResults):
    @classmethod
    def of(cls, results: Results, variant: str | None) -> "View":
        """The view behind a plot, which needs at least one trial."""
        view = cls(results, variant_of(results.manifest, variant))
        if results.trials.empty or not view.policies:
            raise InputError(
                f"there is no finished trial to plot. {repeat_the_command(results.manifest)} to complete it."
            )
        return view

    @classmethod
    def of_rules(cls, results: Results, variant: str | None) -> "View":
        """The view behind a plot of the learned rules."""
        if not (view := cls.of(results, variant)).measure.has_rule:
            raise InputError(NO_RULES)
        return view

    @cached_property
    def logs_per_policy(self) -> int:
        """How many logs the plots read. They read none that would have to be rebuilt."""
        return min(LOGS_PER_POLICY, *(int(self._logged["policy"].eq(name).sum()) for name in self.policies))

    @cached_property
    def _logged(self) -> pd.DataFrame:
        return self.rows_of(logged_trials(self.results))

    def logs(self, policy: str) -> Iterator[pd.DataFrame]:
        """The events of the policy's first few trials, one trial at a time."""
        if not self.logs_per_policy:
            raise InputError(
                "this plot is drawn from logs, and the run kept none. Set keep_events to 1 or more."
            )
        for trial in (
            self._logged[self._logged["policy"] == policy].head(self.logs_per_policy).to_dict("records")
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
    """A view of each variant that has a finished replicate."""
    begun = set(results.trials["variant"].unique()) if len(results.trials) else set()
    views = [View(results, variant) for variant in results.manifest["variants"] if variant["name"] in begun]
    return [view for view in views if view.policies]
