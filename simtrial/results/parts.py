"""One file in `events/` is one finished trial: its log, with its other figures in the footer.

So a single rename commits a trial, and the other tables can always be rebuilt.
"""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

_FOOTER_KEY = b"simtrial"
_FILE_NAME = re.compile(r"v\d+-p\d+-r\d+(-f\d+)?\.parquet")
TRIALS_A_BLOCK = 200


class TrialKey(NamedTuple):
    """Variants and policies are counted from 0, since their names may not suit a file system."""

    variant: int
    policy: int
    replicate: int
    fold: int | None

    @property
    def file_name(self) -> str:
        fold = "" if self.fold is None else f"-f{self.fold:02}"
        return f"v{self.variant:03}-p{self.policy:03}-r{self.replicate:06}{fold}.parquet"


def pack(events: pa.Table, figures: dict[str, Any]) -> bytes:
    sink = pa.BufferOutputStream()
    repetitive = [field.name for field in events.schema if field.type == pa.string()]
    with pq.ParquetWriter(
        sink, events.schema, use_dictionary=repetitive, write_statistics=["variant", "policy", "replicate"]
    ) as writer:
        writer.write_table(events)
        writer.add_key_value_metadata({_FOOTER_KEY: json.dumps(figures)})
    return bytes(sink.getvalue())


def figures_in(path: Path | pa.BufferReader) -> dict[str, Any] | None:
    """None if the file is missing or damaged."""
    try:
        return dict(json.loads(pq.read_metadata(path).metadata[_FOOTER_KEY]))
    except (OSError, ValueError, KeyError, TypeError):
        return None


def finished_in(folder: Path) -> Iterator[dict[str, Any]]:
    return filter(None, map(figures_in, files_in(folder)))


def files_in(folder: Path) -> list[Path]:
    """Only our own names count: a file-syncing tool's copy of a trial is no further trial."""
    return sorted(path for path in folder.glob("events/*") if _FILE_NAME.fullmatch(path.name))


def same_trial(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two rows of `trials` agree, rounding aside."""
    names = ("screened", "enrolled", "days", "value", "effect_unweighted")
    return all(np.isclose(one[name], other[name], rtol=1e-6, atol=0, equal_nan=True) for name in names)


def replicates_in(folder: Path) -> int:
    return max((int(path.stem.split("-")[2][1:]) + 1 for path in files_in(folder)), default=0)


def join(finished: Iterable[dict[str, Any]]) -> dict[str, pd.DataFrame]:
    """The tables `trials`, `curves` and `boundaries`."""
    remaining = iter(finished)
    # A block at a time, since a row takes far more memory as a dictionary than in a table.
    blocks = [_tables(block) for block in iter(lambda: list(islice(remaining, TRIALS_A_BLOCK)), [])]
    return {
        name: frame([table for block in blocks for table in block[name]])
        for name in ("trials", "curves", "boundaries")
    }


def _tables(block: list[dict[str, Any]]) -> dict[str, list[pa.Table]]:
    rows: dict[str, list[dict[str, Any]]] = {"trials": [], "curves": []}
    boundaries = []
    for figures in block:
        key, grid = figures["key"], figures["grid"]
        rows["trials"].append(key | grid | figures["trial"])
        # In `curves`, `patients` is the checkpoint.
        planned = {"planned_patients" if name == "patients" else name: value for name, value in grid.items()}
        rows["curves"] += [key | planned | point for point in figures["curve"]]
        if points := figures.get("boundary"):
            boundaries.append(
                pa.table({name: [label] * len(points["x"]) for name, label in key.items()} | points)
            )
    return {name: [table_of(each)] for name, each in rows.items()} | {"boundaries": boundaries}


def table_of(rows: list[dict[str, Any]]) -> pa.Table:
    """Variants may differ in their columns."""
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {name: [row.get(name) for row in rows] for name in names}
    return pa.table({name: pa.array(cells) for name, cells in columns.items()})


def frame(tables: list[pa.Table]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame()
    table = pa.concat_tables(tables, promote_options="permissive")
    # Missing numbers are NaN, so a column of nothing but nulls is one of text.
    fields = [
        field.with_type(pa.string()) if pa.types.is_null(field.type) else field for field in table.schema
    ]
    joined: pd.DataFrame = table.cast(pa.schema(fields)).to_pandas()
    return joined
