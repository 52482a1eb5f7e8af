"""How rules are judged. A simulation and a replay each bring their own measure and errors."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from simtrial.results.claims import compared_in
from simtrial.results.columns import SummaryColumn, interval_width, on_arm
from simtrial.results.monte_carlo import by_replicate, estimated
from simtrial.results.wording import number

Row = Mapping[Any, Any]

WIDEST_UNREMARKED = 2
_VALUES = ("value", "value_augmented", "net_value")


class RuleMeasure(ABC):
    column: ClassVar[str]
    """The measure's column in `curves`, `trials` and the summary."""
    name: str
    """What the reader calls it."""
    better: str
    columns: list[SummaryColumn]
    """What the tables show of it."""
    trials_per_replicate: int
    least: ClassVar[float]
    """A measure that ends at 0 falls towards it about as a power of the patients."""
    digits: ClassVar[int]
    few_replicates: ClassVar[int]
    effect_arms: range
    """The arms whose average effect the tables show."""
    legend: ClassVar[str]
    """What the cells of its tables hold."""
    has_rule: ClassVar[bool] = True

    def __init__(self, variant: dict[str, Any]) -> None:
        self.variant = variant
        # Results of format 1 do not record the kind of outcome.
        outcome = variant.get("outcome", {})
        self.horizon: float | None = outcome.get("horizon")
        """The horizon of a time to an event. Its unit is the outcome's, whatever `units` says."""
        units = variant["study"].get("units", {})
        self.currency: str = units.get("currency", "")
        self.unit: str = units.get("outcome", "")
        self.in_units = f", in {self.unit}" if self.unit else ""
        if self.horizon:
            self.unit = f"{outcome['per']}s"
            limit = f"{self.horizon:,.6g} {outcome['per'] if self.horizon == 1 else self.unit}"
            self.in_units = f", in {self.unit} of restricted mean time to {limit}"

    def heading(self, name: str, *remarks: str) -> str:
        """The heading of a column or an axis that is in the outcome's units."""
        within = ", ".join(filter(None, (self.unit, *remarks)))
        return f"{name} ({within})" if within else name

    def priced(self, heading: str) -> str:
        """Any heading, with the currency if it is that of a cost."""
        return f"{heading} ({self.currency})" if self.currency and heading.lower() == "cost" else heading

    def text(self, figure: float) -> str:
        return number(figure, digits=self.digits)

    def in_unit(self, figure: float) -> str:
        return f"{self.text(figure)} {self.unit}".rstrip()

    @abstractmethod
    def sampling_error(self, row: Row, name: str) -> float:
        """The error of a summary's figure that more replicates would not shrink: NaN if it is unknown."""

    @abstractmethod
    def extend_summary(self, rows: list[Row], reference: pd.DataFrame, sampling: pd.DataFrame) -> list[Row]:
        """The policies' rows of the summary, with what this measure adds. `reference` holds its trials."""

    @abstractmethod
    def notes(self, by_policy: Mapping[str, pd.DataFrame]) -> Iterator[str]: ...


class Regret(RuleMeasure):
    """A simulation knows the truth, and so measures what a rule loses against the best one."""

    column, least, digits, few_replicates = "regret", 0, 3, 30
    legend = "mean ± Monte Carlo error"

    def __init__(self, variant: dict[str, Any]) -> None:
        super().__init__(variant)
        self.name, self.better, self.trials_per_replicate = "regret", "lower", 1
        self.columns = [SummaryColumn("regret", self.heading("regret"))]
        self.effect_arms = range(1, len(compared_in(variant)))

    def sampling_error(self, row: Row, name: str) -> float:
        return 0

    def extend_summary(self, rows: list[Row], reference: pd.DataFrame, sampling: pd.DataFrame) -> list[Row]:
        return rows

    def notes(self, by_policy: Mapping[str, pd.DataFrame]) -> Iterator[str]:
        arms, reference = compared_in(self.variant), next(iter(self.variant["study"]["policies"]))
        widths = {
            name: np.array(
                [interval_width(on_arm(own, arms, arm)).mean(skipna=False) for arm in self.effect_arms]
            )
            for name, own in by_policy.items()
        }
        for name, own in widths.items():
            if (own > WIDEST_UNREMARKED * widths.get(reference, np.nan)).any():
                yield (
                    f"{name}'s interval for the average effect is over twice as wide as that of the "
                    f"reference, {reference}, which would be as precise with under a quarter of its patients."
                )


