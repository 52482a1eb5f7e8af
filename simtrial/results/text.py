"""Tables of results for a terminal, a notebook, a spreadsheet or the report. Users' names stay text."""

import html
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tabulate import tabulate

from simtrial.analysis.estimates import effect_column
from simtrial.errors import printable
from simtrial.results.analyses import analyses_in, is_ratio, measure_name
from simtrial.results.claims import ANY, WHO_BENEFITS, Claim, compared_in, label_of
from simtrial.results.columns import COLUMNS, Section, SummaryColumn
from simtrial.results.looks import CONCLUSIONS, has_monitors, hypotheses_in, shows_power
from simtrial.results.manifest import Manifest
from simtrial.results.measure import Row, RuleMeasure, measure_of
from simtrial.results.monte_carlo import SPREADS

FEWEST_FOR_A_BUDGET = 10
WIDTH = 110
_CLAIMS = {"differs": "by patient", "rule": "over the control", "gain": "over any one arm"}
_STOPS_EARLY = SummaryColumn("stopped_early", "stops early")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class TextTable(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]


def with_error(mean: float, error: float, *, signed: bool = False) -> str:
    """A mean ± its error, to the error's first two digits."""
    if pd.isna(mean):
        return ""
    sign = "+" if signed else ""
    if pd.isna(error) or error <= 1e-9 * abs(mean):
        whole = abs(mean) >= 1000 or mean == round(mean)
        return format(mean, f"{sign},.0f" if whole else f"{sign}.5g") if mean else "0"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{mean:{sign},.{decimals}f} ± {error:,.{decimals}f}"


def comparison_tables(summary: pd.DataFrame, variant: dict[str, Any]) -> list[TextTable]:
    """For one variant: each policy's figures, paired differences, budget and average effect."""
    rows = summary[summary["variant"] == variant["name"]].to_dict("records")
    if not rows:
        return []
    measure, policies = measure_of(variant), rows[: len(variant["study"]["policies"])]
    columns = measure.columns + _shown(Section.EFFORT, rows)
    counts = sorted({int(row["replicates"]) for row in policies})
    over = f"{counts[0]}{f' to {counts[-1]}' * (len(counts) > 1)} replicate{'s' * (counts != [1])}"
    differences = [column._replace(name=f"{column.name}_difference") for column in columns]
    budgeted = policies if counts[0] >= FEWEST_FOR_A_BUDGET else []
    is_monitored = has_monitors(variant)
    labelled = [{**row, "policy": label_of(variant, row["policy"])} for row in policies]
    whose = "each design's own" if any(variant.get("eligibilities", {}).values()) else "the whole"
    against = f"against “{compared_in(variant)[0]}”"
    regret_unit = f", with regret in {measure.unit}" if measure.unit else ""
    tables = [
        _table(f"Over {over}: {measure.legend}", rows, columns + [_STOPS_EARLY] * is_monitored),
        _table(f"Paired difference from {rows[0]['policy']}", rows[1:], differences),
        section_table("With the confirmatory trial added", Section.CONFIRMATION, policies),
        _claims(
            labelled if shows_power(variant) else [],
            has_margin=bool(Claim.of(variant, rows[0]["policy"]).margin),
        ),
        _conclusions(policies),
        _spreads(budgeted if is_monitored else [], measure),
        section_table(f"The learned rule, for future patients{regret_unit}", Section.RULE, policies),
        section_table(
            "To budget for: 9 trials in 10 stay within", Section.BUDGET, [] if is_monitored else budgeted
        ),
        _arm_table(_estimate_title(measure, against), Section.ESTIMATE, labelled, measure),
        _arm_table(
            f"Average effect in {whose} population, {against}{measure.in_units}",
            Section.EFFECT,
            labelled,
            measure,
        ),
        _arm_table("The interval for that effect", Section.INTERVAL, labelled, measure),
        _arm_table(f"Hazards {against}, where everyone was enrolled", Section.HAZARDS, labelled, measure),
    ]
    return [
        table._replace(headings=[table.headings[0], *map(measure.priced, table.headings[1:])])
        for table in tables
        if table.rows
    ]


def _estimate_title(measure: RuleMeasure, against: str) -> str:
    scale = " (means are geometric)" if is_ratio(measure.variant) else measure.in_units
    return f"The analysis's estimate of the {measure_name(measure.variant)}, {against}{scale}"


def section_table(title: str, section: Section, rows: Sequence[Row]) -> TextTable:
    """The table of one section of the summary, with no rows if there is nothing to show."""
    return _table(title, rows, _shown(section, rows))


def _table(title: str, rows: Sequence[Row], columns: Sequence[SummaryColumn]) -> TextTable:
    cells = [
        [row["policy"], *(_cell(row, each.name, each.unit) for each in columns)] for row in rows if columns
    ]
    return TextTable(title, ["policy", *(column.heading for column in columns)], cells)


def _shown(section: Section, rows: Sequence[Row]) -> list[SummaryColumn]:
    def has_figure(column: SummaryColumn, row: Row) -> bool:
        figure = row.get(column.name, math.nan)
        return pd.notna(figure) and not (column.is_optional and figure == 0)

    return [
        each for each in COLUMNS if each.section is section and any(has_figure(each, row) for row in rows)
    ]


