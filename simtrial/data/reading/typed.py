"""Formats that store names and types: DataFrames, Parquet, Stata, SPSS and SAS."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.extract import Extract, Notes, locate_columns, locate_others, tabulate
from simtrial.data.reading.limits import MOST_ROWS, check_size
from simtrial.errors import InputError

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


def read_frame(frame: pd.DataFrame, wanted: Sequence[str]) -> Extract:
    """Rows are counted from 1, as the viewers of these formats count them."""
    check_size(len(frame), MOST_ROWS, "rows")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    places = _locate(list(frame.columns), wanted)
    columns = {name: frame.iloc[:, place].array for name, place in places.items()}
    table = tabulate(dict(columns), range(1, len(frame) + 1))
    return Extract(table=table[list(wanted)], others=table.drop(columns=list(wanted)))


def _locate(header: Sequence[object], wanted: Sequence[str]) -> dict[str, int]:
    return locate_columns(header, wanted) | locate_others(header, wanted)


def read_parquet(path: Path, wanted: Sequence[str]) -> Extract:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        check_size(file.metadata.num_rows, MOST_ROWS, "rows")
        names = file.schema_arrow.names
        chosen = [names[place] for place in _locate(names, wanted).values()]
        return read_frame(file.read(chosen).to_pandas(ignore_metadata=True), wanted)


def read_statistical(
    path: Path, form: str, wanted: Sequence[str], encoding: str | None, notes: Notes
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
    stored = {name: about.column_names[at] for name, at in _locate(about.column_names, wanted).items()}
    for name in wanted:
        if spans := about.missing_ranges.get(stored[name]):
            codes = (" to ".join(dict.fromkeys(map(cells.spell, (s["lo"], s["hi"])))) for s in spans)
            notes.facts.append(f"The file itself declares {cells.listing(codes)} missing in {name!r}.")
    frame, about = read(str(path), usecols=list(stored.values()), row_limit=MOST_ROWS + 1, **options)
    for name in stored.values():
        if about.readstat_variable_types[name] == "float" and frame[name].dtype.kind == "f":
            frame[name] = frame[name].astype("float32")
    extract = read_frame(frame, wanted)
    for name, original in stored.items():
        labels = about.variable_value_labels.get(original, {})
        extract.value_labels[name] = {
            cells.tidy(code): cells.spell(cells.tidy(label)) for code, label in labels.items()
        }
    notes.facts.append(f"The file is in {form} format.")
    return extract


def _iconv_name(encoding: str) -> str:
    """pyreadstat knows encodings by iconv's names, and not by all of Python's."""
    name = codecs.lookup(encoding).name
    return _ICONV_NAMES.get(name, name.replace("iso8859", "iso-8859").replace("_", "-"))


def _check_transport(content: bytes, notes: Notes) -> None:
    """The format does not say how many rows it has, so whatever follows them is read as more."""
    members = [name.decode() for name in _TRANSPORT_MEMBER.findall(content)]
    if len(members) > 1:
        raise InputError(
            f"it holds {len(members)} data sets ({cells.listing(members)}), and only a transport file with "
            "one can be read. Export the trial's data set to a file of its own."
        )
    if len(content) % _TRANSPORT_RECORD:
        notes.warnings.append("The file ends in mid-record, so it may have been cut short. Copy it again.")
