"""One trial's log as the vidigi animation library reads it."""

import pandas as pd

_DEPARTURE = [("arrival_departure", "depart")]
# vidigi shows a patient at the last place named. Screeners have no identity here, so every place is a queue.
_PLACES = {
    "arrived": [("arrival_departure", "arrival"), ("queue", "waiting")],
    "screening_started": [("queue", "screening")],
    "screened": [("queue", "awaiting_randomization")],
    "randomized": [("queue", "follow_up")],
    "excluded": _DEPARTURE,
    "outcome": _DEPARTURE,
    "dropped_out": _DEPARTURE,
    "censored": _DEPARTURE,
}


def for_vidigi(log: pd.DataFrame) -> pd.DataFrame:
    rows = log[log["event"].isin(_PLACES)]
    # A second randomization leaves a patient in follow-up.
    rows = rows[~(rows.duplicated(["patient", "event"]) & rows["event"].eq("randomized"))]
    return pd.DataFrame(
        [
            (int(patient), site, event_type, place, time, None, replicate)
            for patient, site, event, time, replicate in rows[
                ["patient", "site", "event", "time", "replicate"]
            ].itertuples(index=False)
            for event_type, place in _PLACES[event]
        ],
        columns=["entity_id", "pathway", "event_type", "event", "time", "resource_id", "run_number"],
    ).astype({"resource_id": float})
