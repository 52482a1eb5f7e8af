"""The report's table of the study's settings, and how any table's cells may wrap."""

import json
import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from simtrial.results.comparison import TextTable


def study_table(study: Mapping[str, Any], *, has_horizon: bool) -> TextTable:
    """A row for each table of the study file."""
    tables: dict[str, Any] = {
        "study": {key: value for key, value in study.items() if not isinstance(value, dict)}
    }
    for name, table in study.items():
        if name == "policies":
            tables |= {f"policies.{policy}": keys for policy, keys in table.items()}
        elif name == "operations":
            tables[name] = {key: value for key, value in table.items() if key != "sites"}
            tables |= {f"operations.sites.{n}": site for n, site in enumerate(table["sites"])}
        elif isinstance(table, dict) and table:
            tables[name] = table
    rows = [[name, _keys(table, "; ")] for name, table in tables.items()]
    title = "Every setting, defaults included. Times are in days, and rates are per day."
    exception = " The population's horizon, changes and hazards are in the unit that its “per” names."
    return TextTable(title + exception * has_horizon, ["table", "keys"], rows)


def unbreakable(cell: str) -> list[str]:
    """A cell's parts. A line may break before an interval or its open end, but not within a figure."""
    return re.split(r" (?=[(\[])|(?<= to) (?=over)", cell)


def _keys(table: Mapping[str, Any], separator: str) -> str:
    # The page travels, and where the author keeps the data is no business of its readers.
    shown = {key: PurePath(str(value)).name if key == "file" else value for key, value in table.items()}
    return separator.join(f"{key} = {_setting(value)}" for key, value in shown.items())


def _setting(value: Any) -> str:
    match value:
        case {"kind": "fixed", "days": days}:
            return _setting(days)
        case dict():
            return f"{{{_keys(value, ', ')}}}"
        case list():
            return f"[{', '.join(map(_setting, value))}]"
        case float():
            return f"{value:.12g}"
    return json.dumps(value, ensure_ascii=False)
