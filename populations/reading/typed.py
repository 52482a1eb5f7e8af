"""Formats that store names and types: DataFrames, Parquet, Stata, SPSS and SAS."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from populations.reading import cells
from populations.reading.extract import Extract, Notes, locate_columns, tabulate
from populations.reading.limits import MOST_ROWS, check_size

_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def read_frame(frame: pd.DataFrame, wanted: Sequence[str]) -> Extract:
    """Rows are counted from 1, as the viewers of these formats count them."""
    check_size(len(frame), MOST_ROWS, "rows")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    places = locate_columns(list(frame.columns), wanted)
    columns = {name: frame.iloc[:, place].array for name, place in places.items()}
    return Extract(table=tabulate(dict(columns), range(1, len(frame) + 1)))


def read_parquet(path: Path, wanted: Sequence[str]) -> Extract:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        check_size(file.metadata.num_rows, MOST_ROWS, "rows")
        names = file.schema_arrow.names
        chosen = [names[place] for place in locate_columns(names, wanted).values()]
        return read_frame(file.read(chosen).to_pandas(ignore_metadata=True), wanted)


def read_statistical(
    path: Path, form: str, wanted: Sequence[str], encoding: str | None, notes: Notes
) -> Extract:
    # Not pandas, which reads a transport file's 0 as 5.4e-79.
    import pyreadstat

    read = getattr(pyreadstat, _READERS[form])
    options = {"encoding": encoding} if encoding and form != "SPSS portable" else {}
    _, about = read(str(path), metadataonly=True, **options)
    check_size(about.number_rows or 0, MOST_ROWS, "rows")
    stored = {name: about.column_names[at] for name, at in locate_columns(about.column_names, wanted).items()}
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
