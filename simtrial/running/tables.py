"""Build a finished run's tables and summary from its batches."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from simtrial.results import batches
from simtrial.results.batches import Batch
from simtrial.results.folder import write_manifest, write_whole
from simtrial.results.manifest import Manifest
from simtrial.results.order import Order
from simtrial.results.stored import Results
from simtrial.results.text import spreadsheet_text
from simtrial.study.definition import Study, plans_of

_LABELS = {"variant": "string", "policy": "string", "replicate": "int64"}


def write_tables(folder: Path, manifest: Manifest, study: Study, stored: list[Batch]) -> Results:
    """Write the tables and the summary, and last the manifest, which says that the run is complete."""
    tables = dict.fromkeys(batches.TABLES, pd.DataFrame()) | batches.join(stored, Order(manifest))
    if "recommended" in tables:
        tables["sampling"] = _sampling(study, tables.pop("recommended"))
    names = list(tables)
    for name in names:
        write_whole(folder / f"{name}.parquet", _parquet(tables.pop(name)))
    results = Results(folder, manifest | {"complete": True, "tables": names}, study)
    text = spreadsheet_text(results.summary)
    # Without the byte order mark, Excel reads a CSV file in the local code page.
    write_whole(folder / "summary.csv", text.encode("ascii" if text.isascii() else "utf-8-sig"))
    write_manifest(folder, results.manifest)
    return results


def _parquet(table: pd.DataFrame) -> bytes:
    if table.columns.empty:  # DuckDB, among others, cannot open a file with no columns.
        table = pd.DataFrame(columns=list(_LABELS)).astype(_LABELS)
    return table.to_parquet(index=False, write_page_checksum=True)


def _sampling(study: Study, recommended: pd.DataFrame) -> pd.DataFrame:
    """Compare the policies within each fold, which no one trial's row can do."""
    folds: dict[tuple[str, int, int], dict[str, Any]] = defaultdict(dict)
    for trial in recommended.to_dict("records"):
        folds[trial["variant"], trial["replicate"], trial["fold"]][trial["policy"]] = trial["arms"]
    plans = {plan.variant: plan for plan in plans_of(study)}
    rows = [
        row
        for (variant, replicate, fold), arms in folds.items()
        for row in plans[variant].source.sampling_rows(plans[variant], replicate, fold, arms)
    ]
    return batches.frame(batches.table_of(rows))