class NoRule(Regret):
    """A study with `rule = false` has tests and estimates, and no regret to show."""

    has_rule = False

    def __init__(self, variant: dict[str, Any]) -> None:
        super().__init__(variant)
        self.columns = []


class Value(RuleMeasure):
    """A replay estimates a rule's value on the held-out patients of one finite trial."""

    # Values differ in later digits than regrets do.
    column, least, digits, few_replicates = "net_value", -np.inf, 4, 10
    legend = "mean ± Monte Carlo error [error due to the trial's finite sample]"

    def __init__(self, variant: dict[str, Any]) -> None:
        super().__init__(variant)
        self.name, self.better = "value", variant["study"]["population"]["better"]
        self.trials_per_replicate, self.effect_arms = variant["folds"], range(0)
        self.columns = [
            SummaryColumn("value", self.heading("value", f"{self.better} is better")),
            SummaryColumn("value_augmented", "augmented value"),
        ]
        if variant["has_delta"]:
            self.name = "net value"
            self.columns.append(SummaryColumn("net_value", "value net of δ"))

    def sampling_error(self, row: Row, name: str) -> float:
        return float(row.get(f"{name}_sampling_se", np.nan))

    def extend_summary(self, rows: list[Row], reference: pd.DataFrame, sampling: pd.DataFrame) -> list[Row]:
        """Adds the finite-sample errors, and a row for giving each single arm to all."""
        if sampling.empty:
            return rows
        first, *others = (
            {**row} | self._errors(sampling[sampling["policy"] == row["policy"]]) for row in rows
        )
        first |= {f"{value}_difference_sampling_se": 0.0 for value in _VALUES if pd.notna(first[value])}
        singles = [
            {"policy": f"all on {arm}", "reference": first["policy"], "arm": arm}
            | self._single_arm(sampling[sampling["arm"] == arm], reference)
            for arm in self.variant["arms"]
        ]
        return [first, *others, *singles]

    def notes(self, by_policy: Mapping[str, pd.DataFrame]) -> Iterator[str]:
        if self.trials_per_replicate == 1:
            yield "With folds = 1 the same patients teach and score the rule, so every value is optimistic."
        for name, own in by_policy.items():
            if unscored := int(own["value"].isna().sum()):
                yield (
                    f"{name} has no value in {unscored} folds, where no held-out patient had the arm that "
                    "its rule chose. Use fewer folds."
                )

    def _errors(self, folds: pd.DataFrame) -> dict[str, float]:
        """The sampling errors of one round of cross-validation. Further rounds meet the same patients."""
        errors = {}
        for value in _VALUES:
            rounding = 1e-12 * folds[value].abs().max()
            for name in (value, f"{value}_difference"):
                error = np.sqrt(folds[f"{name}_variance"].mean(skipna=False) / self.trials_per_replicate)
                # Rules that agree on these patients, or outcomes that do, need not on others.
                errors[f"{name}_sampling_se"] = float(error) if error > rounding else np.nan
        return errors

    def _single_arm(self, folds: pd.DataFrame, reference: pd.DataFrame) -> dict[str, float]:
        row = self._errors(folds)
        for value in _VALUES:
            # Weighted so that the plain value is exactly the arm's mean in the table.
            totals = (folds[value] * folds["matched"]).groupby(folds["replicate"]).sum()
            own = totals / folds.groupby("replicate")["matched"].sum()
            row |= estimated(value, own) | estimated(
                f"{value}_difference", own - by_replicate(reference[value])
            )
        return row


def measure_of(variant: dict[str, Any]) -> RuleMeasure:
    """The measure of a variant's rules, from its entry in the manifest."""
    if variant["folds"]:
        return Value(variant)
    return Regret(variant) if variant["study"].get("rule", True) else NoRule(variant)
