"""Evaluate the formulas of `[operations]` for each patient."""

from typing import Any

import numpy as np
import pandas as pd

from simtrial.contracts import Flags, Floats, Formula
from simtrial.errors import InputError

SITE = "site"


def eligible(test: Formula | None, patients: pd.DataFrame, recorded: pd.DataFrame | None = None) -> Flags:
    """Say who is eligible. A real patient is not if the test needs a value that was only imputed."""
    if test is None:
        return np.ones(len(patients), dtype=bool)
    verdicts = test(patients)
    if not np.isin(verdicts, (0, 1)).all():
        raise InputError(f'{test.text!r} is not true or false. Write a test, such as "age >= 18".')
    passed = verdicts.astype(bool)
    return passed if recorded is None else passed & ~unjudgeable(test, recorded)


def unjudgeable(test: Formula, recorded: pd.DataFrame) -> Flags:
    return recorded[test.columns_used(recorded)].isna().any(axis=1).to_numpy(bool)


def chances(formula: Formula, patients: pd.DataFrame) -> Floats:
    values = formula(patients)
    if (outside := values[(values < 0) | (values > 1)]).size:
        raise InputError(
            f"{formula.text!r} gives {outside[0]:.3g}. A chance lies from 0 to 1: "
            "write 10% as 0.1, and bound a formula with min and max."
        )
    return values


def levels(factor: str, patients: pd.DataFrame) -> list[Any]:
    """Return each patient's level of a covariate or formula that randomization balances."""
    column = patients[factor] if factor in patients.columns else Formula(factor)(patients)
    return list(column.tolist())
