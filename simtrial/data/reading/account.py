"""Write the account of what was read, which is shown before a run."""

import numpy as np
import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.extract import ReadingNotes, TableRow
from simtrial.data.reading.follow_up import follow_up_tables, log_rank_fact
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.strata import stratum_weights
from simtrial.data.table import Account, PatientTable
from simtrial.outcomes import Outcome, SurvivalOutcome
from simtrial.stats.arrays import Floats

_ROWS_LISTED = 5


def write_account(
    records: PatientTable,
    notes: ReadingNotes,
    keys: TableKeys,
    *,
    source: str,
    sha256: str,
    kind: Outcome,
) -> Account:
    unused = {
        why: own
        for why, rows in notes.left_out.items()
        if (own := [row for row in rows if row not in notes.readings_from])
    }
    left_out = sum(map(len, unused.values()))
    kept = len(records.arm) + sum(map(len, notes.left_out.values())) - left_out
    better = f"a {keys.better} utility" if keys.utilities else keys.better
    facts = [
        f"Of {kept + left_out:,} rows, {kept:,} were kept and {left_out:,} left out.",
        *notes.facts,
        f"The outcome {keys.outcome!r} runs from {_span(records.outcome)}, and {better} is better.",
    ]
    if isinstance(kind, SurvivalOutcome):
        facts += [
            f"It is a time to an event, in {kind.per}s (to change that, set `per`). An arm's value is its "
            f"restricted mean: the mean time without an event in the first {kind.horizon:g} {kind.per}s.",
            log_rank_fact(records),
        ]
        by_arm = follow_up_tables(records, kind, notes)
    else:
        facts.append(
            f"It is taken for {'an' if kind.kind[0] in 'aeiou' else 'a'} {kind.kind} outcome, which "
            f"estimators such as `glm` model on the {kind.scale.name} scale."
            + " To change that, set `outcome_type`."
            * (not (keys.exposure or keys.levels))
        )
        if keys.exposure:
            unit = "unit" if keys.exposure_unit == 1 else f"{keys.exposure_unit:g} units"
            facts.append(
                f"Every mean is a rate: the events for each {unit} of {keys.exposure!r}. That assumes that a "
                "patient's rate is steady, and has no bearing on how long they were followed."
            )
        if keys.utilities:
            facts.append("Every mean is a mean of `utilities`.")
        by_arm = {"Arms": [_arm(records, kind, arm, notes) for arm in range(len(records.arms))]}
    if notes.missing_marks:
        marks = "; ".join(
            f"{cells.listing(found)} in {name!r}" for name, found in notes.missing_marks.items()
        )
        facts.append(f"Besides empty cells, these were read as missing: {marks}.")
    tables = {
        "Rows left out": [_left_out(reason, rows) for reason, rows in unused.items()],
        **by_arm,
        "Covariates": [
            _covariate(str(name), values) for name, values in records.covariates.items() if keys.baseline
        ],
    }
    tables = {title: rows for title, rows in tables.items() if rows}
    return Account(source=source, sha256=sha256, facts=facts, tables=tables, warnings=notes.warnings)


def _left_out(reason: str, rows: list[int]) -> TableRow:
    first = ", ".join(map(str, rows[:_ROWS_LISTED])) + (", ..." if len(rows) > _ROWS_LISTED else "")
    return {"reason": reason, "rows": len(rows), "which": first}


def _span(values: "Floats | pd.Series") -> str:
    return f"{values.min():.6g} to {values.max():.6g}"


def _arm(records: PatientTable, kind: Outcome, arm: int, notes: ReadingNotes) -> TableRow:
    name, own = records.arms[arm], records.arm == arm
    outcome, weights = kind.utility(records.outcome[own]), stratum_weights(records)[own]
    mean = np.average(outcome, weights=weights)
    variance = np.average((outcome - mean) ** 2, weights=weights) * len(outcome) / (len(outcome) - 1)
    figures: TableRow = {"mean outcome": float(mean), "standard deviation": float(np.sqrt(variance))}
    if records.exposure is not None:
        exposure = records.exposure[own]
        rate = float(mean / np.average(exposure, weights=weights))
        figures = {"events": int(outcome.sum()), "exposure": float(exposure.sum()), "rate": rate}
    return {
        "arm": name,
        "patients": len(outcome),
        **figures,
        "left out" if records.unfinished is None else "no outcome": notes.without_outcome[name],
    }


def _covariate(name: str, values: "pd.Series") -> TableRow:
    if values.dtype == "category":
        kind, span = "category", cells.listing(values.cat.categories)
    else:
        kind, span = "number", _span(values)
    return {"covariate": name, "type": kind, "missing": int(values.isna().sum()), "values": span}
