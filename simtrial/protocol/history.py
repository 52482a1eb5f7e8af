"""Tabulate what is known of patients when their second randomization falls due."""

import pandas as pd

from simtrial.contracts import Floats, Integers, Setting
from simtrial.contracts.second_stage import FIRST, first_arms


def history_of(covariates: pd.DataFrame, first: Integers, readings: Floats, setting: Setting) -> pd.DataFrame:
    """Return the table that `SecondStage.selects` reads. `readings` are patients by the leading visits."""
    visits = setting.visits[: setting.second_stage.after + 1]
    known = {visit.name: readings[:, position] for position, visit in enumerate(visits)}
    return covariates.assign(**known, **{FIRST: first_arms(first, setting.arms)})