def _arm_table(title: str, section: Section, rows: Sequence[Row], measure: RuleMeasure) -> TextTable:
    arms, shown = compared_in(measure.variant), _shown(section, rows)
    columns = [
        each
        for each in COLUMNS
        if each.section is section and each.heading and (each in shown or not each.is_optional)
    ]
    cells = [
        [row["policy"], arms[arm], *(_cell(row, effect_column(each.name, arms, arm)) for each in columns)]
        for row in rows
        for arm in measure.effect_arms
    ]
    headings = ["policy", "arm", *(column.heading for column in columns)]
    return TextTable(title, headings, [row for row in cells if any(row[2:])])


def _claims(rows: Sequence[Row], *, has_margin: bool) -> TextTable:
    names = dict.fromkeys(name for row in rows for name in hypotheses_in(row))
    columns = [
        SummaryColumn(f"{ANY}_claimed", f"{ANY} ({'non-inferior' if has_margin else 'superior'})"),
        *(SummaryColumn(f"rejected:{name}", f"for {name}") for name in names if len(names) > 1),
        *(SummaryColumn(f"{name}_claimed", f"{name} ({_CLAIMS[name]})") for name in WHO_BENEFITS),
    ]
    shown = [each for each in columns if any(pd.notna(row.get(each.name)) for row in rows)]
    return _table(
        "Power for each claim: the share of trials that make it, which is an error rate if it is false",
        rows,
        shown,
    )


def _conclusions(rows: Sequence[Row]) -> TextTable:
    names = [each for each in CONCLUSIONS if any(row.get(f"conclusion:{each}", 0) > 0 for row in rows)]
    cells = []
    for row in rows if names else ():
        known = [str(name).split(":") for name, share in row.items() if pd.notna(share)]
        last = max(
            (int(name[2]) for name in known if name[0] == "conclusion" and name[-1].isdigit()), default=0
        )
        suffixes = {str(look): f":{look}" for look in range(1, last + 1)}
        for look, suffix in (suffixes | {"any": ""} if len(suffixes) > 1 else suffixes).items():
            cells.append(
                [row["policy"], look, *(_cell(row, f"conclusion:{each}{suffix}") or "0" for each in names)]
            )
    return TextTable("The share of trials that end with each conclusion", ["policy", "look", *names], cells)


def _spreads(rows: Sequence[Row], measure: RuleMeasure) -> TextTable:
    efforts = [each for each in _shown(Section.EFFORT, rows) if f"{each.name}_sd" in rows[0]]
    cells = [
        [
            row["policy"],
            measure.priced(each.heading),
            *(_cell(row, f"{each.name}_{name}", each.unit) for name in SPREADS),
        ]
        for each in efforts
        for row in rows
    ]
    return TextTable(
        "How single trials vary", ["policy", "figure", "SD", "10th percentile", "90th percentile"], cells
    )


def _cell(row: Row, name: str, unit: float = 1) -> str:
    mean, error = (row.get(key, math.nan) / unit for key in (name, f"{name}_se"))
    # A difference between equal figures may be left with their rounding.
    if abs(mean) + np.nan_to_num(error) < 1e-12 * abs(row.get(name.removesuffix("_difference"), 0) / unit):
        mean = error = 0
    text = with_error(mean, error, signed=name.endswith("_difference"))
    sampling_error = row.get(f"{name}_sampling_se")
    if sampling_error is None or not text:
        return text
    return f"{text} [unknown]" if pd.isna(sampling_error) else f"{text} [{sampling_error:.2g}]"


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
    remarks = "\n".join(map(paragraph, _remarks(manifest, summary, notes)))
    return "\n\n".join([printable(manifest["study"].get("title", "")), *tables, remarks]).strip()


def comparison_html(manifest: Manifest, summary: pd.DataFrame, notes: Sequence[str]) -> str:
    tables = [
        f"<p><b>{html.escape(table.title)}</b></p>{table_text(table, 'html')}"
        for table in _tables(manifest, summary)
    ]
    remarks = [f"<p>{html.escape(remark)}</p>" for remark in _remarks(manifest, summary, notes)]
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


def defused(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def undefused(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and cell and defused(cell[1:]) == cell else cell


def spreadsheet_text(table: pd.DataFrame) -> str:
    """CSV in which no name can be taken for a formula."""
    texts = {name: table[name].map(defused) for name in table.select_dtypes(exclude="number").columns}
    return table.assign(**texts).rename(columns=defused).to_csv(index=False, lineterminator="\n")


def _remarks(manifest: Manifest, summary: pd.DataFrame, notes: Sequence[str]) -> list[str]:
    return [
        *(f"Analysis. {each}" for each in analyses_in(manifest, summary)),
        *(f"Note: {note}" for note in notes),
    ]


def _tables(manifest: Manifest, summary: pd.DataFrame) -> Iterator[TextTable]:
    for variant in manifest["variants"] if len(summary) else ():
        for table in comparison_tables(summary, variant):
            yield table._replace(title=f"[{variant['name']}] {table.title}") if variant["grid"] else table


def _plain(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if pd.isna(cell) else f"{cell:,.0f}" if abs(cell) >= 1e4 else f"{cell:.5g}"
    return "" if cell is None else str(cell)
