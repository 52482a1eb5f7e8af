"""Operating characteristics: what the trials concluded, and at which look."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

import pandas as pd

from simtrial.contracts.monitor import Conclusion
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.results.claims import ANY, Claim
from simtrial.results.monte_carlo import estimated
from simtrial.results.wording import amount

CONCLUSIONS: tuple[str, ...] = get_args(Conclusion)
# The column of `trials` that is empty where a claim was not weighed.
_EVIDENCE = {ANY: "rejected", "differs": "differs_p", "rule": "rule_effect_lower", "gain": "gain_lower"}


def monitor_of(variant: dict[str, Any], policy: str) -> dict[str, Any] | None:
    """The settings of a policy's monitor, from a variant's entry in the manifest. Format 1 has none."""
    monitor: dict[str, Any] | None = variant.get("monitors", {}).get(policy)
    return monitor


def has_monitors(variant: dict[str, Any]) -> bool:
    return any(variant.get("monitors", {}).values())


def shows_power(variant: dict[str, Any]) -> bool:
    """Whether the pages give the tests' results. A replay is about rules, unless it has a monitor."""
    return not variant["folds"] or has_monitors(variant)


def characteristics(trials: pd.DataFrame, variant: dict[str, Any], policy: str) -> dict[str, float]:
    """One policy's columns of the summary, whose names depend on its hypotheses and looks."""
    shares = {
        str(name): trials[name].eq(True)
        for name in trials
        if str(name).startswith("rejected:") and trials[name].notna().any()
    }
    for name, evidence in _EVIDENCE.items():
        if evidence in trials and trials[evidence].notna().any():
            shares[f"{name}_claimed"] = Claim.of(variant, policy, name).made_in(trials)
    if has_monitors(variant) and len(trials):
        shares["stopped_early"] = _stopped_early(trials, variant, policy)
        for conclusion in CONCLUSIONS:
            shares[f"conclusion:{conclusion}"] = is_reached = trials["conclusion"] == conclusion
            for look in range(1, int(trials["looks"].max()) + 1) if is_reached.any() else ():
                shares[f"conclusion:{conclusion}:{look}"] = is_reached & (trials["looks"] == look)
    return {key: each for name, own in shares.items() for key, each in estimated(name, 1.0 * own).items()}


def hypotheses_in(row: Mapping[str, Any]) -> list[str]:
    """The hypotheses that a policy tested, from its row of the summary."""
    names = [name for name in row if name.startswith("rejected:") and f"{name}_se" in row]
    return [name.removeprefix("rejected:") for name in names if pd.notna(row[name])]


def _stopped_early(trials: pd.DataFrame, variant: dict[str, Any], policy: str) -> pd.Series:
    return (trials["looks"] < _planned_looks(variant, policy)) & ~trials["missed_look"].astype(bool)


def _planned_looks(variant: dict[str, Any], policy: str) -> int:
    monitor = monitor_of(variant, policy)
    return max(len(marks or ()) for marks in monitor["looks"].values()) if monitor else 1


def notes_on_looks(trials: pd.DataFrame, variant: dict[str, Any], policy: str) -> Iterator[str]:
    """Warnings on a monitored policy, each worded to follow the names of the policies concerned."""
    if not monitor_of(variant, policy):
        return
    if len(days := trials["days"][trials["missed_look"].eq(True)]):
        yield (
            f"{len(days)} of {len(trials)} trials could not reach a planned look, and had their final "
            f"analysis on what was known, after up to {amount('months', days.max() / DAYS_A_MONTH)} months. "
            "Enroll more, change `follow_up`, or look sooner."
        )
    if trials.filter(like="rejected:").isna().all(axis=None):
        yield "the monitor tests no hypothesis, so none is ever rejected."
    if (column := f"rejected:{variant['arms'][0]}") in trials and trials[column].eq(True).any():
        yield (
            f"the control won in {trials[column].eq(True).sum()} of {len(trials)} trials. That too counts as "
            "efficacy and as a rejection."
        )
    if _planned_looks(variant, policy) > 1:
        is_corrected = trials.filter(like="estimate_with_overrun").notna().any(axis=None)
        yield (
            "where interim results stop a trial or change its course, the average effect is biased, and too "
            "favourable after a stop for efficacy. Its 95% intervals do not allow for the looks."
        ) + " The analysis's estimate is median-unbiased, and its interval does." * bool(is_corrected)
    if len(variant["study"]["checkpoints"]) > 1 and variant["study"].get("rule", True):
        yield (
            "a checkpoint is no longer a shorter trial, which would have had other looks. So checkpoints "
            "cannot say how many patients would match the reference."
        )
