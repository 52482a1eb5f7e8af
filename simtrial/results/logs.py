"""`events/`: a file holds consecutive trials of one variant and policy, and is named after the first.

So the folder reads as the same table however the trials fell into batches.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simtrial.engine.log import Transcript, tabulated
from simtrial.errors import InputError
from simtrial.results import manifest as manifests
from simtrial.results.order import TrialKey

FOLDER = "events"
LABELS = ("variant", "policy", "replicate", "fold")
# Enough to spread Parquet's fixed costs, and few enough that reading one trial stays quick.
ROWS_A_GROUP = 20_000
_FILE_NAME = re.compile(r"v\d+-p\d+-r\d+(-f\d+)?\.parquet")

Labels = Mapping[str, Any]


class LogFile:
    """A file of `events/`, as it is built in memory."""

    def __init__(self, first: TrialKey) -> None:
        self.name = _file_name(first)
        self._sink = pa.BufferOutputStream()
        self._writer: pq.ParquetWriter | None = None
        self._waiting: list[tuple[Labels, Transcript]] = []

    def add(self, labels: Labels, log: Transcript) -> None:
        if sum(waiting.rows for _, waiting in self._waiting) >= ROWS_A_GROUP:
            self._write_group()
        self._waiting.append((labels, log))

    def close(self) -> bytes:
        self._write_group().close()
        return bytes(self._sink.getvalue())

    def _write_group(self) -> pq.ParquetWriter:
        table = labelled(self._waiting)
        self._writer = self._writer or pq.ParquetWriter(
            self._sink,
            table.schema,
            use_dictionary=[each.name for each in table.schema if each.type == pa.string()],
            column_encoding={
                each.name: "DELTA_BINARY_PACKED" for each in table.schema if each.type == pa.int64()
            },
            write_statistics=[name for name in LABELS if name in table.column_names],
            write_page_checksum=True,
        )
        self._writer.write_table(table)
        self._waiting = []
        return self._writer


def labelled(trials: Sequence[tuple[Labels, Transcript]]) -> pa.Table:
    table = tabulated([log for _, log in trials])
    owners = np.repeat(np.arange(len(trials)), [log.rows for _, log in trials])
    for place, (name, first) in enumerate(trials[0][0].items()):
        # Arrow is slow to guess a type.
        kind = pa.string() if isinstance(first, str) else pa.int64()
        cells = pa.array([labels[name] for labels, _ in trials], kind)
        table = table.add_column(place, name, cells.take(owners))
    return table


def files_in(folder: Path) -> list[Path]:
    """The log files that a run wrote. A copy made by a file-syncing tool holds no further trial."""
    return sorted(path for path in folder.glob(f"{FOLDER}/*") if _FILE_NAME.fullmatch(path.name))


def log_in(files: list[Path], key: TrialKey) -> pa.Table | None:
    """One trial's log, if one of the sorted `files` holds it."""
    name = _file_name(key)
    begun = [path for path in files if path.name.startswith(name[: name.index("-r")]) and path.name <= name]
    if not begun:
        return None
    fold = [] if key.fold is None else [("fold", "=", key.fold)]
    log = read(begun[-1], filters=[("replicate", "=", key.replicate), *fold])
    return log if len(log) else None


def trials_in(path: Path) -> Iterator[tuple[dict[str, Any], pa.Table]]:
    """Each log in a file, with its trial's labels."""
    table = read(path)
    labels = table.select([name for name in LABELS if name in table.column_names])
    changes = np.flatnonzero(sum(np.diff(column) != 0 for column in labels.columns[2:])) + 1
    for start, stop in pairwise([0, *changes, len(table)]):
        yield labels[start : start + 1].to_pylist()[0], table[start:stop]


def read(source: Path | list[Path], **options: Any) -> pa.Table:
    try:
        return pq.read_table(source, partitioning=None, page_checksum_verification=True, **options)
    except (OSError, ValueError) as error:
        raise damaged(source if isinstance(source, Path) else source[0].parent) from error


def stored_json(path: Path) -> Any:
    """Return what a JSON file of the results holds, or None if there is no such file."""
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError:
        raise damaged(path) from None


def damaged(path: Path) -> InputError:
    folder = path.parents[1] if _FILE_NAME.fullmatch(path.name) else path.parent
    cure = manifests.repeat_the_command(manifests.read(folder))
    return InputError(f"{path} is damaged or missing. {cure} to rebuild it.")


def _file_name(key: TrialKey) -> str:
    fold = "" if key.fold is None else f"-f{key.fold:02}"
    return f"v{key.variant:03}-p{key.policy:03}-r{key.replicate:06}{fold}.parquet"
