"""The account of what was read, which is shown before a run."""

from typing import Literal

import numpy as np
import pandas as pd

from populations.reading import cells
from populations.reading.extract import Notes
from simtrial.contracts import Account, Floats, Records

TableRow = dict[str, str | int | float | None]

_ROWS_LISTED = 5


def outcome_type(outcome: Floats) -> Literal["binary", "count", "continuous"]:
    if np.isin(outcome, (0, 1)).all():
        return "binary"
    return "count" if (outcome >= 0).all() and not (outcome % 1).any() else "continuous"


def write_account(
    records: Records, notes: Notes, *, source: str, sha256: str, outcome: str, better: str
) -> Account:
    kept, left_out = len(records.arm), sum(map(len, notes.left_out.values()))
    described = {"binary": "0 or 1", "count": "a whole number", "continuous": "continuous"}
    facts = [
        f"Of {kept + left_out:,} rows, {kept:,} were kept and {left_out:,} left out.",
        *notes.facts,
        f"The outcome {outcome!r} is {described[outcome_type(records.outcome)]}, and {better} is better.",
    ]
    if notes.missing_marks:
        marks = "; ".join(
            f"{cells.listing(found)} in {name!r}" for name, found in notes.missing_marks.items()
        )
        facts.append(f"Besides empty cells, these were read as missing: {marks}.")
    tables = {
        "Rows left out": [_left_out(reason, rows) for reason, rows in notes.left_out.items()],
        "Arms": [
            _arm(name, records.outcome[records.arm == arm], notes) for arm, name in enumerate(records.arms)
        ],
        "Covariates": [_covariate(str(name), values) for name, values in records.covariates.items()],
    }
    tables = {title: rows for title, rows in tables.items() if rows}
    return Account(source=source, sha256=sha256, facts=facts, tables=tables, warnings=notes.warnings)


def _left_out(reason: str, rows: list[int]) -> TableRow:
    first = ", ".join(map(str, rows[:_ROWS_LISTED])) + (", ..." if len(rows) > _ROWS_LISTED else "")
    return {"reason": reason, "rows": len(rows), "which": first}


def _arm(name: str, outcome: Floats, notes: Notes) -> TableRow:
    return {
        "arm": name,
        "patients": len(outcome),
        "mean outcome": float(outcome.mean()),
        "standard deviation": float(outcome.std(ddof=1)),
        "left out": notes.without_outcome[name],
    }


def _covariate(name: str, values: "pd.Series") -> TableRow:
    if values.dtype == "category":
        kind, span = "category", cells.listing(values.cat.categories)
    else:
        kind, span = "number", f"{values.min():.6g} to {values.max():.6g}"
    return {"covariate": name, "type": kind, "missing": int(values.isna().sum()), "values": span}
