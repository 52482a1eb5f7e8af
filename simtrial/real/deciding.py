"""Fill in the undecided rows of a patient file."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from simtrial.contracts.validation import plug_in_at_fault
from simtrial.data.reading import cells
from simtrial.engine.threads import one_thread
from simtrial.real.coins import SecretKey
from simtrial.real.columns import SECOND_ARM, TIMES, column_of
from simtrial.real.designs import chosen_design
from simtrial.real.patient_file import Day, header_of, read_patient_file
from simtrial.real.trial import RealTrial
from simtrial.results.text import defused, undefused
from simtrial.study.definition import Study


def decide(
    data: str | Path | pd.DataFrame,
    study: Study | str | Path,
    policy: str | None = None,
    *,
    key: str | Path | bytes,
    variant: str | None = None,
    start: Day = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    replicate: int = 0,
) -> pd.DataFrame:
    """Return a copy of a patient file with its undecided rows filled in. Notes on it come as warnings.

    `key` is the secret key's file, or its bytes. docs/reference/patient-file.md describes the rest.
    """
    trial = decided_trial(
        data, study, policy, key, variant, replicate, start=start, sheet=sheet, encoding=encoding
    )
    for note in trial.notes:
        warnings.warn(note, stacklevel=2)
    table = data.copy() if isinstance(data, pd.DataFrame) else _typed(trial)
    names = {cells.key(name): name for name in table.columns}
    for name, answers in _answers(trial).items():
        column = table[own := names[cells.key(name)]].astype(object)
        column.iloc[trial.file.rows.index.get_indexer(pd.Index(answers))] = list(answers.values())
        is_same_type = name == trial.file.names["randomized_on"] and table[own].dtype.kind in "fM"
        table[own] = column.astype(table[own].dtype) if is_same_type else column.infer_objects()
    return table


def decided_trial(
    data: str | Path | pd.DataFrame,
    study: Study | str | Path,
    policy: str | None,
    key: str | Path | bytes,
    variant: str | None = None,
    replicate: int = 0,
    **reading: Any,
) -> RealTrial:
    secret = SecretKey.read(key)
    plan, chosen = chosen_design(study, policy, variant)
    file = read_patient_file(data, plan, **reading)
    trial = RealTrial(plan, chosen, file, secret, replicate)
    with one_thread(), plug_in_at_fault(chosen):
        trial.run()
    return trial


def decided_text(trial: RealTrial) -> str:
    """Return the decided file as CSV, with every other cell as it was written."""
    table, mark = _cells(trial), trial.file.extract.likely_marks[-1]

    def written(cell: Any) -> str:
        if isinstance(cell, str):
            return cell if (safe := str(defused(cell))) == cell or cells.marks_that_fit(cell) else safe
        return "" if cell is None else cells.spell(float(cell)).replace(".", mark)

    for name, answers in _answers(trial).items():
        table.loc[list(answers), name] = pd.Series(answers, dtype=object)
    text = table.map(written).rename(columns=written)
    return text.to_csv(index=False, lineterminator="\n", sep=";" if mark == "," else ",")


def _answers(trial: RealTrial) -> dict[str, dict[int, Any]]:
    """Return the decided cells by the file's own name for their column, and then by row."""
    columns: dict[str, dict[int, Any]] = {}
    for row, answers in trial.answers.items():
        for name, answer in answers.items():
            columns.setdefault(trial.file.names[name], {})[row] = answer
    return columns


def _cells(trial: RealTrial) -> pd.DataFrame:
    """Return the file's cells, with labels in place of a statistical package's codes."""
    extract = trial.file.extract
    table = extract.table[header_of(extract)].copy()
    for name in (trial.file.names[column] for column in ("site", "arm", *_categories(trial))):
        labels = extract.value_labels.get(name, {})
        table[name] = pd.Series([labels.get(cell, cell) for cell in table[name]], table.index, dtype=object)
    return table


def _categories(trial: RealTrial) -> list[str]:
    covariates = [column_of(name) for name, levels in trial.plan.coding.levels.items() if levels]
    return covariates + [SECOND_ARM] * bool(trial.plan.setting.second)


def _typed(trial: RealTrial) -> pd.DataFrame:
    """Return the file with numbers where the study reads numbers, and the rest as written."""
    file = trial.file
    table = _cells(trial).map(lambda cell: None if cell == "" else undefused(cell)).infer_objects()
    texts = {"patient", "site", "arm", *_categories(trial), *(() if file.calendar.origin is None else TIMES)}
    named = pd.concat([file.covariates, file.readings], axis=1).rename(columns=column_of)
    for name, values in pd.concat([file.rows, named], axis=1).items():
        if name in file.names and name not in texts:
            table[file.names[str(name)]] = values
    return table.reset_index(drop=True)
