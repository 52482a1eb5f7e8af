"""`batches/`: a file holds the rows of a few seconds' trials, and the checksums of their logs.

It is written after those logs, so one rename commits the batch. Every table can be rebuilt from these files.
"""

import io
import json
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from simtrial.engine.log import Transcript
from simtrial.results import logs
from simtrial.results.order import Order, TrialKey

FOLDER = "batches"
TABLES = ("trials", "curves", "boundaries", "sampling")
"""The tables of every finished run. Any further table that trials give is written beside them."""
# A row takes far more memory as a dictionary than in a table.
MOST_LOOSE_ROWS = 2000
_FILE_NAME = re.compile(r"\d+\.zip")
_HEADER = "batch.json"

Row = dict[str, Any]


class Batch(NamedTuple):
    identity: str
    """The identity of the study and the release that made the batch."""
    span: range
    """Its trials' positions in the run's order."""
    logged_until: int
    """The trials before this position have logs."""
    checksums: dict[str, int]
    """The checksums of the batch's files in `events/`."""
    tables: dict[str, pa.Table]
    """The trials' tables, each with the column `position`."""

    @property
    def file(self) -> str:
        return f"{FOLDER}/{self.span.start:09}.zip"


class Packer:
    """Gathers consecutive trials into the files of one batch."""

    def __init__(self, identity: str, order: Order, start: int) -> None:
        self._identity, self._order = identity, order
        self.span = range(start, start)
        self._logged_until = start
        self._logs: dict[tuple[int, int], logs.LogFile] = {}
        self._rows: dict[str, list[Row]] = defaultdict(list)
        self._blocks: dict[str, list[pa.Table]] = defaultdict(list)

    def add(self, key: TrialKey, grid: Row, tables: Mapping[str, list[Row]], log: Transcript | None) -> None:
        position, labels = self.span.stop, self._order.labels(key)
        for name, rows in tables.items():
            if not rows:
                continue
            if len(self._rows[name]) >= MOST_LOOSE_ROWS:
                self._blocks[name].append(table_of(self._rows.pop(name)))
            # In `curves`, say, `patients` is the checkpoint.
            planned = {f"planned_{each}" if each in rows[0] else each: value for each, value in grid.items()}
            lead = {"position": position} | labels | planned
            self._rows[name] += [lead | row for row in rows]
        if log is not None:
            if key[:2] not in self._logs:
                self._logs[key[:2]] = logs.LogFile(key)
            self._logs[key[:2]].add(labels, log)
            self._logged_until = position + 1
        self.span = range(self.span.start, position + 1)

    def files(self) -> dict[str, bytes]:
        """The batch's files by their paths in the folder, in the order in which to write them."""
        if not self.span:
            return {}
        events = {f"{logs.FOLDER}/{file.name}": file.close() for file in self._logs.values()}
        tables = {name: _stacked([*self._blocks[name], table_of(rows)]) for name, rows in self._rows.items()}
        checksums = {name: zlib.crc32(content) for name, content in events.items()}
        batch = Batch(self._identity, self.span, self._logged_until, checksums, tables)
        return events | {batch.file: _pack(batch)}


def _pack(batch: Batch) -> bytes:
    header = batch._asdict() | {"span": [batch.span.start, batch.span.stop], "tables": list(batch.tables)}
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_HEADER, json.dumps(header))
        for name, table in batch.tables.items():
            with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
                writer.write_table(table)
            archive.writestr(f"{name}.arrows", bytes(sink.getvalue()))
    return content.getvalue()


def unpack(content: bytes) -> Batch:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        header = json.loads(archive.read(_HEADER))
        streams = {name: archive.read(f"{name}.arrows") for name in header["tables"]}
    tables = {name: pa.ipc.open_stream(stream).read_all() for name, stream in streams.items()}
    return Batch(**header | {"span": range(*header["span"]), "tables": tables})


def read(path: Path) -> Batch | None:
    """Reads a batch's file, or gives None if it is damaged."""
    content = path.read_bytes()
    try:
        return unpack(content)
    except Exception:  # Damage shows as one of many errors, by where it falls.
        return None


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob(f"{FOLDER}/*") if _FILE_NAME.fullmatch(path.name))


def found_in(folder: Path) -> list[Batch]:
    """The undamaged batches, in order. One that overlaps another was brought back by a backup or the like."""
    found: list[Batch] = []
    for path in files_in(folder):
        batch = read(path)
        if batch and path == folder / batch.file and not (found and batch.span.start < found[-1].span.stop):
            found.append(batch)
    return found


def has_its_logs(batch: Batch, folder: Path) -> bool:
    return all(
        (folder / name).is_file() and zlib.crc32((folder / name).read_bytes()) == checksum
        for name, checksum in batch.checksums.items()
    )


def finished_in(folder: Path, order: Order) -> tuple[dict[str, pd.DataFrame], list[Path]]:
    """The tables and logs of an unfinished run."""
    whole = [batch for batch in found_in(folder) if has_its_logs(batch, folder)]
    return join(whole, order), sorted(folder / name for batch in whole for name in batch.checksums)


def join(batches: Iterable[Batch], order: Order) -> dict[str, pd.DataFrame]:
    """Each table, sorted by variant, policy, replicate and fold."""
    blocks = defaultdict(list)
    for batch in sorted(batches, key=lambda batch: batch.span.start):
        for name, table in batch.tables.items():
            blocks[name].append(table)
    variants, policies = np.array([key[:2] for key in order.first_replicate]).T
    joined = {}
    for name, tables in blocks.items():
        table = _stacked(tables)
        places = table["position"].to_numpy() % len(variants)
        joined[name] = frame(
            table.drop_columns("position").take(np.lexsort((policies[places], variants[places])))
        )
    return joined


def table_of(rows: list[Row]) -> pa.Table:
    """An Arrow table of rows that may differ in their columns, as those of variants do."""
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table({name: pa.array([row.get(name) for row in rows]) for name in names})


def rows_of(columns: Mapping[str, list[Any]]) -> list[Row]:
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def frame(table: pa.Table) -> pd.DataFrame:
    # Missing numbers are NaN, so a column of nothing but nulls is one of text.
    fields = [
        field.with_type(pa.string()) if pa.types.is_null(field.type) else field for field in table.schema
    ]
    joined: pd.DataFrame = table.cast(pa.schema(fields)).to_pandas()
    return joined


def _stacked(tables: list[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables, promote_options="permissive")
