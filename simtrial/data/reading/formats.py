"""Detect a file's format, and read those that store types: DataFrames, Parquet, Stata, SPSS and SAS."""

import codecs
import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.delimited import read_delimited
from simtrial.data.reading.extract import (
    MOST_BYTES,
    MOST_ROWS,
    Extract,
    ReadingNotes,
    check_size,
    locate_columns,
    locate_others,
    tabulate,
)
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

_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_ICONV_NAMES = {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}
_TRANSPORT_RECORD = 80
_TRANSPORT_MEMBER = re.compile(
    rb"HEADER RECORD\*{7}MEMB(?:ER|V8) .{133}SAS {5}(\w*?)(?: |SASDATA)", re.DOTALL
)


def read_file(
    path: Path,
    wanted: Sequence[str],
    *,
    encoding: str | None,
    sheet: str | int | None,
    notes: ReadingNotes,
    header_only: bool = False,
) -> tuple[Extract, str]:
    """Return the wanted columns, and the file's hash. With `header_only`, the rows may be left unread."""
    content = _contents(path)
    for signature, description in _UNREAD.items():
        if content.startswith(signature):
            raise InputError(f"it is {description}, which cannot be read. Save its table as CSV.")
    signed = (name for signature, name in _SIGNATURES.items() if content.startswith(signature))
    form = next(signed, _UNSIGNED.get(path.suffix.lower(), "text"))
    if sheet is not None and form != "workbook":
        raise InputError("it is not a workbook, so it has no sheets. Remove `sheet`.")
    if form == "text":
        extract = read_delimited(content, wanted, encoding, notes, header_only)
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


def read_frame(frame: pd.DataFrame, wanted: Sequence[str]) -> Extract:
    """Extract the wanted columns, counting rows from 1 as the viewers of these formats do."""
    check_size(len(frame), MOST_ROWS, "rows")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    places = _locate(list(frame.columns), wanted)
    columns = {name: frame.iloc[:, place].array for name, place in places.items()}
    table = tabulate(dict(columns), range(1, len(frame) + 1))
    return Extract(
        table=table[list(wanted)], others=table.drop(columns=list(wanted)), header=list(frame.columns)
    )


def _locate(header: Sequence[object], wanted: Sequence[str]) -> dict[str, int]:
    return locate_columns(header, wanted) | locate_others(header, wanted)


def read_parquet(path: Path, wanted: Sequence[str]) -> Extract:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        check_size(file.metadata.num_rows, MOST_ROWS, "rows")
        names = file.schema_arrow.names
        chosen = [names[place] for place in _locate(names, wanted).values()]
        return replace(read_frame(file.read(chosen).to_pandas(ignore_metadata=True), wanted), header=names)


def read_statistical(
    path: Path, form: str, wanted: Sequence[str], encoding: str | None, notes: ReadingNotes
) -> Extract:
    # Not pandas, which reads a transport file's 0 as 5.4e-79.
    import pyreadstat

    read = getattr(pyreadstat, _READERS[form])
    options = {"encoding": _iconv_name(encoding)} if encoding and form != "SPSS portable" else {}
    if form == "SAS transport":
        _check_transport(path.read_bytes(), notes)
    declared = {"user_missing": True} if form == "SPSS" else {}
    _, about = read(str(path), metadataonly=True, **options, **declared)
    check_size(about.number_rows or 0, MOST_ROWS, "rows")
    header = about.column_names
    stored = {name: about.column_names[at] for name, at in _locate(about.column_names, wanted).items()}
    for name in wanted:
        if spans := about.missing_ranges.get(stored[name]):
            codes = (" to ".join(dict.fromkeys(map(cells.spell, (s["lo"], s["hi"])))) for s in spans)
            notes.facts.append(f"The file itself declares {cells.listing(codes)} missing in {name!r}.")
    frame, about = read(str(path), usecols=list(stored.values()), row_limit=MOST_ROWS + 1, **options)
    for name in stored.values():
        if about.readstat_variable_types[name] == "float" and frame[name].dtype.kind == "f":
            frame[name] = frame[name].astype("float32")
    extract = replace(read_frame(frame, wanted), header=header)
    for name, original in stored.items():
        extract.variable_labels[name] = about.column_names_to_labels.get(original) or ""
        labels = about.variable_value_labels.get(original, {})
        extract.value_labels[name] = {
            cells.tidy(code): cells.spell(cells.tidy(label)) for code, label in labels.items()
        }
    notes.facts.append(f"The file is in {form} format.")
    return extract


def _iconv_name(encoding: str) -> str:
    """Return iconv's name for an encoding, since pyreadstat does not know all of Python's."""
    name = codecs.lookup(encoding).name
    return _ICONV_NAMES.get(name, name.replace("iso8859", "iso-8859").replace("_", "-"))


def _check_transport(content: bytes, notes: ReadingNotes) -> None:
    """Check a SAS transport file, which states no row count, so that any excess is read as rows."""
    members = [name.decode() for name in _TRANSPORT_MEMBER.findall(content)]
    if len(members) > 1:
        raise InputError(
            f"it holds {len(members)} data sets ({cells.listing(members)}), and only a transport file with "
            "one can be read. Export the trial's data set to a file of its own."
        )
    if len(content) % _TRANSPORT_RECORD:
        notes.warnings.append("The file ends in mid-record, so it may have been cut short. Copy it again.")
