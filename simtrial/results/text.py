"""Results for a terminal, a notebook or a spreadsheet. Users' names stay text in each."""

import html
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from tabulate import tabulate

from simtrial.errors import printable
from simtrial.results.comparison import TextTable, comparison_tables
from simtrial.results.manifest import Manifest

WIDTH = 110
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def table_text(table: TextTable, style: str = "simple") -> str:
    rows = [[printable(cell) for cell in row] for row in table.rows]
    return tabulate(rows, [printable(heading) for heading in table.headings], style, disable_numparse=True)


def table_of_rows(title: str, rows: Sequence[Mapping[str, Any]]) -> TextTable:
    headings = list(dict.fromkeys(key for row in rows for key in row))
    return TextTable(title, headings, [[_plain(row.get(key)) for key in headings] for row in rows])


def paragraph(text: str) -> str:
    return textwrap.fill(printable(text), WIDTH, subsequent_indent="  ", break_long_words=False)


def comparison_text(manifest: Manifest, summary: pd.DataFrame, notes: Sequence[str]) -> str:
    tables = [f"{printable(table.title)}\n{table_text(table)}" for table in _tables(manifest, summary)]
    remarks = "\n".join(paragraph(f"Note: {note}") for note in notes)
    return "\n\n".join([*tables, remarks]).strip()


def comparison_html(manifest: Manifest, summary: pd.DataFrame, notes: Sequence[str]) -> str:
    tables = [
        f"<p><b>{html.escape(table.title)}</b></p>{table_text(table, 'html')}"
        for table in _tables(manifest, summary)
    ]
    remarks = [f"<p>Note: {html.escape(note)}</p>" for note in notes]
    # The classes stop a notebook from reading dollar signs in names as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(tables + remarks)}</div>'


def account_text(account: Mapping[str, Any]) -> str:
    tables = [table_of_rows(title, rows) for title, rows in account["tables"].items()]
    return "\n\n".join(
        [
            "\n".join(map(paragraph, account["facts"])),
            *(f"{printable(table.title)}\n{table_text(table)}" for table in tables),
            "\n".join(paragraph(f"Warning: {warning}") for warning in account["warnings"]),
        ]
    ).strip()


def spreadsheet_text(table: pd.DataFrame) -> str:
    """CSV in which no name can be taken for a formula."""

    def defused(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell

    texts = {name: table[name].map(defused) for name in table.select_dtypes(exclude="number").columns}
    return table.assign(**texts).rename(columns=defused).to_csv(index=False, lineterminator="\n")


def _tables(manifest: Manifest, summary: pd.DataFrame) -> Iterator[TextTable]:
    for variant in manifest["variants"] if len(summary) else ():
        for table in comparison_tables(summary, variant):
            yield table._replace(title=f"[{variant['name']}] {table.title}") if variant["grid"] else table


def _plain(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if pd.isna(cell) else f"{cell:,.0f}" if abs(cell) >= 1e4 else f"{cell:.5g}"
    return "" if cell is None else str(cell)
