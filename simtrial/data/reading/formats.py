"""Opens a file in whichever format it has."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from simtrial.data.reading.delimited import read_delimited
from simtrial.data.reading.extract import Extract, Notes
from simtrial.data.reading.limits import MOST_BYTES, check_size
from simtrial.data.reading.typed import read_parquet, read_statistical
from simtrial.data.reading.workbook import read_workbook
from simtrial.errors import InputError, suggest

# Contents come before the name, since many an ".xls" export is really text.
_SIGNATURES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1": "Parquet",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"HEADER RECORD*******LIB": "SAS transport",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
}
_UNSIGNED = {".dta": "Stata", ".por": "SPSS portable"}
_UNREAD = {
    b"\x1f\x8b": "compressed, or an R data file",
    b"\xfd7zXZ": "compressed, or an R data file",
    b"%PDF": "a PDF document",
    b"**COMPRESSED**": "a SAS CPORT file",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
}


def read_file(
    path: Path, wanted: Sequence[str], *, encoding: str | None, sheet: str | int | None, notes: Notes
) -> tuple[Extract, str]:
    """The wanted columns, and the file's hash."""
    content = _contents(path)
    for signature, description in _UNREAD.items():
        if content.startswith(signature):
            raise InputError(f"it is {description}, which cannot be read. Save its table as CSV.")
    signed = (name for signature, name in _SIGNATURES.items() if content.startswith(signature))
    form = next(signed, _UNSIGNED.get(path.suffix.lower(), "text"))
    if sheet is not None and form != "workbook":
        raise InputError("it is not a workbook, so it has no sheets. Remove `sheet`.")
    if form == "text":
        extract = read_delimited(content, wanted, encoding, notes)
    else:
        try:
            if form == "workbook":
                extract = read_workbook(content, wanted, sheet, notes)
            elif form == "Parquet":
                extract = read_parquet(path, wanted)
            else:
                extract = read_statistical(path, form, wanted, encoding, notes)
        except InputError:
            raise
        except Exception as error:  # Each library has errors of its own for a damaged file.
            raise InputError(
                f"it cannot be read as a {form} file ({error}). It may be damaged, protected by a password "
                "or in need of `encoding`. Save it again, or as CSV."
            ) from error
    return extract, hashlib.sha256(content).hexdigest()


def content_hash(table: pd.DataFrame) -> str:
    return hashlib.sha256(table.to_csv(lineterminator="\n").encode(errors="replace")).hexdigest()


def _contents(path: Path) -> bytes:
    try:
        if not path.exists():
            neighbours = sorted(other.name for other in path.parent.glob(f"*{path.suffix}"))
            hint = suggest(path.name, neighbours) if neighbours else "Check the path."
            raise InputError(f"there is no such file in {path.parent}. {hint}")
        if not path.is_file():
            raise InputError("it is not a file. Name the file that holds the table.")
        check_size(path.stat().st_size, MOST_BYTES, "bytes")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be opened ({error.strerror}). Check its path and permissions.") from None
    if not content.strip():
        raise InputError("it is empty. Name the file that holds the table.")
    return content
