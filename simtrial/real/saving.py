"""Write a real trial's analysis to a folder. One analysis never replaces another, which may be on record."""

import json
import math
import pickle
import warnings
from pathlib import Path
from typing import Any

from simtrial.errors import InputError
from simtrial.report.real.rule import rule_text
from simtrial.results.findings import Findings
from simtrial.results.folder import locked, write_whole

FILE_NAME = "analysis.json"


def check_usable(folder: Path) -> None:
    if folder.is_file():
        raise InputError(f"cannot write to {folder} (it is a file). Name a new or empty folder.")
    if not (folder / FILE_NAME).exists() and (names := sorted(path.name for path in folder.glob("[!.]*"))):
        raise InputError(f"{folder} holds something else ({names[0]}). Name a new or empty folder.")


def save(found: Findings, folder: Path) -> None:
    from simtrial.report.real.page import report_of  # Matplotlib is slow to import.

    stored = {
        "sha256": found.account.sha256,
        "row": _valid(found.row),
        "looks": [_valid(look) for look in found.looks],
        "tree": [_valid(leaf) for leaf in found.rule.tree.rows()] if found.rule else [],
    }
    text = json.dumps(stored, indent=1, default=lambda cell: cell.item()).encode()
    with locked(folder):
        if (folder / FILE_NAME).exists() and (folder / FILE_NAME).read_bytes() != text:
            raise InputError(f"{folder} holds a different analysis. Name a new folder.")
        write_whole(folder / FILE_NAME, text)
        write_whole(folder / "report.html", report_of(found))
        try:
            if found.rule:
                write_whole(folder / "rule.txt", rule_text(found).encode())
                write_whole(folder / "rule.pickle", pickle.dumps(found.rule))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            warnings.warn(
                f"The full rule could not be saved ({error}). Use `simtrial.analyse`.", stacklevel=1
            )


def _valid(row: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity."""
    return {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in row.items()}
