"""Write a simulated trial's log as the patient file that a real trial would keep."""

import math
from collections.abc import Iterable

import pandas as pd

from simtrial.real.columns import CENSORED, SECOND_ARM, column_of, time_column_of
from simtrial.results.manifest import Manifest, variant_of


def stored_patient_file(
    log: pd.DataFrame, manifest: Manifest, variant: str | None, until: float | None
) -> pd.DataFrame:
    described = variant_of(manifest, variant)
    has_censoring = "horizon" in described.get("outcome", {})
    visits = [visit["name"] for visit in described.get("visits", ())]
    return patient_file_of(
        log,
        described["covariates"],
        visits,
        has_censoring=has_censoring,
        has_second=bool(described.get("second")),
        until=until,
    )


def patient_file_of(
    log: pd.DataFrame,
    covariates: Iterable[str],
    visits: Iterable[str] = (),
    *,
    has_censoring: bool,
    has_second: bool = False,
    until: float | None = None,
) -> pd.DataFrame:
    """Return the file as it stood at the end of the day `until`, by default when the trial was over."""
    log = log[(log["time"] <= (math.inf if until is None else until)) & log["patient"].notna()]
    log = log.set_index(log["patient"].astype(int))
    if has_second:
        is_again = log["stage"].isin([2])
        log, again = log[~is_again], log["arm"][is_again]
    screened = log[log["event"] == "screened"]

    def at(*events: str) -> pd.DataFrame:
        return log[log["event"].isin(events)].reindex(screened.index)

    arrived, randomized, ended = at("arrived"), at("randomized"), at("outcome", "censored", "dropped_out")
    columns = {
        "patient": screened.index.to_series(),
        "site": screened["site"],
        "screened_on": screened["time"],
        **{column_of(name): arrived[f"x_{name}"] for name in covariates},
        "enroll_probability": screened["enroll_probability"].fillna(0.0),
        "offered": (~at("excluded")["reason"].isin(["ineligible", "policy"])).astype(int),
        "randomized_on": randomized["time"],
        "arm": randomized["arm"],
        "arm_probability": randomized["arm_probability"],
    }
    for visit in visits:
        made = log[(log["event"] == "measured") & (log["visit"] == visit)].reindex(screened.index)
        columns |= {time_column_of(visit): made["time"], column_of(visit): made["outcome"]}
    if has_second:
        columns[SECOND_ARM] = again.reindex(screened.index)
    columns |= {"outcome_on": ended["time"], "outcome": ended["outcome"]}
    if has_censoring:
        columns[CENSORED] = (ended["event"] != "outcome").astype("Int64").where(ended["outcome"].notna())
    return pd.DataFrame(columns).reset_index(drop=True)
