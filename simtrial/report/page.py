"""Writes `report.html` from stored results alone, with the rules' trees and the study's settings."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, groupby, product
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from simtrial.errors import printable
from simtrial.plots.style import styles, styles_of
from simtrial.plots.view import View, views_of
from simtrial.report.advising.choice import advice_on, advised, is_a_probe, variant_advice, warnings_on
from simtrial.report.comparison import overview, side_by_side
from simtrial.report.drawings import grid_drawings, trade_drawings, variant_drawings
from simtrial.report.premises import stored_premises
from simtrial.report.scale import glossary
from simtrial.report.visits import AMONG_THOSE_RANDOMIZED_AGAIN, visit_drawings
from simtrial.results.advice import Advice, stored_advice
from simtrial.results.analyses import analyses_in
from simtrial.results.columns import Section
from simtrial.results.folder import write_whole
from simtrial.results.grid_words import key_in_words, variant_in_words
from simtrial.results.measure import Row, measure_of
from simtrial.results.protocol import stored_protocol
from simtrial.results.stored import Results, table_of
from simtrial.results.text import TextTable, comparison_tables, section_table, table_of_rows
from simtrial.results.wording import counted, listing, number

MOST_VARIANTS_DETAILED = 4
MOST_POLICIES_DETAILED = 9
"""The most policies to plot in detail over all variants, though one variant always is plotted."""


class TreeDiagram(NamedTuple):
    policy: str
    branches: Sequence[tuple[str, Sequence[Row]]]
    """Each answer to the first question, with its leaves."""
    loss: str
    part: str = ""


def trees(view: View) -> Iterator[TreeDiagram]:
    firsts, seconds = (view.rows_of(table_of(view.results, name)) for name in ("trees", "second_trees"))
    parts = [(firsts, "the first arm" * bool(view.variant.get("second")), "")]
    parts.append((seconds, "the second arm", f" {AMONG_THOSE_RANDOMIZED_AGAIN}"))
    for policy, (table, part, remark) in product(view.policies, parts):
        rows: list[Row] = [*table.to_dict("records")]
        if leaves := [row for row in rows if row["policy"] == policy]:
            branches = [(first, [*own]) for first, own in groupby(leaves, lambda leaf: leaf["first"])]
            yield TreeDiagram(policy, branches, _loss(view, leaves[0]) + remark, part)


def _loss(view: View, tree: Row) -> str:
    if tree["agreement"] == 1:
        return "The tree gives every patient the same arm as the full rule."
    text = f"The tree gives {min(tree['agreement'], 0.999):.1%} of patients the same arm as the full rule."
    if not np.isnan(tree["regret"]):
        own, full = (view.measure.in_unit(tree[name]) for name in ("regret", "rule_regret"))
        return f"{text} Its regret is {own}, and the full rule's is {full}."
    if not np.isnan(tree["expected_loss"]):
        loss = f"{number(tree['expected_loss'], digits=2)} {view.measure.unit}".rstrip()
        return f"{text} By the rule's own model, it loses {loss} a patient."
    return text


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
    title = "Defaults are included. Times are in days, and rates are per day."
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


def write_report(results: Results) -> Path:
    path = results.folder / "report.html"
    write_whole(path, rendered("report.html", _contents(results)))
    return path


def rendered(template: str, contents: Mapping[str, Any]) -> bytes:
    templates = Environment(
        loader=PackageLoader("simtrial.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_visible,
    )
    templates.globals |= {"counted": counted, "table_of_rows": table_of_rows, "unbreakable": unbreakable}
    return templates.get_template(template).render(contents).encode()


def _contents(results: Results) -> dict[str, Any]:
    manifest, variants = results.manifest, results.manifest["variants"]
    views, advice = [] if is_a_probe(results) else views_of(results), advice_on(results)
    # Stored advice may have weighed policies that this run lacks.
    policy_styles = styles_of([*styles(results), *(each.policy for each in advice.options)])
    has_grid = bool(variants[0]["grid"] and views)
    is_stored = stored_advice(results.folder) is not None
    detailed = _detailed(views)
    accounts = {repr(each["account"]): each for each in reversed(variants) if each["account"]}
    has_horizon = any(measure_of(each).horizon for each in variants)
    return {
        "manifest": manifest,
        "glossaries": {glossary(each): each.name for each in map(measure_of, variants)},
        "has_horizon": has_horizon,
        "units": dict.fromkeys(
            f"The {each.name} is{each.in_units.removeprefix(',')}."
            for each in map(measure_of, variants)
            if each.horizon and each.has_rule
        ),
        "analyses": analyses_in(manifest, results.summary) if views else [],
        "has_rule": measure_of(variants[0]).has_rule,
        "question": _question(advice, manifest["study"]),
        "premises": stored_premises(results.folder),
        "comparison": _comparison(advice, views, is_stored=is_stored),
        "colours": {name: look["color"] for name, look in policy_styles.items()},
        "advice": advice,
        "trade": list(
            trade_drawings(
                advice,
                policy_styles,
                [] if is_stored else [*map(key_in_words, variants[0]["grid"])],
                measure_of(variants[0]).currency,
            )
        ),
        "notes": [note for note in warnings_on(results) if note not in advice.reasons],
        "is_stored": is_stored,
        "protocol": stored_protocol(results.folder),
        "has_grid": has_grid,
        "grid_drawings": list(grid_drawings(results)) if has_grid else [],
        "detailed": [
            {
                "view": view,
                "name": variant_in_words(view.name),
                "advice": variant_advice(view) if has_grid and not is_stored else None,
                "comparison": side_by_side(view) if has_grid or is_stored else [],
                "trees": list(trees(view)),
                "drawings": chain(variant_drawings(view), visit_drawings(view)),
            }
            for view in detailed
        ],
        "tables": [(variant_in_words(view.name), _tables(view)) for view in views],
        "variants_with_accounts": [each for each in variants if each is accounts.get(repr(each["account"]))],
        "study": study_table(manifest["study"], has_horizon=has_horizon),
    }


def _question(advice: Advice, study: Mapping[str, Any]) -> str:
    if advice.question:
        return advice.question
    names = listing([f"“{name}”" for name in study["policies"]], " or ")
    if len(study["policies"]) == 1 and not advice.job:
        return f"What does a trial of the design {names} take, and what does it show?"
    if advice.job in ("", "run as planned"):
        return f"Which design is the best at its planned size: {names}?"
    return f"Which design takes the least to {advice.job}?"


def _comparison(advice: Advice, views: list[View], *, is_stored: bool) -> list[TextTable]:
    if is_stored or not views:
        return [advice.table] if advice.table else []
    if views[0].variant["grid"]:
        return [overview(views)]
    choice = advised(advice)
    return side_by_side(views[0], choice.policy if choice else None)


def _tables(view: View) -> list[TextTable]:
    workload = section_table(
        "Workload and exposure, for one trial", Section.WORKLOAD, [*view.summary.values()]
    )
    return comparison_tables(view.results.summary, view.variant) + [workload] * bool(workload.rows)


def _detailed(views: list[View]) -> list[View]:
    """The variants to plot in detail, evenly spread from the first to the last."""
    if not views:
        return []
    room = max(MOST_POLICIES_DETAILED // len(views[0].policies), 1)
    count = min(MOST_VARIANTS_DETAILED, room, len(views))
    return [views[round(position)] for position in np.linspace(0, len(views) - 1, count)]


def _visible(value: object) -> object:
    """Escapes control characters in a name, which could reorder or hide the text around it."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
